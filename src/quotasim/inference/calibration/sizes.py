"""The sizes of events, grouped into bins, so that one likelihood serves every family and any number of rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, sparse

from quotasim.actuarial.severity import Constant, Empirical, Gamma, Lognormal, Size, SplicedPareto
from quotasim.arrays import Bools, Floats, Ints
from quotasim.inference.logs.state import PRICE_LIST

_LEVELS = np.concatenate([[0.002, 0.01], np.arange(1, 19) / 20, 1 - 0.1 * 0.6 ** np.arange(1, 19)])
_TAIL = 0.95
_TINY = 1e-300
_FAMILIES: dict[str, Any] = {
    "lognormal": Lognormal,
    "gamma": Gamma,
    "spliced_pareto": SplicedPareto,
    "constant": Constant,
    "empirical": Empirical,
}


@dataclass(frozen=True)
class Bins:
    edges: Floats  # the lower edge of each bin, from 0
    means: Floats  # of the whole events in each
    atoms: bool  # whether each bin holds one value
    seen: Floats  # whole events by bin, then censored ones by edge

    @classmethod
    def of(cls, cost: Floats, censored: Bools) -> "Bins":
        whole = np.sort(cost[~censored] if not censored.all() else cost)
        steps = np.flatnonzero(whole[1:] > whole[:-1] * (1 + 1e-9)) + 1
        if not (atoms := len(steps) < min(PRICE_LIST, len(whole) / 5)):
            wanted = _LEVELS[(1 - _LEVELS) * len(whole) >= min(2, len(whole) / 2)] * len(whole)
            steps = steps[np.unique(np.minimum(np.searchsorted(steps, wanted), len(steps) - 1))]
        # An edge lies between two values, so that rounded costs fall where they came from.
        edges, starts = np.append(0, (whole[steps - 1] + whole[steps]) / 2), np.append(0, steps)
        counts = np.diff(starts, append=len(whole))
        bins = cls(edges, np.add.reduceat(whole, starts) / counts, atoms, counts.astype(float))
        cut = bins.tally(np.zeros(censored.sum(), np.int64), cost[censored], censored[censored], 1).toarray()[0]
        return cls(edges, bins.means, atoms, cut + np.append(counts, np.zeros(len(edges))))

    def tally(self, user: Ints, cost: Floats, censored: Bools, users: int) -> sparse.csr_array:
        """Count each user's whole events by bin, and their censored ones by the edges on either side."""
        size, cut = len(self.edges), cost[censored]
        if self.atoms:
            place = np.minimum(np.searchsorted(self.means, cut * (1 - 1e-6)), size - 1).astype(float)
        else:
            place = np.interp(cut, self.edges, np.arange(size))
        low, above = place.astype(np.int64), place % 1
        column = [np.searchsorted(self.edges, cost[~censored]) - 1, size + low, size + np.minimum(low + 1, size - 1)]
        rows = np.concatenate([user[~censored], user[censored], user[censored]])
        weights = np.concatenate([np.ones(len(column[0])), 1 - above, above])
        return sparse.csr_array((weights, (rows, np.concatenate(column))), shape=(users, 2 * size))

    @property
    def families(self) -> list[str]:
        """The families whose parameters so many bins can tell. A short list of prices is no continuous law."""
        if self.atoms and len(self.edges) > 1:
            return ["empirical"]
        fewest = {"lognormal": 4, "gamma": 4, "empirical": 2, "spliced_pareto": 25}
        return [family for family, bins in fewest.items() if len(self.edges) >= bins] or ["constant"]

    @cached_property
    def weights(self) -> Floats:
        """The Kaplan–Meier estimate of each bin's probability."""
        whole, cut = np.split(self.seen, 2)
        at_risk = np.cumsum((whole + np.append(cut[1:], 0))[::-1])[::-1]
        hazard = np.append((whole / at_risk)[:-1], 1)
        return hazard * np.append(1, np.cumprod(1 - hazard)[:-1])

    def parameters(self, family: str, weights: Floats | None = None) -> dict[str, tuple[float, float, float]]:
        """Return the start and the bounds of each parameter. All but `mu` are logarithms."""
        weights = self.weights if weights is None else weights / weights.sum()
        logs, mean = np.log(self.means), float(weights @ self.means)
        mu = float(weights @ logs)
        sigma = np.log(max(np.sqrt(weights @ (logs - mu) ** 2), 0.05))
        shape = -np.log(max(weights @ (self.means / mean - 1) ** 2, 0.01))
        body = {"mu": (mu, mu - 6, mu + 6), "sigma": (sigma, -4.0, 1.5)}
        tail = np.log(self._threshold)
        ranges: dict[str, dict[str, Any]] = {
            "lognormal": body,
            "gamma": {"shape": (shape, -4.0, 8.0), "size": (np.log(mean), np.log(mean) - 6, np.log(mean) + 6)},
            # The tail's shape stays under 0.7, so that the mean is finite in all but extreme draws.
            "spliced_pareto": body
            | {"tail": (-3.0, -9.0, -0.7), "tail_shape": (-1.5, -4.6, -0.36), "reach": (tail - 1, tail - 7, tail + 4)},
        }
        return ranges.get(family, {})

    @cached_property
    def _threshold(self) -> float:
        return float(self.edges[min(int(np.searchsorted(np.cumsum(self.weights), _TAIL)), len(self.edges) - 1)]) or 1.0

    def table(self, family: str, values: Mapping[str, float]) -> dict[str, Any]:
        """Return the scenario's `severity` at these parameters."""
        grown = {key: float(np.exp(value)) for key, value in values.items()}
        if family == "constant":
            return {"family": family, "value": float(self.means[0])}
        if family == "empirical":
            return {"family": family, "values": self.means.tolist(), "weights": self.weights.tolist()}
        if family == "gamma":
            return {"family": family, "shape": grown["shape"], "scale": grown["size"] / grown["shape"]}
        body = {"family": "lognormal", "mu": float(values["mu"]), "sigma": grown["sigma"]}
        if family == "lognormal":
            return body
        tail = {"shape": grown["tail_shape"], "scale": grown["reach"], "tail_probability": grown["tail"]}
        return {"family": family, "body": body, "threshold": self._threshold} | tail

    def law(self, family: str, values: Mapping[str, float]) -> Size:
        return _FAMILIES[family](**self.table(family, values))

    def log_chances(self, family: str, values: Mapping[str, float]) -> Floats:
        """Return the log probability of each bin, then of passing each edge."""
        if not values:
            beyond = np.cumsum(self.weights[::-1])[::-1]
        else:
            try:
                beyond = np.append(1, self.law(family, values).sf(self.edges[1:]))
            except ValueError:  # the search has strayed to a body that misses the threshold
                beyond = np.zeros(len(self.edges))
        return np.log(np.maximum(np.append(-np.diff(beyond, append=0), beyond), _TINY))

    def best(self) -> tuple[dict[str, Any], float]:
        """Return the `severity` with the lowest BIC for all events together, and its mean."""

        def fit(family: str) -> tuple[float, str, dict[str, float]]:
            ranges = self.parameters(family)

            def deviance(x: Floats) -> float:
                return -2 * float(self.seen @ self.log_chances(family, dict(zip(ranges, x, strict=True))))

            x = np.array([span[0] for span in ranges.values()])
            if ranges:
                x = optimize.minimize(deviance, x, method="L-BFGS-B", bounds=[span[1:] for span in ranges.values()]).x
            size = len(ranges) or len(self.edges) - 1
            return deviance(x) + size * np.log(self.seen.sum()), family, dict(zip(ranges, x, strict=True))

        _, family, values = min(map(fit, self.families))
        return self.table(family, values), self.law(family, values).expected
