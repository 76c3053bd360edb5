"""New people: their segment, labels and lifelong traits, and the rollouts that reach them."""

import numpy as np

from quotasim.actuarial.heterogeneity import factor_of
from quotasim.arrays import Bools
from quotasim.market import teams
from quotasim.market.book import NO_TIER, Book
from quotasim.market.demand import traits
from quotasim.market.demand.counts import count_at
from quotasim.market.kernel.draws import NORMAL
from quotasim.market.segments import PreparedSegment
from quotasim.market.streams import LIFELONG, Streams
from quotasim.market.timeline import Timeline
from quotasim.scenario.changes import Change

_AHEAD = 8192  # people


def count_arrivals(mean: float, streams: Streams, period: int) -> int:
    """Return how many people consider subscribing in this period."""
    return count_at(streams.number("arrivals", period), mean, 0.0) if mean else 0


class Population:
    """Those who have yet to subscribe. Traits go by a person's id, so many periods' arrivals are drawn at once."""

    def __init__(self, streams: Streams) -> None:
        self._streams, self._drawn, self._first_id = streams, Book(), 1
        self._from: object = None  # the segments

    def arriving(self, first_id: int, count: int, period: int, timeline: Timeline) -> Book:
        """Return the next people. Those who must choose have no tier."""
        scenario, segments, streams = timeline.scenario, timeline.stage(period).segments, self._streams
        start = first_id - self._first_id
        if period == 1 or timeline.has_teams or count > _AHEAD // 2:
            people = draw_people(first_id, count, period, timeline, streams)
        else:
            if self._from is not segments or start + count > len(self._drawn):
                ahead = min(count * max(scenario.periods - period + 2, 1), _AHEAD)
                self._drawn = draw_people(first_id, ahead, period, timeline, streams)
                self._from, self._first_id, start = segments, first_id, 0
            people = self._drawn.between(start, start + count)
        people.joined[:] = period
        if timeline.has_choice:
            people.expected_demand *= timeline.calendar.usage_level(period)
        for bit, n in enumerate(timeline.calendar.targeted):
            if scenario.changes[n].usage_above is None:
                people.arm[reached(scenario.changes[n], bit, people, timeline, streams)] |= 1 << bit
        return people


def draw_people(first_id: int, count: int, period: int, timeline: Timeline, streams: Streams) -> Book:
    """Return people with their lifelong traits, by the segments as they are in this period."""
    scenario, segments, people = timeline.scenario, timeline.stage(period).segments, Book(count)
    people.id = np.arange(first_id, first_id + count)
    people.segment[:] = streams.pick([segment.stated.share for segment in segments], "segment", people.id)
    people.factor = np.ones(count)
    if scenario.resets == "per_account":
        people.offset = scenario.period_days * streams.uniform("reset", LIFELONG, people.id)
    elif scenario.reset_day:
        people.offset[:] = scenario.reset_day
    for code, segment in enumerate(segments):
        rows = np.flatnonzero(people.segment == code) if len(segments) > 1 else slice(None)
        _draw_traits(people, rows, segment, timeline, streams)
    stated = [each.stated for each in segments]
    if timeline.has_teams:
        teams.form(people, stated, traits.demand_factors(people, stated, streams), streams)
    if timeline.has_choice:
        people.expected_demand *= traits.demand_factors(people, stated, streams)
    return people


def _draw_traits(
    people: Book, rows: np.ndarray | slice, segment: PreparedSegment, timeline: Timeline, streams: Streams
) -> None:
    ids, stated = people.id[rows], segment.stated
    if stated.heterogeneity is not None:
        people.factor[rows] = streams.sample(factor_of(stated.heterogeneity), "factor", LIFELONG, ids)
    for label, values in timeline.labels.items():
        shares = stated.labels.get(label, {"(none)": 1.0})
        codes = np.array([values.index(value) for value in shares]) * timeline.label_place(label)
        people.labels[rows] += codes[streams.pick(list(shares.values()), f"label {label}", ids)]
    if stated.tier is not None:
        people.tier[rows] = timeline.tiers.index(stated.tier)
    elif segment.choice is not None:
        people.tier[rows] = NO_TIER
    if timeline.has_choice and np.isfinite(segment.mean_demand):
        error = segment.choice.misjudgment if segment.choice else 0.0
        scores = streams.tabulated(NORMAL, "misjudgment", LIFELONG, ids) if error else 0.0
        people.expected_demand[rows] = segment.mean_demand * np.exp(error * (scores - error / 2))


def reached(change: Change, bit: int, book: Book, timeline: Timeline, streams: Streams) -> Bools:
    """Tell who meets all of a change's conditions."""
    meets = np.ones(len(book), bool)
    if change.share is not None:
        meets &= streams.uniform(f"rollout {bit}", LIFELONG, book.id) < change.share
    for label, value in (change.label or {}).items():
        meets &= timeline.label_codes(book.labels, label) == timeline.labels[label].index(value)
    if change.usage_above is not None:
        meets &= book.usage > change.usage_above
    if change.grandfather:
        meets &= book.joined >= max(change.period, 2)  # the opening book was there before period 1
    return meets[teams.first_rows(book.team)] if book.has("team") else meets  # a team goes by its first member
