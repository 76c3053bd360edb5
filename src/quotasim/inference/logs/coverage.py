"""The stretch of time that a log covers, and the days in it that look incomplete."""

import numpy as np

from quotasim.arrays import Floats, Ints
from quotasim.inference.logs.times import INSTANT

_SMALL_PART = 0.05  # of a day's events
_FEW_EVENTS, _FEW_USERS, _LOW = 5, 15, 0.25


def is_daily(time: Floats) -> bool:
    """Tell whether times are only dates. A change of the clocks may move them by an hour."""
    minutes = np.unique(np.round(time[:: max(len(time) // 5000, 1)] % 1 * 1440) % 1440)
    return len(minutes) == 1 or (len(minutes) == 2 and np.ptp(minutes) in (60, 1380) and len(time) > 20)


def window(time: Floats) -> tuple[float, float]:
    """Return the log's start and end: midnights, unless the export was plainly cut within a day."""
    first, last = float(time.min()), float(time.max())
    start, end = np.floor(first), np.floor(last) + 1
    if last - first < 1:
        return first, last + 2 * INSTANT
    hour = time - np.floor(time)

    def is_cut(share: float) -> bool:
        return share > _SMALL_PART and share * len(time) / (end - start) > _FEW_EVENTS

    return (
        first if is_cut(float(np.mean(hour < first % 1))) else start,
        last + 2 * INSTANT if is_cut(float(np.mean(hour > last % 1))) else end,
    )


def incomplete_days(user: Ints, time: Floats, start: float, end: float) -> list[int]:
    """Return the whole days with under a quarter of the users that are usual for their weekday.

    Events are in order of user and time. Usual is the upper median of that weekday, so that two bad
    Tuesdays in four do not hide each other; in a log too short for that, it is the busiest.
    """
    day = np.floor(time).astype(np.int64)
    first, last = int(np.ceil(start)), int(np.floor(end))
    fresh = np.append(True, (np.diff(day) != 0) | (np.diff(user) != 0)) & (day >= first) & (day < last)
    active = np.bincount(day[fresh] - first, minlength=max(last - first, 0))
    found = []
    for n, users in enumerate(active):
        peers = np.sort(active[max(n - 28, n % 7) : n + 29 : 7])
        usual = peers[-1] if len(peers) < 4 else peers[len(peers) // 2]
        if usual >= _FEW_USERS and users < _LOW * usual:
            found.append(first + n)
    return found
