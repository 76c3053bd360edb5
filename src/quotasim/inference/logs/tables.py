"""Files as people save them, read into tables whose values are not yet interpreted."""

import csv
import gzip
import io
import itertools
import json
import os
import warnings
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from quotasim.errors import InputError, require, suggest
from quotasim.inference.logs import columns
from quotasim.inference.logs.options import Source
from quotasim.text import encoding_of

LARGEST_FILE = 8 * 10**9
_HEAD_BYTES, _HEAD_LINES = 2**18, 60


@dataclass
class RawTable:
    name: str
    frame: pd.DataFrame
    first_row: int = 1  # the number of the first row of data, as a spreadsheet shows it
    legacy: bool = False  # whether its text is in an unknown code page

    def find(self, known: Sequence[str]) -> list[str]:
        """Return the columns that have one of these names, in the order of the names."""
        found = list({name: None for each in known for name in self.frame.columns if columns.matches(name, each)})
        for name in found[:1]:
            if f"{name}.1" in self.frame or sum(columns.plain(each) == columns.plain(name) for each in found) > 1:
                raise InputError(f"{self.name}: two columns are called '{name}'. Rename or remove one.")
        return found

    def first(self, known: Sequence[str]) -> str | None:
        return next(iter(self.find(known)), None)

    def named(self, name: str, flag: str) -> str:
        """Return the column that a flag names."""
        if found := name if name in self.frame else self.first([columns.plain(name)]):
            return found
        raise InputError(f"{self.name}: has no column '{name}' for {flag}. {suggest(name, self.frame.columns[:40])}")

    def missing(self, what: str, fix: str) -> InputError:
        listed = ", ".join(name[:40] for name in self.frame.columns[:30])
        return InputError(f"{self.name}: no column is recognized as {what}. {fix} Its columns are: {listed}.")

    def error(self, column: str, row: int, problem: str) -> InputError:
        value = str(self.frame[column].iloc[row])[:60]
        return InputError(f"{self.name}: row {self.first_row + row}, column '{column}': '{value}' {problem}")


def read_table(source: Source, headings: Sequence[str], names: Sequence[str] = ()) -> RawTable:
    """Read a table. Its header is the first line with one of `headings`; columns in `names` are kept as text."""
    if isinstance(source, pd.DataFrame):
        return _tidy(RawTable("the DataFrame", source.reset_index(drop=not any(source.index.names))))
    if not isinstance(source, str | os.PathLike):
        hint = " A run has a panel or events only with panel=True or events=True." * (source is None)
        raise InputError(f"A table is a DataFrame or a file's path, not {type(source).__name__}.{hint}")
    path = Path(source).expanduser()
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise InputError(f"{path}: is larger than the limit of {LARGEST_FILE:,} bytes. Export fewer users.")
        with _open(path) as file:
            head = file.read(_HEAD_BYTES)
        if head.startswith(b"PAR1"):
            return _tidy(_parquet(path))
        if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError(f"{path}: is a workbook or an archive. Save or unpack it as CSV.")
        try:
            return _tidy(_text(path, head, encoding_of(head), headings, names))
        except UnicodeDecodeError:
            # Names need only be told apart, and Latin-1 keeps different bytes different.
            return _tidy(_text(path, head, "latin-1", headings, names))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path}: cannot be read ({getattr(error, 'strerror', None) or error}). Check the path."
        ) from None


def _open(path: Path) -> Any:
    return gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb")


def _tidy(table: RawTable) -> RawTable:
    table.frame.columns = [str(name).strip() for name in table.frame.columns]
    if table.frame.columns.has_duplicates:
        twice = table.frame.columns[table.frame.columns.duplicated()][0]
        if twice:
            raise InputError(f"{table.name}: two columns are called '{twice}'. Rename or remove one.")
        table.frame = table.frame.drop(columns="")
    if table.frame.empty:
        raise InputError(f"{table.name}: has no rows of data. Is it the right file?")
    return table


def _parquet(path: Path) -> RawTable:
    require("pyarrow", "parquet", "Parquet")
    try:
        frame = pd.read_parquet(path)
    except ValueError as error:
        raise InputError(f"{path}: is not valid Parquet ({error}). Export it again.") from None
    return RawTable(str(path), frame.reset_index(drop=not any(frame.index.names)))


