"""Choosing a tier: who pays attention, and when a choice takes effect."""

import numpy as np

from quotasim.arrays import Bools, Ints
from quotasim.market import teams
from quotasim.market.agents.roster import Roster
from quotasim.market.agents.subscriber import Subscriber
from quotasim.market.book import NO_TIER, Book, Codes
from quotasim.market.contract.terms import Menu
from quotasim.market.kernel.columns import entries
from quotasim.market.mechanism import BuiltIn
from quotasim.market.period import Period
from quotasim.market.record import PeriodRecord
from quotasim.market.response.choice import best_tier, decision_of, tastes_of
from quotasim.market.state import State
from quotasim.market.streams import LIFELONG, Streams
from quotasim.market.values.choice import is_news


class TierChoice(BuiltIn):
    def __init__(self, state: State, roster: Roster) -> None:
        super().__init__(state)
        self._roster = roster

    def open(self, period: Period) -> None:
        """People think about their tier by chance, after a hit, or on being told of a coming change."""
        if not self._reviews:
            return
        book, now = self.state.book, self.state.now
        tastes = tastes_of(now.stage)
        if now.told is not None and tastes.by_value.any():  # a cap that is out of their reach is no news
            rows = teams.with_mates(book, np.flatnonzero(now.told))
            now.told[rows] &= is_news(book.take(rows), now, self.state.streams)
        woken, segments = book.cap_hit if now.told is None else book.cap_hit | now.told, np.int16(len(tastes.chooses))
        kind = book.segment + segments * woken
        if book.has("limit_hit"):
            kind += 2 * segments * book.limit_hit
        now.levers["attention"] = entries(1 - tastes.asleep, kind)

    def choose(self, period: Period) -> None:
        book, now, streams = self.state.book, self.state.now, self.state.streams
        if self._reviews:
            attentive = streams.uniform("attention", now.number, book.decider) >= 1 - now.lever("attention")
            rows = teams.with_mates(book, (attentive & ~book.cancelled).nonzero()[0])
            upgrading = _request(book, rows, self._wanted(book, rows, self._roster.agents), now.menu)
            _time_upgrades(book, upgrading, now, streams)
        now.levers.pop("attention", None)  # newcomers are about to join, and it has no rows for them
        if now.number > 1:
            _renew(book, now, streams)

    def settle(self, period: Period) -> None:
        """People move their expectations toward the demand that they just had, served or not."""
        book, now = self.state.book, self.state.now
        if self.state.timeline.has_choice and (learning := tastes_of(now.stage).learning).any():
            fresh = book.demand - np.maximum(now.metered.carried, 0) if book.has("carry") else book.demand
            if (minds := now.metered.minds) is not None:
                fresh = np.where(tastes_of(now.stage).by_value.take(book.segment), minds["wanted"], fresh)
            surprise = fresh - book.expected_demand
            book.expected_demand = book.expected_demand + entries(learning, book.segment) * surprise

    def enroll(self, people: Book, agents: list[Subscriber]) -> None:
        """Let newcomers pick their first tier. A segment's stated tier is where its people start."""
        asked = people.tier == NO_TIER
        if "choose_tier" in self._roster.asks:
            asked |= ~tastes_of(self.state.now.stage).chooses[people.segment]
        if len(rows := asked.nonzero()[0]):
            people.tier[rows] = people.next_tier[rows] = self._wanted(people, rows, agents)
        _commit(people, people.tier != NO_TIER, self.state.now, self.state.streams)

    @property
    def _reviews(self) -> bool:
        return (self.state.timeline.has_choice or "choose_tier" in self._roster.asks) and self.state.now.number > 1

    def _wanted(self, book: Book, rows: Ints, agents: list[Subscriber]) -> Codes:
        now, streams = self.state.now, self.state.streams
        decision = decision_of(book, rows, now, now.offer, streams)
        wanted = decision.tier
        if "choose_tier" in self._roster.asks:
            wanted = self._roster.choices([agents[row] for row in rows])
            wanted = wanted[teams.first_rows(book.team[rows])] if book.has("team") else wanted
        second, commit = now.stage.calendar.options
        if (second or commit or now.rivals) and len(rows):
            book.arm[rows] = book.arm[rows] & ~second | decision.options & second  # opened and closed at once
            book.commits[rows] = decision.options & commit > 0
            if now.rivals:
                now.notes["to_rivals"] += int((decision.to_rival & (wanted == NO_TIER)).sum())
        return wanted


def _request(book: Book, rows: Ints, wanted: Codes, menu: Menu) -> Ints:
    """Act on choices. A downgrade or a cancellation waits for the renewal. Return the rows that would upgrade."""
    book.cancelled[rows[wanted == NO_TIER]] = True
    rows, wanted = rows[wanted != NO_TIER], wanted[wanted != NO_TIER]
    book.next_tier[rows], book.upgrade_in[rows] = wanted, 0
    dearer = menu.premium[menu.position(book, rows, wanted)] >= menu.premium[menu.position(book, rows)]
    return rows[dearer & (wanted != book.tier[rows])]


def _time_upgrades(book: Book, rows: Ints, now: PeriodRecord, streams: Streams) -> None:
    """An upgrade holds at once, unless only an announced change makes it worth having: then it waits for that."""
    book.upgrade_in[rows] = now.number
    if now.offer is not now.menu and len(rows):
        wanted, book.next_tier[rows] = book.next_tier[rows], book.tier[rows]
        today, later = (best_tier(book, rows, now, terms, streams) for terms in (now.menu, now.offer))
        book.next_tier[rows] = wanted
        early = rows[(today != wanted) & (later == wanted)]
        book.upgrade_in[early] = now.stage.next_change[book.arm[early]]


def _commit(book: Book, due: Bools, now: PeriodRecord, streams: Streams) -> None:
    """Begin or end commitments, for those who are `due` to start a billing cycle."""
    if bit := now.stage.calendar.options[1]:
        share = now.menu.committing.take(now.menu.position(book))
        wants = np.where(np.isnan(share), book.commits, streams.uniform("commitment", LIFELONG, book.decider) < share)
        book.arm[due] = (book.arm & ~bit | bit * wants)[due]


def _renew(book: Book, now: PeriodRecord, streams: Streams) -> None:
    """Make the moves that are due, and start a new billing cycle for those whose last one has ended."""
    menu, period = now.menu, now.number
    due = book.paid_until < period
    book.tier[:] = book.ordered_tier(period)
    _commit(book, due, now, streams)
    ends = menu.of_each((period - 1 + menu.billing_periods).astype(np.int16), book)
    book.paid_until += due * (ends - book.paid_until)
