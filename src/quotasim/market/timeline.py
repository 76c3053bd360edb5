"""A scenario worked out for the market, once for all its replications."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from quotasim.actuarial.composite import recipe_of
from quotasim.errors import InputError
from quotasim.market.contract.terms import Contract, Menu, menu_of
from quotasim.market.demand.clock import clock_of
from quotasim.market.kernel.draws import NORMAL
from quotasim.market.segments import PreparedSegment
from quotasim.market.streams import Streams
from quotasim.scenario.calendar import Calendar, Changes
from quotasim.scenario.schema import Scenario, calendar_of
from quotasim.scenario.seller import COVERS
from quotasim.scenario.tiers import CAP, Rhythm, Tier
from quotasim.spec import given_keys

_LEVERS = ("cap", "premium")
_Own = tuple[tuple[str, float], ...]  # the values that the seller has set, by tier


class Stated(NamedTuple):
    value: float
    by: int | None  # the number of a dated change, or None for the scenario's opening value


class Stage:
    """A stretch of periods in which no dated change comes into force or is announced."""

    def __init__(self, scenario: Scenario, period: int, prepared: dict[int, list[PreparedSegment]]) -> None:
        calendar = calendar_of(scenario)
        arms, world = range(2 ** len(calendar.targeted)), calendar.world_in(period)
        if id(world) not in prepared:
            prepared[id(world)] = [PreparedSegment(name, each, world) for name, each in world.segments.items()]
        self.calendar, self.world, self.segments = calendar, world, prepared[id(world)]
        by_day = any(each.spells for each in world.segments.values())  # spells are laid out on a rhythm, if a flat one
        self.clock = clock_of(world.rhythm or (Rhythm() if by_day else None), world.period_days)
        general = calendar.in_force(period)
        #: For the cap and the premium of each tier: its stated value, and the change that last stated it.
        self.stated = {
            key: {
                name: Stated(getattr(tier, key), calendar.set_by(general, ("tiers", name, key)))
                for name, tier in self.world.tiers.items()
            }
            for key in _LEVERS
        }
        self._tiers = {
            announced: [
                each for arm in arms for each in self._terms(calendar, calendar.in_force(period, arm, announced))
            ]
            for announced in (False, True)
        }
        dates = [[scenario.changes[n].period for n in calendar.in_force(period, arm, announced=True)] for arm in arms]
        #: For each arm, when the first of the announced changes comes into force.
        self.next_change = np.array(
            [min((date for date in each if date > period), default=0) for each in dates] * 16
        )  # with every option, and in every cell of the seller's trials

    def menu(self, caps: Mapping[str, float], premiums: Mapping[str, float], announced: bool = False) -> Menu:
        """Return the contracts in force, or as announced, with the seller's own caps and premiums."""
        return _menu(self, announced, tuple(caps.items()), tuple(premiums.items()))

    def _terms(self, calendar: Calendar, changes: Changes) -> Iterator[tuple[str, Tier, list[bool]]]:
        """The seller moves the terms that hold for everyone. Those that a rollout or an announcement sets stand."""
        for name, tier in calendar.world(changes).tiers.items():
            setters = [calendar.set_by(changes, ("tiers", name, key)) for key in _LEVERS]
            yield name, tier, [n == self.stated[key][name].by for key, n in zip(_LEVERS, setters, strict=True)]


@lru_cache(maxsize=256)
def _menu(stage: Stage, announced: bool, caps: _Own, premiums: _Own) -> Menu:
    contracts = tuple(
        _contract(stage, announced, n, dict(caps).get(name), dict(premiums).get(name))
        for n, (name, _, _) in enumerate(stage._tiers[announced])
    )
    second, commit = stage.calendar.options
    contracts += tuple(each.twice for each in contracts if second)
    contracts += tuple(each.committed for each in contracts if commit)
    return menu_of(contracts, len(stage.world.tiers))


@lru_cache(maxsize=4096)
def _contract(stage: Stage, announced: bool, n: int, cap: float | None, premium: float | None) -> Contract:
    _, tier, (moves_cap, moves_premium) = stage._tiers[announced][n]
    return _the_one(Contract.of(tier, cap if moves_cap else None, premium if moves_premium else None, stage.world.api))


