"""The page of an exact solution."""

from typing import Any

from quotasim.report import numbers, run_page
from quotasim.report.page import Chart, Page, Table, chart
from quotasim.study.exact import Exact


def page(results: Exact) -> Page:
    scenario, summary = results.scenario, without_errors(results.summary)
    word, last = numbers.period_word(scenario.period_days), summary["periods"][-1]
    error = summary["numerical_error"]
    note = f"Computed by FFT. The numerical error of E[L], VaR and TVaR is about {error:.1g} of their size."
    blocks: list[Table | Chart | None] = [
        run_page.risk_table(summary, word, note),
        chart("distribution", "Distribution of loss", "", "run_figures", results),
        *(run_page.breakdown(last, by, f" in {word} {last['period']}") for by in last["by"]),
        run_page.period_table(summary, word),
        run_page.assumptions(scenario),
    ]
    return Page(
        title=f"Exact risk: {scenario.name}",
        subtitle=f"{run_page.size_of(scenario)}, no sampling error",
        findings=run_page.findings(summary, word),
        blocks=[block for block in blocks if block],
        **run_page.frame_of(results),
    )


def without_errors(node: Any) -> Any:
    """Numerical errors are too small to print beside each figure."""
    if isinstance(node, dict):
        return {key: without_errors(value) for key, value in node.items() if not key.endswith("_ci")}
    return [without_errors(each) for each in node] if isinstance(node, list) else node
