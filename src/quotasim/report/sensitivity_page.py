"""The page of a sensitivity analysis."""

from collections.abc import Mapping
from typing import Any

from quotasim.report import numbers, run_page
from quotasim.report.compare_page import change, moves
from quotasim.report.numbers import MEASURES, cell, label, percent, signed
from quotasim.report.page import Cell, Page, Table, chart
from quotasim.report.sweep_page import measured
from quotasim.study.sensitivity import Sensitivity


def page(results: Sensitivity) -> Page:
    scenario, summary = results.scenario, results.summary
    span, measures = measured(summary, scenario.periods, numbers.period_word(scenario.period_days)), summary["measures"]
    effects: list[list[Cell | str]] = [
        [
            label(key),
            change(entry, "effect", MEASURES[key][1]),
            Cell(" to ".join(map(signed(MEASURES[key][1]), entry["middle_90"]))),
            cell(entry, "keeps_sign", percent),
        ]
        for key, entry in measures.items()
    ]
    indices: list[list[Cell | str]] = [
        [
            key,
            f"{low:g} to {high:g}",
            *(cell(entry["indices"][n], "total", lambda x: f"{x:.2f}") for entry in measures.values()),
        ]
        for n, (key, (low, high)) in enumerate(summary["ranges"].items())
    ]
    note = "Assumptions are drawn independently and evenly from their ranges. Simulation noise is part of the spread."
    return Page(
        title=f"Sensitivity: {summary['variation']} against {summary['baseline']}",
        subtitle=run_page.subtitle(scenario, f"{summary['samples']} samples"),
        findings=findings(summary),
        blocks=[
            Table(
                f"The effect over {span}",
                ["", "At the stated values", "Middle 90% of the ranges", "Keeps its sign"],
                effects,
                note,
            ),
            chart(
                "indices",
                "Which assumptions matter",
                "Whiskers are 95% bootstrap intervals.",
                "compare_figures",
                results,
            ),
            Table("Total Sobol indices", ["Assumption", "Range", *map(label, measures)], indices),
        ],
        **run_page.frame_of(results),
    )


def findings(summary: Mapping[str, Any]) -> list[str]:
    said = []
    for key, entry in summary["measures"].items():
        top = max(entry["indices"], key=lambda each: each["total"] or 0)
        name = "The number of subscribers" if key == "subscribers" else label(key)
        effect = moves({key: entry["effect"], f"{key}_ci": entry["effect_ci"]}, key)
        rest = (
            f" That keeps its sign in {percent(entry['keeps_sign'])} of the ranges, and depends most on {top['key']}."
        )
        said.append(f"{name} {effect}.{rest * bool(top['total'])}")
    return said
