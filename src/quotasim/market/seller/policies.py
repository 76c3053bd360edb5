"""Retention policies and repricing: bounded steps toward a target, which stop once it is met."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quotasim.arrays import Floats
from quotasim.market.contract.terms import Menu
from quotasim.market.seller.experience import Experience
from quotasim.market.seller.forecast import Moments
from quotasim.market.seller.terms import Lever
from quotasim.scenario.seller import CapPolicy, PremiumPolicy, Steering

_STEPS = np.linspace(0, 1, 25)
_BUDGET_TOLERANCE = 0.05


class Move(NamedTuple):
    value: float
    reachable: bool  # whether the target lies within the bounds


def steer(current: float, values: Floats, gaps: Floats, tolerance: float, step: float) -> Move:
    """Step from `current` toward where `gaps`, which rise with `values`, are zero.

    Going half of the way, and standing still within the estimate's own error, keeps the path from swinging.
    """
    reachable = bool(gaps[0] <= tolerance and gaps[-1] >= -tolerance)
    if abs(np.interp(current, values, gaps)) <= tolerance:
        return Move(current, reachable)
    goal = float(np.interp(0, np.maximum.accumulate(gaps), values))
    wanted = math.sqrt(goal * current) if reachable and abs(goal / current - 1) > 0.02 else goal
    return Move(step_to(wanted, current, values, step), reachable)


def step_to(wanted: float, current: float, values: Floats, step: float) -> float:
    """Return a round value on the way, within the `values` and at most a `step` from the current one."""
    if math.isclose(wanted, current):
        return current
    low, high = max(current * (1 - step), values[0]), min(current * (1 + step), values[-1])
    rounded = float(f"{wanted:.3g}")  # as a price list would have it
    return float(min(max(rounded, _round(low, math.ceil, current)), _round(high, math.floor, current)))


def _round(bound: float, inward: Callable[[float], int], current: float) -> float:
    """Round a bound to three digits, toward the current value, unless that would leave no room to move."""
    unit = 10.0 ** (math.floor(math.log10(bound)) - 2)
    rounded = float(f"{inward(round(bound / unit, 9)) * unit:.3g}")
    return rounded if (rounded - current) * (bound - current) > 0 else bound


def grid(stated: float, rule: Steering) -> Floats:
    """Return values from bound to bound."""
    low, high = rule.bounds
    return stated * low * (high / low) ** _STEPS


def cap_moves(
    rule: CapPolicy, caps: Lever, premiums: Lever, menu: Menu, experience: Experience, tail: Callable[[Moments], float]
) -> dict[str, Move]:
    """Return the next step of every tier that has a cap and subscribers."""
    assert rule.target is not None
    heads = experience.heads().reshape(-1, menu.tiers).sum(axis=0)
    tiers = {name: n for n, name in enumerate(caps.stated) if heads[n] and 0 < caps.stated[name] < math.inf}
    if rule.policy == "tail_capital":
        return _budget_moves(rule, caps, tiers, experience, tail) if tiers else {}
    moves, promised, premium = {}, caps.promised, premiums.promised
    for name, tier in tiers.items():
        values, sample = grid(caps.stated[name], rule), heads[tier] * experience.weights.periods
        head = experience.costing.per_head(tier, menu.contracts[tier], values)
        if rule.policy == "loss_ratio":
            gaps = experience.cost_ratio * head.retail - rule.target * (premium[name] + head.overage)
            spread = math.sqrt(np.interp(promised[name], values, head.variance) / sample)
            move = steer(promised[name], values, gaps, 2 * experience.cost_ratio * spread, rule.step)
        else:  # the tightest cap that keeps below the ceiling, by a margin for error
            error = min(1.5 * math.sqrt(rule.target * (1 - rule.target) / sample), rule.target / 3)
            gaps = rule.target - error - head.hit_rate
            move = steer(promised[name], values, gaps, error, rule.step)._replace(reachable=gaps[-1] >= -error)
        moves[name] = move
    return moves


def _budget_moves(
    rule: CapPolicy,
    caps: Lever,
    tiers: dict[str, int],
    experience: Experience,
    tail: Callable[[Moments], float],
) -> dict[str, Move]:
    """Move all caps by one factor, to the loosest whose tail capital is within the budget."""
    assert rule.target is not None
    factors = grid(1.0, rule)[::4]
    scaled = experience.at_caps({tier: caps.stated[name] * factors for name, tier in tiers.items()})
    gaps = np.array([tail(each) for each in scaled]) / rule.target - (1 - _BUDGET_TOLERANCE)
    moves = {
        name: steer(caps.promised[name], caps.stated[name] * factors, gaps, _BUDGET_TOLERANCE, rule.step)
        for name in tiers
    }
    return {name: move._replace(reachable=gaps[0] <= _BUDGET_TOLERANCE) for name, move in moves.items()}


def premium_moves(
    rule: PremiumPolicy, caps: Lever, premiums: Lever, menu: Menu, experience: Experience
) -> dict[str, Move]:
    """Return the next step of every tier that has a premium and subscribers."""
    assert rule.target is not None
    heads, moves = experience.heads().reshape(-1, menu.tiers).sum(axis=0), {}
    for tier, (name, stated) in enumerate(premiums.stated.items()):
        if heads[tier] and stated > 0:
            head = experience.costing.per_head(tier, menu.contracts[tier], np.array([caps.promised[name]]))
            values = grid(stated, rule)
            gaps = rule.target * (values + head.overage) - experience.cost_ratio * head.retail
            spread = math.sqrt(head.variance[0] / (heads[tier] * experience.weights.periods))
            moves[name] = steer(premiums.promised[name], values, gaps, 2 * experience.cost_ratio * spread, rule.step)
    return moves
