"""Leaving: the paper's equation 7."""

from functools import lru_cache

import numpy as np

from quotasim.arrays import Bools, Floats
from quotasim.market.book import Book, Rows
from quotasim.market.streams import Streams
from quotasim.market.timeline import Stage
from quotasim.scenario.segments import Churn


@lru_cache(maxsize=64)
def _coefficients(stage: Stage) -> Floats:
    rules = [kind.segment.churn or Churn(base_hazard=0) for kind in stage.kinds]
    return np.array([[each.base_hazard, each.cap_hit, each.hit_count, each.limit_hit] for each in rules]).T.copy()


def is_on(stage: Stage) -> bool:
    return bool(_coefficients(stage)[0].any())


def hazard(book: Book, rows: Rows, stage: Stage) -> Floats:
    """Return h = base_hazard · exp(cap_hit · 1[hit] + hit_count · hits so far + limit_hit · 1[another limit hit])."""
    base, cap_hit, hit_count, limit_hit = _coefficients(stage)
    segment = book.segment[rows].astype(np.int64)
    exponent = cap_hit.take(segment) * book.cap_hit[rows] + hit_count.take(segment) * book.hit_count[rows]
    if limit_hit.any():
        exponent += limit_hit.take(segment) * book.limit_hit[rows]
    return base.take(segment) * np.exp(np.minimum(exponent, 700))


def gives_notice(book: Book, hazards: Floats, streams: Streams, period: int) -> Bools:
    """Tell who cancels: each with probability 1 − e^(−h)."""
    return streams.uniform("churn", period, book.id) < -np.expm1(-hazards)
