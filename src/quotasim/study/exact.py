"""The distribution of portfolio loss without sampling error, for scenarios whose subscribers do not react."""

import math
from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from quotasim.actuarial.aggregate import Aggregate, Sum, mixture, tail_bound
from quotasim.actuarial.composite import recipe_of
from quotasim.actuarial.convolution import Demand
from quotasim.actuarial.intervals import Estimate
from quotasim.errors import InputError
from quotasim.scenario.schema import Scenario
from quotasim.study import cautions
from quotasim.study.plain import heading, number, spread_out
from quotasim.study.results import Outcome, flat, stored_table
from quotasim.study.states import Profile, State, obstacles, states_of, tier_name

TOLERANCE = 2e-5  # relative, on E[L], VaR and TVaR
_FINENESS = (1, 2, 4, 8, 16, 32, 64, 128)
_MOST_WORK = 2500  # states × fineness
_JUDGED = ("expected_loss", "var", "tvar")
_ADDITIVE = ("expected_loss", "income", "premium", "overage_revenue", "net_loss")
_BINS = 400


class Exact(Outcome, kind="exact"):
    """Exact results. Each interval in the summary is the numerical error."""

    distribution: pd.DataFrame = stored_table("distribution", "The last period's loss, in narrow bins.")

    @property
    def table(self) -> pd.DataFrame:
        keys = ["period", "expected_loss", "sd", "var", "tvar", "loss_ratio", "cap_hit_rate"]
        return flat(self.summary["periods"], keys)[keys].set_index("period")


def solve(scenario: Scenario) -> Exact:
    """Compute every period, on finer and finer grids until the figures stop moving."""
    if found := obstacles(scenario):
        listed = "".join(f"\n  {each}." for each in found)
        raise InputError(
            f"scenario '{scenario.name}' has no exact solution, because of:{listed}\n"
            "Remove these (--set KEY=none), or simulate it with `quotasim run`."
        )
    solved: dict[Any, tuple[dict[str, Any], Period]] = {}
    entries, memo = [], dict[Any, Aggregate]()
    for period in range(1, scenario.periods + 1):
        first = Period(scenario, period, _FINENESS[0], memo)
        if first.identity not in solved:
            solved[first.identity] = _refined(first)
        entry, last = solved[first.identity]
        entries.append({"period": period} | entry)
    error = max(entry["numerical_error"] for entry in entries)
    warnings = cautions.about_scenario(scenario, sampled=False)
    if error > 5 * TOLERANCE:
        warnings.append(f"The finest grid leaves a numerical error of about {error:.2%}.")
    summary = heading("exact", scenario, warnings, sampled=False)
    summary |= {"numerical_error": error, "periods": entries, "horizon": _horizon(entries)}
    if moment := cautions.infinite_moment(scenario):
        summary["infinite_moment"] = moment[0]
    return Exact(scenario, summary, {"distribution": _binned(last.loss, scenario.level)})


def _refined(coarse: "Period") -> tuple[dict[str, Any], "Period"]:
    for fineness in _FINENESS[1:]:
        fine = Period(coarse.scenario, coarse.period, fineness, coarse.memo)
        errors = {key: abs(value - coarse.measures[key]) for key, value in fine.measures.items()}
        for key in ("var", "net_loss_var"):
            errors[key] = max(errors[key], fine.resolution)
        errors["shortfall_reserve"] = errors["var"] * (fine.measures["shortfall_reserve"] > 0)
        relative = [errors[key] / value for key in _JUDGED if 0 < (value := fine.measures[key]) < math.inf]
        worst = max(relative, default=0.0)
        if worst <= TOLERANCE or 2 * fineness * len(fine.states) > _MOST_WORK:
            break
        coarse = fine
    estimates = {key: Estimate(value, value - errors[key], value + errors[key]) for key, value in fine.measures.items()}
    return spread_out(estimates) | {"ceiling": fine.ceiling, "numerical_error": worst, "by": fine.breakdown()}, fine