def _text(path: Path, head: bytes, encoding: str, headings: Sequence[str], names: Sequence[str]) -> RawTable:
    start = head.decode(encoding, errors="ignore")
    if "\0" in start or not start.strip():
        raise InputError(f"{path}: is empty, or has zero bytes as no text does. Give CSV, JSON Lines or Parquet.")
    with io.TextIOWrapper(_open(path), encoding) as file:
        if start.lstrip().removeprefix("[").lstrip().startswith("{"):
            table = RawTable(str(path), pd.DataFrame(list(_objects(file, path, start))))
        else:
            table = _delimited(file, path, start, headings, names)
    table.legacy = encoding == "latin-1"
    return table


def _header(start: str, headings: Sequence[str]) -> tuple[int, str, list[str]]:
    """Return the header's line, the separator and the names."""
    lines = itertools.islice(io.StringIO(start, newline=None), _HEAD_LINES)
    splits = [
        (number, mark, next(csv.reader([line[:100_000]], delimiter=mark, skipinitialspace=True), []))
        for number, line in enumerate(lines)
        for mark in ",;\t|"
    ]

    def merit(split: tuple[int, str, list[str]]) -> tuple[int, int]:
        filled = [cell for cell in split[2] if cell.strip()]
        return sum(any(columns.matches(cell, each) for each in headings) for cell in filled), len(filled)

    return max(splits, key=merit)


def _delimited(file: IO[str], path: Path, start: str, headings: Sequence[str], names: Sequence[str]) -> RawTable:
    number, mark, header = _header(start, headings)
    for _ in range(number):
        file.readline()
    # Only between commas is a bare 1.234 sure to have a decimal point. Elsewhere numbers stay text for now.
    texts = [name for name in header if mark != "," or any(columns.matches(name, each) for each in names)]
    # Asked for `str`, pandas makes a Python object of each cell on the way to Arrow, which takes four times as long.
    arrow = in_arrow(pd.Series([""]))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame = pd.read_csv(
                file,
                sep=mark,
                dtype=dict.fromkeys(texts, "large_string[pyarrow]" if arrow else str),
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=[""],
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning, pd.errors.EmptyDataError) as error:
        detail = str(error).split("C error: ")[-1].strip().rstrip(".")
        where = f", counting from the header on line {number + 1}" if number else ""
        raise InputError(
            f"{path}: its rows do not match its header ({detail}{where}). "
            f"Put quotes around values that hold {mark!r}, and close every quote."
        ) from None
    if arrow:
        frame = frame.astype({name: str for name, kind in frame.dtypes.items() if isinstance(kind, pd.ArrowDtype)})
    return RawTable(str(path), frame, number + 2)


def _objects(file: IO[str], path: Path, start: str) -> Iterator[dict[str, Any]]:
    lines = [file.read()] if start.lstrip().startswith("[") else file
    for number, line in enumerate(lines, 1):
        try:
            value = json.loads(line) if line.strip() else {}
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(
                f"{path}: line {number + getattr(error, 'lineno', 1) - 1 if lines is not file else number} is not "
                "valid JSON. Give one whole object on each line, or one list of objects."
            ) from None
        for each in value if isinstance(value, list) else [value]:
            yield dict(_flat(each, "", 3))


def _flat(value: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for key, each in value.items() if isinstance(value, dict) and depth else ():
        if isinstance(each, dict):
            yield from _flat(each, f"{prefix}{key}.", depth - 1)
        elif not isinstance(each, list) and each is not None:
            yield prefix + key, each[:300] if isinstance(each, str) else each  # a transcript's text is not needed


def in_arrow(column: pd.Series) -> bool:
    """Whether the column is text that Arrow holds, as it does from pandas 3 on where pyarrow is installed."""
    return isinstance(column.dtype, pd.StringDtype) and column.dtype.storage == "pyarrow"


def distinct(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Return each row's place among the column's distinct values, and those as trimmed text. Blank is ""."""
    codes, values = pd.factorize(column)
    whole = (int(each) if isinstance(each, float) and each.is_integer() else each for each in values.tolist())
    texts = [str(each).strip() for each in whole]
    return np.where(codes < 0, len(texts), codes), pd.Series([*texts, ""], dtype=object)
