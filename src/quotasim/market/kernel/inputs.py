"""The arrays that the kernel reads and fills. Times are in days since the subscriber's reset."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quotasim.arrays import Bools, Floats, Ints
from quotasim.market.kernel.references import by_reference

# Amounts are whole numbers of ticks. Their sums are then exact in any order, and 300 × $0.04 is $12.
TICKS = 1e9
#: Stands for an optional column that is switched off.
OFF = np.empty(0)
#: The rows of an account's people. Given a tuple, the compiler drops all that keeps track of seats.
Members = Ints | tuple[int]


@by_reference
class People(NamedTuple):
    """Columns with one row for each subscriber."""

    id: Ints
    offset: Floats  # days by which the account's reset is later on its own clock than the common one
    carry: Floats  # demand postponed into the period or, if negative, borrowed from it
    memory_start: Ints  # where the subscriber's open windows stand in the workspace's memory
    memory_end: Ints
    frequency: Floats = OFF  # factor on the segment's rate
    severity: Floats = OFF  # factor on event size
    rank: Floats = OFF  # quantile of the count, from a copula
    length_score: Floats = OFF  # the lasting part of the normal score of their sessions' lengths
    cap: Floats = OFF  # in place of the contract's
    perceived_cap: Floats = OFF
    reset: Floats = OFF  # days by which the account's reset is later than the common one, on the seller's clock
    avoiding: Floats = OFF  # the share of their sessions in peak hours that they move


@by_reference
class Served(NamedTuple):
    """Columns that the kernel fills, in dollars at retail."""

    demand: Floats
    usage: Floats
    retail: Floats  # cost at retail, which is below usage where service was degraded
    overage: Floats
    cap_hit: Bools
    limit_hit: Bools
    locked_hours: Floats  # under a lone cap: the hours past it, whether or not it halts
    pulled: Floats  # usage that the rush before the reset added
    owed: Floats  # borrowed demand that this period's was too small to repay
    memory_start: Ints
    memory_end: Ints


_KINDS = {"cap_hit": bool, "limit_hit": bool, "memory_start": np.int64, "memory_end": np.int64}
_DTYPES = [np.dtype(_KINDS.get(name, float)) for name in Served.__annotations__]


def nothing_served(size: int) -> Served:
    return Served(*[np.zeros(size, each) for each in _DTYPES])


# The columns of the event log. The amounts of the event's parts follow.
LOG_COLUMNS = ("row", "time", "cost", "used", "overage", "price", "model")

#: One person's running totals on the account that is being served, in ticks and days. The seller is `saved`
#: the cost of what is blocked or degraded.
SEAT = np.dtype(
    [("tasks", np.int64)]
    + [(name, np.float64) for name in "scale demand blocked saved overage pulled owed locked free_at".split()]
)

#: What one person holds beyond their cap, in ticks; and what they bought in the period.
PURSE = np.dtype([(name, np.float64) for name in "bank credit credit_until resets packs api".split()])

#: A session that runs past the reset: its next event is number `done`, at `time`.
SESSION = np.dtype(
    [(name, np.int64) for name in ("id", "key", "done", "length")]
    + [(name, np.float64) for name in ("time", "mark", "scale")]
)


@by_reference
class Scratch(NamedTuple):
    """Memory lent to the kernel. `log`, `profile` and `load` are empty unless they are wanted."""

    places: NDArray[np.int32]
    order: NDArray[np.int32]
    buckets: NDArray[np.int32]
    owners: NDArray[np.int32]  # the seat whose task it is
    times: Floats
    marks: Floats
    keys: Ints
    drawn: Floats  # a factor on the size and, where that has one part, the size itself
    amounts: Floats
    seats: NDArray[np.void]
    days: Floats  # for each of a person's days: the activity before it, the same weighted, and its weight
    waiting: Floats  # work that a window cut off: seat, size, model, value, and the amounts of its parts
    running: NDArray[np.void]  # sessions left by the last period, in order of their people's ids
    unfinished: NDArray[np.void]  # the same, for the next
    queues: Floats  # for each sliding limit, (expiry, amount) of what still counts against it
    remembered: Floats  # rows of (slot, expiry, amount) left by the last period
    memory: Floats  # the same, for the next
    log: Floats
    profile: Floats
    load: Floats  # usage by hour of the seller's clock
    cursors: Ints


MEMORY_CURSOR, LOG_CURSOR, SESSION_CURSOR = 0, 1, 2
