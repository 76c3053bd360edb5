"""A page of results, described once and shown both in the terminal and as HTML."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Cell:
    """A figure, and in smaller type its interval."""

    text: str
    interval: str = ""

    def __str__(self) -> str:
        return f"{self.text} ({self.interval})" if self.interval else self.text


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[Cell | str]]
    note: str = ""
    in_terminal: bool = True


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    note: str
    draw: Callable[[], "Figure"]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    findings: list[str]
    blocks: list[Table | Chart]
    warnings: list[str] = field(default_factory=list)
    description: str = ""
    note: str = ""
    appendix: dict[str, str] = field(default_factory=dict)  # titles and verbatim texts, folded away
