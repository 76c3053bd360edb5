"""A user's own tables in the layout of `events.csv` or `panel.csv`, checked and ready for the estimators."""

import csv
import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from quotasim.errors import InputError, require, suggest
from quotasim.inference.hypotheses.log import UNOBSERVED, Log
from quotasim.text import encoding_of

_LARGEST_FILE = 4_000_000_000
_MOST_CELLS = 500_000_000  # subscribers × periods
_FLAGS = ("cap_hit", "churned", "cancelled", "limit_hit")
_NUMBERS = (
    "period",
    "cost",
    "cap",
    "used",
    "time_to_reset",
    "usage",
    "premium",
    "overage_rate",
    "loss",
    "arm",
    *_FLAGS,
)
_NOT_LABELS = {"replication", "subscriber", "tier", "time", "overage_revenue", "locked_hours", *UNOBSERVED, *_NUMBERS}
_WORDS = {"true": "1", "yes": "1", "false": "0", "no": "0", "unlimited": "inf"}
_A_MONDAY = pd.Timestamp("2001-01-01", tz="UTC")


def log_of(sources: Sequence[pd.DataFrame | str | Path], labels: Sequence[str] | None, choices: dict[str, Any]) -> Log:
    tables: dict[str, Any] = {}
    for source in sources:
        table, origin = (
            (source, "the table") if isinstance(source, pd.DataFrame) else (_read(Path(source)), str(source))
        )
        table = table.rename(columns=_tidy)
        kind = "events" if {"time_to_reset", "used", "cost"} & set(table.columns) else "panel"
        if kind in tables:
            raise InputError(f"{origin}: is a second {kind} table. Give at most one of events and one panel.")
        tables[kind] = _checked(table, origin, kind)
    if not tables:
        raise InputError("Give a table in the layout of events.csv or panel.csv.")
    _number_people(tables)
    panel = tables.get("panel", pd.DataFrame())
    if labels is None:
        text = [name for name, column in panel.items() if not pd.api.types.is_numeric_dtype(column)]
        labels = [name for name in text if name not in _NOT_LABELS]
    for label in map(_tidy, labels):
        if label not in panel:
            raise InputError(f"The panel has no column '{label}'. {suggest(label, panel.columns)}")
    return Log(**tables, labels=tuple(map(_tidy, labels)), **choices)


def _tidy(name: object) -> str:
    return "_".join(str(name).lower().split())


def _read(path: Path) -> pd.DataFrame:
    """Read a file as text columns, indexed by line number."""
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path}: is larger than the limit of 4 GB. Take a sample of the subscribers.")
        if path.suffix.lower() == ".parquet":
            require("pyarrow", "parquet", "Parquet")
            return pd.read_parquet(path)
        with path.open("rb") as file:
            encoding = encoding_of(file.read(4))
        # Text only tells groups apart, so bytes of an unknown code page are kept distinct rather than guessed.
        with path.open(encoding=encoding, errors="backslashreplace") as file:
            number, mark = _header(path, itertools.islice(file, 50))
            file.seek(0)
            options = {"skipinitialspace": True, "skip_blank_lines": False, "keep_default_na": False, "na_values": [""]}
            table = pd.read_csv(file, sep=mark, skiprows=number, dtype=str, index_col=False, **options)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except (pd.errors.ParserError, csv.Error) as error:
        raise InputError(f"{path}: is not a well-formed table ({str(error).strip()}). Mend that line.") from None
    table.index += number + 2
    return table.apply(lambda column: column.str.strip().replace("", np.nan)).dropna(how="all")


def _header(path: Path, lines: Iterable[str]) -> tuple[int, str]:
    """Return the number of the header's line, from 0, and the separator."""
    for (number, line), mark in itertools.product(enumerate(lines), ",;\t|"):
        names = [_tidy(name) for row in csv.reader([line], delimiter=mark, skipinitialspace=True) for name in row]
        if "subscriber" in names and len(names) > 1:
            return number, mark
    raise InputError(f"{path}: no header row has a 'subscriber' column. Lay it out as events.csv or panel.csv.")


