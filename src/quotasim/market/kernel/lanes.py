"""The event loop for `WIDTH` people at once.

It takes those with tasks of one part, who have a cap and at most one window that opens on first use and halts. The
result is that of the plain loop to the last bit, and that loop takes anyone whom this one declines.
"""

import threading
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from quotasim.arrays import Floats, Ints
from quotasim.market.contract import meter
from quotasim.market.contract.cap import own_cap, settle
from quotasim.market.contract.limits import ANY_MODEL, DOLLARS, FIRST_USE, HALT, Limits
from quotasim.market.demand import crowd as crowds
from quotasim.market.demand.crowd import QUEUE, ROWS, Crowd
from quotasim.market.kernel import abreast
from quotasim.market.kernel.abreast import Trail
from quotasim.market.kernel.columns import order_by
from quotasim.market.kernel.compiling import compiled, inlined
from quotasim.market.kernel.draws import touch_middle
from quotasim.market.kernel.fetching import aligned, at, load, store, touch
from quotasim.market.kernel.group import Group, add_to_profile
from quotasim.market.kernel.inputs import MEMORY_CURSOR, Scratch
from quotasim.market.kernel.references import by_reference
from quotasim.market.kernel.vectors import WIDTH, align_stack, columns, digits_of, greater, lesser, where

FEWEST = 1000  # people in a market; with fewer, lanes seldom save the time that they take to compile
_MOST_LOAD = ROWS * 7 / 8
_CACHED = 2**15  # entries of g's table
_CLASS_BITS = 5  # so many leading digits of a load make its class
_CLASSES = ROWS.bit_length() << _CLASS_BITS


@by_reference
class _Lanes(NamedTuple):
    crowd: Crowd
    classes: Ints  # of those in the queue, from the heaviest load on
    ends: Ints  # of each class, in `places`
    places: Ints
    trail: Trail


@by_reference
class _Records(NamedTuple):
    """The parts of a `Scratch` that lanes use. Each array takes time to hand over."""

    remembered: Floats
    memory: Floats
    profile: Floats
    cursors: Ints


class _OnHand(threading.local):
    """Each thread's memory for lanes, made when it is first needed."""

    @cached_property
    def traced(self) -> _Lanes:
        trail = Trail(*(aligned(rows, float) for rows in (len(abreast.FIELDS), ROWS, ROWS)))
        classes, ends, places = (np.empty(size, np.int64) for size in (QUEUE, _CLASSES + 1, QUEUE + WIDTH))
        return _Lanes(crowds.empty_crowd(), classes, ends, places, trail)

    @cached_property
    def untraced(self) -> _Lanes:
        return self.traced._replace(trail=self.traced.trail._replace(times=aligned(0, float)))


_ON_HAND = _OnHand()


def can_take(group: Group, limits: Limits | None, scratch: Scratch) -> bool:
    """Tell whether people on accounts of their own, with no values or purses, can be served in lanes."""
    source, response, cap = group[:3]
    pattern, logs = source.pattern, (scratch.log, scratch.load)
    if any(map(len, (*logs, pattern.spells, pattern.weekdays, pattern.lengths, pattern.peak))):
        return False
    if not source.sizes.simple or response.elasticity * cap.perceived_price or not cap.amount:
        return False
    if limits is None:
        return True
    if limits.shape != (1, 2) or response.resumed or not cap.halts:
        return False
    limit = limits[0, 1]
    halts_dollars = limit["counts"] == DOLLARS and limit["model"] == ANY_MODEL and limit["action"] == HALT
    return bool(halts_dollars and limit["window"] == FIRST_USE and limit["cap"] > 0 and not limit["price"])


def serve(rows: Ints, group: Group, limits: Limits | None, typical_size: float, scratch: Scratch) -> Ints:
    """Serve those of these people whom lanes can take, and return the others."""
    if not can_take(group, limits, scratch):
        return rows
    lanes, left = _ON_HAND.traced if len(scratch.profile) else _ON_HAND.untraced, np.empty(len(rows), np.int64)
    records = _Records(scratch.remembered, scratch.memory, scratch.profile, scratch.cursors)
    count = _serve(rows, group, limits, typical_size, lanes, records, left)
    return np.sort(left[:count]) if count else left[:0]


