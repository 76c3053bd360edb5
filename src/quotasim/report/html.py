"""A page as one self-contained HTML file."""

import base64
from pathlib import Path

import jinja2

from quotasim.report.page import Cell, Chart, Page
from quotasim.report.pages import page_of
from quotasim.study.results import Outcome
from quotasim.text import write_text


def write_report(results: Outcome, path: str | Path) -> None:
    """Write the HTML report of any results to a file. It opens offline, and nothing is simulated."""
    write_text(Path(path), html_of(results))


def html_of(results: Outcome) -> str:
    return render(page_of(results), results.summary["version"])


def render(page: Page, version: str) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("quotasim.report", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["image"] = _image
    environment.tests |= {"chart": lambda block: isinstance(block, Chart), "cell": lambda each: isinstance(each, Cell)}
    return environment.get_template("report.html.jinja").render(page=page, version=version)


def _image(chart: Chart) -> str:
    from quotasim.report.style import png

    return f"data:image/png;base64,{base64.b64encode(png(chart.draw())).decode()}"