class Period:
    """One period on one grid."""

    def __init__(self, scenario: Scenario, period: int, fineness: int, memo: dict[Any, Aggregate]) -> None:
        self.scenario, self.period, self.fineness, self.memo = scenario, period, fineness, memo
        self.world, self.states = scenario._world(scenario._in_force(period)), states_of(scenario, period, fineness)
        self.cost_ratio = self.world._cost_ratio(period)
        self.tiers = {name: self.world.tiers[tier_name(scenario, name)] for name in scenario.segments}
        self.identity = (id(self.world), self.cost_ratio, tuple(self.states.items()))
        self._costs: dict[tuple[Profile, bool], Aggregate] = {}

    def profiles(self) -> list[tuple[Profile, float]]:
        """Return every profile with the probability that a subscriber has it."""
        return [(profile, chance * profile.share) for state, chance in self.states.items() for profile in state]

    def demand(self, profile: Profile, past_cap: bool = False) -> Aggregate:
        """Return a profile's demand. Under a halt it is followed past the cap only if asked."""
        scenario, segment, tier = self.scenario, self.world.segments[profile.segment], self.tiers[profile.segment]
        halt = tier.at_cap == "halt" and not past_cap
        key = (id(self.world), profile.segment, profile.frequency, profile.severity, halt, self.fineness)
        if key not in self.memo:
            recipe = recipe_of(segment.severity)
            lifelong = scenario._world(scenario._in_force(1)).segments[profile.segment].heterogeneity
            law, prices = segment.frequency._law.times(profile.frequency), recipe.prices * profile.severity
            tail = max(1e-6 * (1 - scenario.level) / scenario.subscribers, 1e-14)
            demand = Demand(law, recipe._replace(prices=prices), lifelong)
            self.memo[key] = demand.distribution(self.fineness, tier.cap, halt, tail)
        return self.memo[key]

    def cost(self, profile: Profile, net: bool = False) -> Aggregate:
        if (profile, net) not in self._costs:
            tier, ratio = self.tiers[profile.segment], self.cost_ratio * profile.cost
            past = ratio * tier._cost_past_cap - net * tier._price
            self._costs[profile, net] = self.demand(profile)._mapped(tier.cap, ratio, past, -net * tier.premium)
        return self._costs[profile, net]

    def _sums(self, net: bool) -> dict[State, Sum]:
        count, level = self.scenario.subscribers, self.scenario.level
        ones = {
            state: mixture([self.cost(each, net) for each in state], [each.share for each in state])
            for state in self.states
        }
        budget = (1 - level) / len(ones)  # a state that is rarer than this cannot decide the VaR
        ceiling = max(
            tail_bound(one, count, min(budget / self.states[state], 0.5))
            for state, one in ones.items()
            if self.states[state] >= min(budget, max(self.states.values()))
        )
        points = 4096 * self.fineness if len(ones) > 20 else 16384 * self.fineness
        return {
            state: Sum(one, count, max(ceiling, tail_bound(one, count, 0.5)), points) for state, one in ones.items()
        }

    @cached_property
    def sums(self) -> dict[State, Sum]:
        return self._sums(net=False)

    @cached_property
    def loss(self) -> Aggregate:
        return mixture([each.total for each in self.sums.values()], list(self.states.values()))

    @property
    def resolution(self) -> float:
        """How far the grid alone can put the VaR off."""
        loss = self.loss
        if not loss._step:
            return 0.0
        var = loss.var(self.scenario.level)
        if loss.probabilities[loss.values == var].sum() > (1 - self.scenario.level) / 2:
            return 0.0  # a true atom, such as the cap
        above = loss.values[loss.values > var]
        return max(loss._step, above[0] - var if len(above) and self.scenario.subscribers == 1 else 0.0) / 2

    def _means(self, profile: Profile) -> dict[str, float]:
        tier, demand = self.tiers[profile.segment], self.demand(profile)
        overage = demand._mapped(tier.cap, 0.0, tier._price).expected if tier._price else 0.0
        hit = demand.hit_rate(tier.cap) if 0 < tier.cap < math.inf else 0.0
        loss = self.cost(profile).expected
        return {
            "subscribers": 1,
            "expected_loss": loss,
            "premium": tier.premium,
            "overage_revenue": overage,
            "hits": hit,
        }

    @cached_property
    def totals(self) -> dict[str, dict[str, float]]:
        """The expected totals of each segment."""
        totals: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for profile, chance in self.profiles():
            for key, value in self._means(profile).items():
                totals[profile.segment][key] += self.scenario.subscribers * chance * value
        return totals

    @cached_property
    def measures(self) -> dict[str, float]:
        level, loss, count = self.scenario.level, self.loss, self.scenario.subscribers
        premium, overage, hits = (
            sum(each[key] for each in self.totals.values()) for key in ("premium", "overage_revenue", "hits")
        )
        var, tvar, income = loss.var(level), loss.tvar(level), premium + overage
        if overage or len({self.tiers[name].premium for name in self.totals}) > 1:
            net = mixture([each.total for each in self._sums(net=True).values()], list(self.states.values()))
            net_var, net_tvar = net.var(level), net.tvar(level)
        else:
            net_var, net_tvar = var - income, tvar - income
        return {
            "expected_loss": loss.expected,
            "sd": loss.sd,
            "var": var,
            "tvar": tvar,
            "income": income,
            "premium": premium,
            "overage_revenue": overage,
            "net_loss": loss.expected - income,
            "net_loss_var": net_var,
            "net_loss_tvar": net_tvar,
            "shortfall_reserve": max(var - income, 0.0),
            "tail_capital": tvar - loss.expected,
            "loss_ratio": loss.expected / income if income else math.nan,
            "subscribers": float(count),
            "cap_hit_rate": hits / count,
        }

    @property
    def ceiling(self) -> float | None:
        caps = {name: tier.cap if tier.at_cap == "halt" else math.inf for name, tier in self.tiers.items()}
        return number(self.cost_ratio * sum(each["subscribers"] * caps[name] for name, each in self.totals.items()))

    def _allocation(self) -> dict[str, float]:
        """Return each segment's mean loss in the outcomes that make up the TVaR."""
        level, loss = self.scenario.level, self.loss
        tvar, var = loss.tvar(level), loss.var(level)
        if len(self.totals) == 1 or math.isinf(tvar):
            return dict.fromkeys(self.totals, tvar if len(self.totals) == 1 else math.nan)
        at_var = (1 - level - loss.probabilities[loss.values > var].sum()) / loss.probabilities[
            loss.values == var
        ].sum()
        parts: dict[str, float] = defaultdict(float)
        for state, chance in self.states.items():
            for profile in state:
                above, at = self.sums[state].part_above(self.cost(profile), profile.share, var)
                parts[profile.segment] += chance * (above + at_var * at)
        return {name: tvar * part / (sum(parts.values()) or 1.0) for name, part in parts.items()}

    def breakdown(self) -> dict[str, Any]:
        groups: dict[str, dict[str, dict[str, float]]] = {"tier": {}, "segment": {}}
        for name, allocated in self._allocation().items():
            for by, group in (("tier", tier_name(self.scenario, name)), ("segment", name)):
                sums = groups[by].setdefault(group, defaultdict(float))
                for key, value in (self.totals[name] | {"tvar_allocated": allocated}).items():
                    sums[key] += value
        return {by: {name: _group_entry(sums) for name, sums in members.items()} for by, members in groups.items()}


