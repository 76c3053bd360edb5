"""Several limits at once.

Each limit keeps a queue of (expiry, amount). The three kinds of window differ only in when an amount expires:
at the reset, when the window that it fell into closes, or a fixed time after the event.
"""

import numpy as np
from numpy.typing import NDArray

from quotasim.market.kernel.compiling import inlined
from quotasim.market.kernel.inputs import (
    ANY_MODEL,
    BILL,
    DEGRADE,
    DOLLARS,
    EVENTS,
    FIRST_USE,
    HALT,
    MEMORY_CURSOR,
    OVERAGE,
    PERIOD,
    TICKS,
    Scratch,
)

Limits = NDArray[np.void]


@inlined
def restore(limits: Limits, scratch: Scratch, first: int, last: int, days: float) -> float:
    """Start a subscriber's period with the windows that were open at the reset. Return when they are free."""
    free_at = 0.0
    for n in range(len(limits)):
        limit = limits[n]
        limit["used"], limit["head"], limit["tail"], limit["hits"] = 0.0, 0, 0, 0
        for old in range(first, last):
            if scratch.remembered[old, 0] == limit["slot"] and limit["window"] != PERIOD:
                _enqueue(limits, scratch, n, scratch.remembered[old, 1], scratch.remembered[old, 2])
        if limit["used"] >= limit["cap"] > 0.0:
            free_at = max(free_at, _note_full(limits, scratch, n, 0.0, days))
    return free_at


@inlined
def advance(limits: Limits, scratch: Scratch, time: float) -> float:
    """Let amounts expire up to `time`. Return what the limits then charge for a further dollar of usage."""
    price = 0.0
    for n in range(len(limits)):
        limit = limits[n]
        while limit["head"] < limit["tail"] and scratch.queues[n, limit["head"], 0] <= time:
            limit["used"] -= scratch.queues[n, limit["head"], 1]
            limit["head"] += 1
            if limit["head"] == limit["tail"]:
                limit["used"] = 0.0
        if limit["used"] >= limit["cap"]:
            price += limit["price"]
    return price


@inlined
def serve(
    limits: Limits, scratch: Scratch, time: float, size: float, model: int, days: float
) -> tuple[float, float, float, float]:
    """Serve as much of an event as every limit allows.

    Return the share served, its cost at retail, the overage billed, and until when the event locks the
    subscriber out. The first halting limit that it crosses stops the event there.
    """
    share, budget = 1.0, np.inf
    for n in range(len(limits)):
        limit = limits[n]
        room = limit["cap"] - limit["used"]
        need = 0.0
        if limit["model"] == ANY_MODEL or limit["model"] == model:
            if limit["counts"] == DOLLARS:
                need = size
            elif limit["counts"] == EVENTS:
                need = TICKS
            elif limit["counts"] >= 0:
                need = np.rint(scratch.amounts[limit["counts"]] * TICKS)
            if limit["counts"] == BILL:
                budget = room
            if limit["action"] == HALT:
                if room <= 0.0:
                    return 0.0, 0.0, 0.0, 0.0
                if need > room:
                    share = min(share, room / need)
        limit["need"] = need
    bill, slope = _overage(limits, share)
    for _ in range(len(limits)):
        # The bill is convex and piecewise linear in the share, so Newton's steps land on the budget.
        if bill <= budget + 0.5 or slope == 0.0:
            break
        share = max(share - (bill - budget) / slope, 1e-12)
        bill, slope = _overage(limits, share)
    bill = budget if bill >= budget - 0.5 else np.rint(bill)

    cost_ratio, free_at = 1.0, 0.0
    for n in range(len(limits)):
        limit = limits[n]
        room = max(limit["cap"] - limit["used"], 0.0)
        taken = bill if limit["counts"] == BILL else _taken(limits, n, share)
        if limit["action"] == DEGRADE and taken > room:
            cost_ratio = min(cost_ratio, 1.0 - (1.0 - limit["rate"]) * (1.0 - room / taken))
        if taken > 0.0 and room > 0.0:
            full = taken >= room * (1.0 - 1e-14)
            _enqueue(limits, scratch, n, _expiry(limits, scratch, n, time, days), room if full else taken)
            if full:
                limit["used"] = limit["cap"]
                limit["hits"] += 1
                free_at = max(free_at, _note_full(limits, scratch, n, time, days))
    return share, np.rint(share * size) * cost_ratio, bill, free_at


@inlined
def store(limits: Limits, scratch: Scratch, days: float) -> bool:
    """End a subscriber's period: remember the open windows. Return whether a limit besides the cap was hit."""
    advance(limits, scratch, days)
    hit = False
    for n in range(len(limits)):
        limit = limits[n]
        limit["subscribers_hit"] += limit["hits"] > 0
        limit["total_hits"] += limit["hits"]
        hit |= n > 0 and limit["hits"] > 0
        for entry in range(limit["head"], limit["tail"]):
            row = scratch.cursors[MEMORY_CURSOR]
            scratch.memory[row, 0] = limit["slot"]
            scratch.memory[row, 1] = scratch.queues[n, entry, 0] - days
            scratch.memory[row, 2] = scratch.queues[n, entry, 1]
            scratch.cursors[MEMORY_CURSOR] += 1
    return hit


@inlined
def _taken(limits: Limits, n: int, share: float) -> float:
    """An event that is served in part still counts as one event."""
    return limits[n]["need"] if limits[n]["counts"] == EVENTS else np.rint(share * limits[n]["need"])


@inlined
def _overage(limits: Limits, share: float) -> tuple[float, float]:
    """Return the bill for serving `share` of the event, and its slope in the share."""
    bill, slope = 0.0, 0.0
    for n in range(len(limits)):
        limit = limits[n]
        if limit["action"] == OVERAGE:
            excess = _taken(limits, n, share) - max(limit["cap"] - limit["used"], 0.0)
            if excess > 0.0:
                bill += limit["rate"] * excess
                slope += 0.0 if limit["counts"] == EVENTS else limit["rate"] * limit["need"]
    return bill, slope


@inlined
def _expiry(limits: Limits, scratch: Scratch, n: int, time: float, days: float) -> float:
    limit = limits[n]
    if limit["window"] == PERIOD:
        return days
    if limit["window"] == FIRST_USE and limit["head"] < limit["tail"]:
        return scratch.queues[n, limit["tail"] - 1, 0]
    return time + limit["days"]


@inlined
def _enqueue(limits: Limits, scratch: Scratch, n: int, expiry: float, amount: float) -> None:
    limit = limits[n]
    limit["used"] += amount
    if limit["head"] < limit["tail"] and scratch.queues[n, limit["tail"] - 1, 0] == expiry:
        scratch.queues[n, limit["tail"] - 1, 1] += amount
    else:
        scratch.queues[n, limit["tail"], 0], scratch.queues[n, limit["tail"], 1] = expiry, amount
        limit["tail"] += 1


@inlined
def _note_full(limits: Limits, scratch: Scratch, n: int, time: float, days: float) -> float:
    """Count the hours until a used-up limit has room again. Return that time if it halts all service."""
    limit = limits[n]
    entry, used = limit["head"], limit["used"] - scratch.queues[n, limit["head"], 1]
    while used >= limit["cap"] and entry + 1 < limit["tail"]:  # only after a move to a lower cap
        entry += 1
        used -= scratch.queues[n, entry, 1]
    until = min(scratch.queues[n, entry, 0], days)
    limit["hours"] += 24.0 * (until - time)
    return until if limit["action"] == HALT and limit["model"] == ANY_MODEL else 0.0
