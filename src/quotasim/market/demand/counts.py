"""Event counts by inversion, so that a higher rate or a higher rank never gives fewer events."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quotasim.actuarial.frequency import CountLaw
from quotasim.market.kernel.compiling import compiled, inlined
from quotasim.market.kernel.draws import NORMAL, bits_at, quantile, uniform
from quotasim.market.kernel.elementary import exp, log
from quotasim.market.kernel.fetching import at
from quotasim.market.kernel.references import by_reference
from quotasim.market.kernel.vectors import Each, anyone, floor, greater, sqrt, where, whole

_SHIFT = 500.0
_SHIFTED = math.exp(-_SHIFT)


@by_reference
class Counts(NamedTuple):
    """A segment's number of tasks in a period."""

    rate: float
    mixing: float
    idle: float
    truncated: bool
    known_counts: NDArray[np.int32]  # a shortcut for subscribers whose rate is the segment's
    backlog_days: float  # over which postponed demand returns


def counts_of(law: CountLaw, alike: bool, backlog_days: float) -> Counts:
    """`alike` says that people do not differ in their rates."""
    if len(known := np.empty(4096 * (alike and law.rate < 300), np.int32)):
        fill_known_counts(law.rate, law.mixing, known)
    return Counts(law.rate, law.mixing, law.idle, law.truncated, known, backlog_days)


@inlined
def log_zero(mean: Each, mixing: float) -> Each:
    """Return log P(N = 0) for a negative binomial with r = 1/mixing, or a Poisson."""
    return log(1.0 + mixing * mean) / -mixing if mixing > 1e-8 else mean * (mixing * mean / 2.0 - 1.0)


@inlined
def count_at(rank: Each, mean: Each, mixing: float) -> Each:
    """Return the count's quantile at `rank`, by summing probabilities from zero."""
    first, start = mean / (1.0 + mixing * mean), log_zero(mean, mixing)
    slope, shifts, count = first * mixing, floor(start * (-1.0 / _SHIFT)), 0.0 * mean
    mass = exp(start + shifts * _SHIFT)
    while anyone(shifts > 0.0):  # The first probabilities underflow. They add nothing, so only their growth counts.
        grows, grown = (shifts > 0.0) & (mass < 1.0), (shifts > 0.0) & (mass >= 1.0)
        mass *= where(grows, (first + slope * count) / (count + 1.0), where(grown, _SHIFTED, 1.0))
        count, shifts = count + grows, shifts - grown
    left, n = rank - mass, count
    going = left > 0.0
    while anyone(going):
        mass *= (first + slope * n) / (n + 1.0)
        n, count, left = n + 1.0, count + going, left - mass
        going = (left > 0.0) & (mass > 1e-300)
    return whole(count)


@inlined
def period_count(rank: Each, rate: Each, counts: Counts) -> tuple[Each, Each]:
    """Return the count when g = 1, and its mean given that the subscriber is not idle."""
    busy, mean, known = (rank >= counts.idle) & (rate > 0.0), rate, -1
    if counts.idle > 0.0:
        rank = greater(rank - counts.idle, 0.0) / (1.0 - counts.idle)
    if counts.truncated:
        zero = log_zero(rate, counts.mixing)
        active = greater(where(zero > -1e-5, zero * (-1.0 - zero / 2.0), 1.0 - exp(zero)), 1e-300)
        rank, mean = 1.0 - (1.0 - rank) * active, greater(rate / active, 1.0)
    elif len(counts.known_counts):
        known = where(rate == counts.rate, at(counts.known_counts, whole(rank * len(counts.known_counts))), -1)
    unknown = busy & (known < 0)
    if anyone(unknown):
        known = where(unknown, count_at(where(unknown, rank, 0.0), rate, counts.mixing), known)
    return where(busy, greater(known, counts.truncated), 0), where(busy, mean, 0.0)


@compiled
def fill_known_counts(rate: float, mixing: float, out: NDArray[np.int32]) -> None:
    """For even slices of the ranks, note the count that a whole slice gives, or −1 if it gives several."""
    low = 0
    for n in range(len(out)):
        high = count_at((n + 1) / len(out), rate, mixing) if n + 1 < len(out) else -1
        out[n] = low if low == high else -1
        low = high


@inlined
def period_rate(key: Each, count: Each, mean: Each, mixing: float) -> Each:
    """Draw the period's gamma rate, given the count that it produced (Marsaglia and Tsang's method)."""
    if mixing < 1e-8:
        return mean
    shape, scale = 1.0 / mixing + count, mixing * mean / (1.0 + mixing * mean)
    low = shape < 1.0
    if anyone(low):
        scale *= where(low, exp(log(uniform(bits_at(key, 0))) / shape), 1.0)
    centre = shape + low - 1.0 / 3.0
    spread, attempt, rate = 1.0 / sqrt(9.0 * centre), 0, 0.0 * mean - 1.0
    while anyone(rate < 0.0):
        attempt += 2
        score, rank = quantile(NORMAL, bits_at(key, attempt)), uniform(bits_at(key, attempt + 1))
        root, square = 1.0 + spread * score, score * score
        cube, taken = root * root * root, rank < 1.0 - 0.0331 * square * square
        if anyone(~taken):
            taken |= log(rank) < square / 2.0 + centre * (1.0 - cube + log(cube))
        rate = where((rate < 0.0) & (root > 0.0) & taken, centre * cube * scale, rate)
    return rate
