"""Sums by group, in one pass."""

import numpy as np
from numpy.typing import NDArray

from quotasim.arrays import Bools, Floats
from quotasim.market.kernel.compiling import compiled


@compiled
def _add(group: NDArray[np.int16], amounts: tuple[Floats, ...], flag: Bools, totals: Floats) -> None:
    for row in range(len(group)):
        total = totals[np.uint64(group[row])]
        total[0] += 1.0
        for n in range(len(amounts)):
            total[1 + n] += amounts[n][row]
        total[1 + len(amounts)] += flag[row]


def tally(group: NDArray[np.int16], groups: int, amounts: tuple[Floats, ...], flag: Bools) -> Floats:
    """Return one row for each group: its head count, its sum of each of `amounts`, and its count of `flag`."""
    totals = np.zeros((groups, len(amounts) + 2))
    _add(group, amounts, flag, totals)
    return totals
