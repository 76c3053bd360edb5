"""What `exact` can take: the settings that stand in its way, and the shock states of a period."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from quotasim.actuarial.composite import recipe_of
from quotasim.errors import InputError
from quotasim.scenario.schema import Scenario
from quotasim.scenario.segments import Segment
from quotasim.scenario.shocks import Shock
from quotasim.scenario.tiers import Tier

_MOST_STATES = 1500
_G_TERMS = ("post_reset", "front_loading", "pull_forward", "rationing", "forward_looking", "downshift")


class Profile(NamedTuple):
    """A kind of subscriber in one state of the shocks."""

    segment: str
    share: float
    frequency: float
    severity: float
    cost: float


#: The profiles of a state, whose shares sum to 1.
State = tuple[Profile, ...]


def tier_name(scenario: Scenario, segment: str) -> str:
    """Return the tier on which a segment's people start, and stay."""
    return scenario._world(scenario._in_force(1)).segments[segment].tier or next(iter(scenario.tiers))


def obstacles(scenario: Scenario) -> list[str]:
    """Return each setting that makes subscribers react, come, go or depend on each other, with the reason."""
    found = [f"changes.{n}: reaches only some people" for n in scenario._targeted]
    found += ["uncertainty: draws the parameters afresh for each replication"] * bool(scenario.uncertainty)
    for period in sorted({1, *(change.period for change in scenario.changes if change.period <= scenario.periods)}):
        found += _obstacles_in(scenario._world(scenario._in_force(period)), scenario)
    return list(dict.fromkeys(found))


def _obstacles_in(world: Scenario, scenario: Scenario) -> Iterator[str]:
    lasting = world.periods > 1
    for name, segment in world.segments.items():
        tier = world.tiers[tier_name(scenario, name)]
        yield from (f"segments.{name}.{each}" for each in _segment_obstacles(segment, tier, world))
        for key in ("limits", "spending_limit", "fee_per_event"):
            if getattr(tier, key):
                yield f"tiers.{tier_name(scenario, name)}.{key}: is metered event by event"
    for name, shock in world.shocks.items():
        if shock.contagion:
            yield f"shocks.{name}.contagion: spreads from period to period"
        if shock.claims:
            yield f"shocks.{name}.claims: adds losses that are not usage"
    if world.arrivals and lasting:
        yield "arrivals: changes the book from period to period"
    if world.dependence:
        yield "dependence: ties subscribers together"
    if world.rhythm and world.period_days % 7:
        yield "rhythm: makes periods differ, since they are not whole weeks"
    if world.seller and lasting and (world.seller.caps.policy != "fixed" or world.seller.premiums):
        yield f"seller.{'premiums' if world.seller.premiums else 'caps'}: moves the terms with what has happened"


def _segment_obstacles(segment: Segment, tier: Tier, world: Scenario) -> Iterator[str]:
    behavior, lasting = segment.behavior, world.periods > 1
    if world._choice_of(segment) and (segment.tier is None or lasting):
        yield f"{'choice' if segment.choice else 'tier'}: people choose their tier"
    if 0 < tier.cap < math.inf:
        yield from (f"behavior.{key}: usage answers to the cap" for key in _G_TERMS if getattr(behavior, key))
        if behavior.postponed and lasting and tier.at_cap == "halt":
            yield "behavior.postponed: carries demand from period to period"
    if behavior.elasticity and tier.at_cap == "overage" and math.isfinite(tier.cap):
        yield "behavior.elasticity: usage answers to the price"
    if segment.churn and segment.churn.base_hazard and lasting:
        yield "churn: changes the book from period to period"
    if recipe_of(segment.severity).correlation:
        yield "severity.correlation: ties the parts of an event together"


def states_of(scenario: Scenario, period: int, fineness: int) -> dict[State, float]:
    """Return the states of a period with their probabilities."""
    opening, world = (scenario._world(scenario._in_force(each)) for each in (1, period))
    each_shock = [_strengths(scenario, name, shock, period, fineness) for name, shock in world.shocks.items()]
    if math.prod(map(len, each_shock)) > _MOST_STATES:
        raise InputError(
            f"shocks: together they have more than {_MOST_STATES:,} states, too many for `exact`. "
            "Drop a 'size_sigma' or a 'recovery', or use `run`."
        )
    total = sum(segment.share for segment in opening.segments.values())
    calm = [Profile(name, each.share / total, 1.0, 1.0, 1.0) for name, each in opening.segments.items() if each.share]
    states: dict[State, float] = defaultdict(float)
    for combination in itertools.product(*(each.items() for each in each_shock)):
        profiles = calm
        for shock, (strength, _) in zip(world.shocks.values(), combination, strict=True):
            profiles = [new for profile in profiles for new in _struck(profile, shock, strength)]
        states[tuple(profiles)] += math.prod(chance for _, chance in combination)
    return states


def _strengths(scenario: Scenario, name: str, shock: Shock, period: int, fineness: int) -> dict[float, float]:
    """Return the distribution of a shock's strength, which follows from when it last started."""
    chances: dict[float, float] = defaultdict(float)
    none_since = 1.0
    for start in range(period, 0, -1):
        then = scenario._world(scenario._in_force(start)).shocks.get(name)
        if not (strength := shock._strength(period - start)) or then is None:
            break
        chance = 1.0 if start in then.at else then.probability
        chances[strength] += none_since * chance
        none_since *= 1 - chance
    if shock.size_sigma:
        scores = np.linspace(-4.5, 5.5, 40 * min(fineness, 8) + 1)
        sizes, mass = np.exp(shock.size_sigma * (scores - shock.size_sigma / 2)), np.exp(-(scores**2) / 2)
        pairs = list(zip(sizes.tolist(), (mass / mass.sum()).tolist(), strict=True))
        chances = {strength * size: chance * share for strength, chance in chances.items() for size, share in pairs}
    return {strength: chance for strength, chance in ({0.0: none_since} | chances).items() if chance > 0}


def _struck(profile: Profile, shock: Shock, strength: float) -> list[Profile]:
    if not strength or (shock.segments is not None and profile.segment not in shock.segments):
        return [profile]
    factors = [own * new for own, new in zip(profile[2:], shock._multipliers(strength), strict=True)]
    both = (
        Profile(profile.segment, profile.share * shock.reach, *factors),
        profile._replace(share=profile.share * (1 - shock.reach)),
    )
    return [each for each in both if each.share > 0]
