"""The likelihood of users' counts within one segment, with its derivatives.

Given a lifelong factor θ, a period with N events in an exposure E contributes

    (mθ)^N · Γ(r + N) / (Γ(r) r^N) · (1 + mθE/r)^−(r + N),

whether or not the cap ended it early: the cap is a stopping time. θ is integrated out, and so are the periods
in which a user joined and left, which a log shows only as silence.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit, gammaln

from quotasim.arrays import Floats, Ints

# The trapezoid rule in asinh(z), around each user's mode. It copes with the long left tail of log-gamma.
_GRID = np.arange(-4.0, 3.0, 0.4)
_NODES, _LOG_WEIGHTS = np.sinh(_GRID), np.log(0.4 * np.cosh(_GRID))
_NEVER = -1e30


class Histories(NamedTuple):
    """By period and user. `hazard` and `joining` are None where nobody leaves or joins."""

    counts: Floats
    exposure: Floats
    first: Ints
    last: Ints
    hazard: Floats | None
    joining: float | None  # the log of a period's arrivals over the opening book


class Terms(NamedTuple):
    """Each user's log-likelihood, and its derivatives."""

    value: Floats
    by_name: dict[str, Floats]
    by_log_exposure: Floats
    by_hazard: Floats


def terms(people: Histories, values: Mapping[str, float]) -> Terms:
    """`values` has the logs of `rate`, and perhaps of `r` and of `spread` or `evenness`; and the logit of `idle`."""
    counts = people.counts[..., None]
    z, prior, by_name = _factor_nodes(people, values)
    log_rate = values["rate"] + z
    cell, slope, parts = _cells(counts, people.exposure[..., None] * np.exp(log_rate), values)
    value, present, by_hazard = _memberships(people, cell)
    value = value + people.counts.sum(axis=0)[:, None] * log_rate + prior
    total, weight = log_sum(value, axis=1)

    by_name = {name: (weight * each).sum(axis=1) for name, each in by_name.items()}
    share = weight * present
    by_name |= {name: np.einsum("puq,puq->u", np.broadcast_to(share, cell.shape), each) for name, each in parts.items()}
    by_log_exposure = (share * slope).sum(axis=2)
    by_name["rate"] = (people.counts + by_log_exposure).sum(axis=0)
    if people.joining is not None:
        by_name["arrivals"] = 1 - share[0].sum(axis=1)
    return Terms(total, by_name, by_log_exposure, (weight * by_hazard).sum(axis=-1))


def log_sum(values: Floats, axis: int) -> tuple[Floats, Floats]:
    """Return log Σ exp(values), and each term's share of the sum."""
    top = values.max(axis=axis, keepdims=True)
    shares = np.exp(np.maximum(values - top, -300))
    total = shares.sum(axis=axis, keepdims=True)
    return (top + np.log(total)).squeeze(axis), shares / total


def _cells(counts: Floats, mean: Floats, values: Mapping[str, float]) -> tuple[Floats, Floats, dict[str, Floats]]:
    """Return each period's log-likelihood without (mθ)^N, and its derivatives by log E and by name."""
    parts = {}
    if "r" in values:
        r = np.exp(values["r"])
        grown = np.log1p(mean / r)
        cell = gammaln(r + counts) - gammaln(r) - counts * values["r"] - (r + counts) * grown
        slope = -(r + counts) * mean / (r + mean)
        parts["r"] = r * (digamma(r + counts) - digamma(r)) - counts - r * grown - slope
    else:
        cell = slope = -mean
    if "idle" in values:
        idle = expit(values["idle"])
        empty = idle + (1 - idle) * np.exp(np.clip(cell, -300, 0))
        active = np.where(counts == 0, 1 - idle / empty, 1)
        cell = np.where(counts == 0, np.log(empty), cell + np.log1p(-idle))
        slope = slope * active
        parts = {name: each * active for name, each in parts.items()} | {"idle": 1 - active - idle}
    return cell, slope, parts


def _factor_nodes(people: Histories, values: Mapping[str, float]) -> tuple[Floats, Floats, dict[str, Floats]]:
    """Return the values of log θ to sum over for each user, their log weights, and the derivatives of those."""
    if "spread" not in values and "evenness" not in values:
        return np.zeros((len(people.first), 1)), np.zeros(1), {}
    variance, shape = np.exp(2 * values.get("spread", 0)), np.exp(values.get("evenness", 0))
    period = np.arange(len(people.counts))[:, None]
    surely = ((period >= people.first) | (people.joining is None)) & ((period <= people.last) | (people.hazard is None))
    expected, events = np.exp(values["rate"]) * people.exposure * surely, people.counts.sum(axis=0)
    r, idle = np.exp(values.get("r", 30)), expit(values.get("idle", -np.inf))
    mode = np.log((events + 1) / (expected.sum(axis=0) + 1))
    for _ in range(6):
        mean = expected * np.exp(mode)
        pull = (r + people.counts) * mean / (r + mean)
        if idle:
            pull *= np.where(people.counts, 1, 1 - idle / (idle + (1 - idle) * np.exp(-r * np.log1p(mean / r))))
        if "spread" in values:
            slope, curve = -mode / variance - 0.5, 1 / variance
        else:
            slope, curve = -shape * np.expm1(mode), shape * np.exp(mode)
        curve = curve + (pull * r / (r + mean)).sum(axis=0)
        mode = mode + np.clip((slope + events - pull.sum(axis=0)) / curve, -1.5, 1.5)
    width = 1 / np.sqrt(curve)[:, None]
    z = np.minimum(mode[:, None] + width * _NODES, 40)
    weights = np.log(width) + _LOG_WEIGHTS
    if "spread" in values:
        off = z + variance / 2
        density = -(off**2) / (2 * variance) - np.log(2 * np.pi * variance) / 2
        return z, weights + density, {"spread": off**2 / variance - off - 1}
    core = np.log(shape) + z - np.exp(z)
    return z, weights + shape * core - gammaln(shape), {"evenness": shape * (core + 1 - digamma(shape))}


def _memberships(people: Histories, cell: Floats) -> tuple[Floats, Floats, Floats]:
    """Sum over the periods of joining and leaving.

    Return the log-likelihood, the chance of having been a subscriber in each period, and the derivative by
    each period's hazard.
    """
    if people.hazard is None and people.joining is None:
        return cell.sum(axis=0), np.ones((1, 1, 1)), np.zeros((1, 1, 1))
    period = np.arange(len(cell))[:, None]
    hazard = np.zeros((len(cell), 1, 1)) if people.hazard is None else people.hazard[..., None]
    # Far out among the nodes, a floor keeps the differences of these sums from losing their digits.
    stayed = np.cumsum(np.maximum(cell, -1e9) - hazard, axis=0)
    value, present, by_hazard = stayed[-1], np.ones((1, 1, 1)), np.zeros((1, 1, 1))
    if people.hazard is not None:
        chance = np.maximum(-np.expm1(-hazard), 1e-200)
        chance[-1] = 1  # the log ends there either way
        allowed = np.where((period >= people.last)[..., None], hazard + np.log(chance), _NEVER)
        value, leaves = log_sum(stayed + allowed, axis=0)
        present = np.cumsum(leaves[::-1], axis=0)[::-1]
        by_hazard = leaves / chance
    if people.joining is not None:
        before = np.concatenate([np.zeros_like(stayed[:1]), stayed[:-1]])
        allowed = np.where(period <= people.first, (period > 0) * people.joining, _NEVER)[..., None]
        head, joins = log_sum(allowed - before, axis=0)
        value, present = value + head, present * np.cumsum(joins, axis=0)
    return value, present, by_hazard - present
