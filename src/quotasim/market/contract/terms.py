"""Contracts: a tier's terms as they stand for a subscriber."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from quotasim.arrays import Floats, Ints
from quotasim.market.book import Book, Rows
from quotasim.market.contract.cap import Cap
from quotasim.market.demand.clock import hourly_shares
from quotasim.market.kernel.columns import entries
from quotasim.scenario.allowances import Api, Commitment, Goodwill, Peak, TopUp
from quotasim.scenario.tiers import CAP, FEE, SPENDING, Allowance, Limit, Rhythm, Tier


class _BeforePacks(Limit):
    """An allowance that packs follow, so that it may halt at 0."""

    top_up: ClassVar[bool] = True


class Extras(NamedTuple):
    """The terms beyond limits and prices that the meter knows of."""

    rollover: float = 0.0
    top_up: TopUp | None = None
    peak: Peak | None = None
    goodwill: Goodwill | None = None
    api: Api | None = None

    @property
    def smoothing(self) -> float:
        """Over how many periods a bank evens demand out, in effect: it can take up swings both ways."""
        return 1 + 2 * min(self.rollover, 12)

    def refills(self, days: float, own_resets: bool) -> float:
        """Return the caps that goodwill adds to a period, on average.

        A reset that cannot be banked is worth half a cap in mid-period, and nothing at either end.
        """
        if (goodwill := self.goodwill) is None or goodwill.bankable:
            return goodwill.probability if goodwill else 0.0
        elapsed = 0.5 if goodwill.day is None else goodwill.day / days
        return goodwill.probability * (0.25 if own_resets else min(elapsed, 1 - elapsed))

    def mean_weight(self, rhythm: Rhythm | None, avoids: float | None) -> float:
        """Return how much a dollar of usage counts over the week, for someone with this `avoids_peak`."""
        if self.peak is None:
            return 1.0
        inside = float(hourly_shares(rhythm or Rhythm())[self.peak.hours_of_week].sum())
        moving = self.peak.share_moving(avoids) if inside < 1 - 1e-9 else 0.0
        return 1 + (self.peak.weight - 1) * inside * (1 - moving)


@dataclass(frozen=True)
class Contract:
    """A tier's terms, by value, so that what is worked out for them can be cached."""

    premium: float
    billing_periods: int
    open: bool
    #: The period's cap first, then the tier's further limits, its fee and its spending limit.
    limits: tuple[tuple[str, Limit], ...]
    pooled: bool = False
    extras: Extras | None = None
    commitment: Commitment | None = None

    @classmethod
    def of(
        cls, tier: Tier, cap: float | None = None, premium: float | None = None, api: Api | None = None
    ) -> "Contract":
        """Return a tier's contract, with the cap and premium that the seller has set, if any."""
        own = {key: getattr(tier, key) for key in Allowance.model_fields} | ({} if cap is None else {"cap": cap})
        limits = {CAP: (_BeforePacks if tier.top_up else Limit)(**own), **tier.limits}
        if tier.fee_per_event:
            limits[FEE] = Limit(cap=0, counts="events", at_cap="overage", overage_rate=tier.fee_per_event)
        if tier.spending_limit is not None:
            limits[SPENDING] = Limit(cap=tier.spending_limit)
        active = tuple(pair for pair in limits.items() if pair[0] == CAP or math.isfinite(pair[1].cap))
        extras = Extras(tier.rollover or 0.0, tier.top_up, tier.peak, tier.goodwill, api)
        offer = tier.premium if premium is None else premium, tier.billing_periods, tier.open
        return cls(*offer, active, bool(tier.pooled), extras if any(extras) else None, tier.commitment)

    @cached_property
    def twice(self) -> "Contract":
        """The terms of two accounts, held by one person."""
        limits = tuple((name, each.model_copy(update={"cap": 2 * each.cap})) for name, each in self.limits)
        extras = self.extras
        if extras and extras.top_up and extras.top_up.most:
            extras = extras._replace(top_up=extras.top_up.model_copy(update={"most": 2 * extras.top_up.most}))
        return replace(self, premium=2 * self.premium, limits=limits, extras=extras)

    @cached_property
    def committed(self) -> "Contract":
        if (offer := self.commitment) is None:
            return self
        return replace(self, premium=self.premium * (1 - offer.discount), billing_periods=offer.periods)

    @cached_property
    def as_felt(self) -> tuple[Limit, float]:
        """The cap as people reckon with it, with packs as overage; and the most that they can spend on those."""
        if not (self.extras and (packs := self.extras.top_up) and packs.most != 0):
            return self.allowance, math.inf
        priced = Limit(cap=self.cap, at_cap="overage", overage_rate=packs.price / packs.amount)
        return priced, math.inf if packs.most is None else packs.most * max(packs.price, 1e-9)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.premium, *(limit.cap for _, limit in self.limits)))

    @cached_property
    def allowance(self) -> Limit:
        return self.limits[0][1]

    @cached_property
    def cap(self) -> float:
        return self.allowance.cap

    @cached_property
    def capped(self) -> bool:
        """Whether there is an allowance to run out of, and so a g."""
        return 0 < self.cap < math.inf

    @cached_property
    def price(self) -> float:
        """What a dollar of usage past the cap costs the subscriber."""
        return self.allowance.price

    @cached_property
    def by_tightest_cap(self) -> "Contract":
        """The same terms, with the tightest limit on all of a period's dollars in the place of the cap."""
        if self.pooled or (self.extras and any(self.extras._replace(api=None, peak=None))):  # these go with the cap
            return self
        rivals = [pair for pair in self.limits if pair[0] != SPENDING and pair[1].is_like_a_cap]
        if (first := min(rivals, key=lambda pair: pair[1].cap)) is self.limits[0]:
            return self
        return replace(
            self, limits=(first, *(each for each in self.limits if each is not first and each[1].cap < math.inf))
        )

    def cap_terms(self, perceived: "Contract") -> Cap:
        """Return the cap as the kernel reads it. Behavior answers to the `perceived` contract."""
        return _cap_terms(self, perceived)

    def with_cap(self, cap: float) -> "Contract":
        return self if cap == self.cap else _with_cap(self, cap)


