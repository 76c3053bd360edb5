"""Twin worlds, person by person: what each subscriber gets, and the worlds in between that split an effect."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quotasim.arrays import Floats, Ints
from quotasim.market import population
from quotasim.market.book import Book
from quotasim.market.hooks import Hooks
from quotasim.market.mechanism import Mechanism
from quotasim.market.mechanisms.carry import Carry
from quotasim.market.mechanisms.shocks import Shocks
from quotasim.market.state import State
from quotasim.market.surplus import surplus_of
from quotasim.market.timeline import Timeline

MEASURES = ("usage", "expected_loss", "income", "blocked", "surplus")
CHANNELS = ("truncation", "behavior", "switching", "churn")
_SEATING = ("offset", "team", "place")


class ByPerson(NamedTuple):
    """One period in one world: the subscribers' ids, and a row for each of MEASURES."""

    ids: Ints
    values: Floats

    def total(self) -> Floats:
        return self.values.sum(axis=1)


def by_person(state: State) -> ByPerson:
    now, book, served = state.now, state.now.book, state.now.metered.served
    bill, surplus = now.lever("premium") + now.lever("overage_revenue"), surplus_of(now, state.streams)
    return ByPerson(book.id, np.array([served.usage, now.lever("loss"), bill, served.demand - served.usage, surplus]))


class HybridWorld:
    """The baseline's subscribers, on the baseline's tiers, under another world's terms and mechanisms.

    With `reacts` False they also behave as under the baseline's terms: the paper's static calculation.
    """

    def __init__(
        self, timeline: Timeline, baseline: State, other: State, mechanisms: Sequence[Mechanism], reacts: bool
    ) -> None:
        self._baseline, self._other, self._reacts = baseline, other, reacts
        self._state = state = State(timeline, other.streams, (other if reacts else baseline).service.custom)
        self._hooks = Hooks(state, [Shocks(state), Carry(state)], mechanisms)
        names = baseline.timeline.tiers
        self._tiers = np.array([timeline.tiers.index(name) if name in timeline.tiers else -1 for name in names])
        self._reseats, self._drawn = _seating(timeline) != _seating(baseline.timeline), 0
        self._follow()

    def step(self) -> ByPerson:
        """Live through the period that both markets have just closed."""
        state, hooks, theirs = self._state, self._hooks, self._baseline.now
        state.open_period()
        state.now.menu, state.now.moved, state.now.newcomers = self._other.now.menu, theirs.moved, theirs.newcomers
        hooks.call("open")
        hooks.call("choose")
        state.now.levers.clear()
        self._follow()
        hooks.call("use")
        if not self._reacts:
            self._behave_as_in_the_baseline()
        state.serve(perceived=None if self._reacts else theirs)
        for hook in ("settle", "close", "leave"):
            hooks.call(hook)
        if theirs.left.any():
            hooks.call("on_leave", theirs.left)
        state.book = state.book.without(np.flatnonzero(theirs.left))
        return by_person(state)

    def _follow(self) -> None:
        """Take in the baseline's newcomers, and put everyone on their tier there."""
        state, theirs, timeline = self._state, self._baseline.now.book, self._state.timeline
        self._hooks.give_columns(newcomers := Book(len(theirs) - len(state.book)))
        if self._reseats:
            self._seat(newcomers)
        state.add(newcomers)
        book = state.book
        for name in ("id", "segment", "labels", "joined", "factor"):
            setattr(book, name, getattr(theirs, name))
        for name in filter(theirs.has, ("faded", *(() if self._reseats else _SEATING))):
            setattr(book, name, getattr(theirs, name))
        for own, bit in zip(timeline.calendar.options, self._baseline.timeline.calendar.options, strict=True):
            book.arm[:] = book.arm & ~own | own * (theirs.arm & bit > 0)
        if timeline.has_values and len(expected := self._baseline.now.metered.expected):
            book.expected_demand = expected
        book.tier = self._tiers.take(theirs.tier).astype(np.int16)
        if len(gone := np.flatnonzero(book.tier < 0)):  # from a tier that the other world lacks
            there = self._other.now.book
            book.tier[gone] = np.append(there.tier, 0)[np.searchsorted(there.id, book.id[gone])]
        for bit, n in enumerate(timeline.calendar.targeted):
            change = timeline.scenario.changes[n]
            if change.usage_above is None or change.announced == state.now.number:
                book.arm[population.reached(change, bit, book, timeline, state.streams)] |= 1 << bit
        self._hooks.welcome(len(newcomers))

    def _seat(self, newcomers: Book) -> None:
        """Give the baseline's newcomers the teams and the reset that they have in this world."""
        state, first, self._drawn = self._state, self._drawn + 1, self._baseline.people_seen
        if len(newcomers):
            count, period = self._drawn + 1 - first, max(state.now.number, 1)
            drawn = population.draw_people(first, count, period, state.timeline, state.streams)
            rows = self._baseline.now.book.id[len(state.book) :] - first
            for name in filter(drawn.has, _SEATING):
                setattr(newcomers, name, getattr(drawn, name)[rows])

    def _behave_as_in_the_baseline(self) -> None:
        """What mechanisms do to demand counts as behavior. What shocks do to it does not."""
        now, theirs = self._state.now, self._baseline.now
        now.book.carry, now.scalings = theirs.metered.carried, theirs.scalings
        if theirs.metered.minds is not None:
            now.book.carried_value = theirs.metered.minds["carried_value"].astype(float)
        if now.stage.world.mechanisms or theirs.stage.world.mechanisms:
            for name in ("frequency", "severity"):
                own, shock = (
                    np.ones(len(now.book)) if each is None else each
                    for each in (getattr(now.impact, name), getattr(theirs.impact, name))
                )
                now.levers[name] = own * np.divide(theirs.peek(name), shock, out=np.ones_like(own), where=shock > 0)


def _seating(timeline: Timeline) -> list[object]:
    """Return all that decides people's teams and resets."""
    worlds = map(timeline.calendar.world_in, range(1, timeline.scenario.periods + 1)) if timeline.has_teams else ()
    return [timeline.scenario.reset_day, *([each.team_size for each in world.segments.values()] for world in worlds)]


def channels(baseline: ByPerson, static: ByPerson, reacting: ByPerson, other: ByPerson) -> Floats:
    """Split other − baseline into CHANNELS, one row each. They add up to it by construction."""
    stays, stayed = np.isin(reacting.ids, other.ids, kind="table"), np.isin(other.ids, reacting.ids, kind="table")
    return np.array(
        [
            static.total() - baseline.total(),
            reacting.total() - static.total(),
            (other.values[:, stayed] - reacting.values[:, stays]).sum(axis=1),
            other.values[:, ~stayed].sum(axis=1) - reacting.values[:, ~stays].sum(axis=1),
        ]
    )
