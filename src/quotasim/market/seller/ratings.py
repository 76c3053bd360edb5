"""Experience rating: what each subscriber is expected to cost, relative to the book's level."""

from typing import NamedTuple

import numpy as np

from quotasim.arrays import Bools, Floats, Ints
from quotasim.market.book import Codes, Columns
from quotasim.market.kernel.compiling import compiled
from quotasim.market.kernel.fetching import at, read, write
from quotasim.market.kernel.vectors import WIDTH, columns, summed, where
from quotasim.market.seller.moves import Ratios
from quotasim.market.seller.statement import Statement

_FADE = 0.97  # of the weight of a subscriber's older periods, with each new one


class Files(Columns):
    """One row for each subscriber whom the seller knows, in the order of the book."""

    tier: Codes  # in the last period
    contract: Ints  # in the coming one
    mean: Floats  # of their cost at retail, each period's divided by that period's level
    last: Floats
    periods: Floats
    rating: Floats
    hit: Bools
    moved: Codes  # in the last period: 1 if at once, 2 if as ordered earlier


class Evidence(NamedTuple):
    """What one period says. Moments are sums over subscribers, in units of rating, per unit of rating."""

    level: float  # cost at retail per unit of rating
    restatement: float  # the factor that keeps earlier levels comparable with the new ratings
    second: float
    third: float
    fourth: float
    entrants: float  # the variance, in units of rating, that those newly rated bring to the total
    flow: Floats  # each joiner's cost, and each unforeseen mover's beyond what was expected


class Ratings:
    """Bühlmann credibility, kept up period by period: Z · own mean + (1 − Z) · the tier's mean."""

    def __init__(self, tiers: int) -> None:
        self.files, self.tiers = Files(), tiers
        self.total, self._second = 0.0, 0.0  # of all ratings; and the variance per unit of them
        self._surprise = np.zeros(2)  # actual and expected cost of those who had just hit the cap
        self._uplift = Ratios(tiers * tiers)  # in the period of a move, for each pair of tiers
        # People move in a heavy week, and bring a backlog along. So the next period is lighter, unless they had notice.
        self._settling = Ratios(3)

    def update(self, statement: Statement, expected_level: float) -> Evidence:
        files, known, new = self.files, len(self.files), Files(size := len(statement.retail))
        new.tier, new.contract, new.hit = statement.tier, statement.contract, statement.cap_hit
        stayed, own, new.mean, new.periods = np.empty(known, bool), np.empty(size), np.empty(size), np.empty(size)
        old = files.tier, files.rating, files.mean, files.periods, files.hit
        level, rated, *moments, actual, expected, longest = _absorb(
            *old, new.tier, statement.retail, expected_level, stayed, own, new.mean, new.periods
        )
        movers = (~stayed).nonzero()[0]
        flow = np.concatenate([self._note_moves(statement, expected_level), statement.retail[known:]])
        self._surprise = 0.9 * self._surprise + (actual, expected)
        if not known:  # one period cannot tell noise from lasting differences, so all of it counts as noise
            residual, rated = own - (own.mean() if size else 0), float(own.sum())
            square = residual * residual
            moments = [float(each.sum()) for each in (square, square * residual, square * square)]
        second, third, fourth = (each / (rated or 1.0) for each in moments)
        self._second = 0.8 * self._second + 0.2 * second if longest else second

        if self.tiers > 1:
            settled = (stayed & (files.moved > 0)).nonzero()[0]
            self._settling.note(files.moved[settled].astype(np.int64), files.last[settled], own[settled])
            new.moved[movers] = 1 + (files.contract[movers] % self.tiers == statement.tier[movers])
            new.mean[movers] *= self._settling.factors(new.moved[movers].astype(np.int64), own[movers])
            new.last = own
        new.rating = self.rate(new, own, stayed)
        self.files, self.total = new, float(new.rating.sum())
        entered = float(new.mean[movers].sum() + own[known:].sum()) if known else 0.0
        restatement = (rated + entered) / self.total if self.total > 0 else 1.0
        return Evidence(level, restatement, second, third, fourth, second * entered, flow)

    def drop(self, rows: Ints) -> tuple[float, float]:
        """Drop those who left. Return the restatement of the level, and the variance of what they took along.

        Leavers have often just hit the cap. What such people go on to cost is known from those who stayed.
        """
        files, before = self.files, self.total
        self.files = files.without(rows)
        self.total = after = float(self.files.rating.sum())
        if not after > 0:
            return 1.0, 0.0
        actual, expected = self._surprise
        excess = actual / expected - 1 if expected > 0 else 0.0
        hit_before, leaving = float(files.rating.take(files.hit.nonzero()[0]).sum()), files.rating[rows]
        hit_after = hit_before - float(leaving[files.hit[rows]].sum())
        restatement = 1 + excess * (hit_after / after - hit_before / before) / max(1 - hit_before / before, 0.1)
        return max(restatement, 0.1), self._second * float((leaving / files.periods[rows]).sum())

    def uplift(self, rows: Ints, tier: Ints) -> Floats:
        """Return the factor on these subscribers' cost that a move to `tier` brings."""
        return self._uplift.factors(self.files.tier[rows] * self.tiers + tier, self.files.rating[rows])

    def rescale(self, rows: Ints, factors: Floats) -> None:
        self.files.mean[rows] *= factors
        self.files.rating[rows] *= factors
        self.total = float(self.files.rating.sum())

    def _note_moves(self, statement: Statement, level: float) -> Floats:
        """Return the cost beyond the forecast of each who moved, or stayed, unforeseen; and learn from movers."""
        files, tiers = self.files, self.tiers
        if tiers == 1:
            return np.empty(0)
        rows = (files.contract != statement.contract[: len(files)]).nonzero()[0]
        rows = rows[files.contract[rows] % tiers != statement.tier[rows]]
        ordered, before, after = files.contract[rows] % tiers, level * files.rating[rows], statement.retail[rows]
        self._uplift.note(ordered * tiers + statement.tier[rows], before, after)
        return (after - before)[ordered == files.tier[rows]]

    def rate(self, files: Files, own: Floats, stayed: Bools) -> Floats:
        """Return the ratings of the new `files`, whose cost was `own`. `self.files` are still the last period's."""
        rating = np.empty(len(files))
        _credit(files.tier, files.mean, files.periods, self._second, np.empty((2, self.tiers)), rating)
        return rating


