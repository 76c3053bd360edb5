"""Demand that crosses the reset: what was blocked returns, and what was rushed forward is repaid."""

import numpy as np

from quotasim.market.kernel.columns import entries
from quotasim.market.kernel.inputs import TICKS
from quotasim.market.mechanism import BuiltIn
from quotasim.market.period import Period


class Carry(BuiltIn):
    def settle(self, period: Period) -> None:
        book, now = self.state.book, self.state.now
        shares = [(each.behavior.postponed, each.behavior.borrowed) for each in now.stage.segments]
        if any(map(any, shares)) or book.has("carry"):
            postponed, borrowed = (entries(each, book.segment) for each in np.array(shares, float).T)
            served = now.metered.served
            undone = served.demand - served.usage
            if now.metered.purses is not None:
                undone = np.maximum(undone - now.metered.purses["api"] / TICKS, 0)
            if (minds := now.metered.minds) is not None:
                undone += minds["saved_up"]
                book.carried_value = np.maximum(minds["missed"], 0) / np.maximum(undone, 1e-9)
            book.carry = postponed * undone - borrowed * served.pulled - served.owed
