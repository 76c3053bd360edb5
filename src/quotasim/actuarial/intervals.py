"""Monte Carlo estimates with their 95% intervals. Replications may carry importance weights."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, chdtri, ndtri, stdtrit

from quotasim.actuarial.measures import ordered, rank_at, tail_measures
from quotasim.arrays import Floats

CONFIDENCE = 0.95
_OUTSIDE = (1 - CONFIDENCE) / 2
Z = float(ndtri(1 - _OUTSIDE))
_ENOUGH = 300  # outcomes in the tail for the normal approximation
_FEW = 100
_DRAWS = 800


class Estimate(NamedTuple):
    """NaN stands for a value or a bound that the sample cannot give."""

    value: float
    low: float = np.nan
    high: float = np.nan

    def minus(self, other: "Estimate") -> "Estimate":
        """Return the difference, with the errors taken as independent."""
        value = self.value - other.value
        below = np.hypot(self.value - self.low, other.high - other.value)
        above = np.hypot(self.high - self.value, other.value - other.low)
        return Estimate(value, value - below, value + above)

    def clipped(self, low: float = 0.0, high: float = np.inf) -> "Estimate":
        return Estimate(*np.clip(self, low, high))

    def at_most(self, bound: float) -> "Estimate":
        """Return the estimate with its upper bound no higher than what is possible."""
        return self._replace(high=np.minimum(self.high, max(bound, self.value)))

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, *sorted((self.low * factor, self.high * factor)))


def around(value: float, influence: Floats) -> Estimate:
    """Return a t interval, given what each replication adds to the estimate's error."""
    count = len(influence)
    if count < 2:
        return Estimate(value)
    half = stdtrit(count - 1, 1 - _OUTSIDE) * np.sqrt((influence**2).sum() * count / (count - 1))
    return Estimate(value, value - half, value + half)


def ratio(top: Floats, bottom: Floats, weights: Floats) -> Estimate:
    """Estimate E[top] / E[bottom]."""
    total = (weights * bottom).sum()
    if not total:
        return Estimate(np.nan)
    value = (weights * top).sum() / total
    return around(value, weights * (top - value * bottom) / total)


def mean(values: Floats, weights: Floats) -> Estimate:
    if values.min() == values.max() and len(values) > 1:  # with no rounding error to pass for noise
        return Estimate(values[0], values[0], values[0])
    return ratio(values, np.ones(len(values)), weights)


def deviation(values: Floats, weights: Floats) -> Estimate:
    if len(values) < 2:
        return Estimate(np.nan)
    squares = (values - mean(values, weights).value) ** 2 * len(values) / (len(values) - 1)
    value, low, high = mean(squares, weights).clipped()
    if len(values) < _FEW:  # too few to show their own kurtosis, so allow for at least a normal law's
        normal = value * (len(values) - 1) / chdtri(len(values) - 1, [_OUTSIDE, 1 - _OUTSIDE])
        low, high = min(low, normal[0]), max(high, normal[1])
    return Estimate(*np.sqrt([value, low, high]))


def probability(happened: np.ndarray, weights: Floats) -> Estimate:
    """Estimate a probability, by Clopper and Pearson's interval at the effective number of replications."""
    value = (weights * happened).sum() / weights.sum()
    if happened.all() or not happened.any():
        count = weights.sum() ** 2 / (weights**2).sum()
    else:
        count = value * (1 - value) * weights.sum() ** 2 / ((weights * (happened - value)) ** 2).sum()
    hits = value * count
    low = betaincinv(hits, count - hits + 1, _OUTSIDE) if happened.any() else 0.0
    high = betaincinv(hits + 1, count - hits, 1 - _OUTSIDE) if not happened.all() else 1.0
    return Estimate(value, low, high)


def rate(events: Floats, exposure: Floats, weights: Floats) -> Estimate:
    """Estimate events per exposure. Where none was seen, the upper bound is the Poisson one."""
    estimate = ratio(events, exposure, weights)
    if estimate.value == 0:
        return Estimate(0.0, 0.0, min(-np.log(_OUTSIDE) / exposure.sum(), 1.0))
    return estimate.clipped(0, 1)


def outcomes_beyond(values: Floats, weights: Floats, level: float) -> int:
    """Count the replications that lie beyond the VaR."""
    return len(values) - 1 - rank_at(ordered(values, weights)[1], level)


def tail(values: Floats, weights: Floats, level: float) -> tuple[Estimate, Estimate]:
    """Estimate VaR and TVaR."""
    rising, mass = ordered(values, weights)
    var, tvar = tail_measures(rising, mass, level)
    if len(rising) < 2:
        return Estimate(var), Estimate(tvar)
    beyond = len(rising) - 1 - rank_at(mass, level)
    bounds = (_normal_bounds if beyond >= _ENOUGH else _dirichlet_bounds)(rising, mass, level)
    first, second = (
        Estimate(value, min(low, value), max(high, value))
        for value, (low, high) in zip((var, tvar), bounds, strict=True)
    )
    return first, second


def _normal_bounds(rising: Floats, mass: Floats, level: float) -> Floats:
    rank = rank_at(mass, level)
    slack = Z * np.sqrt(((mass * ((np.arange(len(mass)) > rank) - (1 - level))) ** 2).sum())
    var = [rising[rank_at(mass, np.clip(level + sign * slack, 1e-12, 1 - 1e-12))] for sign in (-1, 1)]
    excess = mean(np.maximum(rising - rising[rank], 0) / (1 - level), mass)
    return np.array([var, rising[rank] + np.array(excess[1:])])


