"""The seller's forecast of one period's loss, and the distribution behind it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from quotasim.actuarial.measures import tail_measures
from quotasim.arrays import Floats

_SCORES = np.linspace(-5, 6, 1101)
_MASS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


@dataclass(frozen=True)
class Forecast:
    """What the seller expects of the coming period, in dollars. Alter one with `dataclasses.replace`."""

    expected_loss: float
    var: float
    tvar: float
    income: float


class Risk(NamedTuple):
    """With this `chance`, a period's loss is on average `size` times what it would have been."""

    chance: float
    size: float
    sigma: float = 0.0  # of the logarithm of size − 1
    doubt: float = 0.0  # the variance of the estimate of the size, in periods' worth of luck


class Losses(NamedTuple):
    """A distribution of loss, in rising order."""

    values: Floats
    mass: Floats
    mean: float

    def forecast(self, income: float, level: float) -> Forecast:
        return Forecast(self.mean, *tail_measures(self.values, self.mass, level), income)


class Moments(NamedTuple):
    """The predictive distribution of loss, with the error of the seller's own estimates in it."""

    mean: float
    own_variance: float  # from subscribers' independent luck
    common_variance: float  # from whatever else has moved the book
    skewness: float
    freedom: float  # the degrees of freedom with which the variance is known

    @property
    def sd(self) -> float:
        return math.sqrt(self.own_variance + self.common_variance)

    def scaled(self, mean: float, own_variance: float) -> "Moments":
        """Return the moments with these factors on the mean and on subscribers' own variance."""
        return Moments(self.mean * mean, self.own_variance * own_variance, self.common_variance * mean**2, *self[3:])

    def losses(self, risks: Sequence[Risk]) -> Losses:
        """Return a Student's t with a normal-power term for skew, mixed with what may befall the period."""
        skew = min(max(self.skewness, -0.3), 2.0)
        scores = np.maximum(_SCORES, -3 / skew) if skew > 0 else _SCORES
        luck = self.sd * (_student(round(min(max(self.freedom, 3), 400))) + skew / 6 * (scores**2 - 1))
        calm = np.maximum(self.mean + luck, 0)
        if not risks:
            return Losses(calm, _MASS, self.mean)
        chances = [1 - sum(each.chance for each in risks), *(each.chance for each in risks)]
        values = np.concatenate([calm, *(self._struck(each, luck) for each in risks)])
        mean = self.mean * (1 + sum(each.chance * (each.size - 1) for each in risks))
        order = values.argsort(kind="stable")
        return Losses(values.take(order), np.concatenate([each * _MASS for each in chances]).take(order), mean)

    def _struck(self, risk: Risk, luck: Floats) -> Floats:
        if not (risk.sigma and self.mean * (risk.size - 1) > 0):
            return risk.size * np.maximum(self.mean + math.sqrt(1 + risk.doubt) * luck, 0)
        # The lognormal excess takes in the period's luck, by its variance.
        excess = self.mean * (risk.size - 1)
        whole = risk.size * self.sd
        taken = min(whole, excess)
        sigma = math.sqrt(math.log(math.exp(risk.sigma**2) + (taken / excess) ** 2))
        beyond = math.sqrt(1 - (taken / whole) ** 2) if whole else 0.0  # what it cannot take in
        return np.maximum(self.mean + excess * np.exp(sigma * (_SCORES - sigma / 2)) + beyond * risk.size * luck, 0)


@lru_cache(maxsize=512)
def _student(freedom: int) -> Floats:
    return stdtrit(freedom, ndtr(_SCORES))
