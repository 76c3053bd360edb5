"""A contract's limits in the form in which the meter reads them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from quotasim.actuarial.composite import Recipe
from quotasim.arrays import Floats
from quotasim.market.contract.terms import Contract
from quotasim.market.kernel.inputs import TICKS
from quotasim.scenario.tiers import SPENDING, Limit

HALT, DEGRADE, OVERAGE = 0, 1, 2
PERIOD, FIRST_USE, SLIDING = 0, 1, 2
DOLLARS, EVENTS, BILL, NOTHING = -1, -2, -3, -4  # what a limit counts; from 0 on, a part of the event
ANY_MODEL, NO_MODEL = -1, -2
_ACTIONS = {"halt": HALT, "degrade": DEGRADE, "overage": OVERAGE}
_WINDOWS = {"period": PERIOD, "first_use": FIRST_USE, "sliding": SLIDING}

LIMIT = np.dtype(
    [
        ("slot", np.int64),  # the same for limits of one name, so that a window survives a change of tier
        ("cap", np.float64),
        ("counts", np.int64),
        ("model", np.int64),
        ("window", np.int64),
        ("days", np.float64),
        ("action", np.int64),
        ("rate", np.float64),  # the overage rate, or the degraded cost ratio
        ("price", np.float64),  # what a dollar of usage costs the subscriber while this limit is used up
        # The meter's state while it serves one account:
        ("used", np.float64),
        ("until", np.float64),
        ("need", np.float64),
        ("slack", np.float64),
        ("head", np.int64),
        ("tail", np.int64),
        ("hits", np.int64),
        ("full_since", np.float64),
        # Totals over the accounts served:
        ("subscribers_hit", np.float64),
        ("total_hits", np.float64),
        ("hours", np.float64),
    ]
)
TOTALS = ("subscribers_hit", "total_hits", "hours")
#: One person's limits, the period's cap first. An account has a row of them for each seat.
Limits = NDArray[np.void]


def limits_of(
    contract: Contract, slots: list[str], models: Sequence[str], resources: Sequence[str], prices: Mapping[str, float]
) -> Limits:
    """Return the limits for events of these models and resources. `prices` are those that people answer to."""
    rows = np.zeros(len(contract.limits), LIMIT)
    for row, (name, limit) in zip(rows, contract.limits, strict=True):
        row["slot"], row["cap"] = slots.index(name), np.rint(limit.cap * TICKS)
        row["counts"] = BILL if name == SPENDING else _unit(limit, resources)
        row["model"] = _model(limit, models)
        row["window"], row["days"] = _WINDOWS[limit.window_kind], (limit.hours or 0) / 24
        row["action"] = _ACTIONS[limit.at_cap]
        row["rate"] = limit.cost_past_cap if limit.at_cap == "degrade" else limit.price
        row["price"] = prices.get(name, 0.0)
    return rows


def for_seats(limits: bytes, seats: int) -> Limits:
    """Return a copy of one person's limits for each seat. NumPy would take far longer, field by field."""
    return np.ndarray((seats, len(limits) // LIMIT.itemsize), LIMIT, bytearray(limits * seats))


def add_totals(limits: Limits, totals: Floats) -> None:
    """Add the TOTALS of each limit, over all seats, to the row of its slot."""
    for fields in limits.ravel().tolist():
        totals[fields[0]] += fields[-len(TOTALS) :]


def units_per_dollar(limit: Limit, recipe: Recipe) -> float:
    """Return how much of a limit a dollar of usage takes up, on average."""
    unit, model, mean = _unit(limit, recipe.resources), _model(limit, recipe.models), recipe.expected
    if unit == NOTHING or model == NO_MODEL or mean == 0:
        return 0.0
    if math.isinf(mean):
        return float(unit == DOLLARS)
    if unit == DOLLARS:
        return 1.0 if model == ANY_MODEL else recipe.shares[model] * recipe.class_means[model] / mean
    share = 1.0 if model == ANY_MODEL else recipe.shares[model]
    return share * (1.0 if unit == EVENTS else recipe.amounts[unit].expected) / mean


def _unit(limit: Limit, resources: Sequence[str]) -> int:
    if limit.counts in resources:
        return resources.index(limit.counts)
    return {"dollars": DOLLARS, "events": EVENTS}.get(limit.counts, NOTHING)


def _model(limit: Limit, models: Sequence[str]) -> int:
    if limit.model is None:
        return ANY_MODEL
    return models.index(limit.model) if limit.model in models else NO_MODEL
