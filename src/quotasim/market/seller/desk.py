"""The seller's working papers: its terms, its experience, and the stock answer to each of its rules."""

import math
from functools import cached_property

import numpy as np

from quotasim.arrays import Bools
from quotasim.market.contract.terms import Menu
from quotasim.market.seller import margin, policies
from quotasim.market.seller.cover import Cover
from quotasim.market.seller.experience import Experience
from quotasim.market.seller.forecast import Forecast, Losses, Moments
from quotasim.market.seller.search import MarginSearch
from quotasim.market.seller.statement import Statement
from quotasim.market.seller.terms import Lever
from quotasim.market.state import State
from quotasim.scenario.seller import SellerRules
from quotasim.scenario.support import Support

_DEFAULT_RULES = SellerRules()
#: The terms that the forecast allows for. All else shows in it only once the statements show it.
SUPPORT = Support(
    {
        "tiers.*": "premium cap at_cap degraded_cost_ratio overage_rate billing_periods open limits spending_limit "
        "fee_per_event pooled rollover top_up peak commitment"
    }
)


class Desk:
    """A seller that is not `active` keeps no records, and only passes the stated terms on."""

    def __init__(self, state: State, active: bool) -> None:
        self._state, self.active = state, active
        self.caps, self.premiums = Lever("cap"), Lever("premium")
        self.gross_reserve = 0.0  # what it would hold with no cover
        self.statement: Statement | None = None
        self.decided = 0  # the latest period whose terms are set
        self._out_of_reach: set[str] = set()
        self.read_stated_terms()

    @cached_property
    def experience(self) -> Experience:
        lags = len(self.rules.late_cost.shares) if self.rules.late_cost else 1
        return Experience(len(self._state.timeline.tiers), lags, self.rules.reserve)

    @cached_property
    def cover(self) -> Cover:
        return Cover()

    @cached_property
    def search(self) -> MarginSearch:
        return MarginSearch(self._state, (self.caps, self.premiums), self.experience)

    @property
    def rules(self) -> SellerRules:
        return self._state.now.stage.world.seller or _DEFAULT_RULES

    def menu(self, announced: bool = False) -> Menu:
        if self._state.timeline.has_trials:
            return self.search.menu(announced)
        return self._state.now.stage.menu(self.caps.own, self.premiums.own, announced)

    def moved(self, tier: str) -> list[str]:
        """Return the terms of a tier that the seller has moved off their stated values."""
        levers = {"cap": self.caps, "premium": self.premiums}
        return [key for key, lever in levers.items() if lever.current[tier] != lever.stated[tier]]

    def out_of_reach(self) -> Bools:
        """Tell for each tier whether no value within the bounds meets the target."""
        return np.array([tier in self._out_of_reach for tier in self.caps.stated])

    def read_stated_terms(self) -> None:
        now = self._state.now
        self._out_of_reach = set()
        self.caps.restate(now.stage.stated["cap"], max(now.number, 1))
        self.premiums.restate(now.stage.stated["premium"], max(now.number, 1))

    def enact(self, again: bool = False) -> None:
        """Let the terms hold whose notice has run out."""
        self.caps.enact(self._state.now.number)
        self.premiums.enact(self._state.now.number)
        menu, book = self.menu(), self._state.book
        if again and not self._state.timeline.has_trials:  # nobody has moved since
            self.experience.follow(menu, self.experience.ratings.files.contract)
            return
        ordered = book.ordered_tier(self._state.now.number) if menu.tiers > 1 and self._state.now.number > 1 else None
        self.experience.follow(menu, menu.position(book, tier=ordered))

    def experiment(self, capital: float) -> None:
        """Take the margin policy's turn, if there is one."""
        if self._state.timeline.has_trials:
            self.search.turn(self.rules, lambda moments: self._income_needed(moments, capital))

    def forecast(self) -> Forecast:
        return self._read(self.experience.moments(), self.experience.income())

    def insurable(self) -> Losses:
        """Return the distribution of the loss that the stop-loss sees."""
        experience = self.experience
        return self.cover.after_subscribers(experience.moments(), experience.weights.fitted).losses(experience.risks())

    def next_attachment(self) -> float:
        if (treaty := self.rules.reinsurance) is None:
            return math.inf
        return (
            self.insurable().forecast(0.0, treaty.attachment_level).var
            if treaty.attachment_level
            else treaty.attachment or 0.0
        )

    def buy_cover(self, outlook: Forecast, attachment: float) -> Forecast:
        """Return the `outlook` net of the cover. It may be the user's own, so it moves as the stock one does."""
        gross = self.forecast()
        kept = self.cover.renew(self.rules, self._state.now.number, gross.expected_loss, self.insurable(), attachment)
        net = kept.forecast(gross.income - self.cover.premium, self._level)
        return Forecast(*(own + vars(net)[key] - vars(gross)[key] for key, own in vars(outlook).items()))

    def next_caps(self) -> dict[str, float]:
        if (rule := self.rules.caps).policy == "fixed":
            return {}
        if rule.policy == "margin":
            return self._adopt(self.caps, self.search.moves(0))
        moves = policies.cap_moves(rule, self.caps, self.premiums, self.menu(), self.experience, self._tail_capital)
        return self._adopt(self.caps, moves)

    def next_premiums(self) -> dict[str, float]:
        if (rule := self.rules.premiums) is None:
            return {}
        if rule.policy == "margin":
            return self._adopt(self.premiums, self.search.moves(1))
        moves = policies.premium_moves(rule, self.caps, self.premiums, self.menu(), self.experience)
        return self._adopt(self.premiums, moves)

    def _adopt(self, lever: Lever, moves: dict[str, policies.Move]) -> dict[str, float]:
        """A value that the scenario has just stated is tried for a period before it is moved."""
        self._out_of_reach |= {tier for tier, move in moves.items() if not move.reachable}
        return {tier: move.value for tier, move in moves.items() if lever.stated_in[tier] < self._state.now.number}

    @property
    def _level(self) -> float:
        return self.rules.reserve.level or self._state.now.stage.world.level

    def _read(self, moments: Moments, income: float) -> Forecast:
        return moments.losses(self.experience.risks()).forecast(income, self._level)

    def _income_needed(self, moments: Moments, capital: float) -> float:
        kept = self.cover.kept(self.rules, moments, self.experience.risks(), self.experience.weights.fitted)
        return self.cover.premium + margin.income_needed(kept, capital, self.rules.ruin_limit or margin.RUIN_LIMIT)

    def _tail_capital(self, moments: Moments) -> float:
        forecast = self._read(moments, 0.0)
        return forecast.tvar - forecast.expected_loss
