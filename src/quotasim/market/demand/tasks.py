"""An account's tasks in one period, in order of time.

Tasks are points (time, mark) of a Poisson process on a strip, and one is done if its mark is below g. The points
with marks below 1 are the events when g = 1. Those above are drawn in rising order of their marks, only as far as
g reaches. No point depends on g, so all policies face the same ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quotasim.arrays import Floats
from quotasim.market.contract.rounding import slack, snapped
from quotasim.market.demand import sessions
from quotasim.market.demand.clock import Clock, activity_before, day_at
from quotasim.market.demand.counts import Counts, period_count, period_rate
from quotasim.market.demand.days import unweighted, weigh_days
from quotasim.market.demand.pattern import Pattern
from quotasim.market.demand.sizes import AVOIDING, GAP, OTHER_TIME, PLACE, Sizes, draw, size_of
from quotasim.market.demand.sorting import FEW, sort
from quotasim.market.kernel.compiling import inlined
from quotasim.market.kernel.draws import EXPONENTIAL, bits_at, quantile, step, uniform
from quotasim.market.kernel.elementary import log
from quotasim.market.kernel.fetching import at
from quotasim.market.kernel.inputs import TICKS, Members, People, Scratch
from quotasim.market.kernel.references import by_reference
from quotasim.market.kernel.vectors import Each, greater, lesser, whole

# Where a subscriber's draws stand in their address. The events of g = 1 start at 0.
ABOVE, POSTPONED, _RATE = (n << 40 for n in (1, 2, 3))
_MOST_POSTPONED = 100_000  # events; the last one takes what is left
_ATTEMPTS = 32  # to find a time outside the peak
_WEIGHTED = -math.inf  # in place of the activity before the period, where a person's days differ
_PLACES = 2**24  # moments in a period: 36 ms apart in a week

#: The activity before a subscriber's period and within it, and the day on which it starts.
Frame = tuple[Each, Each, Each]
#: The largest g in each cell of time.
Envelope = NDArray[np.float32]


@by_reference
class TaskSource(NamedTuple):
    """All that decides the tasks of one segment's people in one period."""

    stream: int
    people: People
    counts: Counts
    pattern: Pattern
    sizes: Sizes
    clock: Clock


@inlined
def begin(row: Each, source: TaskSource, days: Floats | None) -> tuple[Each, Each, Each, Frame]:
    """Return a subscriber's key, their count when g = 1, its mean, and their period's place in the rhythm."""
    people, counts, pattern, clock = source.people, source.counts, source.pattern, source.clock
    key, start = bits_at(source.stream, at(people.id, row)), clock.start + at(people.offset, row)
    rate, before, span = counts.rate * at(people.frequency, row), 0.0, 1.0
    if len(clock.share_before):
        if days is not None and len(pattern.spells) + len(pattern.weekdays) > 0:
            before, span = _WEIGHTED, weigh_days(at(people.id, row), start, clock, pattern, days)
        else:
            before = activity_before(clock, start)
            span = activity_before(clock, start + clock.days) - before
        rate *= span * 7.0 / clock.days
    count, mean = period_count(at(people.rank, row) if len(people.rank) else uniform(bits_at(key, 0)), rate, counts)
    return key, count, mean, (before, span, start)


@inlined
def gather(rows: Members, source: TaskSource, envelope: Envelope, top: float, scratch: Scratch) -> int:
    """Put the tasks of an account's people into `scratch`. Return how many, or −1 if they do not fit."""
    people, counts, pattern, sizes, clock = source.people, source.counts, source.pattern, source.sizes, source.clock
    found, in_sessions = 0, len(pattern.lengths) > 0
    moving = in_sessions or len(pattern.peak) > 0  # whether tasks come at other times than are drawn for them
    for seat in range(len(rows)):
        row, first = rows[seat], found
        key, count, mean, frame = begin(row, source, scratch.days)
        found = usual = _add_usual(found, key, count + (people.id[row] >= pattern.newcomers), clock, frame, scratch)
        if top > 1.0 and mean > 0.0 and found >= 0:
            rate = rate_above(key, count, mean, counts)
            found = _add_above(found, step(key, ABOVE), rate, envelope, top, moving, clock, frame, scratch)
        above = found - usual
        if len(pattern.peak):
            _avoid_peak(first, found, row, people, pattern.peak, clock, frame, scratch)
        if in_sessions and found >= 0:
            found = sessions.expand(first, found, row, people, pattern, clock.days, envelope, scratch)
        if people.carry[row] > 0.0 and found >= 0:
            found = _add_postponed(found, above, key, people.carry[row], source, frame, scratch)
        if found < 0:
            return -1
        scratch.seats[seat]["tasks"] = found - first
        if len(rows) > 1:
            for n in range(first, found):
                scratch.owners[n] = seat
    if sizes.simple:  # in a loop of its own, where no draw waits for a decision
        for n in range(found):
            scratch.drawn[n] *= draw(sizes, scratch.keys[n])
    if moving or (len(rows) > 1 and len(pattern.spells) + len(pattern.weekdays) > 0):
        _place_by_time(found, clock.days, scratch)
    sort(scratch, found)
    return found


@inlined
def task_at(scratch: Scratch, position: int, shared: Any) -> tuple[float, float, int, float, int]:
    """Return the time, mark, key, drawn size and seat of the task that comes at `position` in time."""
    n = np.uint32(scratch.order[np.uint64(position)])
    seat: Any = np.int64(scratch.owners[n]) if shared else 0
    return scratch.times[n], scratch.marks[n], scratch.keys[n], scratch.drawn[n], seat


@inlined
def rate_above(key: Each, count: Each, mean: Each, counts: Counts) -> Each:
    """Return how many tasks a subscriber can expect for each unit of g above 1."""
    return period_rate(step(key, _RATE), count, mean, counts.mixing)


