"""The seller: a Mesa agent that forecasts, reserves and moves its terms."""

import math
import numbers

import pandas as pd

from quotasim.errors import InputError
from quotasim.market.agents.base import Agent, Host, state_of
from quotasim.market.seller.desk import Desk
from quotasim.market.seller.forecast import Forecast


class Seller(Agent):
    """The firm that carries the subscribers' cost. With no `[seller]` table, the stock class does nothing.

    Override `forecast`, `size_reserve`, `size_attachment`, `propose_caps` or `propose_premiums` in a subclass.

    Attributes
    ----------
    losses : list of float
        Each past period's loss as the seller knows it, oldest first. It starts with a calm period 0.
    outlook : Forecast or None
        The forecast for the period under way.
    reserve : float
        Net of any cover.
    capital : float
        Starting capital, plus income, less the cost reported and the estimate of what is not yet, net of any cover.

    Examples
    --------
    >>> class Careful(qs.Seller):
    ...     def size_reserve(self, forecast):
    ...         return 2 * super().size_reserve(forecast)
    >>> results = qs.run(qs.load("churn", {"subscribers": 100}), seller_class=Careful, replications=2)
    """

    def __init__(self, model: Host) -> None:
        super().__init__(model, unique_id=0)
        self._sellers_desk = Desk(state_of(model), active=model.world.seller is not None or type(self) is not Seller)
        self.losses: list[float] = []
        self.outlook: Forecast | None = None
        self.reserve, self.capital = 0.0, desk_of(self).rules.capital

    def __repr__(self) -> str:
        figures = f": reserve {self.reserve:,.0f}, capital {self.capital:,.0f}" if desk_of(self).active else ""
        return f"<{type(self).__name__}{figures}>"

    def step(self) -> None:
        """Set the terms and the reserve for the period that is starting."""
        period, desk, rules = self.model.period, desk_of(self), desk_of(self).rules
        if not desk.active or desk.decided == period:  # as when a Mesa user steps all agents
            return
        desk.decided = period
        desk.enact()
        desk.experiment(self.capital)
        desk.caps.give_notice(self.propose_caps(), period + rules.caps.notice)
        desk.premiums.give_notice(self.propose_premiums(), period + (rules.premiums.notice if rules.premiums else 0))
        desk.enact(again=True)
        self.outlook = self.forecast()
        if not isinstance(self.outlook, Forecast) or not math.isfinite(sum(vars(self.outlook).values())):
            raise InputError(f"forecast() returned {self.outlook!r}. It must return a Forecast of finite numbers.")
        self.reserve = desk.gross_reserve = float(self.size_reserve(self.outlook))
        if state_of(self.model).timeline.covers:
            attachment = self.size_attachment(self.outlook) if rules.reinsurance else math.inf
            if not (isinstance(attachment, numbers.Real) and float(attachment) >= 0):
                raise InputError(f"size_attachment() returned {attachment!r}. It must return a loss of 0 or more.")
            self.reserve = float(self.size_reserve(desk.buy_cover(self.outlook, float(attachment))))

    def forecast(self) -> Forecast:
        """Return the forecast of this period's loss, under the terms in force."""
        return desk_of(self).forecast()

    def size_reserve(self, forecast: Forecast) -> float:
        """Return the reserve to hold: the shortfall reserve, the tail capital, or the larger of the two."""
        shortfall, tail = max(forecast.var - forecast.income, 0.0), max(forecast.tvar - forecast.expected_loss, 0.0)
        by_basis = {"shortfall": shortfall, "tail_capital": tail, "larger": max(shortfall, tail)}
        return by_basis[desk_of(self).rules.reserve.basis]

    def size_attachment(self, forecast: Forecast) -> float:
        """Return the loss above which this period's `reinsurance` pays. It is priced afresh, and inf buys none."""
        return desk_of(self).next_attachment()

    def propose_caps(self) -> dict[str, float]:
        """Return new caps by tier. They hold after the notice period; tiers left out keep theirs."""
        return desk_of(self).next_caps()

    def propose_premiums(self) -> dict[str, float]:
        """Return new premiums by tier, in the same way."""
        return desk_of(self).next_premiums()

    @property
    def caps(self) -> dict[str, float]:
        """The caps in force, by tier."""
        return desk_of(self).caps.current

    @property
    def premiums(self) -> dict[str, float]:
        """The premiums in force, by tier."""
        return desk_of(self).premiums.current

    @property
    def ibnr(self) -> float:
        """The chain ladder's estimate of the cost incurred but not yet reported."""
        return desk_of(self).experience.ibnr

    @property
    def observed(self) -> pd.DataFrame:
        """The last period's meters and bills, one row for each subscriber."""
        if (last := desk_of(self).statement) is None:
            raise InputError("This seller keeps no records. Add a [seller] table to the scenario.")
        return pd.DataFrame(
            {
                "subscriber": last.subscriber,
                "tier": pd.Categorical.from_codes(last.tier, list(self.caps)),
                "usage": last.usage,
                "cap_hit": last.cap_hit,
                "premium": last.premium,
                "overage_revenue": last.overage,
            }
        )


def desk_of(seller: Seller) -> Desk:
    return seller._sellers_desk
