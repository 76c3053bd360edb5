"""When a sum of rounded amounts has reached a cap.

Each event is rounded to a tick, so three thirds of a dollar fall a tick short of one. A sum that is as close to a cap
as rounding can explain is moved onto it. Every other comparison with a cap is then exact.
"""

from quotasim.market.kernel.compiling import inlined
from quotasim.market.kernel.vectors import Each, lesser, magnitude, where


@inlined
def slack(roundings: Each, cap: Each, event: Each) -> Each:
    """Return how far so many roundings can put a sum off the cap, but never more than half of an `event`."""
    return lesser((roundings + 1.0) * (1.0 + cap * 2.0**-52), 0.5 * event)  # above 2^53 ticks, sums are rounded too


@inlined
def snapped(amount: Each, cap: Each, within: Each) -> Each:
    """Return the cap if the amount is `within` so much of it, else the amount."""
    return where(magnitude(amount - cap) <= within, cap, amount)
