"""People joining the book, moving within it and leaving it."""

from dataclasses import replace

import numpy as np

from quotasim.arrays import Bools
from quotasim.errors import InputError
from quotasim.market import population, teams
from quotasim.market.agents.roster import Roster
from quotasim.market.book import NO_TIER
from quotasim.market.hooks import Hooks
from quotasim.market.mechanisms.choice import TierChoice
from quotasim.market.state import State
from quotasim.market.streams import LIFELONG
from quotasim.scenario.checks import MOST_PEOPLE


class Membership:
    """Keeps the book, its agents, the ledger and the mechanisms in step."""

    def __init__(self, state: State, roster: Roster, choice: TierChoice, hooks: Hooks) -> None:
        self._state, self._roster, self._choice, self._hooks = state, roster, choice, hooks
        self._dismissed: set[int] = set()
        self._population = population.Population(state.streams)
        state.dismiss = self.dismiss

    def count_moves(self) -> None:
        now, ledger = self._state.now, self._state.ledger
        if len(moved := (now.book.tier != now.opening_tier).nonzero()[0]):
            now.moved = moved
            ledger.count("moved_out", now.opening_tier[moved])
            ledger.count("moved_in", now.book.tier[moved])

    def admit_arrivals(self) -> None:
        state = self._state
        if state.people_seen + state.now.arrivals > 2 * MOST_PEOPLE:
            raise InputError(
                f"With the mechanisms' arrivals, more than {MOST_PEOPLE:,} people pass through. Lower them."
            )
        if count := population.count_arrivals(state.now.arrivals, state.streams, state.now.number):
            state.now.newcomers = state.people_seen + 1
            self.admit(count)

    def admit(self, count: int) -> None:
        """Draw `count` people. Those who want a tier join the book."""
        state, roster, menu = self._state, self._roster, self._state.now.menu
        period = max(state.now.number, 1)
        people = self._population.arriving(state.people_seen + 1, count, period, state.timeline)
        state.people_seen += count
        people.next_tier = people.tier.copy()
        if state.now.assign:
            state.now.assign(people)
        self._hooks.give_columns(people)
        agents = roster.create(people)
        self._choice.enroll(people, agents)
        if not (joining := people.tier != NO_TIER).all():
            people, agents = people.take(joining.nonzero()[0]), roster.keep(agents, people, joining)
        cycle = menu.of_each(menu.billing_periods, people)
        if state.now.number:
            state.ledger.count("joined", people.tier)
        elif menu.billing_periods.max() > 1:  # the opening book is part-way through its cycles
            cycle = np.ceil(cycle * state.streams.uniform("renewal", LIFELONG, people.decider)).astype(np.int64)
        people.paid_until[:] = period - 1 + cycle
        state.add(people)
        roster.follow(roster.agents + agents)
        self._hooks.welcome(len(people))

    def take_notices(self) -> None:
        """Let people give notice, and mark those whose billing cycle has ended as leaving."""
        state, now, book = self._state, self._state.now, self._state.book
        if "hazard" in now.levers:
            draws, hazard = state.streams.uniform("churn", now.number, book.decider), now.levers["hazard"]
            hazard = teams.means(hazard, teams.first_rows(book.team)) if book.has("team") else hazard
            rows = (draws < hazard).nonzero()[0]  # the chance is below the hazard, so only these can
            now.quitting = rows[(draws[rows] < -np.expm1(-hazard[rows])) & ~book.cancelled[rows]]
            book.cancelled[now.quitting] = True
        now.left = book.cancelled & (book.paid_until <= now.number)
        if self._dismissed:
            now.left |= np.isin(book.id, list(self._dismissed))
            self._dismissed.clear()
        self._announce(now.left)

    def let_go(self, leaving: Bools) -> None:
        state = self._state
        if leaving.any():
            agents = self._roster.keep(self._roster.agents, state.book, ~leaving)
            state.book = state.book.without(leaving.nonzero()[0], room=int(1.5 * state.now.arrivals) + 16)
            self._roster.follow(agents)

    def dismiss(self, ids: list[int]) -> None:
        """Remove people without waiting for their renewal. During a step, at its end."""
        state = self._state
        if state.stepping:
            self._dismissed.update(ids)
            return
        leaving, closed = np.isin(state.book.id, ids), state.now
        state.now = replace(closed, book=state.book, levers={}, results={})  # the closed period stays as it was
        try:
            self._announce(leaving)
        finally:
            state.now = closed
        self.let_go(leaving)

    def _announce(self, leaving: Bools) -> None:
        if leaving.any():
            self._state.ledger.count_departures(self._state.book.tier[leaving])
            self._hooks.call("on_leave", leaving)
