"""The seller's forecast of one period's loss, and the distribution behind it."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from quotasim.actuarial.measures import ordered, tail_measures
from quotasim.arrays import Floats
from quotasim.scenario.seller import Catastrophe

_SCORES = np.linspace(-5, 6, 1101)
_MASS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


@dataclass(frozen=True)
class Forecast:
    """What the seller expects of the coming period, in dollars. Alter one with `dataclasses.replace`."""

    expected_loss: float
    var: float
    tvar: float
    income: float


class Moments(NamedTuple):
    """The predictive distribution of loss, with the error of the seller's own estimates in it."""

    mean: float
    own_variance: float  # from subscribers' independent luck
    common_variance: float  # from whatever else has moved the book
    skewness: float
    freedom: float  # the degrees of freedom with which the variance is known

    def forecast(self, income: float, level: float, belief: Catastrophe | None) -> Forecast:
        """Read VaR and TVaR off a Student's t with a normal-power term for skew, mixed with catastrophes."""
        skew = min(max(self.skewness, -0.3), 2.0)
        scores = np.maximum(_SCORES, -3 / skew) if skew > 0 else _SCORES
        standard = _student(round(min(max(self.freedom, 3), 400))) + skew / 6 * (scores**2 - 1)
        values = np.maximum(self.mean + math.sqrt(self.own_variance + self.common_variance) * standard, 0)
        if belief is None or not belief.probability:
            return Forecast(self.mean, *tail_measures(values, _MASS, level), income)
        chance = belief.probability
        mixture = ordered(np.append(values, belief.size * values), np.append((1 - chance) * _MASS, chance * _MASS))
        return Forecast(self.mean * (1 + chance * (belief.size - 1)), *tail_measures(*mixture, level), income)


@lru_cache(maxsize=512)
def _student(freedom: int) -> Floats:
    return stdtrit(freedom, ndtr(_SCORES))
