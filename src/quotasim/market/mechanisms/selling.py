"""The seller's turn: it sets the terms as a period opens, and learns as the books close."""

import math

import numpy as np

from quotasim.arrays import Bools
from quotasim.market.mechanism import BuiltIn
from quotasim.market.period import Period
from quotasim.market.record import PeriodRecord
from quotasim.market.seller.agent import Seller, desk_of
from quotasim.market.seller.forecast import Forecast
from quotasim.market.seller.statement import Reporting
from quotasim.market.state import State

_NO_FORECAST = Forecast(math.nan, math.nan, math.nan, math.nan)


class Selling(BuiltIn):
    def __init__(self, state: State, seller: Seller) -> None:
        super().__init__(state)
        self._seller, self._desk = seller, desk_of(seller)
        self._reporting = Reporting(state.now.stage.world, state.streams)
        self._payments: dict[str, float] = {}

    def start(self, period: Period) -> None:
        if self._desk.active:
            self._learn(self.state.rehearse())
            self._note()

    def open(self, period: Period) -> None:
        self._desk.read_stated_terms()
        self._seller.step()
        self.state.now.menu, self.state.now.offer = self._desk.menu(), self._desk.menu(announced=True)

    def close(self, period: Period) -> None:
        if self._desk.active:
            self._learn(self.state.now)
            self._note()

    def on_leave(self, period: Period, who: Bools) -> None:
        if self._desk.active:
            self._desk.experience.drop(who.nonzero()[0])

    def _note(self) -> None:
        seller, notes = self._seller, self.state.now.notes
        outlook = seller.outlook or _NO_FORECAST
        notes |= {"forecast_loss": outlook.expected_loss, "forecast_var": outlook.var, "reserve": seller.reserve}
        if self.state.timeline.has_targets:
            notes["out_of_reach"] = self._desk.out_of_reach().astype(np.int8)
        if covers := self.state.timeline.covers:
            cover = self._desk.cover
            notes |= {f"ceded_{name}": self._payments[name] for name in covers}
            notes |= {"ceded": sum(self._payments.values()), "ceded_premium": cover.premium}
            notes["gross_reserve"] = self._desk.gross_reserve
            if "reinsurance" in covers:
                notes["attachment"] = cover.attachment if math.isfinite(cover.attachment) else math.nan
        notes |= self._reporting.close(seller.capital, seller.ibnr)

    def _learn(self, now: PeriodRecord) -> None:
        seller, desk, ibnr = self._seller, self._desk, self._seller.ibnr
        statement = desk.statement = self._reporting.statement(now)
        desk.experience.learn(statement, desk.rules.reserve)
        recent = desk.experience.recent_losses()
        seller.losses.append(0.0)
        seller.losses[-len(recent) :] = recent
        desk.search.observe(statement)
        if self.state.timeline.covers:
            self._payments = desk.cover.settle(desk.rules, now.lever("loss"))
        if now.number:
            seller.capital += sum(self._payments.values()) - desk.cover.premium
            reported = sum(amount for _, _, amount in statement.reported)
            seller.capital += float(statement.premium.sum() + statement.overage.sum() - reported) - (seller.ibnr - ibnr)
