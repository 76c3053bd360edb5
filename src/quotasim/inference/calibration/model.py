"""A candidate model of a log: its parameters, and the likelihood of each user with its gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from quotasim.arrays import Floats
from quotasim.inference.calibration.histories import Histories, log_sum, terms
from quotasim.inference.calibration.panel import QUARTERS, Panel
from quotasim.inference.calibration.sizes import Bins
from quotasim.scenario.segments import Behavior

#: g(behavior, period_days, days since the reset, share of the cap used)
Response = Callable[[Behavior, float, Floats, Floats], Floats]
Values = dict[str, float]
Range = tuple[float, float, float]  # start, lowest, highest

BEHAVIOR = ("post_reset", "front_loading", "pull_forward", "rationing")
HITS = ("cap_hit", "hit_count")
_STEP = 1e-6
# Logarithms, but for the logit of `idle` and for the coefficients of g and of churn.
_COUNTS: dict[str | None, dict[str, Range]] = {
    None: {},
    "poisson": {},
    "negative_binomial": {"r": (0.5, -4.0, 7.0)},
    "zero_inflated_negative_binomial": {"r": (0.5, -4.0, 7.0), "idle": (-2.0, -7.0, 3.0)},
    "lognormal": {"spread": (-0.3, -3.0, 1.09)},
    "gamma": {"evenness": (0.5, -2.3, 6.0)},
}
_PIECES: dict[str, dict[str, Range]] = {
    "weekdays": {f"day{n}": (0.0, -9.0, 9.0) for n in range(1, 7)},
    "hours": {f"quarter{n}": (0.0, -9.0, 9.0) for n in range(1, QUARTERS)},
    "behavior": dict.fromkeys(BEHAVIOR, (0.0, 0.0, 50.0)),
    "churn": {"base_hazard": (-3.5, -10.0, 1.0)},
    "churn_at_cap": dict.fromkeys(HITS, (0.0, 0.0, 8.0)),
    "arrivals": {"arrivals": (-3.5, -10.0, 5.0)},
}


@dataclass(frozen=True)
class Shape:
    """The choices that make a model."""

    severity: str
    frequency: str = "negative_binomial"
    heterogeneity: str | None = None
    segments: int = 1
    pieces: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Setting:
    """What all candidates share."""

    bins: Bins
    days: float
    response: Response
    tiers: int  # with several, each is one segment
    never_seen: float | None  # for each user seen, if the number of subscribers is known


class Scored(NamedTuple):
    value: Floats  # by user
    gradient: Floats  # by user and parameter
    membership: Floats  # by segment and user


def own(values: Values, segment: int) -> Values:
    """Return a segment's parameters, which are kept under keys such as "0.rate"."""
    prefix = f"{segment}."
    return {key.removeprefix(prefix): value for key, value in values.items() if key.startswith(prefix)}


def rhythm(values: Values, stem: str, length: int) -> Floats:
    weights = np.exp([values.get(f"{stem}{n}", 0.0) for n in range(length)])
    return weights / weights.mean()


