"""What the user says about a log, and what reading it has to say in return."""

import math
import os
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from quotasim.arrays import Bools
from quotasim.errors import InputError, suggest

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Sources: TypeAlias = Source | Sequence[Source]
MONTH = 365.25 / 12

_CHOICES = {
    "dates": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "repeats": ("keep", "drop"),
    "at_cap": ("halt", "degrade", "overage"),
}


@dataclass(frozen=True)
class Options:
    """The keywords of `quotasim.read_log`, which describes them."""

    user: str | None = None
    time: str | None = None
    cost: str | None = None
    prices: Source | None = None
    timezone: str | None = None
    dates: str | None = None
    decimal: str | None = None
    repeats: str | None = None
    start: Any = None
    end: Any = None
    cap: float | None = None
    at_cap: str | None = None
    period: float | str | None = None
    reset: Any = None
    plans: Source | None = None

    def __post_init__(self) -> None:
        for key, valid in _CHOICES.items():
            if (value := getattr(self, key)) not in (None, *valid):
                raise InputError(f"--{key.replace('_', '-')}: '{value}' is unknown. {suggest(str(value), valid)}")
        if self.cap is not None and not self.cap > 0:
            raise InputError(f"--cap: is {self.cap:g}. Give an amount above 0, or leave it out for no cap.")
        if self.timezone is not None:
            try:
                zoneinfo.ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise InputError(f"--timezone: '{self.timezone}' is unknown. Give one like Europe/Paris.") from None
        if self.period is not None and not 1 <= self.period_days <= 366:
            raise InputError(f"--period: is '{self.period}'. Give day, week, month, or from 1 to 366 days.")

    @property
    def period_days(self) -> float:
        word = str(self.period).lower()
        try:
            return {"none": 7.0, "day": 1.0, "week": 7.0, "month": MONTH}.get(word) or float(word)
        except ValueError:
            return math.nan


@dataclass
class Audit:
    """Accounts for every row, and collects what the user should know. It never holds a user's name."""

    rows: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def drop(self, keep: Bools, unwanted: Any, reason: str) -> int:
        """Clear `keep` where `unwanted`. A row counts under the first reason that it meets."""
        lost = keep & np.asarray(unwanted, bool)
        if count := int(lost.sum()):
            self.dropped[reason] = self.dropped.get(reason, 0) + count
            keep &= ~lost
        return count

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
