"""The chain ladder: how much cost is incurred but not yet reported."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from quotasim.arrays import Floats
from quotasim.errors import InputError


@dataclass(frozen=True)
class ChainLadder:
    """A completed triangle."""

    factors: Floats  #: from each lag to the next
    ultimate: Floats  #: for each origin period
    ibnr: Floats  #: the ultimate less what is reported so far


def chain_ladder(triangle: ArrayLike) -> ChainLadder:
    """Complete a run-off triangle with volume-weighted development factors.

    Parameters
    ----------
    triangle
        Cumulative amounts: one row for each origin period, one column for each lag, NaN where the future is.
        A lag with no data gets a factor of 1.
    """
    amounts = np.asarray(triangle, float)
    known = ~np.isnan(amounts)
    if amounts.ndim != 2 or not amounts.size or not known[:, 0].all() or (known[:, 1:] > known[:, :-1]).any():
        raise InputError("triangle must be a table whose rows start with numbers and have NaN only at their end.")
    before = np.where(known[:, 1:], amounts[:, :-1], 0).sum(axis=0)
    after = np.where(known[:, 1:], amounts[:, 1:], 0).sum(axis=0)
    factors = np.divide(after, before, out=np.ones_like(after), where=before != 0)
    to_ultimate = np.append(np.cumprod(factors[::-1])[::-1], 1)
    lag = known.sum(axis=1) - 1
    latest = amounts[np.arange(len(amounts)), lag]
    return ChainLadder(factors, latest * to_ultimate[lag], latest * (to_ultimate[lag] - 1))
