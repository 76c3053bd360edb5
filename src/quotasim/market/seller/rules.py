"""The three update rules. Each comes down to weights on the past periods' sufficient statistics.

The level of cost is taken to be normal and the hazards of demand constant within a bin, so that equal weights
on a window give the maximum-likelihood estimates, and the Bayesian gain gives the conjugate posterior means.
"""

import numpy as np

from quotasim.arrays import Floats
from quotasim.scenario.seller import MEMORY, Reserve


class Weights:
    """The weights of the periods observed, oldest first."""

    def __init__(self) -> None:
        self._latest: Floats = np.empty(0)
        self._posterior = np.inf  # variance of the level, relative to its square
        self.fitted: Floats = np.empty(0)  # as of the last refit

    def start_from_prior(self, periods: float, noise: float) -> None:
        """Put a prior belief, worth some periods of data, before the first period."""
        self._latest = self.fitted = np.ones(1)
        self._posterior = noise / periods

    def observe(self, rule: Reserve, period: int, noise: float, drift: float) -> None:
        """Add a period. `noise` is the relative variance of its level, `drift` that of the change since the last."""
        seen = len(self._latest) + 1
        if rule.update == "rolling":
            latest = (np.arange(seen) >= seen - rule.window).astype(float)
        else:
            gain = self._bayes_gain(rule, noise, drift) if rule.update == "bayes" else max(rule.smoothing, 1 / seen)
            latest = np.append(self._latest * (1 - gain), gain)
        self._latest = latest[-MEMORY:] / latest[-MEMORY:].sum()
        held = np.append(self.fitted, 0)[-MEMORY:]
        self.fitted = self._latest if period % rule.refit_every == 0 or not held.any() else held / held.sum()

    def _bayes_gain(self, rule: Reserve, noise: float, drift: float) -> float:
        noise = max(noise, 1e-18)
        prior = self._posterior / rule.discount + drift
        gain = 1 / (1 + noise / max(prior, 1e-18))
        self._posterior = gain * noise
        return gain
