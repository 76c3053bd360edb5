"""Choosing a tier, paying attention, and when a choice takes effect. Each rule serves one row or many."""

from functools import lru_cache

import numpy as np

from quotasim.arrays import Bools, Floats, Ints
from quotasim.market import valuation
from quotasim.market.book import NO_TIER, Book, Codes
from quotasim.market.contracts import Menu
from quotasim.market.kernel.draws import EXPONENTIAL
from quotasim.market.streams import LIFELONG, Streams
from quotasim.market.timeline import Stage
from quotasim.scenario.segments import Choice

with np.errstate(divide="ignore"):
    _GUMBEL = -np.log(np.maximum(EXPONENTIAL, 2.0**-64))
_CHUNK = 2**18  # rows at a time, to bound the memory of a very large book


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
def _worth_table(stage: Stage, offer: Menu) -> Floats:
    """Worth by tier, then by segment, arm and expected demand."""
    table = np.array([[valuation.worth(kind, contract) for contract in offer.contracts] for kind in stage.kinds])
    return table.reshape(-1, offer.tiers, len(valuation.MULTIPLES)).transpose(1, 0, 2).reshape(offer.tiers, -1)


def taste(tier: str | None, ids: Ints, streams: Streams) -> Floats:
    """Return people's lifelong Gumbel taste for a tier, or for not subscribing.

    Were it drawn afresh, every review would be a lottery, and everyone would leave in the end.
    """
    return streams.tabulated(_GUMBEL, f"taste {tier!r}", LIFELONG, ids)


def best_tier(book: Book, rows: Ints, stage: Stage, offer: Menu, streams: Streams) -> Codes:
    """Return the logit choice of each row: the option of highest worth plus taste, less any switching cost."""
    if len(rows) > _CHUNK:
        parts = np.array_split(rows, len(rows) // _CHUNK + 1)
        return np.concatenate([best_tier(book, part, stage, offer, streams) for part in parts])
    tastes, table, points = tastes_of(stage), _worth_table(stage, offer), len(valuation.MULTIPLES)
    ids, segment = book.id[rows], book.segment[rows].astype(np.int64)
    arm = book.arm[rows].astype(np.int64) if offer.arms > 1 else 0
    current = book.next_tier[rows]
    noise, switching_cost = tastes.noise[segment], tastes.switching_cost[segment] * (current != NO_TIER)

    multiple = np.clip(book.expected_demand[rows] / tastes.mean_demand[segment], *valuation.MULTIPLES[[0, -2]])
    point = ((np.log(multiple) + valuation.REACH) * valuation.STEPS_PER_FOLD).astype(np.int64)
    weight = (multiple / valuation.MULTIPLES[point] - 1) / (valuation.MULTIPLES[1] / valuation.MULTIPLES[0] - 1)
    entry = (segment * offer.arms + arm) * points + point

    best = np.full(len(rows), NO_TIER, np.int16)
    highest = noise * taste(None, ids, streams) - switching_cost
    is_open = np.array([contract.open for contract in offer.contracts])
    for tier, name in enumerate(stage.world.tiers):
        low, stays = table[tier].take(entry), current == tier
        utility = low + weight * (table[tier].take(entry + 1) - low) + noise * taste(name, ids, streams)
        utility -= switching_cost * ~stays
        better = (utility > highest) & (stays | is_open[arm * offer.tiers + tier])
        best, highest = np.where(better, np.int16(tier), best), np.where(better, utility, highest)
    return np.where(tastes.chooses[segment], best, current)


def attentive(book: Book, stage: Stage, streams: Streams, period: int, told: Bools | None) -> Bools:
    """Tell who thinks about their tier: by chance, after a hit, or on being `told` of a coming change."""
    tastes, segment = tastes_of(stage), book.segment.astype(np.int64)
    asleep = (1 - tastes.attention)[segment]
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
    moving = np.flatnonzero((book.upgrade_in == period) | (due & (book.upgrade_in < period)))
    book.tier[moving] = book.next_tier[moving]
    rows = np.flatnonzero(due)
    book.paid_until[rows] = period - 1 + menu.billing_periods[menu.position(book, rows)]


def learn(book: Book, stage: Stage, fresh_demand: Floats) -> None:
    """Move people's expectations toward the demand that they just had, served or not."""
    learning = tastes_of(stage).learning
    if learning.any():
        book.expected_demand += learning.take(book.segment) * (fresh_demand - book.expected_demand)