def _group_entry(sums: dict[str, float]) -> dict[str, float | None]:
    income = sums["premium"] + sums["overage_revenue"]
    ratios = {
        "loss_ratio": sums["expected_loss"] / income if income else math.nan,
        "cap_hit_rate": sums["hits"] / sums["subscribers"],
    }
    kept = {key: sums[key] for key in ("subscribers", "expected_loss", "tvar_allocated")}
    return {key: number(value) for key, value in (kept | {"income": income} | ratios).items()}


def _horizon(entries: list[dict[str, Any]]) -> dict[str, Any]:
    """Means add up over periods. Tails do not, since people and shocks persist; `run` estimates them."""
    if len(entries) == 1:
        return {key: value for key, value in entries[0].items() if key != "period"}
    total = {key: sum(math.inf if each[key] is None else each[key] for each in entries) for key in _ADDITIVE}
    total |= {key: float(np.mean([each[key] for each in entries])) for key in ("subscribers", "cap_hit_rate")}
    total["loss_ratio"] = total["expected_loss"] / total["income"] if total["income"] else math.nan
    return {key: number(value) for key, value in total.items()}


def _binned(loss: Aggregate, level: float) -> pd.DataFrame:
    low, high = loss.var(1e-5), loss.var(1 - (1 - level) / 20)
    pad = 0.03 * (high - low) or 0.01 * (abs(high) or 1)
    mass, edges = np.histogram(loss.values, _BINS, (low - pad, high + pad), weights=loss.probabilities)
    return pd.DataFrame({"loss": (edges[1:] + edges[:-1]) / 2, "probability": mass})
