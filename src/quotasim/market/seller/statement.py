"""What the seller is told at the close of a period: what a real firm logs, and nothing else."""

from typing import NamedTuple

import numpy as np

from quotasim.actuarial.severity import Gamma
from quotasim.arrays import Bools, Floats, Ints
from quotasim.market.book import Codes
from quotasim.market.contract.terms import Menu
from quotasim.market.record import PeriodRecord
from quotasim.market.streams import Streams
from quotasim.scenario.schema import Scenario


class Statement(NamedTuple):
    """Each subscriber's meter and bill, those known from the last period first; and the cost reported."""

    period: int
    menu: Menu
    subscriber: Ints
    account: Ints  # the same for all of a team
    cancelled: Bools  # who has given notice
    tier: Codes
    contract: Ints  # position in the menu
    usage: Floats
    retail: Floats
    cap_hit: Bools
    premium: Floats
    overage: Floats
    reported: list[tuple[int, int, float]]  # the period that it belongs to, its lag, and the amount


class Reporting:
    """The way from the true accounts to the seller's desk, on which some cost is delayed."""

    def __init__(self, world: Scenario, streams: Streams) -> None:
        self._late = world.seller.late_cost if world.seller else None
        self._streams = streams
        self._on_the_way: list[tuple[int, int, float]] = []

    def statement(self, now: PeriodRecord) -> Statement:
        period, book, menu, served = now.number, now.book, now.menu, now.metered.served
        loss = float(now.lever("loss").sum())
        self._on_the_way += [(period, lag, loss * share) for lag, share in enumerate(self._shares(period))]
        # Period 0 is history, and fully reported.
        due = [item for item in self._on_the_way if item[0] + item[1] <= period or period == 0]
        self._on_the_way = [item for item in self._on_the_way if item not in due]
        meters = (served.usage, served.retail, served.cap_hit)
        bills = (now.lever("premium"), now.lever("overage_revenue"))
        who = (book.id, book.decider, book.cancelled.copy())
        return Statement(period, menu, *who, book.tier.copy(), menu.position(book), *meters, *bills, due)

    def close(self, capital: float, ibnr: float) -> dict[str, float]:
        """Return the seller's true capital, and its estimate of unreported cost beside the truth."""
        unreported = sum(amount for _, _, amount in self._on_the_way)
        late = {"ibnr": ibnr, "unreported": unreported} if self._late else {}
        return {"capital": capital + (ibnr - unreported), **late}

    def _shares(self, period: int) -> list[float]:
        if self._late is None:
            return [1.0]
        shares = np.array(self._late.shares)
        if self._late.noise:
            noise = Gamma(mean=1, cv=max(self._late.noise, 1e-3))
            shares *= self._streams.sample(noise, "late cost", period, np.arange(len(shares)))
        return (shares / shares.sum()).tolist()