def _checked(table: pd.DataFrame, origin: str, kind: str) -> pd.DataFrame:
    if missing := [name for name in ("subscriber", "period") if name not in table]:
        raise InputError(f"{origin}: lacks the column {', '.join(map(repr, missing))}. Add it.")
    if table.columns.has_duplicates:
        raise InputError(
            f"{origin}: has two columns called '{table.columns[table.columns.duplicated()][0]}'. Drop one."
        )
    table = table.copy()

    def refuse(name: str, bad: pd.Series, problem: str) -> None:
        if bad.any():
            value = table[name][bad].iloc[0]
            raise InputError(
                f"{origin}: row {bad.idxmax()}: '{name}' is {'empty' if pd.isna(value) else repr(value)}, {problem}."
            )

    refuse("subscriber", table["subscriber"].isna(), "so the row is nobody's. Fill it in or drop the row")
    if "tier" in table:
        refuse("tier", table["tier"].isna(), "so the row is on no tier. Fill it in or drop the column")
    numeric = [name for name in (*_NUMBERS, "time") if name in table]
    texts = {
        name: table[name].astype("string").str.lower().replace(_WORDS)
        for name in numeric
        if not pd.api.types.is_numeric_dtype(table[name])
    }
    commas = any(text.str.fullmatch(r"-?(0,\d+|\d+,(\d{1,2}|\d{4,}))(e[-+]?\d+)?").any() for text in texts.values())
    for name in numeric:
        values = table[name]
        if name in texts:
            if commas:  # beside decimal commas, a point would be a thousands separator
                refuse(
                    name,
                    texts[name].str.fullmatch(r"[\d.,]*\.[\d.,]*").fillna(False),
                    "but other numbers have decimal commas. Use one mark, and no thousands separator",
                )
            values = pd.to_numeric(texts[name].str.replace(",", ".") if commas else texts[name], errors="coerce")
            if name == "time" and values.isna().all():
                moments = pd.to_datetime(table[name], format="ISO8601", utc=True, errors="coerce")
                values = (moments - _A_MONDAY) / pd.Timedelta(days=1)
        values = values.astype(float).mask(table[name].isna() & (name == "cap"), np.inf)
        form = (
            "Write days as a number, or a date as 2026-05-15T09:30"
            if name == "time"
            else "Write a plain number of 0 or more, with no unit or thousands separator"
        )
        refuse(
            name,
            ~(((values >= 0) | (name == "time")) & (np.isfinite(values) | ((name == "cap") & (values > 0)))),
            f"which cannot be read. {form}",
        )
        refuse(name, (name in _FLAGS) & ~values.isin((0, 1)), "and must be 0 or 1")
        refuse(name, (name == "period") & (values % 1 != 0), "and must be a whole number")
        table[name] = values.astype(np.int64) if name == "period" else values
    if kind == "panel":
        keys = [name for name in ("replication", "subscriber", "period") if name in table]
        refuse("period", table.duplicated(keys), "for the second time for this subscriber. Keep one row")
    if len(table) and table["subscriber"].nunique() * (np.ptp(table["period"]) + 1) > _MOST_CELLS:
        raise InputError(
            f"{origin}: subscribers × periods is past the limit of {_MOST_CELLS:,}. Number periods 1, 2, 3."
        )
    return table


def _number_people(tables: dict[str, pd.DataFrame]) -> None:
    """Give each subscriber one number in all tables. The same id in another replication is another person."""
    keys = ["replication", "subscriber"] if all("replication" in each for each in tables.values()) else ["subscriber"]
    people = pd.concat([each[keys].astype(str) for each in tables.values()]).groupby(keys).ngroup().to_numpy()
    for kind, table in tables.items():
        tables[kind], people = (
            table.assign(subscriber=people[: len(table)]).reset_index(drop=True),
            people[len(table) :],
        )
