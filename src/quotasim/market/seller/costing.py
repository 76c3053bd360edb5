"""What a subscriber of each tier would cost and be billed, under today's terms or others."""

import numpy as np

from quotasim.arrays import Floats, Ints
from quotasim.market.contract.terms import Contract, Menu
from quotasim.market.seller import curves
from quotasim.market.seller.curves import Curves, PerHead
from quotasim.market.seller.rules import Weights
from quotasim.market.seller.statement import Statement
from quotasim.scenario.seller import MEMORY, Reserve


class Costing:
    """Fits the curves to past statements under the update rule's `weights`."""

    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self._sizes: list[Floats] = []
        self._curves: Curves | None = None
        self._known: dict[tuple[int, Contract], PerHead] = {}  # what the curves have given
        self._opening_exposure = 0.0

    def learn(self, statement: Statement, rule: Reserve) -> None:
        self._sizes = [*self._sizes[1 - MEMORY :], curves.evidence(statement)]
        self._curves, self._prior = None, 0.05 if rule.update == "bayes" else 0.0
        self._note_other_limits(statement)

    def per_head(self, tier: int, contract: Contract, caps: Floats | None = None) -> PerHead:
        """Return what a subscriber of this tier would cost and be billed, at the contract's cap or at others."""
        if self._curves is None:
            weights = self._weights.fitted
            sizes = self._sizes[:1] * (len(weights) - len(self._sizes)) + self._sizes  # a prior is like period 0
            pooled = np.zeros(sizes[0].shape)
            for weight, each in zip(weights.tolist(), sizes, strict=True):
                if weight > 1e-4:
                    pooled += (self._weights.periods * weight) * each
            self._curves = Curves(pooled, self._prior)
            self._known.clear()
        if caps is None and (tier, contract) in self._known:
            return self._known[tier, contract]
        head = self._curves.per_head(tier, contract, caps)
        if self._by_other_limits is not None:
            relief, extra = self._by_other_limits[:, tier]
            head = head._replace(retail=head.retail * relief, overage=head.overage + extra)
        return head if caps is not None else self._known.setdefault((tier, contract), head)

    def exposure(self, menu: Menu, heads: Ints) -> float:
        """Return the share of a rise in all demand that the caps let through, relative to that when first asked."""
        retail, stopped = 0.0, 0.0
        for position in np.flatnonzero(heads):
            contract = menu.contracts[position]
            head = self.per_head(int(position) % menu.tiers, contract)
            retail += heads[position] * head.retail[0]
            if contract.capped:
                stopped += heads[position] * (1 - contract.allowance.cost_past_cap) * contract.cap * head.hit_rate[0]
        share = max(1 - stopped / retail, 0.05) if retail else 1.0
        self._opening_exposure = self._opening_exposure or share
        return share / self._opening_exposure

    def _note_other_limits(self, statement: Statement) -> None:
        """The curves know of the cap alone. Note what the other terms last did to cost and bills."""
        menu = statement.menu
        self._by_other_limits: Floats | None = None
        stretched = any(each.pooled or each.extras for each in menu.contracts)
        if stretched or any(not limit.halts for contract in menu.contracts for _, limit in contract.limits[1:]):
            excess = np.maximum(statement.usage - menu.cap.take(statement.contract), 0)
            shares, prices = np.array([(each.allowance.cost_past_cap, each.price) for each in menu.contracts]).T
            heads, retail, by_cap, extra = (
                np.bincount(statement.tier, each, menu.tiers)
                for each in (
                    None,
                    statement.retail,
                    statement.usage - (1 - shares.take(statement.contract)) * excess,
                    statement.overage - prices.take(statement.contract) * excess,
                )
            )
            if stretched:  # a hit then need not mean usage at the cap, so ask the curves what they make of it
                fitted, by_cap[:] = Curves(curves.evidence(statement), prior=0.0), 0
                for position, count in enumerate(np.bincount(statement.contract)):
                    tier = position % menu.tiers
                    by_cap[tier] += count and count * fitted.per_head(tier, menu.contracts[position]).retail[0]
            relief = np.divide(retail, by_cap, out=np.ones(menu.tiers), where=by_cap > 0)
            self._by_other_limits = np.array([relief, extra / np.maximum(heads, 1)])
