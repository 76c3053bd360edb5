"""Choosing a tier, paying attention, and when a choice takes effect. Each rule serves one row or many."""

from functools import lru_cache

import numpy as np

from quotasim.arrays import Bools, Floats, Ints
from quotasim.market import valuation
from quotasim.market.book import NO_TIER, Book, Codes
from quotasim.market.contracts import Menu
from quotasim.market.kernel import logit
from quotasim.market.streams import LIFELONG, Streams
from quotasim.market.timeline import Stage
from quotasim.scenario.segments import Choice


class Tastes:
    """The segments' choice settings as arrays, to be indexed by the book's `segment` column."""

    def __init__(self, stage: Stage) -> None:
        kinds = stage.kinds
        choices = [kind.choice or Choice() for kind in kinds]

        def each(key: str) -> Floats:
            return np.array([getattr(choice, key) for choice in choices], float)

        self.chooses = np.array([kind.choice is not None for kind in kinds])
        self.attention, self.wake, self.limit_wake = each("attention"), each("wake"), each("limit_wake")
        self.switching_cost, self.learning = each("switching_cost"), each("learning")
        self.value, self.access_value = each("value"), each("access_value")
        self.mean_demand = np.array([valuation.typical_demand(kind) for kind in kinds])
        default_noise = 0.1 * (self.value * self.mean_demand + self.access_value)
        self.noise = np.where(np.isnan(each("noise")), default_noise, each("noise")) * self.chooses


tastes_of = lru_cache(maxsize=64)(Tastes)


@lru_cache(maxsize=256)
def _options(stage: Stage, offer: Menu) -> logit.Options:
    tastes, shape = tastes_of(stage), (offer.arms, offer.tiers)
    worth = np.array([[valuation.worth(kind, contract) for contract in offer.contracts] for kind in stage.kinds])
    return logit.Options(
        worth.reshape(len(stage.kinds), *shape, -1).swapaxes(2, 3).copy(),
        np.reshape([contract.open for contract in offer.contracts], shape),
        tastes.mean_demand,
        tastes.noise,
        tastes.switching_cost,
        logit.MULTIPLES,
        logit.GUMBEL,
    )


def _taste_purpose(tier: str | None) -> str:
    return f"taste {tier!r}"


def taste(tier: str | None, ids: Ints, streams: Streams) -> Floats:
    """Return people's lifelong Gumbel taste for a tier, or for not subscribing.

    Were it drawn afresh, every review would be a lottery, and everyone would leave in the end.
    """
    return streams.tabulated(logit.GUMBEL, _taste_purpose(tier), LIFELONG, ids)


def best_tier(book: Book, rows: Ints, stage: Stage, offer: Menu, streams: Streams) -> Codes:
    """Return the logit choice of each row. Those whose segment does not choose keep their tier."""
    segment, current, best = book.segment.take(rows), book.next_tier.take(rows), np.empty(len(rows), np.int16)
    arm = book.arm.take(rows) if offer.arms > 1 else np.zeros_like(best)
    keys = np.array([streams.key(_taste_purpose(tier), LIFELONG) for tier in (*stage.world.tiers, None)])
    ids, expected = book.id.take(rows), book.expected_demand.take(rows)
    logit.choose(ids, segment, arm, expected, current, _options(stage, offer), keys, best)
    chooses = tastes_of(stage).chooses
    return best if chooses.all() else np.where(chooses[segment], best, current)


def attentive(book: Book, stage: Stage, streams: Streams, period: int, told: Bools | None) -> Bools:
    """Tell who thinks about their tier: by chance, after a hit, or on being `told` of a coming change."""
    tastes, segment = tastes_of(stage), book.segment.astype(np.int64)
    asleep = (1 - tastes.attention).take(segment)
    woken = np.flatnonzero(book.cap_hit if told is None else book.cap_hit | told)
    asleep[woken] *= 1 - tastes.wake[segment[woken]]
    if tastes.limit_wake.any():
        woken = np.flatnonzero(book.limit_hit)
        asleep[woken] *= 1 - tastes.limit_wake[segment[woken]]
    return (streams.uniform("attention", period, book.id) >= asleep) & ~book.cancelled


def request(book: Book, rows: Ints, wanted: Codes, menu: Menu) -> Ints:
    """Act on choices. A downgrade or a cancellation waits for the renewal. Return the rows that would upgrade."""
    book.cancelled[rows[wanted == NO_TIER]] = True
    rows, wanted = rows[wanted != NO_TIER], wanted[wanted != NO_TIER]
    book.next_tier[rows], book.upgrade_in[rows] = wanted, 0
    dearer = menu.premium[menu.position(book, rows, wanted)] >= menu.premium[menu.position(book, rows)]
    return rows[dearer & (wanted != book.tier[rows])]


def time_upgrades(book: Book, rows: Ints, stage: Stage, menu: Menu, offer: Menu, streams: Streams, period: int) -> None:
    """An upgrade holds at once, unless only an announced change makes it worth having: then it waits for that."""
    book.upgrade_in[rows] = period
    if offer is not menu and len(rows):
        wanted, book.next_tier[rows] = book.next_tier[rows], book.tier[rows]
        now, later = (best_tier(book, rows, stage, terms, streams) for terms in (menu, offer))
        book.next_tier[rows] = wanted
        early = rows[(now != wanted) & (later == wanted)]
        book.upgrade_in[early] = stage.next_change[book.arm[early]]


def renew(book: Book, menu: Menu, period: int) -> None:
    """Make the moves that are due, and start a new billing cycle for those whose last one has ended."""
    due = book.paid_until < period
    moving = (book.upgrade_in == period) | (due & (book.upgrade_in < period))
    book.tier += moving * (book.next_tier - book.tier)  # far faster than a masked assignment
    ends = (period - 1 + menu.billing_periods).astype(np.int16).take(menu.position(book))
    book.paid_until += due * (ends - book.paid_until)


def learn(book: Book, stage: Stage, fresh_demand: Floats) -> None:
    """Move people's expectations toward the demand that they just had, served or not."""
    learning = tastes_of(stage).learning
    if learning.any():
        book.expected_demand += learning.take(book.segment) * (fresh_demand - book.expected_demand)