class Model:
    def __init__(self, shape: Shape, setting: Setting) -> None:
        self.shape, self.setting = shape, setting
        self.size_ranges = setting.bins.parameters(shape.severity)
        each = {"rate": (0.0, -7.0, 13.8)} | _COUNTS[shape.frequency] | _COUNTS[shape.heterogeneity] | self.size_ranges
        self.ranges = {f"{n}.{name}": span for n in range(shape.segments) for name, span in each.items()}
        self.ranges |= {f"{n}.share": (0.0, -8.0, 8.0) for n in range(1, shape.segments)}
        self.ranges |= {name: span for piece in sorted(shape.pieces) for name, span in _PIECES[piece].items()}
        self.names = list(self.ranges)
        self._place = {name: n for n, name in enumerate(self.names)}
        self._timing = [name for name in self.names if name.startswith(("day", "quarter")) or name in BEHAVIOR]

    @property
    def size(self) -> int:
        """The number of parameters, an empirical severity's weights included."""
        return len(self.names) + (len(self.setting.bins.edges) - 1) * (self.shape.severity == "empirical")

    def shares(self, values: Values) -> Floats:
        logits = np.array([values.get(f"{n}.share", 0.0) for n in range(self.shape.segments)])
        return log_sum(logits, axis=0)[1]

    def size_values(self, values: Values, segment: int) -> Values:
        return {name: values[f"{segment}.{name}"] for name in self.size_ranges}

    def score(self, values: Values, panel: Panel) -> Scored:
        """Return the likelihood of each user, given that they are in the log."""
        log_factor, slopes = self._log_factor(values, panel)
        exposure, by_timing = _exposure(panel, log_factor, slopes)
        hazard, causes = _hazard(values, panel.hits)
        people = Histories(panel.counts, exposure[:, :-1], *panel.active_span, hazard, values.get("arrivals"))
        value, gradient, membership = self._mix(values, people, causes, by_timing[:, :-1], panel)
        gradient[:, [self._place[name] for name in self._timing]] += panel.events @ slopes
        value = value + panel.events @ log_factor

        cohorts, log_missed, by_missed = self._missed(values, exposure[:, -1:], by_timing[:, -1:])
        if (others := self.setting.never_seen) is not None:
            return Scored(value + others * log_missed[0], gradient + others * by_missed[0], membership)
        found = cohorts * -np.expm1(log_missed)
        by_found = -(cohorts * np.exp(log_missed)) @ by_missed
        if "arrivals" in values:
            by_found[self._place["arrivals"]] = found[1:].sum()
        return Scored(value - np.log(found.sum()), gradient - by_found / found.sum(), membership)

    def seen(self, values: Values, panel: Panel) -> float:
        """Return how many users the log shows for each subscriber of its first period."""
        exposure, by_timing = _exposure(panel, *self._log_factor(values, panel))
        cohorts, log_missed, _ = self._missed(values, exposure[:, -1:], by_timing[:, -1:])
        return float(cohorts @ -np.expm1(log_missed))

    def staying(self, values: Values, panel: Panel) -> Floats:
        """Return the share of the book that stays after each period, at the cap hits of its active users."""
        hazard = _hazard(values, panel.hits)[0]
        if hazard is None:
            return np.ones(len(panel.hits))
        period, (first, last) = np.arange(len(hazard))[:, None], panel.active_span
        there = ((period >= first) & (period <= last)) + 1e-9
        return np.average(np.exp(-hazard), axis=1, weights=there)

    def _missed(self, values: Values, exposure: Floats, by_timing: Floats) -> tuple[Floats, Floats, Floats]:
        """By period of joining, return the cohort's size, the log chance of never being seen, and its gradient."""
        joined = np.arange(len(exposure) if "arrivals" in values else 1)
        entered = (np.arange(len(exposure))[:, None] >= joined) * 1.0
        hazard, causes = _hazard(values, 0 * entered)
        hazard = None if hazard is None else hazard * entered
        causes = {name: slope * entered for name, slope in causes.items()}
        unseen = Histories(0 * entered, exposure * entered, joined, joined, hazard, None)
        by_timing = np.broadcast_to(by_timing, (*entered.shape, by_timing.shape[2]))
        log_missed, by_missed, _ = self._mix(values, unseen, causes, by_timing, None)
        return np.exp(values.get("arrivals", 0.0) * (joined > 0)), np.minimum(log_missed, -1e-9), by_missed

    def _mix(
        self, values: Values, people: Histories, causes: dict[str, Floats], by_timing: Floats, panel: Panel | None
    ) -> tuple[Floats, Floats, Floats]:
        """Sum over the segments. Without a `panel`, the people have no events and no known tier."""
        shares, place = self.shares(values), self._place
        logs = np.zeros((len(shares), len(people.first)))
        gradients = np.zeros((*logs.shape, len(self.names)))
        for n, gradient in enumerate(gradients):
            found = terms(people, own(values, n))
            logs[n] = found.value + np.log(shares[n])
            for name, each in found.by_name.items():
                gradient[:, place[name if name == "arrivals" else f"{n}.{name}"]] = each
            timing = np.einsum("pu,puk->uk", found.by_log_exposure, by_timing)
            gradient[:, [place[name] for name in self._timing]] = timing
            for name, slope in causes.items():
                gradient[:, place[name]] = (found.by_hazard * slope).sum(axis=0)
            for other in range(1, len(shares)):
                gradient[:, place[f"{other}.share"]] = (other == n) - shares[other]
            if panel is not None:
                sizes = self.size_values(values, n)
                chances, slopes = _with_slopes(
                    lambda each: self.setting.bins.log_chances(self.shape.severity, each), sizes, list(sizes)
                )
                logs[n] += panel.sizes @ chances - 1e30 * (panel.group != n) * (self.setting.tiers > 1)
                gradient[:, [place[f"{n}.{name}"] for name in sizes]] = panel.sizes @ slopes
        value, membership = log_sum(logs, axis=0)
        return value, np.einsum("su,suk->uk", membership, gradients), membership

    def _log_factor(self, values: Values, panel: Panel) -> tuple[Floats, Floats]:
        """Return log(rhythm · g) in each state, and its derivatives."""

        def weekly(values: Values) -> Floats:
            return np.log(np.outer(rhythm(values, "day", 7), rhythm(values, "quarter", QUARTERS)).ravel())

        def response(values: Values) -> Floats:
            behavior = Behavior(**values)
            return np.nan_to_num(np.log(self.setting.response(behavior, self.setting.days, panel.time, panel.used)))

        coefficients = {name: values[name] for name in BEHAVIOR if name in values}
        logs, slopes = _with_slopes(weekly, values, self._timing[len(coefficients) :])
        if not coefficients:
            return logs[panel.slot], slopes[panel.slot]
        log_g, by_g = _with_slopes(response, coefficients, list(coefficients))
        return logs[panel.slot] + log_g, np.hstack([by_g, slopes[panel.slot]])  # "behavior" sorts first


def _exposure(panel: Panel, log_factor: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Return the integral of rhythm · g over the time at risk, by period and user, and the slopes of its logarithm."""
    factor = np.exp(log_factor)[:, None]
    sums = (panel.at_risk @ np.hstack([factor, factor * slopes])).reshape(len(panel.counts), panel.users + 1, -1)
    return sums[..., 0], sums[..., 1:] / np.maximum(sums[..., :1], 1e-300)


def _hazard(values: Values, hits: Floats) -> tuple[Floats | None, dict[str, Floats]]:
    """Return the hazard at each period's end, and its derivative by each coefficient."""
    if "base_hazard" not in values:
        return None, {}
    causes = {"base_hazard": np.ones_like(hits), "cap_hit": hits, "hit_count": np.cumsum(hits, axis=0)}
    causes = {name: each for name, each in causes.items() if name in values}
    hazard = np.exp(np.minimum(sum(values[name] * each for name, each in causes.items()), 5))
    return hazard, {name: hazard * each for name, each in causes.items()}


def _with_slopes(function: Callable[[Values], Floats], values: Values, names: list[str]) -> tuple[Floats, Floats]:
    at = function(values)
    slopes = [(function(values | {name: values[name] + _STEP}) - at) / _STEP for name in names]
    return at, np.reshape(slopes, (len(names), len(at))).T
