"""The walk of `WIDTH` people through their tasks, abreast.

It follows `alone.walk_alone` or, with a window, `loop.walk_account`. Only a sum so near a limit that rounding may count
takes a branch of its own.
"""

from typing import NamedTuple

import numpy as np

from quotasim.arrays import Floats
from quotasim.market.contract.cap import own_cap, total
from quotasim.market.contract.limits import Limits
from quotasim.market.contract.rounding import slack, snapped
from quotasim.market.demand.crowd import Crowd, Found, task_at
from quotasim.market.kernel.compiling import inlined
from quotasim.market.kernel.fetching import at, pair_at, store
from quotasim.market.kernel.group import Group, scale_and_debt
from quotasim.market.kernel.inputs import TICKS, People
from quotasim.market.kernel.references import by_reference
from quotasim.market.kernel.vectors import Each, anyone, greater, largest, lesser, magnitude, rounded, where
from quotasim.market.response.decision import pulled_forward, read_table

_EXACT = 2.0**50  # ticks up to which a share of an amount can be taken by subtraction
#: What the walk leaves for each person: in dollars and hours, but for `TICKED`, `HELD` and `UNTIL`.
FIELDS = DECLINED, STEPS, TICKED, EVENTS, OWED, PULLED, PAST_CAP, *_WITH_WINDOW = range(15)
DEMAND, USAGE, CAP_HIT, HELD, UNTIL, HITS, HOURS, LOCKED = _WITH_WINDOW


@by_reference
class Trail(NamedTuple):
    """A column for each person."""

    totals: Floats  # a row for each of the FIELDS
    times: Floats  # of each step, as shares of the period
    amounts: Floats


@inlined
def walk(
    rows: Each, found: Found, group: Group, limits: Limits | None, remembered: Floats, crowd: Crowd, trail: Trail
) -> None:
    response, people, days = group.response, group.source.people, group.source.clock.days
    own, (scale, owed) = own_cap(group.cap, people, rows), scale_and_debt(people, rows)
    cap, perceived, scale = rounded(own.amount * TICKS), rounded(own.perceived_amount * TICKS), scale * TICKS
    halt_at, per_cap, per_day = where(own.halts, cap, np.inf), 1.0 / greater(perceived, 1.0), 1.0 / days
    near, declined = 2.0 * (found.counts + 2.0), (found.counts < 0) | (cap == 0.0) | (owed > _EXACT)
    carries = found.rows > found.postponed or anyone(owed > 0.0)
    demand = counted = used = pulled = reached = events = 0.0 * near
    if limits is not None:
        window, length, rest, hits = limits[0, 1]["cap"], limits[0, 1]["days"], cap, used
        held, until, several = _open_window(rows, people, limits[0, 1]["slot"], remembered)
        locked = free_at = where(held >= window, lesser(greater(until, 0.0), days), 0.0)
        hours, declined = 24.0 * locked, declined | several

    # A task is fetched a step ahead, while the table of g is awaited. So the first round only fetches.
    time, mark, drawn, steps = used, used, used, largest(found.counts)
    for position in range(-1, steps):
        share = where(counted < perceived, counted * per_cap, 1.0)
        done = mark < (read_table(response.table, time * per_day, share) if len(response.table) > 1 else 1.0)
        coming = task_at(crowd, found, position + 1, group.source) if position + 1 < steps else (time, mark, drawn)
        if position < 0:
            time, mark, drawn = coming
            continue
        size = drawn * scale
        if response.downshift > 0.0:
            size *= 1.0 - where(share < 1.0, response.downshift * (share * share), 0.0)
        size = where(done, rounded(size), 0.0)
        if carries:
            repaid = where(mark < 0.0, 0.0, lesser(size, owed))
            done &= (repaid < size) | (repaid == 0.0)
            size = where(mark < 0.0, rounded(rounded(drawn * TICKS) * (0.0 - mark)), size - repaid)
            owed -= repaid
        events += done

        if limits is None:
            demand += size
            amount, counted = lesser(size, halt_at - used), where(done, demand, counted)
            reached = where(done & (used < cap), time, reached)
            close = done & (used < cap) & (magnitude(demand - cap) < near)
            if anyone(close):
                amount = where(close & (total(demand, events, cap) == cap), cap - used, amount)
        else:
            held = where(until > time, held, 0.0)
            room = greater(window - held, 0.0)
            amount = of_cap = of_window = lesser(size, lesser(room, rest))
            gap = lesser(lesser(magnitude(size - room), room), lesser(magnitude(size - rest), magnitude(room - rest)))
            # The meter's slack allows for as many earlier events as would fill the window.
            if anyone((amount > 0.0) & ((gap - near) * size < 2.0 * held)):
                size, amount, of_cap, of_window, held = _at_a_limit(size, events, cap, rest, window, held)
            until = where((held == 0.0) & (of_window > 0.0), time + length, until)
            held, rest, demand = held + of_window, rest - of_cap, demand + size
            filled, spent = (of_window > 0.0) & (held == window), (of_cap > 0.0) & (rest == 0.0)
            ends = where(filled, lesser(greater(until, time), days), time)
            hits, hours, ends = hits + filled, hours + 24.0 * (ends - time), where(spent, days, ends)
            locked = where((filled | spent) & (ends > free_at), locked + ends - time, locked)
            free_at, reached = where(filled | spent, greater(ends, free_at), free_at), where(spent, time, reached)
            counted += where(used + amount < halt_at, amount, size)
        close = done & (magnitude(counted - perceived) < near)
        if anyone(close):
            counted = where(close, total(counted, events, perceived), counted)
        if len(response.rush):
            pulled += pulled_forward(response.rush, amount, mark, time * per_day, 1.0 - share)
        if len(trail.times):
            store(trail.times, position, time * per_day)
            store(trail.amounts, position, amount)
        used += amount
        time, mark, drawn = coming

    totals = trail.totals
    store(totals, DECLINED, declined | (demand > _EXACT))
    store(totals, STEPS, found.counts)
    store(totals, OWED, owed / TICKS)
    store(totals, PULLED, pulled / TICKS)
    store(totals, PAST_CAP, 24.0 * (days - reached))
    if limits is None:
        store(totals, TICKED, demand)
        store(totals, EVENTS, events)
    else:
        store(totals, DEMAND, demand / TICKS)
        store(totals, USAGE, used / TICKS)
        store(totals, CAP_HIT, rest == 0.0)
        store(totals, HELD, where(until > days, held, 0.0))
        store(totals, UNTIL, until - days)
        store(totals, HITS, hits)
        store(totals, HOURS, hours)
        store(totals, LOCKED, 24.0 * locked)