@lru_cache(maxsize=4096)
def _the_one(contract: Contract) -> Contract:
    """Equal contracts are one object, so that the caches which they key need not compare them term by term."""
    return contract


class Timeline:
    """A scenario's stages, and the names that its results are broken down by."""

    def __init__(self, scenario: Scenario) -> None:
        calendar = calendar_of(scenario)
        self.scenario, self.calendar = scenario, calendar
        self.tiers, self.segments, self.labels = (
            list(scenario.tiers),
            list(scenario.segments),
            calendar.labels,
        )
        worlds = calendar.all_worlds
        contracts = map(Contract.of, {id(tier): tier for world in worlds for tier in world.tiers.values()}.values())
        self.limits = list(dict.fromkeys([CAP, *(name for each in contracts for name, _ in each.limits)]))
        self.metered = len(self.limits) > 1  # whether any tier ever has a limit besides its cap
        self.tier_limits = {
            (name, limit)
            for world in worlds
            for name, tier in world.tiers.items()
            for limit in self.limits
            if tier.has_limit(limit)
        }
        recipes = [recipe_of(segment.severity) for world in worlds for segment in world.segments.values()]
        self.models = list(dict.fromkeys(name for recipe in recipes for name in recipe.models))
        self.resources = list(dict.fromkeys(name for recipe in recipes for name in recipe.resources))
        self.has_arrivals = any(world.arrivals for world in worlds)
        self.has_choice = any(each.choice_among(world.tiers) for world in worlds for each in world.segments.values())
        self.has_values = any(each.values for world in worlds for each in world.segments.values())
        self.has_drift = any(world.usage_drift or world.first_month for world in worlds)
        self.has_teams = any(each.team_size for world in worlds for each in world.segments.values())
        tiers = [tier for world in worlds for tier in world.tiers.values()]
        #: The terms beyond limits and prices that some tier has at some time.
        self.extras = {
            key for key in ("rollover", "top_up", "peak", "goodwill") if any(getattr(each, key) for each in tiers)
        }
        self.extras |= {"api" for world in worlds if world.api}
        self.has_load = bool(scenario.hourly_load) or "peak" in self.extras
        self.has_rivals = any(world.rivals for world in worlds)
        self.has_shocks = any(world.shocks for world in worlds)
        sellers = [world.seller for world in worlds if world.seller]
        self.has_targets = any(each.caps.policy != "fixed" or each.premiums for each in sellers)
        self.has_trials = any(any(each.seeks_margin) for each in sellers)
        self.covers = [name for name in COVERS if any(getattr(each, name) for each in sellers)]
        self.has_claims = any(shock.claims for world in worlds for shock in world.shocks.values())
        self._stages: dict[int, Stage] = {}
        self._prepared: dict[int, list[PreparedSegment]] = {}

    def stage(self, period: int) -> Stage:
        start = max((date for date in self.calendar.dates if date <= period), default=0)
        if start not in self._stages:
            self._stages[start] = Stage(self.scenario, start, self._prepared)
        return self._stages[start]

    def label_place(self, label: str) -> int:
        """Return the value of a label's digit in the book's `labels` column."""
        before = list(self.labels)[: list(self.labels).index(label)]
        return math.prod(len(self.labels[name]) for name in before)

    def label_codes(self, labels: np.ndarray, label: str) -> np.ndarray:
        """Return the position of each subscriber's value among the label's values."""
        return labels if len(self.labels) == 1 else labels // self.label_place(label) % len(self.labels[label])


timeline_of = lru_cache(maxsize=64)(Timeline)


def timeline_for(scenario: Scenario, streams: Streams) -> Timeline:
    """Return a replication's timeline. If the parameters are uncertain, it has its own draw of them."""
    if scenario.uncertainty is None:
        return timeline_of(scenario)
    data, places = given_keys(scenario), np.arange(len(scenario.uncertainty.standard_errors))
    for attempt in range(100):
        drawn = scenario.uncertainty.draw(data, streams.tabulated(NORMAL, "parameters", attempt, places))
        with contextlib.suppress(InputError):  # a draw outside a parameter's range is drawn again
            return Timeline(scenario.updated(drawn | {"uncertainty": None}))
    raise InputError("uncertainty: the standard errors are so large that no draw is a valid scenario. Lower them.")
