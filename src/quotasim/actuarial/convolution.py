"""One subscriber's demand in a period, S = S₁ + … + S_N, by FFT.

Clipping each event at x leaves the distribution of S below x as it is. So the body is computed on a fine grid,
and the tail on ever coarser ones, each eight times as long: a heavy tail is followed as far as it goes.
"""

import math
from dataclasses import dataclass

import numpy as np

from quotasim.actuarial.aggregate import MOST_POINTS, Aggregate, lattice_step
from quotasim.actuarial.composite import Recipe, Severity, recipe_of
from quotasim.actuarial.frequency import CountLaw, Frequency
from quotasim.actuarial.heterogeneity import Heterogeneity
from quotasim.actuarial.severity import Atoms, Size
from quotasim.arrays import Complexes, Floats
from quotasim.errors import InputError

_TILT = 20.0  # damps what the FFT wraps around by e^-20
_POINTS, _GROWTH, _MOST_GRIDS = 2048, 8, 60


def compound(
    frequency: Frequency, severity: Severity, heterogeneity: Heterogeneity | None = None, *, step: float | None = None
) -> Aggregate:
    """Return the distribution of one subscriber's demand in a period.

    Parameters
    ----------
    frequency, severity, heterogeneity
        Distributions from this package.
    step
        One even grid with this step, on which the severity keeps its mean. By default the grid is chosen.
    """
    if step is not None and not 0 < step < math.inf:
        raise InputError(f"step must be a positive number, not {step!r}.")
    return Demand(frequency._law, recipe_of(severity), heterogeneity).distribution(fineness=16, step=step)


def size_survival(recipe: Recipe, step: float, points: int) -> Floats:
    """Return P(size > k · step) for k below `points`, for an event size moved onto the grid with its mean kept."""
    return _Grid(step, points).survival(_Grid(step, points).shortfall(recipe))


