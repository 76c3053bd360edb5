"""What the benchmark measures quotasim against: the same rules, written the obvious ways."""

import math
from collections.abc import Callable
from math import exp
from statistics import NormalDist

import mesa
import numpy as np

import quotasim as qs

normal_cdf = NormalDist().cdf


class PlainSubscriber(mesa.Agent):
    """One object for each subscriber, with g by thinning, churn by equation 7, and a logit choice of tier."""

    def __init__(self, model: "PlainMarket") -> None:
        super().__init__(model)
        self.hits, self.hit, self.leaving, self.tier = 0, False, False, None
        if choice := model.segment.choice:
            self.tastes = {name: -math.log(self.random.expovariate(1)) for name in [None, *model.tiers]}
            error = choice.misjudgment
            self.expected = model.mean_demand * self.random.lognormvariate(-(error**2) / 2, error)
        self.tier = self.choose() if choice else next(iter(model.tiers))

    def choose(self) -> str | None:
        model, choice = self.model, self.model.segment.choice
        spread = model.lumpiness / (self.expected / model.size) + 1 / model.segment.frequency.r
        sigma = min(math.sqrt(math.log1p(spread)), 1.5)
        utilities = {None: 0.0}
        for name, tier in model.tiers.items():
            score = math.log(tier.cap / self.expected) / sigma
            served = self.expected * normal_cdf(score - sigma / 2) + tier.cap * normal_cdf(-score - sigma / 2)
            utilities[name] = choice.access_value + choice.value * served - tier.premium
        cost = choice.switching_cost if self.tier else 0
        return max(utilities, key=lambda n: utilities[n] + choice.noise * self.tastes[n] - cost * (n != self.tier))

    def step(self) -> None:
        model, draw, segment = self.model, self.random, self.model.segment
        choice, churn = segment.choice, segment.churn
        if (
            choice
            and model.period > 1
            and (draw.random() < choice.attention or (self.hit and draw.random() < choice.wake))
        ):
            wanted = self.choose()
            self.tier, self.leaving = wanted or self.tier, wanted is None
        cap, demand = model.tiers[self.tier].cap, 0.0
        bound, g, mu, sigma = model.bound, model.g, segment.severity.mu, segment.severity.sigma
        rate = draw.gammavariate(segment.frequency.r, model.rate_scale) * bound
        time = draw.expovariate(rate)
        while time < 7:
            if draw.random() * bound < g(time, demand / cap):
                demand += exp(draw.gauss(mu, sigma))
            time += draw.expovariate(rate)
        model.loss += min(demand, cap)
        self.hit = demand >= cap
        self.hits += self.hit
        if choice:
            self.expected += choice.learning * (demand - self.expected)
        if churn:
            hazard = churn.base_hazard * exp(churn.cap_hit * self.hit + churn.hit_count * self.hits)
            self.leaving |= draw.random() < -math.expm1(-hazard)
        if self.leaving:
            self.remove()


def built_in_g(post_reset: float, front_loading: float, pull_forward: float, rationing: float) -> Callable:
    def g(time: float, used: float) -> float:
        if used >= 1:
            return 1.0
        ahead = used - time / 7
        return (
            (1 + post_reset * exp(-time))
            * (1 + front_loading * used * used)
            * (1 + pull_forward * (1 - used) * exp(time - 7))
            * (exp(-rationing * ahead) if ahead > 0 else 1.0)
        )

    return g


class PlainMarket(mesa.Model):
    """For a weekly scenario with one negative binomial and lognormal segment, and halting caps."""

    def __init__(self, scenario: qs.Scenario, seed: int) -> None:
        super().__init__(rng=seed)
        (self.segment,), self.tiers = scenario.segments.values(), scenario.tiers
        frequency, severity = self.segment.frequency, self.segment.severity
        self.size, self.mean_demand = severity.expected, frequency.expected * severity.expected
        self.lumpiness, self.rate_scale = exp(severity.sigma**2), frequency.expected / frequency.r / 7
        self.period, self.loss = 0, 0.0
        for agent in PlainSubscriber.create_agents(self, scenario.subscribers):
            if agent.tier is None:
                agent.remove()
        terms = self.segment.behavior
        self.g = built_in_g(terms.post_reset, terms.front_loading, terms.pull_forward, terms.rationing)
        self.bound = max(self.g(t / 4, u / 20) for t in range(29) for u in range(21))

    def step(self) -> None:
        self.period += 1
        self.agents.do("step")


def plain_mesa(scenario: qs.Scenario, seed: int) -> float:
    """Return one replication's loss over the horizon."""
    market = PlainMarket(scenario, seed)
    for _ in range(scenario.periods):
        market.step()
    return market.loss


def _table_4_draws(generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    counts = generator.negative_binomial(1, 0.07, 10_000)
    return counts, generator.lognormal(-0.311, 1.5, counts.sum())


def papers_method(generator: np.random.Generator) -> float:
    """Return one replication of Table 4: NumPy draws, then a Python loop over subscribers."""
    counts, sizes = _table_4_draws(generator)
    loss, start = 0.0, 0
    for count in counts.tolist():
        loss += min(sizes[start : start + count].sum(), 1000)
        start += count
    return loss


def vectorized(generator: np.random.Generator) -> float:
    """Return one replication of Table 4, with no Python loop."""
    counts, sizes = _table_4_draws(generator)
    return np.minimum(np.bincount(np.repeat(np.arange(len(counts)), counts), sizes, len(counts)), 1000).sum()
