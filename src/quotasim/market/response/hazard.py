"""The hazard of leaving: the paper's equation 7."""

from functools import lru_cache

import numpy as np
from scipy.special import boxcox

from quotasim.actuarial.severity import Gamma
from quotasim.arrays import Floats, Ints
from quotasim.market.book import Book, Codes, Rows
from quotasim.market.kernel.columns import entries
from quotasim.market.record import PeriodRecord
from quotasim.market.streams import LIFELONG, Streams, quantile_table
from quotasim.market.timeline import Stage
from quotasim.scenario.segments import Churn


@lru_cache(maxsize=64)
def _coefficients(stage: Stage) -> Floats:
    rules = [segment.stated.churn or Churn(base_hazard=0) for segment in stage.segments]
    return np.array([[each.base_hazard, each.cap_hit, each.hit_count, each.limit_hit] for each in rules]).T.copy()


@lru_cache(maxsize=64)
def _by_history(stage: Stage, most_hits: int) -> Floats:
    """Return the hazard by hits so far, whether another limit was hit, whether the cap was, and segment."""
    base, cap_hit, hit_count, limit_hit = _coefficients(stage)
    hits, other, hit = np.indices((most_hits, 2, 2)).reshape(3, -1, 1)
    return (base * np.exp(np.minimum(cap_hit * hit + hit_count * hits + limit_hit * other, 700))).ravel()


@lru_cache(maxsize=64)
def is_on(stage: Stage) -> bool:
    return bool(_coefficients(stage)[0].any())


def hazard(book: Book, rows: Rows, now: PeriodRecord, streams: Streams) -> Floats:
    """Return h = h₀(t) · exp(cap_hit · 1[hit] + hit_count · hits so far + limit_hit · 1[another limit hit])."""
    segment, hits = book.segment[rows], book.hit_count[rows]
    table = _by_history(now.stage, 1 << int(hits.max(initial=0)).bit_length())
    kind: np.ndarray = hits.astype(np.int16 if len(table) < 2**15 else np.int64) * 4 + book.cap_hit[rows]
    if book.has("limit_hit"):
        kind += np.int16(2) * book.limit_hit[rows]
    hazards = entries(table, kind * len(now.stage.segments) + segment)
    for code, each in enumerate(now.stage.segments):
        if (rule := each.stated.churn) and (rule.tenure or rule.frailty_cv):
            own = np.flatnonzero(segment == code)
            hazards[own] *= _baseline_factor(rule, book.id[rows][own], book.joined[rows][own], now, streams)
    return hazards


def _baseline_factor(rule: Churn, ids: Ints, joined: Codes, now: PeriodRecord, streams: Streams) -> Floats:
    """Return what tenure and a person's own frailty put on `base_hazard`."""
    power, variance = rule.tenure or 0.0, (rule.frailty_cv or 0.0) ** 2
    opening = ids <= now.stage.world.subscribers
    age = np.where(opening, streams.sample(rule.age, "age", LIFELONG, ids), 0.0) if rule.age else np.zeros(len(ids))
    factor = (age + np.maximum(now.number - joined, 0) + 1) ** power
    if variance:
        # Those who are still there at some age are the less frail: their gamma has a smaller scale.
        lived = rule.base_hazard * _sum_of_powers(age, power)
        frailty = streams.tabulated(_frailties(variance), "frailty", LIFELONG, ids)
        factor *= frailty / (1 + variance * lived)
    return factor


def _sum_of_powers(age: Floats, power: float) -> Floats:
    """Return 1^power + 2^power + … + age^power. An integral stands for the terms after the second."""
    rest = boxcox(np.maximum(age, 2) + 0.5, power + 1) - boxcox(2.5, power + 1)
    return np.minimum(age, 1) + np.clip(age - 1, 0, 1) * 2.0**power + rest


@lru_cache(maxsize=64)
def _frailties(variance: float) -> Floats:
    return quantile_table(Gamma(mean=1, cv=max(variance**0.5, 1e-3)))