class _Grid:
    """Generating functions of survival probabilities. Unlike those of probabilities, they keep a tail's digits."""

    def __init__(self, step: float, points: int) -> None:
        from scipy import fft, special

        self.step, self.points, self._length = step, points, fft.next_fast_len(2 * points, real=True)
        self._damping = np.exp(-_TILT / self._length * np.arange(points))
        turns = np.arange(self._length // 2 + 1)
        self._one_less_z = -special.expm1(-(_TILT + 2j * np.pi * turns) / self._length)

    def shortfall(self, recipe: Recipe) -> Complexes:
        """Return 1 − E[z^size]."""
        if recipe.correlation and len(recipe.amounts) > 1:
            raise InputError("'correlation' ties the parts of an event together, and the FFT needs them independent.")
        total = np.zeros_like(self._one_less_z)
        for share, prices in zip(recipe.shares, recipe.prices, strict=True):
            own = np.zeros_like(total)
            for amount, price in zip(recipe.amounts, prices, strict=True):
                if price > 0:
                    own += (1 - own) * self._part(amount, price)
            total += share * own
        return total

    def _part(self, amount: Size, price: float) -> Complexes:
        from scipy import fft

        edges = np.arange(self.points + 1) * (self.step / price)
        areas = (
            np.diff(amount.limited_mean(edges)) if math.isinf(amount.expected) else -np.diff(amount.stop_loss(edges))
        )
        return self._one_less_z * fft.rfft(areas * (price / self.step) * self._damping, self._length)

    def survival(self, shortfall: Complexes) -> Floats:
        from scipy import fft

        return fft.irfft(shortfall / self._one_less_z, self._length)[: self.points] / self._damping


@dataclass(frozen=True, eq=False)
class Demand:
    law: CountLaw
    recipe: Recipe
    heterogeneity: Heterogeneity | None

    def distribution(
        self, fineness: int, cap: float = math.inf, halt: bool = False, tail: float = 1e-12, step: float | None = None
    ) -> Aggregate:
        """Follow the distribution until `tail` is left, or with `halt` up to the cap. The cap is on the grid."""
        if not self.law.rate or not self.recipe.expected:
            return Aggregate(np.zeros(1), np.ones(1), 0.0, 0.0)
        size, square = self._typical_size()
        law = self.law
        events = law.rate + law.truncated
        top = events * size + 6 * math.sqrt(events * square + law.mixing * (events * size) ** 2)
        points = min(fineness * max(_POINTS, math.ceil(4 * top / math.sqrt(square))), MOST_POINTS // 2)
        even = step or self._lattice()
        smooth = step is None and not (even and min(top, cap) / even < MOST_POINTS / 4)
        laws, shares = self._mixture(fineness, min(cap, 30 * top) / size, square / size**2)

        edges, survival = np.zeros(1), np.empty(0)
        for _ in range(_MOST_GRIDS):
            end = cap if edges[-1] < cap < 2 * top else top
            if not smooth and end / even < MOST_POINTS / 2:
                grid = _Grid(even, math.ceil(end / even) + 2)
            else:
                grid = _Grid(end / (points - 2), points)
            fresh = self._survival(grid, laws, shares)
            ends = grid.step * np.arange(1, grid.points + 1)
            new = ends > edges[-1] + 1e-9 * grid.step
            edges, survival = np.append(edges, ends[new]), np.append(survival, fresh[new])
            if survival[-1] < tail or (halt and edges[-1] > cap):
                break
            top = _GROWTH * end

        survival = np.minimum.accumulate(np.clip(survival, 0, 1))
        mass = -np.diff(survival, prepend=1, append=0)
        expected, variance = self._moments(laws, shares)
        beyond = max(expected - float((edges * mass).sum()), 0.0)
        if smooth:
            return Aggregate(edges, mass, expected, variance, beyond, float(edges[1]))
        return Aggregate(np.round(edges, 9), mass, expected, variance, beyond)

    def _survival(self, grid: _Grid, laws: list[CountLaw], shares: Floats) -> Floats:
        from scipy.special import expm1

        shortfall = grid.shortfall(self.recipe)
        total = np.zeros_like(shortfall)
        for law, share in zip(laws, shares, strict=True):
            total -= share * law.scale * expm1(law.log_pgf(shortfall))
        return grid.survival(total)

    def _mixture(self, fineness: int, events: float, lumpiness: float) -> tuple[list[CountLaw], Floats]:
        """Stand in for the lifelong factor by points so close that their distributions of demand overlap."""
        from scipy.special import ndtr

        if self.heterogeneity is None:
            return [self.law], np.ones(1)

        def factor(scores: Floats) -> Floats:
            assert self.heterogeneity is not None
            return self.heterogeneity._factor._invert(ndtr(scores), ndtr(-scores))

        slope = max(float(np.diff(np.log(factor(np.array([1.0, 2.0]))))[0]), 1e-9)
        spread = math.sqrt(min(self.law.mixing, 0.1) + lumpiness / max(events, 1))
        gap = max(min(0.5, spread / slope), 0.01) / fineness**0.25
        scores = np.arange(-6.5, 7.5 + 2 * min(slope, 3), gap)
        shares = np.exp(-(scores**2) / 2)
        return [self.law.times(max(each, 1e-100)) for each in factor(scores)], shares / shares.sum()

    def _moments(self, laws: list[CountLaw], shares: Floats) -> tuple[float, float]:
        count, pairs = (float(np.dot(shares, [getattr(law, key) for law in laws])) for key in ("expected", "pairs"))
        size, square = self.recipe.expected, self.recipe.second_moment
        if math.isinf(square):
            return count * size, math.inf
        return count * size, count * square + (pairs - count**2) * size**2

    def _typical_size(self) -> tuple[float, float]:
        """Return an event's mean and mean square, with its far tail left out."""
        ranks = (np.arange(500) + 0.5) / 500
        parts = np.array([amount.quantile(ranks) for amount in self.recipe.amounts])
        sizes = np.einsum("m,mp,pr->r", self.recipe.shares, self.recipe.prices, parts)
        if not sizes.any():
            return self.recipe.expected, self.recipe.second_moment
        return float(sizes.mean()), float((sizes**2).mean())

    def _lattice(self) -> float:
        """Return the step of a grid that holds every event exactly, or 0."""
        if not all(isinstance(amount, Atoms) for amount in self.recipe.amounts):
            return 0.0
        atoms = [np.array(amount._atoms[0]) for amount in self.recipe.amounts]  # type: ignore[attr-defined]
        costs = [np.outer(prices, values).ravel() for prices, values in zip(self.recipe.prices.T, atoms, strict=True)]
        return lattice_step(np.concatenate(costs))
