"""The tasks of `WIDTH` people at once, a column for each.

They are those that `tasks.gather` finds, in the same order, and a few more that no g will take.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quotasim.arrays import Floats, Ints
from quotasim.market.demand import tasks
from quotasim.market.demand.network import Networks, networks_up_to, sort_columns
from quotasim.market.demand.sizes import draw
from quotasim.market.demand.tasks import Envelope, Frame, TaskSource
from quotasim.market.kernel.compiling import inlined
from quotasim.market.kernel.draws import step
from quotasim.market.kernel.fetching import aligned, among, at, load, store
from quotasim.market.kernel.inputs import TICKS
from quotasim.market.kernel.references import by_reference
from quotasim.market.kernel.vectors import WIDTH, Each, anyone, columns, largest, rounded, where, whole

QUEUE = 4096  # people who wait together
_LINES = QUEUE // WIDTH
_ROW_BITS = 14
ROWS = 1 << _ROW_BITS  # of candidates; those who have more are served one by one
_FEW_ROWS = 255  # below which a moment and a row fit in 32 bits, which are sorted twice as fast
_LAST, _LAST_OF_MANY = 2**31 - 1, 2**62 - 1  # keys that stand for no task, and point to a row with a mark of inf
#: What is drawn once for a person: their count when g = 1, their rate above that, and their `Frame`.
_COUNT, _RATE, _BEFORE, _SPAN, _START = range(5)


@by_reference
class Crowd(NamedTuple):
    """Memory for some people who wait to be served, and for the tasks of those who are."""

    keys: Ints
    facts: Floats
    envelope: Envelope  # in `WIDTH` cells
    order: NDArray[np.int32]  # a task's moment, then its row
    long_order: Ints  # the same, with many rows
    marks: Floats
    networks: Networks


class Found(NamedTuple):
    """The rows hold the tasks of g = 1, then those `above` it, then the `postponed`."""

    counts: Each  # −1 where they do not fit
    key: Each
    frame: Frame
    above: int
    postponed: int
    rows: int


def empty_crowd() -> Crowd:
    order, long_order, marks = (aligned(ROWS, kind) for kind in (np.int32, np.int64, float))
    keys, facts, envelope = aligned(_LINES, np.int64), aligned(5 * _LINES, float), aligned(1, np.float32)
    return Crowd(keys, facts, envelope, order, long_order, marks, networks_up_to(ROWS))


@inlined
def coarsen(envelope: Envelope, crowd: Crowd) -> None:
    for cell in range(WIDTH):
        top = 0.0
        for n in range(cell * len(envelope) // WIDTH, min((cell + 1) * len(envelope) // WIDTH + 1, len(envelope))):
            top = max(top, envelope[n])
        crowd.envelope[0, cell] = top


@inlined
def enter(line: int, rows: Each, source: TaskSource, top: float, crowd: Crowd) -> Each:
    """Put people into a `line` of the queue. Return how many candidates each can expect, but for postponed ones."""
    key, count, mean, (before, span, start) = tasks.begin(rows, source, None)
    rate = tasks.rate_above(key, count, mean, source.counts) if top > 1.0 else 0.0
    count += at(source.people.id, rows) >= source.pattern.newcomers
    store(crowd.keys, line, key)
    store(crowd.facts, _COUNT * _LINES + line, count)
    store(crowd.facts, _RATE * _LINES + line, rate)
    store(crowd.facts, _BEFORE * _LINES + line, before)
    store(crowd.facts, _SPAN * _LINES + line, span)
    store(crowd.facts, _START * _LINES + line, start)
    return count + rate * (top - 1.0)


@inlined
def gather(places: Each, carry: Each, source: TaskSource, top: float, crowd: Crowd) -> Found:
    """Find and sort the tasks of those in these places of the queue."""
    clock, facts = source.clock, crowd.facts
    key, usual = at(crowd.keys, places), at(facts, places + _COUNT * QUEUE)
    frame = at(facts, places + _BEFORE * QUEUE), at(facts, places + _SPAN * QUEUE), at(facts, places + _START * QUEUE)
    found = whole(usual)
    row = above = largest(found)
    for n in range(row):
        place, mark = tasks.place_and_mark(step(key, n))
        _put(crowd, n, n < found, place, mark)

    gap, event, mark = 1.0 / at(facts, places + _RATE * QUEUE), step(key, tasks.ABOVE), 0.0 * usual + 1.0
    envelope, cells_per_day = load(crowd.envelope, 0), WIDTH / clock.days
    while top > 1.0:
        mark = tasks.mark_after(mark, event, gap)
        if not anyone(mark < top) or row == ROWS - 1:
            break
        place = tasks.place_and_mark(event)[0]
        kept = mark < among(envelope, tasks.time_at(clock, place, frame, None) * cells_per_day)
        _put(crowd, row, kept, place, mark)
        found, row, event = found + kept, row + 1, step(event, 1)
    too_many, postponed = mark < top, row

    left = backlog = rounded(carry * TICKS)
    while anyone(left > 0.0) and row < ROWS - 1:
        event = step(key, tasks.POSTPONED + row - postponed)
        size = rounded(draw(source.sizes, event) * TICKS)
        kept = (left > 0.0) & (size > 0.0)
        place, mark, rest = tasks.next_postponed(event, size, left, backlog, usual, False, source)
        _put(crowd, row, kept, place, mark)
        found, usual, left, row = found + kept, usual + kept, where(kept, rest, left), row + 1

    _sort(crowd, row)
    return Found(where(too_many | (left > 0.0), -1, found), key, frame, above, postponed, row)


@inlined
def task_at(crowd: Crowd, found: Found, position: int, source: TaskSource) -> tuple[Each, Each, Each]:
    """Return the time, mark and drawn size of each one's task at `position` in time. With none, the mark is inf."""
    if found.rows < _FEW_ROWS:
        order = whole(load(crowd.order, position))
        place, row = (order >> 8) + 2**23, order & _FEW_ROWS
    else:
        order = load(crowd.long_order, position)
        place, row = order >> _ROW_BITS & 2**24 - 1, order & (ROWS - 1)
    mark = at(crowd.marks, row * WIDTH + columns())
    start = where(row < found.postponed, tasks.ABOVE - found.above, tasks.POSTPONED - found.postponed)
    event = step(found.key, row + where(row < found.above, 0, start))
    return tasks.time_at(source.clock, place, found.frame, None), mark, draw(source.sizes, event)


@inlined
def _put(crowd: Crowd, row: int, kept: Each, place: Each, mark: Each) -> None:
    store(crowd.order, row, where(kept, (place << 8) + ((row & _FEW_ROWS) - 2**31), _LAST))
    store(crowd.marks, row, where(kept, mark, np.inf))


@inlined
def _sort(crowd: Crowd, rows: int) -> None:
    if rows < _FEW_ROWS:
        store(crowd.marks, _FEW_ROWS, np.inf)
        sort_columns(crowd.order, rows, _LAST, crowd.networks)
    else:
        store(crowd.marks, ROWS - 1, np.inf)
        for row in range(rows):
            key = (whole(load(crowd.order, row)) >> 8) + 2**23 << _ROW_BITS | row
            store(crowd.long_order, row, where(load(crowd.marks, row) < np.inf, key, _LAST_OF_MANY))
        sort_columns(crowd.long_order, rows, _LAST_OF_MANY, crowd.networks)
