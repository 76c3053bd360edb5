"""Which tier a person wants. The rule serves one row or many."""

from functools import lru_cache

import numpy as np

from quotasim.arrays import Floats, Ints
from quotasim.market import teams
from quotasim.market.book import Book, Codes
from quotasim.market.contract.terms import Menu
from quotasim.market.record import PeriodRecord
from quotasim.market.response import logit, valuation
from quotasim.market.streams import LIFELONG, Streams
from quotasim.market.timeline import Stage
from quotasim.market.values.choice import Decision, decide
from quotasim.scenario.segments import Choice


class Tastes:
    """The segments' choice settings as arrays, to be indexed by the book's `segment` column."""

    def __init__(self, stage: Stage) -> None:
        segments = stage.segments
        choices = [each.choice or Choice() for each in segments]

        def setting(key: str) -> Floats:
            return np.array([getattr(choice, key) for choice in choices], float)

        self.chooses = np.array([each.choice is not None for each in segments])
        self.by_value = np.array([each.stated.values is not None for each in segments])
        asleep = 1 - setting("attention")
        asleep = np.append(asleep, asleep * (1 - setting("wake")))
        #: By whether a further limit was hit, whether the cap or news woke them, and segment.
        self.asleep = np.append(asleep, asleep * np.tile(1 - setting("limit_wake"), 2))
        self.switching_cost, self.learning = setting("switching_cost"), setting("learning")
        self.value, self.access_value = setting("value"), setting("access_value")
        self.mean_demand = np.array([valuation.typical_demand(each) for each in segments])
        default_noise = 0.1 * (self.value * self.mean_demand + self.access_value)
        self.any_by_value, self.any_by_taste = (
            (self.chooses & self.by_value).any(),
            (self.chooses & ~self.by_value).any(),
        )
        self.noise = np.where(np.isnan(setting("noise")), default_noise, setting("noise")) * self.chooses


tastes_of = lru_cache(maxsize=64)(Tastes)


@lru_cache(maxsize=256)
def _options(stage: Stage, offer: Menu) -> logit.TierOptions:
    tastes, shape = tastes_of(stage), (offer.arms, offer.tiers)
    worth = np.array([[valuation.worth(each, contract) for contract in offer.contracts] for each in stage.segments])
    return logit.TierOptions(
        worth.reshape(len(stage.segments), *shape, -1),
        np.reshape([int(contract.open) for contract in offer.contracts], shape),
        tastes.mean_demand,
        tastes.noise,
        tastes.switching_cost,
    )


def _taste_purpose(tier: str | None) -> str:
    return f"taste {tier!r}"


def taste(tier: str | None, ids: Ints, streams: Streams) -> Floats:
    """Return people's lifelong Gumbel taste for a tier, or for not subscribing.

    Were it drawn afresh, every review would be a lottery, and everyone would leave in the end.
    """
    return streams.tabulated(logit.GUMBEL, _taste_purpose(tier), LIFELONG, ids)


def best_tier(book: Book, rows: Ints, now: PeriodRecord, offer: Menu, streams: Streams) -> Codes:
    """Return the choice of each row. Those whose segment does not choose keep their tier."""
    return decision_of(book, rows, now, offer, streams).tier


def decision_of(book: Book, rows: Ints, now: PeriodRecord, offer: Menu, streams: Streams) -> Decision:
    """Return also the options that each would take, and whether they would go to a rival."""
    stage, tastes = now.stage, tastes_of(now.stage)
    mates = teams.with_mates(book, rows)
    if tastes.any_by_value:
        decision = decide(book.take(mates), now, offer, streams)
    else:
        options = book.arm.take(mates) & sum(stage.calendar.options)
        decision = Decision(book.next_tier.take(mates), options, np.zeros(len(mates), bool))
    if tastes.any_by_taste:
        best = _by_taste(book, mates, stage, offer, streams)
        valuing = tastes.any_by_value and tastes.by_value.take(book.segment.take(mates))
        decision.tier[:] = np.where(valuing, decision.tier, best)
    if mates is rows:
        return decision
    own = np.searchsorted(mates, rows)
    return Decision(decision.tier[own], decision.options[own], decision.to_rival[own])


def _by_taste(book: Book, rows: Ints, stage: Stage, offer: Menu, streams: Streams) -> Codes:
    segment, current, best = book.segment.take(rows), book.next_tier.take(rows), np.empty(len(rows), np.int16)
    arm = book.arm.take(rows) if offer.arms > 1 else np.zeros(len(rows), np.int16)
    keys = np.array([streams.key(_taste_purpose(tier), LIFELONG) for tier in (*stage.world.tiers, None)])
    ids, expected = book.decider.take(rows), book.expected_demand.take(rows)
    if book.has("team"):
        expected = teams.means(expected, teams.first_rows(ids))
    options = _options(stage, offer)
    if commit := stage.calendar.options[1]:  # each weighs a tier with its commitment, if they are one who would take it
        draws, arms = streams.uniform("commitment", LIFELONG, ids), np.arange(offer.arms)
        shares = np.nan_to_num(offer.committing).reshape(offer.arms, offer.tiers, 1)
        bands = np.searchsorted(np.unique(shares), draws, side="right")
        for own in (np.flatnonzero(bands == band) for band in np.unique(bands)):
            worth = np.where(draws[own[0]] < shares, options.worth[:, arms | commit], options.worth[:, arms & ~commit])
            theirs, chosen = options._replace(worth=np.ascontiguousarray(worth)), best[own]
            logit.choose(ids[own], segment[own], arm[own], expected[own], current[own], theirs, keys, chosen)
            best[own] = chosen
    else:
        logit.choose(ids, segment, arm, expected, current, options, keys, best)
    chooses = tastes_of(stage).chooses
    return best if chooses.all() else np.where(chooses[segment], best, current)
