"""The seller's past periods, restated to today's book and terms, and the moments that follow from them."""

import math

import numpy as np

from quotasim.actuarial.reserving import chain_ladder
from quotasim.arrays import Floats, Ints
from quotasim.market.contract.terms import Menu
from quotasim.market.kernel.compiling import compiled
from quotasim.market.seller.costing import Costing
from quotasim.market.seller.forecast import Moments, Risk
from quotasim.market.seller.ratings import Evidence, Ratings
from quotasim.market.seller.restating import restate
from quotasim.market.seller.rules import Weights
from quotasim.market.seller.statement import Statement
from quotasim.market.seller.surprises import Surprises, Verdict
from quotasim.market.seller.trend import CostTrend
from quotasim.market.seller.tweedie import TweedieRatings
from quotasim.scenario.seller import MEMORY, Reserve

_SERIES = (
    "level retail loss second third fourth drift flow flow_second flow_third flow_income error own_error"
).split()
_SPREAD_FADE = 0.9  # variances take longer to learn than means, so they have a memory of their own
_FADING = _SPREAD_FADE ** np.arange(MEMORY, -1.0, -1)
_REACTIONS = 0.25  # the error of what new terms are thought to change, since people react to them; assumed
_TRIANGLE = 52  # origin periods


class Experience:
    """Learns from statements. In each series, NaN marks a period that says nothing about it."""

    menu: Menu  # under which the ratings hold
    cost_ratio: float  # the estimate of κ: the books' cost over the meters' cost at retail, with any trend in it
    _common: tuple[float, float]

    def __init__(self, tiers: int, lags: int, rule: Reserve) -> None:
        self.ratings = TweedieRatings(tiers, rule.smoothing) if rule.update == "tweedie" else Ratings(tiers)
        self.weights, self._surprises = Weights(), Surprises()
        self.costing = Costing(self.weights)
        self._remember(np.empty((len(_SERIES), 0)))
        self._heads = np.empty(0, np.int64)
        self._triangle = np.empty((0, lags))
        self._expected: Moments | None = None
        self._drift, self._restated = 0.0, 0.0  # since the last statement, in units of rating
        self.ibnr, self._exposure = 0.0, 1.0

    def learn(self, statement: Statement, rule: Reserve) -> None:
        first = not statement.period
        premium_expected = 0.0 if first else (self.menu.premium * self._heads).sum()
        level = 1.0 if first else self._mean("level")
        seen = self.ratings.update(statement, level)
        common = 0.0 if first else self._common[0]
        self._heads = np.bincount(statement.contract, minlength=len(statement.menu.contracts))
        self.menu, self._rule = statement.menu, rule
        self.costing.learn(statement, rule)
        total = self.ratings.total or 1.0
        row = dict.fromkeys(_SERIES, np.nan) | self._row(seen, statement)
        if statement.period > 1:  # nobody joins or moves before period 2
            row["flow_income"] = statement.premium.sum() - premium_expected
        self._remember(np.concatenate([self._series[:, 1 - MEMORY :], [[each] for each in row.values()]], axis=1))
        self._past["level"] *= seen.restatement
        self._develop(statement)
        unforeseeable = statement.period == 2 and len(seen.flow)  # the first joins and moves
        expected, verdict = self._expected, Verdict()
        if expected is not None and expected.mean > 0 and not unforeseeable:
            verdict = self._judge(expected, seen.level / level if level else 1.0)
        noise, drift = self._spread("second") / total + common, self._drift / total**2
        step = (_REACTIONS * self._restated / total) ** 2
        if unforeseeable and (rule.trend or rule.watchful) and level:  # and the first backlogs, which are no trend
            step += max((seen.level / level - 1) ** 2 - 4 * noise, 0.0)
        if first and rule.update == "bayes" and rule.prior is not None:
            self._insert_prior(rule.prior.loss * len(statement.usage), rule.prior.periods, noise)
        self.weights.observe(rule, statement.period, noise, drift, step)
        if verdict.jump:
            self._past["level"][-len(verdict.jump) :] *= verdict.jump
            self.weights.keep_last(len(verdict.jump), noise)
        if first:
            self._trend = CostTrend(noise)
        else:
            self._follow_trend(verdict, noise, drift + step)
        self._drift, self._restated = seen.entrants, 0.0
        self._common, self.cost_ratio = self._common_error(), self._cost_ratio()

    def drop(self, rows: Ints) -> None:
        """Follow the book as people leave."""
        self._heads = self._heads - np.bincount(self.ratings.files.contract[rows], minlength=len(self._heads))
        restatement, doubt = self.ratings.drop(rows)
        self._past["level"] *= restatement
        self._past["drift"][-1] += doubt
        self._drift += doubt

    def follow(self, menu: Menu, ordered: Ints) -> None:
        """Restate the known subscribers under the contracts that they have, or have ordered, for the coming period."""
        ratings, before = self.ratings, self.ratings.total
        rows = (ratings.files.contract != ordered).nonzero()[0]
        if len(rows) or menu is not self.menu:
            heads = np.zeros(max(len(menu.contracts), len(self._heads)), np.int64)
            heads[: len(self._heads)] = self._heads
            keeping = heads - np.bincount(ratings.files.contract[rows], minlength=len(heads))
            self._heads = (keeping + np.bincount(ordered[rows], minlength=len(heads)))[: len(menu.contracts)]
            menus, level = (self.menu, menu), self._mean("level")
            moved, spread = restate(ratings, self.costing, *menus, ordered, rows, keeping, level)
            self._restated, self.menu = self._restated + moved, menu
            if ratings.total > 0:
                for name, power in (("second", 1), ("third", 1.5), ("fourth", 2)):
                    self._past[name] *= spread**power * before / ratings.total
        if self._rule.catastrophe and self._rule.catastrophe.learn:
            self._exposure = self.costing.exposure(menu, self.heads())

    def moments(self) -> Moments:
        """Return the predictive moments of the coming period's loss, and remember them to be judged."""
        weights, total, level = self.weights.fitted, self.ratings.total, self._mean("level")
        ratio = self.cost_ratio
        mean = max(ratio * (level * total + self._mean("flow")), 0.0)
        # Luck enters once in the coming period, and again through each past one that the level rests on.
        luck = self._spread("second") * total * level**2 + self._spread("flow_second")
        turnover = level**2 * float((self._past["drift"] * weights.cumsum() ** 2).sum())
        own = ratio**2 * (luck * (1 + 1 / self.weights.periods) + turnover)
        third = ratio**3 * (self._spread("third") * total * level**3 + self._spread("flow_third"))
        common, errors = self._common
        common = common * mean**2 + (ratio * level * _REACTIONS * self._restated) ** 2
        own += mean**2 * self._projection()[1]
        periods = min(len(weights), (1 + _SPREAD_FADE) / (1 - _SPREAD_FADE))
        doubt = own**2 * self._spread("fourth") / (2 * periods * total * self._spread("second") ** 2 or 1.0)
        freedom = (own + common) ** 2 / (doubt + common**2 / errors or 1e-300)
        skewness = third / ((own + common) ** 1.5 or 1.0)
        self._expected = Moments(mean, own, common, skewness, freedom)
        return self._expected

    def risks(self) -> list[Risk]:
        return self._surprises.risks(self._rule, self._exposure)

    def income(self) -> float:
        """Return the income expected in the coming period."""
        menu, heads = self.menu, self.heads()
        income = float((heads * menu.premium).sum()) + self._mean("flow_income")
        for position, contract in enumerate(menu.contracts):
            if heads[position] and (contract.price or len(contract.limits) > 1 or contract.extras):
                income += heads[position] * self.costing.per_head(position % menu.tiers, contract).overage[0]
        return income

    def at_caps(self, caps: dict[int, Floats]) -> list[Moments]:
        """Return the coming period's moments for each of some sets of caps, given by tier."""
        menu, heads, size = self.menu, self.heads(), len(next(iter(caps.values())))
        totals = np.zeros((2, size + 1))
        for position, contract in enumerate(menu.contracts):
            values = caps.get(position % menu.tiers, np.full(size, contract.cap))
            head = self.costing.per_head(position % menu.tiers, contract, np.append(values, contract.cap))
            totals += heads[position] * np.array([head.retail, head.variance])
        now = self.moments()
        return [now.scaled(*each) for each in (totals[:, :-1] / np.maximum(totals[:, -1:], 1e-300)).T]

    def costs(self) -> Floats:
        """Return each known subscriber's expected cost."""
        return self.cost_ratio * self._mean("level") * self.ratings.files.rating

    def heads(self) -> Ints:
        """Return the number of subscribers on each contract."""
        return self._heads

    def recent_losses(self) -> list[float]:
        """Return the estimates of loss that the last statement may have revised, oldest first."""
        return self._past["loss"][-max(min(self._triangle.shape), 1) :].tolist()

    def _remember(self, series: Floats) -> None:
        self._series, self._past = series, dict(zip(_SERIES, series, strict=True))
        self._slow_weights, errors = _FADING[len(_FADING) - series.shape[1] :].copy(), self._past["error"][:-1]
        self._slow_weights[:-1] *= errors == errors  # period 0 only as a last resort

    def _cost_ratio(self) -> float:
        past = self._past
        weights = self.weights.fitted * past["level"] * (past["retail"] > 0)
        return _weighted_mean(past["loss"] / np.maximum(past["retail"], 1e-300), weights) * self._projection()[0]

    def _judge(self, expected: Moments, usage: float) -> Verdict:
        """Note the forecast's error, less what is put down to a catastrophe."""
        outcome, spread = self._past["loss"][-1] / expected.mean, expected.sd / expected.mean
        verdict = self._surprises.judge(self._rule, outcome, spread, usage, self._exposure)
        self._past["level"][-1] /= verdict.explained
        if verdict.telling:
            known = (self._restated * _REACTIONS / (self.ratings.total or 1.0)) ** 2
            own = expected.own_variance / expected.mean**2
            self._past["error"][-1] = (outcome / verdict.explained - 1) ** 2 * (1 - known / (spread**2 + 1e-300)) ** 2
            self._past["own_error"][-1] = own
        return verdict

    def _follow_trend(self, verdict: Verdict, noise: float, drift: float) -> None:
        past = self._past
        old, new = past["level"][-2:] * past["loss"][-2:] / np.maximum(past["retail"][-2:], 1e-300)
        change = math.log(new / old) if old > 0 and new > 0 else 0.0
        self._trend.observe(change, noise if verdict.telling or verdict.jump else 1e6, 1e3 if verdict.jump else drift)

    def _projection(self) -> tuple[float, float]:
        return self._trend.projection(self.weights.fitted) if self._rule.trend else (1.0, 0.0)

    @staticmethod
    def _row(seen: Evidence, statement: Statement) -> dict[str, float]:
        row = {"level": seen.level, "retail": statement.retail.sum(), "drift": seen.entrants}
        row |= {"second": seen.second, "third": seen.third, "fourth": seen.fourth}
        if statement.period > 1:
            square = seen.flow * seen.flow
            row |= {"flow": seen.flow.sum(), "flow_second": square.sum(), "flow_third": (square * seen.flow).sum()}
        return row

    def _insert_prior(self, loss: float, periods: float, noise: float) -> None:
        """Put the prior before period 0, as a period like it but for its level."""
        self._remember(self._series.repeat(2, axis=1))
        self._past["level"][0] *= loss / (self._past["loss"][0] or 1.0)
        self.weights.start_from_prior(periods, noise)

    def _develop(self, statement: Statement) -> None:
        """Enter the cost reported, and revise the estimates of the recent periods' loss."""
        if (lags := self._triangle.shape[1]) == 1:
            self._past["loss"][-1] = statement.reported[-1][2]
            return
        self._triangle = np.vstack([self._triangle[1 - _TRIANGLE :], np.full(lags, np.nan)])
        for origin, lag, amount in statement.reported:
            row = self._triangle[origin - statement.period - 1]
            row[lag] = amount + (row[lag - 1] if lag else 0.0)
        completed, recent = chain_ladder(self._triangle), min(lags, len(self._triangle))
        self._past["loss"][-recent:] = completed.ultimate[-recent:]
        self.ibnr = float(completed.ibnr.sum())

    def _mean(self, name: str, weights: Floats | None = None) -> float:
        return _weighted_mean(self._past[name], self.weights.fitted if weights is None else weights)

    def _spread(self, name: str) -> float:
        return self._mean(name, self._slow_weights)

    def _common_error(self) -> tuple[float, float]:
        """Return the relative variance of past errors that luck does not explain, and how many errors tell so."""
        weights = self.weights.fitted * (self._past["error"] == self._past["error"])
        if not weights.any():
            return 0.0, 1.0
        errors = float(weights.sum() ** 2 / (weights**2).sum())
        error, own = self._mean("error", weights), self._mean("own_error", weights)
        # An excess counts only as far as it is more than the noise of so few errors.
        doubt = 2 * math.sqrt(2 / errors) * own
        excess = error - own
        return (excess - doubt**2 / excess if excess > doubt else 0.0), errors


@compiled
def _weighted_mean(series: Floats, weights: Floats) -> float:
    """Leave NaN out. With nothing left, return 0."""
    amount = total = 0.0
    for n in range(len(series)):
        if weights[n] > 0.0 and series[n] == series[n]:
            amount, total = amount + weights[n] * series[n], total + weights[n]
    return amount / total if total else 0.0
