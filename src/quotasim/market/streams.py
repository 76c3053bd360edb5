"""Random numbers addressed by (seed, replication, purpose, period, subscriber)."""

import hashlib
import itertools
from functools import lru_cache

import numpy as np

from quotasim.actuarial.severity import Atoms, Gamma, Size, inverse_of
from quotasim.arrays import Floats, Ints
from quotasim.market.kernel.draws import ABOVE, BELOW, TABLE_SIZE, fill_quantile, fill_uniform, tabulate

LIFELONG = -1  # in place of a period, for what a person draws once
_CELLS = np.arange(float(TABLE_SIZE))  # the table whose draws tell where a table is read


class Streams:
    """One replication's random numbers. The same address always gives the same draw."""

    def __init__(self, seed: int, replication: int) -> None:
        self.replication, self._prefix = replication, f"{seed}/{replication}"
        self._lifelong: dict[str, int] = {}

    def key(self, purpose: str, period: int) -> int:
        if period == LIFELONG and purpose in self._lifelong:
            return self._lifelong[purpose]
        digest = hashlib.blake2b(f"{self._prefix}/{period}/{purpose}".encode(), digest_size=8).digest()
        key = int.from_bytes(digest, "little", signed=True)
        return self._lifelong.setdefault(purpose, key) if period == LIFELONG else key

    def number(self, purpose: str, period: int) -> float:
        """Return one uniform draw, strictly between 0 and 1."""
        return (self.key(purpose, period) % 2**52 + 0.5) / 2**52

    def uniform(self, purpose: str, period: int, ids: Ints) -> Floats:
        """Return one uniform draw for each subscriber."""
        out = np.empty(len(ids))
        fill_uniform(self.key(purpose, period), np.ascontiguousarray(ids), out)
        return out

    def tabulated(self, table: Floats, purpose: str, period: int, ids: Ints) -> Floats:
        """Return one draw from a quantile table for each subscriber."""
        out = np.empty(len(ids))
        fill_quantile(table, self.key(purpose, period), np.ascontiguousarray(ids), out)
        return out

    def sample(self, distribution: Size, purpose: str, period: int, ids: Ints) -> Floats:
        """Return one draw from a distribution for each subscriber."""
        if isinstance(distribution, Atoms):
            return distribution.quantile(self.uniform(purpose, period, ids))
        if not isinstance(distribution, Gamma):
            return self.tabulated(quantile_table(distribution), purpose, period, ids)
        # Its table is slow to build, and a fitted market has new ones in each replication. So it is filled as needed.
        table = _unfilled_table(distribution)
        drawn = self.tabulated(table, purpose, period, ids)
        if len(rows := np.flatnonzero(np.isnan(drawn))):
            cells = np.unique(self.tabulated(_CELLS, purpose, period, ids[rows]).astype(np.int64))
            near: Ints = np.unique(np.clip(cells[:, None] + np.arange(-1, 2), 0, TABLE_SIZE - 1))
            table[near] = inverse_of(distribution)(BELOW[near], ABOVE[near])
            drawn[rows] = self.tabulated(table, purpose, period, ids[rows])
        return drawn

    def pick(self, shares: list[float], purpose: str, ids: Ints) -> Ints:
        """Return for each subscriber the position of one of the `shares`, for life."""
        picked = np.zeros(len(ids), np.int64)
        if len(shares) > 1:
            ranks = self.uniform(purpose, LIFELONG, ids)
            for bound in itertools.accumulate(shares[:-1]):
                picked += ranks >= bound / sum(shares)
        return picked


@lru_cache(maxsize=256)
def quantile_table(distribution: Size) -> Floats:
    return tabulate(inverse_of(distribution))


@lru_cache(maxsize=64)
def _unfilled_table(distribution: Size) -> Floats:
    return np.full(TABLE_SIZE, np.nan)