@compiled
def _serve(
    rows: Ints, group: Group, limits: Limits | None, typical_size: float, lanes: _Lanes, scratch: Any, left: Ints
) -> int:
    """Put those who are declined into `left`, and return how many they are."""
    source, top, crowd, declined = group.source, group.response.top, lanes.crowd, 0
    align_stack()
    crowds.coarsen(group.response.envelope, crowd)
    touch(group.response.table, 0, min(group.response.table.size, _CACHED))
    touch_middle(source.sizes.first)
    for first in range(0, len(rows), QUEUE):
        waiting = min(QUEUE, len(rows) - first)
        too_heavy = _line_up(rows, first, waiting, group, typical_size, lanes)
        for n in range(too_heavy):
            left[declined], declined = rows[first + lanes.places[n]], declined + 1
        for start in range(too_heavy, waiting, WIDTH):
            places = load(lanes.places[start:], 0)
            own = at(rows, first + places)
            found = crowds.gather(places, at(source.people.carry, own), source, top, crowd)
            abreast.walk(own, found, group, limits, scratch.remembered, crowd, lanes.trail)
            full = limits is not None and scratch.cursors[MEMORY_CURSOR] + WIDTH > len(scratch.memory)
            for lane in range(min(WIDTH, waiting - start)):
                row = at(rows, first + at(lanes.places, start + lane))
                if full or lanes.trail.totals[abreast.DECLINED, lane]:
                    left[declined], declined = row, declined + 1
                else:
                    _alight(lane, row, group, limits, lanes.trail, scratch)
    return declined


@inlined
def _line_up(rows: Ints, first: int, waiting: int, group: Group, typical_size: float, lanes: _Lanes) -> int:
    """Order people by the tasks that they will have, so that lanes end together. Return how many have too many."""
    for line in range((waiting + WIDTH - 1) // WIDTH):
        own = at(rows, first + lesser(line * WIDTH + columns(), waiting - 1))
        tasks = crowds.enter(line, own, group.source, group.response.top, lanes.crowd)
        tasks += greater(at(group.source.people.carry, own), 0.0) / typical_size
        rank = (digits_of(tasks + 1.0) >> 52 - _CLASS_BITS) - (1023 << _CLASS_BITS)
        store(lanes.classes, line, where(tasks < _MOST_LOAD, _CLASSES - rank, 0))
    order_by(lanes.classes, waiting, lanes.ends, lanes.places)
    store(lanes.places[waiting:], 0, lanes.places[waiting - 1])  # spare lanes repeat the last
    return lanes.ends[0]


@inlined
def _alight(lane: int, place: int, group: Group, limits: Limits | None, trail: Trail, scratch: Any) -> None:
    """Write a person's totals."""
    row: Any = np.uint64(place)  # so that no index is checked for being negative
    totals, served = trail.totals[:, np.uint64(lane)], group.served
    for position in range(int(totals[abreast.STEPS]) if len(scratch.profile) else 0):
        add_to_profile(scratch, trail.times[position, lane], trail.amounts[position, lane])
    served.pulled[row], served.owed[row] = totals[abreast.PULLED], totals[abreast.OWED]
    if limits is None:
        settle(
            row, totals[abreast.TICKED], totals[abreast.EVENTS], own_cap(group.cap, group.source.people, row), served
        )
        served.locked_hours[row] = totals[abreast.PAST_CAP] * served.cap_hit[row]
    else:
        cap, window, hit, hits = limits[0, 0], limits[0, 1], totals[abreast.CAP_HIT], totals[abreast.HITS]
        served.demand[row], served.locked_hours[row] = totals[abreast.DEMAND], totals[abreast.LOCKED]
        served.usage[row] = served.retail[row] = totals[abreast.USAGE]
        served.cap_hit[row], served.limit_hit[row] = hit > 0.0, hits > 0.0
        meter.count_hits(cap, hit)
        meter.count_hits(window, hits)
        cap["hours"] += totals[abreast.PAST_CAP] * hit
        window["hours"] += totals[abreast.HOURS]
        served.memory_start[row] = start = scratch.cursors[MEMORY_CURSOR]
        meter.remember(scratch, window["slot"], totals[abreast.UNTIL], totals[abreast.HELD])
        # It is kept only if it holds anything, which no processor can guess.
        served.memory_end[row] = scratch.cursors[MEMORY_CURSOR] = start + (totals[abreast.HELD] > 0.0)
