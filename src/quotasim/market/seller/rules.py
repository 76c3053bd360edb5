"""The update rules. Each comes down to weights on the past periods' sufficient statistics.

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
        self._relevance: Floats = np.empty(0)  # of each period: 1 until a break devalues it
        self._posterior = np.inf  # variance of the level, relative to its square
        self.fitted: Floats = np.empty(0)  # as of the last refit
        self.periods = 0.0  # how many the estimates rest on, in effect

    def _fit(self, weights: Floats) -> None:
        self.fitted, self.periods = weights, 1 / float((weights * weights).sum())

    def start_from_prior(self, periods: float, noise: float) -> None:
        """Put a prior belief, worth some periods of data, before the first period."""
        self._latest = self._relevance = np.ones(1)
        self._fit(self._latest)
        self._posterior = noise / periods

    def observe(self, rule: Reserve, period: int, noise: float, drift: float, step: float = 0.0) -> None:
        """Add a period. `noise` is the relative variance of its level, `drift` that of the change since the last.

        `step` is that of a break which the seller knows of, such as new terms. Every rule forgets by so much.
        """
        noise = max(noise, 1e-18)
        if step and len(self._latest):
            worth = 1 / ((self._latest**2).sum() + step / noise)  # of the past, in periods
            if worth < 1:  # or it says more than the new period does, and the rule's own fading will do
                self._relevance = self._relevance * worth / self._relevance.sum()
        relevance = self._relevance = np.append(self._relevance[1 - MEMORY :], 1.0)
        if rule.update == "rolling":
            latest = relevance * (np.arange(len(relevance), 0, -1) <= rule.window)
        else:
            smoothed = max(rule.smoothing, 1 / relevance.sum())
            gain = self._bayes_gain(rule, noise, drift + step) if rule.update == "bayes" else smoothed
            latest = np.append(self._latest * (1 - gain), gain)[-MEMORY:]
        self._latest = latest / latest.sum()
        if period % rule.refit_every and (held := np.append(self.fitted, 0)[-MEMORY:]).any():
            self._fit(held / held.sum())
        else:
            self._fit(self._latest)

    def keep_last(self, periods: int, noise: float) -> None:
        """Forget all that came before a jump."""
        self._relevance = (np.arange(len(self._relevance), 0, -1) <= periods).astype(float)
        self._latest = self._relevance / self._relevance.sum()
        self._fit(self._latest)
        self._posterior = noise / periods

    def _bayes_gain(self, rule: Reserve, noise: float, drift: float) -> float:
        prior = self._posterior / rule.discount + drift
        gain = 1 / (1 + noise / max(prior, 1e-18))
        self._posterior = gain * noise
        return gain