@compiled
def _absorb(
    old_tier: Codes,
    old_rating: Floats,
    old_mean: Floats,
    old_periods: Floats,
    old_hit: Bools,
    tier: Codes,
    cost: Floats,
    expected_level: float,
    stayed: Bools,
    own: Floats,
    mean: Floats,
    periods: Floats,
) -> tuple[float, float, float, float, float, float, float, bool]:
    """Take a period's cost into the files. Fill in who `stayed` on their tier, and their `own` cost over the level.

    Return, of those who stayed: the level, their rating, the sums of three powers of their residuals, and the actual
    and expected cost of those who had hit the cap. Then whether any file was longer than a period.
    """
    rated = spent = second = third = fourth = actual = expected = older = 0.0 * columns()
    for n in range(0, len(stayed), WIDTH):
        same = (read(old_tier, n) == read(tier, n)) & (n + columns() < len(stayed))
        rated, spent = rated + where(same, read(old_rating, n), 0.0), spent + where(same, read(cost, n), 0.0)
        write(stayed, n, same)
    level = summed(spent) / summed(rated) if summed(rated) > 0.0 else expected_level
    unit = level or expected_level or 1.0
    for n in range(0, len(cost), WIDTH):
        same, now, usual, length = read(stayed, n), read(cost, n) / unit, read(old_mean, n), read(old_periods, n)
        residual, hit = where(same, now - usual, 0.0), same & read(old_hit, n)
        square = residual * residual * (length / (length + 1.0))
        second, third, fourth = second + square, third + square * residual, fourth + square * square
        actual, expected = actual + where(hit, now, 0.0), expected + where(hit, read(old_rating, n), 0.0)
        older, length = older + (length > 1.0), where(same, length * _FADE, 0.0) + 1.0
        write(own, n, now)
        write(periods, n, length)
        write(mean, n, usual + (now - usual) / length)
    return (
        level,
        summed(rated),
        summed(second),
        summed(third),
        summed(fourth),
        summed(actual),
        summed(expected),
        summed(older) > 0.0,
    )


@compiled
def _credit(tier: Codes, mean: Floats, periods: Floats, second: float, by_tier: Floats, rating: Floats) -> None:
    """Fill in each `rating`, by way of each tier's mean and Bühlmann's k."""
    tiers = by_tier.shape[1]
    for code in range(tiers):
        heads = first = square = thinness = 0.0 * columns()
        for n in range(0, len(tier), WIDTH):
            on_it = (read(tier, n) == code) & (n + columns() < len(tier))
            own, thin = where(on_it, read(mean, n), 0.0), where(on_it, 1.0 / read(periods, n), 0.0)
            heads, first, square, thinness = heads + on_it, first + own, square + own * own, thinness + thin
        count = max(summed(heads), 1.0)
        collective = summed(first) / count
        within = second * collective
        between = summed(square) / count - collective * collective - within * (summed(thinness) / count)
        by_tier[0, code], by_tier[1, code] = collective, within / max(between, 0.05 * within + 1e-300)
    for n in range(0, len(tier), WIDTH):
        prior, k, length = at(by_tier, read(tier, n)), at(by_tier, read(tier, n) + tiers), read(periods, n)
        write(rating, n, prior + length / (length + k) * (read(mean, n) - prior))