@lru_cache(maxsize=1024)
def _cap_terms(contract: Contract, perceived: Contract) -> Cap:
    own = contract.allowance
    return Cap(own.cap, own.halts, own.cost_past_cap, own.price, perceived.cap, perceived.as_felt[0].price)


@lru_cache(maxsize=1024)
def _with_cap(contract: Contract, cap: float) -> Contract:
    # A mechanism may set a halting cap of 0, which a scenario may not. Neither has a g.
    allowance = contract.allowance.model_copy(
        update={"cap": math.inf if cap == 0 and contract.allowance.halts else cap}
    )
    return replace(contract, limits=((contract.limits[0][0], allowance), *contract.limits[1:]))


class Menu:
    """The contracts of all tiers in all arms, at position arm × number of tiers + tier."""

    def __init__(self, contracts: tuple[Contract, ...], tiers: int) -> None:
        self.contracts, self.tiers, self.arms = contracts, tiers, len(contracts) // tiers
        self.tier: Ints = np.arange(len(contracts)) % tiers  # of each position
        self.premium: Floats = np.array([each.premium for each in contracts])
        self.cap: Floats = np.array([each.cap for each in contracts])
        self.billing_periods: Ints = np.array([each.billing_periods for each in contracts])
        self.pooled = np.array([each.pooled for each in contracts])
        self.halts = np.array([each.allowance.halts for each in contracts])

    @cached_property
    def committing(self) -> Floats:
        """The share who take each contract's commitment: 0 if it offers none, and NaN if people weigh it."""
        offers = [each.commitment for each in self.contracts]
        return np.array([0.0 if not each else np.nan if each.share is None else each.share for each in offers])

    def position(self, book: Book, rows: Rows = slice(None), tier: np.ndarray | None = None) -> Ints:
        """Return where these subscribers' contracts stand, on their own tier or on another."""
        position = (book.tier[rows] if tier is None else tier).astype(np.int64)
        return position + book.arm[rows] * self.tiers if self.arms > 1 else position

    def of_each(self, terms: np.ndarray, book: Book) -> np.ndarray:
        """Return each subscriber's entry in one of the menu's arrays."""
        if len(set(terms.tolist())) == 1:
            return np.full(len(book), terms[0])
        return entries(terms, book.tier if self.arms == 1 else self.position(book))


menu_of = lru_cache(maxsize=256)(Menu)
