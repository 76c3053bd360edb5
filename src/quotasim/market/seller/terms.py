"""The caps and premiums that the seller has set, and those of which it has given notice."""

import math
import numbers
from collections.abc import Mapping

from quotasim.errors import InputError, suggest
from quotasim.market.timeline import Stated


class Lever:
    """One of a tier's terms, for all tiers. A dated change to a tier's value overrides the seller's.

    It does so even if it states the value that the scenario had stated before.
    """

    def __init__(self, key: str) -> None:
        self._key = key
        self.stated: dict[str, float] = {}
        self.stated_in: dict[str, int] = {}  # the period from which each stated value holds
        self._statements: dict[str, Stated] = {}
        self.own: dict[str, float] = {}
        self._notices: list[tuple[int, str, float]] = []

    @property
    def current(self) -> dict[str, float]:
        return self.stated | self.own

    @property
    def promised(self) -> dict[str, float]:
        """The values that will hold once all notices have run out."""
        return self.current | {tier: value for _, tier, value in self._notices}

    def restate(self, statements: dict[str, Stated], period: int) -> None:
        if statements is self._statements:
            return
        for tier, stated in statements.items():
            if self._statements.get(tier) != stated:
                self.stated_in[tier] = period
                self.own.pop(tier, None)
                self._notices = [notice for notice in self._notices if notice[1] != tier]
        self._statements, self.stated = statements, {tier: each.value for tier, each in statements.items()}

    def give_notice(self, values: Mapping[str, float], period: int) -> None:
        """Let new values hold from `period` on."""
        source = f"propose_{self._key}s()"
        if not isinstance(values, Mapping):
            raise InputError(f"{source} returned {values!r}. It must return a dict from tier names to values.")
        for tier, value in values.items():
            if tier not in self.stated:
                raise InputError(f"{source} names an unknown tier '{tier}'. {suggest(str(tier), self.stated)}")
            allowed = isinstance(value, numbers.Real) and (value > 0 if self._key == "cap" else 0 <= value < math.inf)
            if value != self.promised[tier]:
                if not allowed:
                    raise InputError(f"{source} gives {value!r} for '{tier}', which cannot be a {self._key}.")
                self._notices.append((period, tier, float(value)))

    def enact(self, period: int) -> None:
        self.own |= {tier: value for due, tier, value in self._notices if due <= period}
        self._notices = [notice for notice in self._notices if notice[0] > period]
