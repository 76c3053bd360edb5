"""The choice of a tier: the option of highest worth plus taste, less any switching cost."""

from typing import NamedTuple

import numpy as np

from quotasim.arrays import Floats, Ints
from quotasim.market.book import NO_TIER, Codes
from quotasim.market.kernel.compiling import compiled
from quotasim.market.kernel.draws import EXPONENTIAL, bits_at, quantile
from quotasim.market.kernel.elementary import log
from quotasim.market.kernel.fetching import at, pair_at, read, write
from quotasim.market.kernel.vectors import WIDTH, greater, lesser, where, whole

#: Expected demands at which worth is tabulated, as multiples of the segment's mean.
_STEPS_PER_FOLD, _REACH = 24, 10
MULTIPLES = np.exp(np.arange(-_REACH * _STEPS_PER_FOLD, _REACH * _STEPS_PER_FOLD + 1) / _STEPS_PER_FOLD)
_LEAST, _MOST, _STEP = MULTIPLES[0], MULTIPLES[-2], MULTIPLES[1] / MULTIPLES[0] - 1
with np.errstate(divide="ignore"):
    GUMBEL = -np.log(np.maximum(EXPONENTIAL, 2.0**-64))


class TierOptions(NamedTuple):
    """What is on offer, and how each segment weighs it."""

    worth: Floats  # by segment, arm, tier and multiple
    open: Ints  # 0 or 1, by arm and tier
    mean_demand: Floats
    noise: Floats
    switching_cost: Floats


@compiled
def choose(
    ids: Ints,
    segment: Codes,
    arm: Codes,
    expected: Floats,
    current: Codes,
    options: TierOptions,
    keys: Ints,
    best: Codes,
) -> None:
    """Fill `best` with each person's choice. `keys` address the tastes for each tier, then for not subscribing."""
    _, arms, tiers, points = options.worth.shape
    for n in range(0, len(ids), WIDTH):
        person, code, own_arm, own_tier = read(ids, n), read(segment, n), read(arm, n), read(current, n)
        multiple = lesser(greater(read(expected, n) / at(options.mean_demand, code), _LEAST), _MOST)
        point = whole((log(multiple) + _REACH) * _STEPS_PER_FOLD)
        weight, noise = (multiple / at(MULTIPLES, point) - 1.0) / _STEP, at(options.noise, code)
        cost = where(own_tier == NO_TIER, 0.0, at(options.switching_cost, code))
        chosen, highest = 0 * code + NO_TIER, noise * quantile(GUMBEL, bits_at(keys[tiers], person)) - cost
        for tier in range(tiers):
            low, high = pair_at(options.worth, ((code * arms + own_arm) * tiers + tier) * points + point)
            utility = low + weight * (high - low) + noise * quantile(GUMBEL, bits_at(keys[tier], person))
            utility -= where(own_tier == tier, 0.0, cost)
            better = (utility > highest) & ((own_tier == tier) | (at(options.open, own_arm * tiers + tier) > 0))
            chosen, highest = where(better, tier, chosen), where(better, utility, highest)
        write(best, n, chosen)