@inlined
def place_and_mark(event: Each) -> tuple[Each, Each]:
    """Return an event's moment in the period, and its mark if that is below 1."""
    bits = bits_at(event, PLACE)
    return bits & (_PLACES - 1), ((bits >> 24) & (2**40 - 1)) * 2.0**-40


@inlined
def mark_after(mark: Each, event: Each, gap: Each) -> Each:
    """Return the next mark above 1, where marks are a mean `gap` apart."""
    return mark + gap * quantile(EXPONENTIAL, bits_at(event, GAP))


@inlined
def next_postponed(
    event: Each, size: Each, left: Each, backlog: Each, before: Each, last: bool, source: TaskSource
) -> tuple[Each, Each, Each]:
    """Return the moment and mark of a postponed task, and the ticks then `left`. So many tasks come `before` it.

    Such tasks fade in the same way as the bump after the reset. They are done whatever g is: their mark is negative,
    and its size is the share of the task that is needed.
    """
    left = snapped(left, size, slack(before, backlog, size))  # so that no sliver returns as an event
    taken, fade = left if last else lesser(size, left), source.counts.backlog_days / source.clock.days
    share = greater(backlog - left + taken * uniform(bits_at(event, PLACE)), 0.0) / backlog
    elapsed = lesser(-fade * log(1.0 + share * math.expm1(-1.0 / fade)), 1.0)
    return lesser(whole(elapsed * _PLACES), _PLACES - 1), 0.0 - taken / size, left - taken


@inlined
def _add_usual(found: int, key: int, count: int, clock: Clock, frame: Frame, scratch: Scratch) -> int:
    if found + count >= len(scratch.marks):
        return -1
    for n in range(count):
        event = step(key, n)
        place, mark = place_and_mark(event)
        _put(scratch, found + n, place, time_at(clock, place, frame, scratch.days), mark, event)
    return found + count


@inlined
def _add_above(
    found: int,
    event: int,
    rate: float,
    envelope: Envelope,
    top: float,
    keep_all: bool,
    clock: Clock,
    frame: Frame,
    scratch: Scratch,
) -> int:
    """Add the tasks with marks from 1 up to the envelope. A session may start above it and go on below."""
    mark, gap = 1.0, 1.0 / rate
    while True:
        mark = mark_after(mark, event, gap)
        if not mark < top:
            return found
        if found >= len(scratch.marks):
            return -1
        place = place_and_mark(event)[0]
        time = time_at(clock, place, frame, scratch.days)
        _put(scratch, found, place, time, mark, event)
        found += keep_all | (mark < at(envelope, whole(time * (len(envelope) / clock.days))))
        event = step(event, 1)


@inlined
def _add_postponed(
    found: int, above: int, key: int, carry: float, source: TaskSource, frame: Frame, scratch: Scratch
) -> int:
    """Of the tasks `found` so far, so many are `above` g = 1."""
    backlog = np.rint(carry * TICKS)
    left, n, sizes, clock = backlog, 0, source.sizes, source.clock
    while left > 0.0 and n < _MOST_POSTPONED:
        if found >= len(scratch.marks):
            return -1
        event = step(key, POSTPONED + n)
        size, _ = size_of(sizes, event, draw(sizes, event), 1.0, 0.0, scratch.amounts)
        n += 1
        if size > 0.0:
            before, last = float(found - above), n == _MOST_POSTPONED
            place, mark, left = next_postponed(event, size, left, backlog, before, last, source)
            _put(scratch, found, place, time_at(clock, place, frame, scratch.days), mark, event)
            found += 1
    return found


@inlined
def _avoid_peak(
    first: int, found: int, row: int, people: People, peak: Floats, clock: Clock, frame: Frame, scratch: Scratch
) -> None:
    """Move a share of what would begin in peak hours to another of the person's usual times in the period."""
    start = clock.start + people.reset[row]
    for n in range(first, found):
        key, time = scratch.keys[n], scratch.times[n]
        if uniform(bits_at(key, AVOIDING)) < people.avoiding[row]:
            for attempt in range(_ATTEMPTS):
                if peak[int((start + time) * 24.0) % 168] == 1.0:
                    scratch.times[n] = time
                    break
                time = time_at(clock, bits_at(key, OTHER_TIME + attempt) & (_PLACES - 1), frame, scratch.days)


@inlined
def _place_by_time(found: int, days: float, scratch: Scratch) -> None:
    """Let the order go by time, where that does not follow from the places that were drawn."""
    for n in range(found):
        place = min(int(scratch.times[n] * (_PLACES / days)), _PLACES - 1)
        scratch.places[n], scratch.times[n] = place * FEW + (n & (FEW - 1)), (place + 0.5) * (days / _PLACES)


@inlined
def time_at(clock: Clock, place: Each, frame: Frame, days: Floats | None) -> Each:
    """Return the days from the reset to a moment. `days` holds the person's own weights, if they have any."""
    before, span, start = frame
    share = (place + 0.5) * (1.0 / _PLACES)
    if len(clock.share_before):
        activity = before + share * span
        if days is not None and before == _WEIGHTED:
            activity = unweighted(days, share * span)
        return lesser(greater(day_at(clock, activity) - start, 0.0), clock.days * (1.0 - 2.0**-33))
    return share * clock.days


@inlined
def _put(scratch: Scratch, index: int, place: int, time: float, mark: float, key: int) -> None:
    n = np.uint64(index)
    scratch.places[n] = place * FEW + (index & (FEW - 1))  # the index breaks ties
    scratch.times[n], scratch.marks[n], scratch.keys[n], scratch.drawn[n] = time, mark, key, 1.0
