"""A page as one self-contained HTML file."""

import base64
from pathlib import Path

import jinja2

from quotasim.garbage import uncollected
from quotasim.report.page import Cell, Chart, Page
from quotasim.report.pages import page_of
from quotasim.study.storage.results import Outcome
from quotasim.text import write_text


def write_report(results: Outcome, path: str | Path) -> None:
    """Write the HTML report of any results to a file. It opens offline, and nothing is simulated.

    Parameters
    ----------
    results
        What any job returned.
    path
        The file to write.

    Examples
    --------
    >>> qs.write_report(qs.run("baseline", replications=20), "report.html")
    """
    write_text(Path(path), html_of(results))


def html_of(results: Outcome) -> str:
    return render(page_of(results), results.summary["version"])


def templates(package: str) -> jinja2.Environment:
    """Return the templates in a package's folder. They escape all that is filled in."""
    loader = jinja2.PackageLoader(package, ".")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def render(page: Page, version: str) -> str:
    environment = templates("quotasim.report")
    environment.tests |= {"chart": lambda block: isinstance(block, Chart), "cell": lambda each: isinstance(each, Cell)}
    charts = [block for block in (page.brief and page.brief.chart, *page.blocks) if isinstance(block, Chart)]
    images, unreadable = _images(charts) if charts else ({}, "")
    template = environment.get_template("report.html.jinja")
    return template.render(page=page, images=images, unreadable=unreadable, version=version)


def _images(charts: list[Chart]) -> tuple[dict[Chart, str], str]:
    """Return each chart as a data URL, and the warning if any has text that cannot be read."""
    with uncollected():
        from quotasim.report import style

    figures = {chart: chart.draw() for chart in charts}
    encoded = {chart: base64.b64encode(style.png(figure)).decode() for chart, figure in figures.items()}
    images = {chart: f"data:image/png;base64,{data}" for chart, data in encoded.items()}
    return images, style.warn_if_unreadable(*figures.values())