def _dirichlet_bounds(rising: Floats, mass: Floats, level: float) -> Floats:
    """Bounds that hold with few outcomes in the tail.

    The true probabilities between n ordered outcomes are Dirichlet. Putting each at the lower end of its gap
    gives the lower bound, and at the upper end the upper one. For VaR that is the exact binomial interval.
    Only the gap above the largest outcome needs a model: a Pareto tail fitted to the top outcomes.
    """
    beyond = len(rising) - 1 - rank_at(mass, level)
    count = min(len(rising), _near_tail(beyond))
    top, rest = rising[::-1][:count], mass[: len(mass) - count]
    gaps = _exponentials()[:, : count + 2]
    below = np.maximum(rest.sum() + np.sqrt((rest**2).sum()) * _normals(), 0)
    shares = gaps[:, : count + 1] * np.append(mass[-1], mass[::-1][:count])
    shares /= (shares.sum(axis=1) + below)[:, None]
    in_tail, last = _in_tail(shares, level)

    spaced, origin = min(max(beyond // 2, 5), count - 1), 2 * rising[0] - np.median(rising)
    heights = np.maximum(top - origin, 1e-300)
    index = np.log(heights[:spaced] / heights[spaced]).mean() / _exponentials()[:, -spaced:].mean(axis=1)
    index = np.minimum(index, 0.9)
    start = heights[0] * np.maximum(shares[:, 0] / (1 - level), 1) ** index  # of the tail, if inside the top gap
    lower = np.tile(np.append(top, top[-1]), (_DRAWS, 1))
    upper = np.column_stack([origin + start / (1 - index), lower[:, :-1]])
    draws = np.arange(_DRAWS)
    var_high = np.where(last == 0, origin + start, upper[draws, last])
    low = np.quantile([lower[draws, last], (lower * in_tail).sum(axis=1) / (1 - level)], _OUTSIDE, axis=1)
    high = np.quantile([var_high, (upper * in_tail).sum(axis=1) / (1 - level)], 1 - _OUTSIDE, axis=1)
    return np.column_stack([low, high])


@lru_cache(maxsize=1)
def _exponentials() -> Floats:
    return np.random.default_rng(0).standard_exponential((_DRAWS, 3 * _ENOUGH))


@lru_cache(maxsize=1)
def _normals() -> Floats:
    return ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)


def tail_differences(new: Floats, old: Floats, weights: Floats, level: float) -> tuple[Estimate, Estimate]:
    """Estimate the change in VaR and in TVaR between paired outcomes, by a Bayesian bootstrap of the pairs."""
    mass = weights / weights.sum()
    values = np.subtract(tail_measures(*ordered(new, mass), level), tail_measures(*ordered(old, mass), level))
    if (new == old).all() and len(mass) > 1:
        return Estimate(0.0, 0.0, 0.0), Estimate(0.0, 0.0, 0.0)
    if outcomes_beyond(old, mass, level) < 2:  # too few to resample
        return Estimate(values[0]), Estimate(values[1])
    tops = [np.argsort(-each, kind="stable")[: _near_tail(outcomes_beyond(each, mass, level))] for each in (new, old)]
    near = np.union1d(*tops)
    generator, rest = np.random.default_rng(0), np.delete(mass, near)
    draws = []
    for _ in range(8):  # in parts, to bound the memory
        shares = generator.standard_exponential((_DRAWS // 8, len(near))) * mass[near]
        below = np.maximum(generator.normal(rest.sum(), np.sqrt((rest**2).sum()), len(shares)), 0)
        shares /= (shares.sum(axis=1) + below)[:, None]
        measures = []
        for each, top in zip((new, old), tops, strict=True):
            in_tail, last = _in_tail(shares[:, np.searchsorted(near, top)], level)
            measures.append(np.array([each[top][last], (in_tail * each[top]).sum(axis=1) / (1 - level)]))
        draws.append(measures[0] - measures[1])
    low, high = np.quantile(np.hstack(draws), [_OUTSIDE, 1 - _OUTSIDE], axis=1)
    first, second = map(Estimate, values, np.minimum(low, values), np.maximum(high, values))
    return first, second


def _near_tail(beyond: int) -> int:
    """Return how many of the largest outcomes can matter, when `beyond` lie beyond the VaR."""
    return int(beyond + 8 * np.sqrt(beyond + 1) + 8)


def _in_tail(shares: Floats, level: float) -> tuple[Floats, np.ndarray]:
    """For rows of probabilities from the largest outcome down: the part of each in the tail, and where it ends."""
    total = shares.cumsum(axis=1)
    in_tail = np.diff(np.minimum(total, 1 - level), axis=1, prepend=0)
    in_tail[:, -1] += 1 - level - in_tail.sum(axis=1)
    return in_tail, (total < 1 - level).sum(axis=1).clip(max=shares.shape[1] - 1)


def tail_shares(whole: Floats, weights: Floats, level: float) -> Callable[[Floats], Estimate]:
    """Return the estimator of a part's mean over the outcomes that make up the TVaR. The parts add up to it."""
    mass = weights / weights.sum()
    var = tail_measures(*ordered(whole, weights), level)[0]
    above, at = whole > var, whole == var
    in_tail = mass * (above + at * (1 - level - mass[above].sum()) / mass[at].sum()) / (1 - level)
    nearest = np.argsort(np.abs(whole - var), kind="stable")[: max(above.sum(), 2)]

    def estimate(part: Floats) -> Estimate:
        value, edge = (in_tail * part).sum(), part[nearest].mean()
        if above.sum() < 2:
            return Estimate(value)
        # The VaR's own error moves outcomes in and out of the tail, at the part's mean near the VaR.
        error = np.sqrt(((in_tail * (part - edge) - mass * (value - edge)) ** 2).sum())
        half = stdtrit(above.sum() - 1, 1 - _OUTSIDE) * error
        return Estimate(value, value - half, value + half)

    return estimate
