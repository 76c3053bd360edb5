"""What is people's own for life, besides their rate: their clock, their sizes and the length of their sessions.

Each is worked out afresh from the person's lifelong random numbers, so a dated change reaches everyone.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.special import gammainc, ndtr, ndtri

from quotasim.actuarial.heterogeneity import Heterogeneity, factor_of
from quotasim.actuarial.severity import Gamma
from quotasim.arrays import Floats
from quotasim.market.book import Book
from quotasim.market.demand.pattern import growth_of, length_scores
from quotasim.market.kernel.draws import NORMAL
from quotasim.market.streams import LIFELONG, Streams
from quotasim.scenario.segments import Segment
from quotasim.scenario.sessions import Sessions
from quotasim.scenario.tiers import Rhythm

_SCORES = np.linspace(-8, 8, 65)
_EVEN = 1e-18  # a variance of rates below which they rank nobody


def clock_shifts(book: Book, rhythm: Rhythm | None, streams: Streams) -> Floats | None:
    """Return the days by which each person's clock is ahead of the common one."""
    if not (rhythm and rhythm.shift_hours):
        return None
    return rhythm.shift_hours / 24 * streams.tabulated(NORMAL, "own hours", LIFELONG, book.id)


def size_factors(book: Book, segments: Iterable[Segment], streams: Streams) -> Floats | None:
    if not any(sigmas := [each.size_sigma or 0.0 for each in segments]):
        return None
    sigma = np.take(sigmas, book.segment)
    return np.exp(sigma * (streams.tabulated(NORMAL, "own size", LIFELONG, book.id) - sigma / 2))


def own_length_scores(book: Book, segments: Iterable[Segment], streams: Streams) -> Floats | None:
    """Return the lasting part of the normal score of each person's sessions' lengths."""
    lasting = [
        (n, each, each.sessions) for n, each in enumerate(segments) if each.sessions and each.sessions.persistence
    ]
    if not lasting:
        return None
    scores, drawn = np.zeros(len(book)), streams.tabulated(NORMAL, "own length", LIFELONG, book.id)
    for code, segment, sessions in lasting:
        rows = np.flatnonzero(book.segment == code)
        own, tie = drawn[rows], sessions.correlation
        if tie and segment.heterogeneity and factor_of(segment.heterogeneity).variance > _EVEN:
            own = tie * _rate_scores(book.factor[rows], segment.heterogeneity) + np.sqrt(1 - tie**2) * own
        scores[rows] = np.sqrt(sessions.persistence) * own
    return scores


def demand_factors(book: Book, segments: list[Segment], streams: Streams) -> Floats:
    """Return each person's mean demand over that of their segment."""
    sizes, scores = size_factors(book, segments, streams), own_length_scores(book, segments, streams)
    factors = book.factor * (1.0 if sizes is None else sizes)
    for code, segment in enumerate(segments):
        if segment.sessions and scores is not None:
            rows = np.flatnonzero(book.segment == code)
            factors[rows] *= _session_costs(scores[rows], segment.sessions)
    return factors


def _session_costs(scores: Floats, sessions: Sessions) -> Floats:
    """Return a session's mean cost at these lasting scores, over that of all sessions."""
    if sessions.persistence == 1:  # the cost then rises in steps, which a grid would blur
        return (
            np.cumsum(growth_of(sessions))[np.searchsorted(length_scores(sessions), scores)] / sessions.length.expected
        )
    return np.exp(np.interp(scores, _SCORES, _log_session_costs(sessions)))


def _rate_scores(factor: Floats, heterogeneity: Heterogeneity) -> Floats:
    """Return a normal score of the rate that is standard over sessions, of which heavy users have more.

    The lengths of all sessions together then have the distribution that the scenario states.
    """
    law = factor_of(heterogeneity)
    if isinstance(law, Gamma):
        shape = 1 / law.variance
        return ndtri(np.clip(gammainc(shape + 1, shape * factor), 1e-15, 1 - 1e-15))
    sigma = np.sqrt(np.log1p(law.variance))
    return np.log(np.maximum(factor, 1e-300)) / sigma - sigma / 2


@lru_cache(maxsize=64)
def _log_session_costs(sessions: Sessions) -> Floats:
    """Return the log of a session's mean cost at each of the lasting _SCORES, over that of all sessions."""
    bounds, growth, noise = length_scores(sessions)[:-1], growth_of(sessions), (1 - sessions.persistence) ** 0.5
    costs = [growth[0] + ndtr((score - bounds) / noise) @ growth[1:] for score in _SCORES]
    return np.log(np.divide(costs, sessions.length.expected))
