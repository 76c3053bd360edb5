"""Serving subscribers whose class has an `intensity` method of its own, at Python's speed.

The kernel's own `walk` runs uncompiled and asks the method at each candidate. Thinning needs an upper bound on
the method, which is found by probing it. Any bound that is high enough gives the same events.
"""

import itertools
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from quotasim.arrays import Ints
from quotasim.market.intensity import Intensity, checked
from quotasim.market.kernel.candidates import gather
from quotasim.market.kernel.inputs import Call, Served
from quotasim.market.kernel.loop import fits, walk
from quotasim.market.kernel.workspace import Workspace

_MARGIN = 1.25
_EDGE = 1 - 1e-9
_PROBES = list(itertools.product((0.0, 0.5, _EDGE), (0.0, 0.5, _EDGE)))


class _BoundExceededError(Exception):
    pass


def serve(rows: Ints, asking: Callable[[int], Intensity], call: Call, work: Workspace, served: Served) -> None:
    """Serve each row with the g that `asking` returns for it."""
    days = call.habits.days
    # One subscriber is surveyed hour by hour, for short peaks. A few probes then scale that peak to the others.
    first = partial(_ask, asking(rows[0]), days, np.inf)
    hours = (np.arange(max(round(24 * days), 168)) + 0.5) / max(round(24 * days), 168)
    survey = itertools.chain(
        itertools.product(hours.tolist(), (0.0, 0.5, _EDGE)),
        itertools.product((0.0, 0.5, _EDGE), np.linspace(0, 1, 51).tolist()),
    )
    peak, usual = _highest(first, survey), _highest(first, _PROBES)
    for row in rows.tolist():
        method = asking(row)
        own = _highest(partial(_ask, method, days, np.inf), _PROBES)
        bound = _MARGIN * max(peak, own * (peak / usual if usual else 1.0), 1.0)
        while True:
            try:
                _serve_one(row, partial(_ask, method, days, bound), bound, call, work, served)
                break
            except _BoundExceededError as exceeded:
                peak = max(peak, exceeded.args[0])
                bound = _MARGIN * peak


def _highest(g: Callable[[float, float], float], points: Iterable[tuple[float, float]]) -> float:
    return max(itertools.starmap(g, points))


def _ask(method: Intensity, days: float, bound: float, elapsed: float, share: float) -> float:
    arguments = float(days * (1 - elapsed)), float(share)
    value = checked(method(*arguments), *arguments)
    if value > bound:
        raise _BoundExceededError(value)
    return value


def _serve_one(
    row: int, g: Callable[[float, float], float], bound: float, call: Call, work: Workspace, served: Served
) -> None:
    stream, people, habits, sizes, curve, clock, plan, limits = call
    curve = curve._replace(envelope=np.array([2 * bound], np.float32), top=bound)
    while True:
        found = gather(row, stream, people, habits, sizes, curve, clock, work.scratch)
        if fits(row, found, people, limits, work.scratch):
            break
        work.grow()
    written = [work.scratch.cursors, work.scratch.profile, *(() if limits is None else (limits,))]
    before = [array.copy() for array in written]
    try:
        walk.__wrapped__(row, found, g, people, habits, sizes, curve, plan, limits, work.scratch, served, True)  # type: ignore[attr-defined]
    except _BoundExceededError:
        for array, kept in zip(written, before, strict=True):
            array[:] = kept
        raise
