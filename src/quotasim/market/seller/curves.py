"""Each tier's distribution of demand, fitted to usage that the cap has censored.

The hazard is constant within each bin of a logarithmic grid, so its estimate is the number of demands that
ended in the bin over the distance that all demands covered in it. A halted subscriber covers distance up to
the cap and ends nowhere. Past the data, the tail goes on as the Pareto that fits its last stretch.
"""

import math
from typing import NamedTuple

import numpy as np

from quotasim.arrays import Bools, Floats
from quotasim.market.book import Codes
from quotasim.market.contract.terms import Contract
from quotasim.market.kernel.compiling import compiled
from quotasim.market.seller.statement import Statement

_PER_DOUBLING, _LOWEST, _BINS = 6, -12, 276
_EDGES = np.append(0, 2.0 ** (_LOWEST + np.arange(1, _BINS + 1) / _PER_DOUBLING))
_WIDTHS, _MIDDLES = np.diff(_EDGES), (_EDGES[1:] + _EDGES[:-1]) / 2
_TAIL_ENDS, _HEAVIEST = 20, 1.5


class PerHead(NamedTuple):
    """Expected figures for one subscriber, at each of several caps."""

    retail: Floats
    overage: Floats
    hit_rate: Floats
    variance: Floats  # of cost at retail


def _in_packs(contract: Contract) -> float:
    """Return the most usage that packs can add to the cap in a period."""
    if not (contract.extras and (packs := contract.extras.top_up)):
        return 0.0
    return math.inf if packs.most is None else packs.most * packs.amount


def _cost_past_cap(contract: Contract) -> float:
    """What moves to the seller's own API is its cost too."""
    api = contract.extras and contract.extras.api
    return api.share if api and api.ours and contract.allowance.halts else contract.allowance.cost_past_cap


def evidence(statement: Statement) -> Floats:
    """Return the ends and the distance in every tier and bin."""
    menu, usage, censored = statement.menu, statement.usage, statement.cap_hit
    if not menu.halts.all():
        censored = censored & menu.halts.take(statement.contract)
    if any(map(_in_packs, contracts := menu.contracts)):  # only the last pack's end halts anyone
        ends = np.array([each.cap + _in_packs(each) if _in_packs(each) else 0.0 for each in contracts])
        censored = censored & (usage >= ends.take(statement.contract) * (1 - 1e-9))
    logarithms = np.maximum(usage, 2.0**_LOWEST)
    _count(
        statement.tier, usage, np.log2(logarithms, out=logarithms), censored, sums := np.zeros((3, menu.tiers, _BINS))
    )
    return sums[:2]


@compiled
def _count(tier: Codes, usage: Floats, logarithm: Floats, censored: Bools, sums: Floats) -> None:
    for n in range(len(usage)):
        code, bin_ = np.uint16(tier[n]), np.uint64(min(int((logarithm[n] - _LOWEST) * _PER_DOUBLING), _BINS - 1))
        sums[0, code, bin_] += not censored[n]
        sums[1, code, bin_] += usage[n]
        sums[2, code, bin_] += 1.0
    for row in range(sums.shape[1]):
        beyond = 0.0
        for n in range(_BINS - 1, -1, -1):
            sums[1, row, n] = beyond * _WIDTHS[n] + max(sums[1, row, n] - sums[2, row, n] * _EDGES[n], 0.0)
            beyond += sums[2, row, n]


class Curves:
    """The fitted curves. `prior` is the weight, in demands, that a gamma prior on each hazard has."""

    def __init__(self, evidence: Floats, prior: float) -> None:
        self._fitted = np.empty((evidence.shape[1], _BINS, 4))
        self._top = np.empty(evidence.shape[1])
        _fit(evidence, prior + 1e-9, self._fitted, self._top)

    def per_head(self, tier: int, contract: Contract, caps: Floats | None = None) -> PerHead:
        """Return what a subscriber of this tier would cost and be billed, at the contract's cap or at others."""
        caps = np.array([contract.cap]) if caps is None else caps
        head = self._at(tier, contract, caps)
        if more := _in_packs(contract):
            return self._at(tier, contract, caps + more)._replace(hit_rate=head.hit_rate)
        return head

    def _at(self, tier: int, contract: Contract, caps: Floats) -> PerHead:
        heads = np.empty((len(PerHead._fields), len(caps)))
        _read(self._fitted[tier], self._top[tier], caps, float(_cost_past_cap(contract)), float(contract.price), heads)
        return PerHead(heads[0], heads[1], heads[2], heads[3])


@compiled
def _fit(evidence: Floats, weight: float, fitted: Floats, top: Floats) -> None:
    """Fill in each bin's hazard, and the survival and two limited moments at its start; and where each curve ends."""
    for tier in range(len(top)):
        ends = covered = 0.0  # in the tail; the second per unit of log demand, where a Pareto's hazard is its index
        reached = 0
        for n in range(_BINS - 1, -1, -1):
            reached += evidence[1, tier, n] > 0.0
            if ends < _TAIL_ENDS:
                ends, covered = ends + evidence[0, tier, n], covered + evidence[1, tier, n] / _MIDDLES[n]
        index, last = max(ends / (covered + 1e-12), _HEAVIEST), min(reached + 3 * _PER_DOUBLING, _BINS - 1)
        survival, first, second, top[tier] = 1.0, 0.0, 0.0, _EDGES[last]
        for n in range(last + 1):
            hazard = (evidence[0, tier, n] + weight) / (evidence[1, tier, n] + _MIDDLES[n] * weight / index)
            fitted[tier, n, 0], fitted[tier, n, 1], fitted[tier, n, 2], fitted[tier, n, 3] = (
                hazard,
                survival,
                first,
                second,
            )
            area = survival * -math.expm1(-hazard * _WIDTHS[n]) / hazard
            survival, first = survival * math.exp(-hazard * _WIDTHS[n]), first + area
            second += 2 * _MIDDLES[n] * area


@compiled
def _read(fitted: Floats, top: float, caps: Floats, share: float, price: float, heads: Floats) -> None:
    """Fill in the fields of `PerHead`, where usage past the cap costs this `share` and has this `price`."""
    mean = mean_square = 0.0
    for n in range(-1, len(caps)):  # first with no cap
        point = top if n < 0 else min(caps[n], top)
        at = min(max(int((math.log2(max(point, 1e-300)) - _LOWEST) * _PER_DOUBLING) + 1, 0), _BINS - 1)
        while _EDGES[at] > point and at:
            at -= 1
        hazard, start = fitted[at, 0], fitted[at, 1]
        survival = start * math.exp(-hazard * (point - _EDGES[at]))
        area = (start - survival) / hazard
        first, second = fitted[at, 2] + area, fitted[at, 3] + (point + _EDGES[at]) * area
        if n < 0:
            mean, mean_square = first, second
            continue
        excess = mean - first
        retail = first + share * excess
        square = second + 2 * share * point * excess + share * share * (mean_square - second - 2 * point * excess)
        heads[0, n], heads[1, n], heads[2, n], heads[3, n] = (
            retail,
            price * excess,
            survival,
            max(square - retail * retail, 0.0),
        )
