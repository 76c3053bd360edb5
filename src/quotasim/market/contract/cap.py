"""One person under one cap, where the meter's rule has a closed form and the order of events does not matter."""

from typing import NamedTuple

import numpy as np

from quotasim.market.contract.rounding import slack, snapped
from quotasim.market.kernel.compiling import inlined
from quotasim.market.kernel.fetching import at
from quotasim.market.kernel.inputs import TICKS, People, Served
from quotasim.market.kernel.vectors import Each, greater


class Cap(NamedTuple):
    """A contract's allowance for the period, in dollars, and what holds past it."""

    amount: float
    halts: bool
    cost_past_cap: float
    price: float
    # The terms that behavior answers to. They are the real ones, except when an effect is split into channels.
    perceived_amount: float
    perceived_price: float


@inlined
def own_cap(cap: Cap, people: People, row: Each) -> Cap:
    """Return the terms with the amount that a mechanism has given this person, if any."""
    amount = at(people.cap, row) if len(people.cap) else cap.amount
    perceived = at(people.perceived_cap, row) if len(people.perceived_cap) else cap.perceived_amount
    return Cap(amount, cap.halts, cap.cost_past_cap, cap.price, perceived, cap.perceived_price)


@inlined
def total(ticks: Each, events: Each, cap: Each) -> Each:
    """Return the sum of so many events, moved onto the cap if only their rounding keeps it off."""
    return snapped(ticks, cap, slack(events, cap, ticks / greater(events, 1.0)))


@inlined
def overage(cap: Cap, excess: float) -> float:
    return cap.price * max(excess, 0.0)


@inlined
def settle(row: int, ticks: float, events: float, cap: Cap, served: Served) -> None:
    """Apply the cap to a period's whole demand."""
    limit = np.rint(cap.amount * TICKS)
    demand = cap.amount if total(ticks, events, limit) == limit > 0.0 else ticks / TICKS
    included = min(demand, cap.amount)
    served.demand[row], served.usage[row] = demand, included if cap.halts else demand
    served.retail[row] = included + cap.cost_past_cap * (demand - included) if cap.cost_past_cap < 1.0 else demand
    served.overage[row] = overage(cap, demand - cap.amount)
    served.cap_hit[row] = (demand >= cap.amount) & (cap.amount > 0.0)
