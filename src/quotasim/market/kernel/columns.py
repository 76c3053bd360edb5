"""What every period does to whole columns of the book, and NumPy does several times as slowly."""

import numpy as np
from numpy.typing import NDArray

from quotasim.arrays import Floats, Ints
from quotasim.market.kernel.compiling import compiled, inlined
from quotasim.market.kernel.fetching import copy

_BYTE = np.dtype(np.uint8)


def entries(table: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return `table[codes]`, for codes that are known to lie in the table."""
    if len(table) == 1:
        return table.repeat(len(codes))
    if table.dtype != float or codes.dtype != np.int16:
        return table.take(codes)
    _look_up(np.ascontiguousarray(table), codes, found := np.empty(len(codes)))
    return found


@compiled
def _look_up(table: Floats, codes: NDArray[np.int16], found: Floats) -> None:
    for n in range(len(codes)):
        found[n] = table[np.uint16(codes[n])]


def without(column: np.ndarray, rows: Ints, room: int = 0) -> np.ndarray:
    """Return a column without these rows, which rise, and with `room` for so many more at its end."""
    kept = np.empty(len(column) - len(rows) + room, column.dtype)
    _close_up(np.ascontiguousarray(column).view(_BYTE), rows, column.itemsize, kept.view(_BYTE))
    return kept


@compiled
def _close_up(column: NDArray[np.uint8], rows: Ints, width: int, kept: NDArray[np.uint8]) -> None:
    start = 0
    for n in range(len(rows) + 1):
        end = rows[n] * width if n < len(rows) else len(column)
        copy(kept, start - n * width, column, start, end - start)
        start = end + width


@inlined
def order_by(classes: Ints, count: int, ends: Ints, order: Ints) -> None:
    """Put the first `count` rows in `order` of their classes, and note in `ends` where each class ends."""
    for n in range(len(ends)):
        ends[n] = 0
    for n in range(count):
        ends[np.uint64(classes[n])] += 1
    start = 0
    for n in range(len(ends)):
        ends[n], start = start, start + ends[n]
    for n in range(count):
        own = np.uint64(classes[n])
        order[np.uint64(ends[own])] = n
        ends[own] += 1
