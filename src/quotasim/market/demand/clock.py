"""The weekly rhythm, as a change of clock: demand is uniform in the share of the period's activity."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quotasim.arrays import Floats
from quotasim.market.kernel.compiling import inlined
from quotasim.market.kernel.fetching import at, four_at, pair_at
from quotasim.market.kernel.references import by_reference
from quotasim.market.kernel.vectors import Each, anyone, floor, lesser, where, whole
from quotasim.scenario.tiers import Rhythm

HOURS = 168
GUIDE = 4096


@by_reference
class Clock(NamedTuple):
    """A period's place in the weekly rhythm. With no rhythm, `share_before` is empty."""

    week: int  # whole weeks from the first Monday at midnight to the period's start
    start: float  # and the days beyond those
    days: float
    share_before: Floats  # share of the week's demand before each hour
    hours: Floats  # for each: the share before and after it, and hours per share in it and in the next
    guide: NDArray[np.int32]  # the hour that holds each even step of the share
    crowded: bool = False  # whether a step can pass a whole hour


def hourly_shares(rhythm: Rhythm) -> Floats:
    """Return each hour's share of the week's demand, from Monday midnight."""
    weights = np.outer(rhythm.weekdays or np.ones(7), rhythm.hours or np.ones(24)).ravel()
    return weights / weights.sum()


def clock_of(rhythm: Rhythm | None, days: float) -> Clock:
    """Return the clock of period 1."""
    if rhythm is None:
        return Clock(0, 0.0, days, np.empty(0), np.empty(0), np.empty(0, np.int32))
    total = np.cumsum(hourly_shares(rhythm))
    before = np.append(0, total / total[-1])
    guide = np.searchsorted(before, np.arange(GUIDE) / GUIDE, side="right") - 1
    shares = np.diff(before)
    pace = np.divide(1, shares, out=np.zeros(HOURS), where=shares > 0)
    hours = np.column_stack([before[:-1], before[1:], pace, np.roll(pace, -1)]).ravel()
    return Clock(0, 0.0, days, before, hours, guide.astype(np.int32), bool(shares.min() < 1.001 / GUIDE))


def in_period(clock: Clock, start: float, days: float) -> Clock:
    """Return the clock of a period that starts so many days after the first Monday."""
    week, rest = divmod(start, 7)
    return Clock(int(week), rest, days, *clock[3:])


@inlined
def activity_before(clock: Clock, day: Each) -> Each:
    """Return the demand from the first Monday up to `day`, in weeks' worth."""
    weeks = floor(day / 7.0)
    hours = (day - 7.0 * weeks) * 24.0
    hour = lesser(whole(hours), HOURS - 1)
    before, after = pair_at(clock.share_before, hour)
    return weeks + before + (after - before) * (hours - hour)


@inlined
def day_at(clock: Clock, activity: Each) -> Each:
    """Invert `activity_before`."""
    weeks = floor(activity)
    share = activity - weeks
    hour = at(clock.guide, whole(share * GUIDE))
    while True:
        before, after, pace, next_pace = four_at(clock.hours, 4 * hour)
        later = after <= share
        hour += later
        if not (clock.crowded and anyone(later)):
            break
    return 7.0 * weeks + (hour + where(later, (share - after) * next_pace, (share - before) * pace)) * (1.0 / 24.0)
