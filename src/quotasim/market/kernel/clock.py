"""The weekly rhythm, as a change of clock: demand is uniform in the share of the period's activity."""

import math

import numpy as np

from quotasim.market.kernel.compiling import inlined
from quotasim.market.kernel.inputs import Clock

HOURS = 168
GUIDE = 4096


@inlined
def activity_before(clock: Clock, day: float) -> float:
    """Return the demand from the first Monday up to `day`, in weeks' worth."""
    weeks = math.floor(day / 7.0)
    hours = (day - 7.0 * weeks) * 24.0
    hour = min(int(hours), HOURS - 1)
    before = clock.share_before[hour]
    return weeks + before + (clock.share_before[hour + 1] - before) * (hours - hour)


@inlined
def day_at(clock: Clock, activity: float) -> float:
    """Invert `activity_before`."""
    weeks = np.floor(activity)
    share = activity - weeks
    hour = np.uint64(clock.guide[np.uint64(np.int64(share * GUIDE))])
    while clock.share_before[hour + np.uint64(1)] <= share:
        hour += np.uint64(1)
    hours = np.int64(hour) + (share - clock.share_before[hour]) * clock.hours_per_share[hour]
    return 7.0 * weeks + hours * (1.0 / 24.0)
