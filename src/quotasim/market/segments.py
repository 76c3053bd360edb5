"""A segment, prepared for the kernel."""

from functools import cached_property

from quotasim.actuarial.composite import recipe_of
from quotasim.actuarial.frequency import law_of
from quotasim.market.contract.limits import Limits, for_seats, limits_of, units_per_dollar
from quotasim.market.contract.terms import Contract
from quotasim.market.demand.counts import Counts, counts_of
from quotasim.market.demand.pattern import Pattern, pattern_of
from quotasim.market.demand.sizes import Sizes, sizes_of
from quotasim.market.response.intensity import IntensityTable, table_for
from quotasim.scenario.schema import Scenario
from quotasim.scenario.segments import Segment


class PreparedSegment:
    """A segment as it is `stated` in one world, with what follows from that."""

    def __init__(self, name: str, stated: Segment, world: Scenario) -> None:
        self.name, self.stated, self.behavior = name, stated, stated.behavior
        self.choice = stated.choice_among(world.tiers)
        self.recipe, self.law = recipe_of(stated.severity), law_of(stated.frequency)
        self.days, self.rhythm = world.period_days, world.rhythm
        self.own_resets = world.resets == "per_account"
        self.mean_size = self.recipe.expected
        self.mean_demand = stated.events * self.mean_size if self.law.expected else 0.0
        self.plans_by_table = bool(self.behavior.forward_looking) and stated.values is None
        self._limits: dict[tuple[Contract, Contract], bytes] = {}

    @cached_property
    def counts(self) -> Counts:
        return counts_of(self.law, self.stated.heterogeneity is None, self.behavior.response_days)

    @cached_property
    def pattern(self) -> Pattern:
        return pattern_of(self.stated, self.rhythm)

    @cached_property
    def responses(self) -> tuple[float, float, float, float, float]:
        """The fields of a `Response` that follow its table."""
        behavior, sessions = self.behavior, self.stated.sessions
        spacing = (sessions.gap_minutes if sessions else 1.0) / 1440
        if self.stated.values:  # the valuation takes the place of the two rules of thumb
            return 0.0, 0.0, 1.0, behavior.resumed or 0.0, spacing
        return behavior.downshift, behavior.elasticity, behavior.reference_price, behavior.resumed or 0.0, spacing

    @cached_property
    def g(self) -> IntensityTable:
        """The built-in g under a cap."""
        return table_for(self.behavior, self.days)

    @cached_property
    def sizes(self) -> Sizes:
        return sizes_of(self.recipe)

    def limits(self, contract: Contract, perceived: Contract, slots: list[str], seats: int) -> Limits:
        """Return fresh limits for accounts of up to so many seats."""
        if len(self._limits) > 1000:
            self._limits.clear()
        if (key := (contract, perceived)) not in self._limits:
            recipe = self.recipe
            prices = {name: limit.price * units_per_dollar(limit, recipe) for name, limit in perceived.limits[1:]}
            self._limits[key] = limits_of(contract, slots, recipe.models, recipe.resources, prices).tobytes()
        return for_seats(self._limits[key], seats)
