"""A period as a mechanism sees it: what it can read, and what it can set in which step."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quotasim.arrays import Bools
from quotasim.errors import InputError, suggest
from quotasim.market.names import LabelTable, named
from quotasim.market.record import PeriodRecord
from quotasim.market.response import scaling
from quotasim.market.response.intensity import Intensity
from quotasim.market.timeline import Timeline
from quotasim.scenario.checks import MOST_PEOPLE
from quotasim.scenario.schema import Scenario
from quotasim.spec import MAX_AMOUNT

#: The hooks, in the order in which the market calls them.
HOOKS = ("start", "open", "choose", "on_join", "use", "settle", "close", "leave", "on_leave")


def _from(hook: str) -> tuple[str, ...]:
    return HOOKS[HOOKS.index(hook) :]


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def _fact(name: str, doc: str) -> Any:
    return property(lambda period: _read_only(getattr(period._now.book, name)), doc=doc)


class _Lever:
    """An array that can be set in some hooks, and read in those that are `known`."""

    def __init__(self, sets: tuple[str, ...], known: tuple[str, ...], bounds: tuple[float, float], doc: str) -> None:
        self.sets, self.known, self.bounds, self.__doc__ = sets, known, bounds, doc

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, period: "Period | None", owner: type) -> Any:
        if period is None:
            return self
        now = period._now
        if now.step in self.sets:
            return now.lever(self.name)
        if now.step not in self.known:
            raise InputError(f"period.{self.name} is not known there. Read it in {_listed(self.known)}.")
        return _read_only(now.peek(self.name))

    def __set__(self, period: "Period", value: ArrayLike) -> None:
        period._allow(f"period.{self.name}", self.sets)
        if (lever := period._now.levers.get(self.name)) is None:
            lever = period._now.levers[self.name] = np.empty(len(period))
        if value is not lever:
            lever[:] = one_each(value, len(lever), f"period.{self.name}")


class Period:
    """What a `Mechanism`'s hooks are given. Each array has one entry for each subscriber, in order of their ids.

    Usage and hits are the latest: this period's from `settle` on, and before that the last period's, or 0 for
    someone who has just joined.

    Examples
    --------
    >>> def use(self, period):
    ...     period.cap[period.tier == "pro"] *= 1.1
    """

    __slots__ = ("_now", "_timeline")

    def __init__(self, now: PeriodRecord, timeline: Timeline) -> None:
        self._now, self._timeline = now, timeline

    id = _fact("id", "Subscribers' ids. They count from 1 in order of arrival, and are the same in twin worlds.")
    joined = _fact("joined", "The period of joining; 1 for the opening book.")
    demand = _fact("demand", "What they asked for, in dollars at retail.")
    usage = _fact("usage", "What they were served.")
    cap_hit = _fact("cap_hit", "Whether they hit the cap.")
    limit_hit = _fact("limit_hit", "Whether they hit one of the tier's further limits.")
    hit_count = _fact("hit_count", "In how many periods they have hit the cap.")
    cancelled = _fact("cancelled", "Whether they have given notice.")

    attention = _Lever(("open",), ("open",), (0, 1), "The chance that they review their tier, if they choose one.")
    cap = _Lever(("use",), HOOKS, (0, math.inf), "Their allowance, in dollars at retail.")
    account = _Lever(
        ("use",),
        _from("use"),
        (-MAX_AMOUNT, MAX_AMOUNT),
        "A whole number. Those with the same number, segment and terms draw on the sum of their caps.",
    )
    frequency = _Lever(("use",), _from("use"), (0, 1e6), "A factor on their rate of events.")
    severity = _Lever(("use",), _from("use"), (0, 1e6), "A factor on the size of their events.")
    premium = _Lever(("use", "settle"), HOOKS, (-MAX_AMOUNT, MAX_AMOUNT), "What they pay for the period.")
    overage_revenue = _Lever(("settle",), _from("settle"), (-1e300, 1e300), "What they pay on top of that.")
    loss = _Lever(("settle",), _from("settle"), (0, 1e300), "What they cost the seller.")
    hazard = _Lever(("leave",), _from("leave"), (0, math.inf), "They give notice with probability 1 − e^(−hazard).")

    @property
    def number(self) -> int:
        """Periods count from 1. It is 0 while the opening book joins."""
        return self._now.number

    @property
    def world(self) -> Scenario:
        """The scenario as it stands, with the dated changes for everyone made."""
        return self._now.stage.world

    @property
    def segment(self) -> pd.Categorical:
        """The names of their segments."""
        return named(self._now.book.segment, self._timeline.segments)

    @property
    def tier(self) -> pd.Categorical:
        """The names of their tiers."""
        return named(self._now.book.tier, self._timeline.tiers)

    @property
    def labels(self) -> dict[str, pd.Categorical]:
        """Their values of each label."""
        timeline, digits = self._timeline, self._now.book.labels
        return LabelTable(
            {key: named(timeline.label_codes(digits, key), each) for key, each in timeline.labels.items()}
        )

    @property
    def arrivals(self) -> float:
        """How many people are expected to consider subscribing. Set it in `open`."""
        return self._now.arrivals

    @arrivals.setter
    def arrivals(self, value: float) -> None:
        self._allow("period.arrivals", ("open",))
        if np.ndim(value) or not 0 <= value <= MOST_PEOPLE:
            raise InputError(f"period.arrivals must be one number from 0 to {MOST_PEOPLE:,}, not {value!r}.")
        self._now.arrivals = float(value)

    def move(self, who: ArrayLike, tier: str) -> None:
        """Put some people on a tier at once. Call it in `choose`, with true or false for each subscriber."""
        self._allow("period.move", ("choose",))
        book, tiers = self._now.book, self._timeline.tiers
        if tier not in tiers:
            raise InputError(f"period.move: there is no tier {tier!r}. {suggest(str(tier), tiers)}")
        who = self._chosen(who, "period.move")
        book.tier[who] = book.next_tier[who] = tiers.index(tier)

    def scale_intensity(self, factor: Intensity, who: ArrayLike | None = None) -> None:
        """Multiply g, the rate of events within the period, by a function. Call it in `use`.

        Parameters
        ----------
        factor
            A function of two arrays, the days to the reset and the share of the cap used. The share is 1 past the
            cap, and 0 with no cap. It is tabulated on half hours and steps of 0.5% of the cap.
        who
            True or false for each subscriber. By default it applies to all.
        """
        self._allow("period.scale_intensity", ("use",))
        if not callable(factor):
            raise InputError("period.scale_intensity takes a function. For a plain factor, set period.frequency.")
        if len(self._now.scalings) == scaling.MOST_SCALINGS:
            raise InputError(
                f"period.scale_intensity can be called {scaling.MOST_SCALINGS} times a period. Merge some."
            )
        chosen = None if who is None else self._chosen(who, "period.scale_intensity")
        self._now.scalings.append(scaling.Scaling(scaling.tabulated(factor, self.world.period_days), chosen))

    def __len__(self) -> int:
        return len(self._now.book)

    def __repr__(self) -> str:
        return f"<Period {self.number} in {self._now.step}: {len(self):,} subscribers>"

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"period has no '{name}'. {suggest(name, _NAMES)}")

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in _SETTABLE:
            hint = (
                "Call period.move in choose()."
                if name == "tier"
                else "It only reports."
                if name in _NAMES
                else suggest(name, LEVERS)
            )
            raise InputError(f"period.{name} cannot be set. {hint}")
        super().__setattr__(name, value)

    def _allow(self, what: str, hooks: tuple[str, ...]) -> None:
        if self._now.step not in hooks:
            raise InputError(f"{what} would do nothing there. It belongs in {_listed(hooks)}.")

    def _chosen(self, who: ArrayLike, what: str) -> Bools:
        if np.asarray(who).dtype != bool:
            raise InputError(f"{what} takes true or false for each subscriber, such as period.usage > 50.")
        return np.array(one_each(who, len(self), what))


LEVERS = {name: each for name, each in vars(Period).items() if isinstance(each, _Lever)}
_SETTABLE = {*LEVERS, "arrivals", *Period.__slots__}
_NAMES = [name for name in vars(Period) if not name.startswith("_")]


def one_each(value: ArrayLike, size: int, what: str) -> np.ndarray:
    """Return a number or an array as one entry for each subscriber."""
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or array.shape not in ((), (size,)):
        found = f"an array of shape {array.shape}" if array.dtype.kind in "biuf" else f"{value!r:.40}"
        raise InputError(f"{what} takes a number, or one for each of the {size:,} subscribers, not {found}.")
    return array if array.ndim else np.full(size, array)


def check_levers(now: PeriodRecord) -> None:
    """Raise if a hook has left a lever at a value that it cannot have."""
    for name, values in now.levers.items():
        low, high = LEVERS[name].bounds
        if now.step in LEVERS[name].sets and len(values) and not low <= values.min() <= values.max() <= high:
            wrong = values[~((values >= low) & (values <= high))][0]
            raise InputError(f"period.{name} is {wrong:g} for someone. It must be from {low:g} to {high:g}.")
    if now.step == "use" and "account" in now.levers and (now.levers["account"] % 1).any():
        raise InputError("period.account must be whole numbers, such as (period.id - 1) // 4.")


def settable_in(hook: str) -> str:
    """Return a sentence that says what a hook can set, and where the other levers are set."""
    names = [name for name, lever in LEVERS.items() if hook in lever.sets]
    others = ", ".join(f"{name} in {lever.sets[0]}()" for name, lever in LEVERS.items() if name not in names)
    return f"There it can set {', '.join(['its own columns', *names])}. Set {others}."


def _listed(hooks: tuple[str, ...]) -> str:
    return f"{hooks[0]}() or later" if len(hooks) > 2 or hooks[-1] == "on_leave" else "() or ".join(hooks) + "()"
