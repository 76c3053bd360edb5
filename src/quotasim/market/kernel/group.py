"""What the loops are given, and the little that they share."""

from typing import NamedTuple

from quotasim.market.contract.cap import Cap
from quotasim.market.demand.tasks import TaskSource
from quotasim.market.kernel.compiling import inlined
from quotasim.market.kernel.fetching import at
from quotasim.market.kernel.inputs import LOG_COLUMNS, LOG_CURSOR, TICKS, People, Scratch, Served
from quotasim.market.kernel.references import by_reference
from quotasim.market.kernel.vectors import Each, greater, rounded
from quotasim.market.response.decision import Response

_LOG_WIDTH = len(LOG_COLUMNS)
HUGE = 1e300  # yet finite, so that no sum is near an infinite cap


@by_reference
class Group(NamedTuple):
    """What people of one segment, contract and g share, and the columns that are filled for them."""

    source: TaskSource
    response: Response
    cap: Cap
    served: Served


@inlined
def is_noted(response: Response, scratch: Scratch) -> bool:
    """Tell whether anything is kept of each event."""
    return len(scratch.log) + len(scratch.profile) + len(scratch.load) + len(response.rush) > 0


@inlined
def can_log(found: int, scratch: Scratch) -> bool:
    """Tell whether the tasks were all found, and the log has room for them."""
    return found >= 0 and not (len(scratch.log) and scratch.cursors[LOG_CURSOR] + found > len(scratch.log))


@inlined
def scale_and_debt(people: People, row: Each) -> tuple[Each, Each]:
    """Return the factor on a person's sizes, and the ticks that they borrowed from this period."""
    scale = at(people.severity, row) if len(people.severity) else 1.0
    return scale, greater(rounded(at(people.carry, row) * -TICKS), 0.0)


@inlined
def add_to_profile(scratch: Scratch, elapsed: float, amount: float) -> None:
    scratch.profile[int(elapsed * len(scratch.profile))] += amount / TICKS


@inlined
def add_load(scratch: Scratch, people: People, row: int, time: float, amount: float) -> None:
    if len(scratch.load):  # what falls after the common period's end stands in for what the last period left in it
        scratch.load[int((people.reset[row] + time) * 24.0) % len(scratch.load)] += amount / TICKS


@inlined
def note(
    scratch: Scratch,
    people: People,
    row: int,
    time: float,
    per_day: float,
    amount: float,
    used: float,
    bill: float,
    price: float,
    model: int,
    portion: float,
) -> None:
    """Add a served event to the profile, the load and the log, if they are kept."""
    if len(scratch.profile):
        add_to_profile(scratch, time * per_day, amount)
    add_load(scratch, people, row, time, amount)
    if len(scratch.log):
        entry = scratch.log[scratch.cursors[LOG_CURSOR]]
        entry[0], entry[1], entry[2], entry[3] = row, time, amount / TICKS, used / TICKS
        entry[4], entry[5], entry[6] = bill / TICKS, price, model
        for part in range(len(entry) - _LOG_WIDTH):
            entry[_LOG_WIDTH + part] = scratch.amounts[part] * portion
        scratch.cursors[LOG_CURSOR] += 1