@inlined
def _open_window(rows: Each, people: People, slot: int, remembered: Floats) -> tuple[Each, Each, Each]:
    """Return what a window holds from the last period and until when, and who has more than one entry."""
    first = at(people.memory_start, rows)
    entries, held, until = at(people.memory_end, rows) - first, 0.0, np.inf
    if anyone(entries > 0):
        first = where(entries > 0, 3 * first, 0)
        theirs, expiry = pair_at(remembered, first)
        is_open = (entries > 0) & (theirs == slot)
        held, until = where(is_open, at(remembered, first + 2), 0.0), where(is_open, expiry, np.inf)
    return held, until, entries > 1


@inlined
def _at_a_limit(
    size: Each, events: Each, cap: Each, rest: Each, window: float, held: Each
) -> tuple[Each, Each, Each, Each, Each]:
    """As `meter.serve`, where the `rest` of the cap and a window both halt.

    Return the event's size as counted, the amount served, what it takes of the cap and of the window, and what the
    window held before it.
    """
    live = (size > 0.0) & (rest > 0.0) & (held < window)
    by_cap = where(live & (rest < 2.0 * size), slack(events, cap, size), 0.0)
    by_window = where(live & (window - held < 2.0 * size), slack(events + held / size, 0.0 * size + window, size), 0.0)
    held = where(window - held <= by_window, greater(held, window), held)
    room = greater(window - held, 0.0)
    for_cap, for_window = snapped(size, rest, by_cap), snapped(size, room, by_window)
    size = where(for_cap == rest, for_cap, for_window)
    for_cap, for_window = size, where(for_window == room, room, size)
    share = where(for_cap > rest + by_cap, rest / for_cap, 1.0)
    share = where(for_window > room + by_window, lesser(share, room / for_window), share)
    of_cap = where(share > 0.0, lesser(snapped(rounded(share * for_cap), rest, by_cap), rest), 0.0)
    of_window = where(share > 0.0, lesser(snapped(rounded(share * for_window), room, by_window), room), 0.0)
    return size, rounded(share * size), of_cap, of_window, held
