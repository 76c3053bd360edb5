"""The Mesa agents behind the book's rows. They are built only when someone needs them."""

import itertools
import math
import numbers

import mesa
import numpy as np

from quotasim.arrays import Bools, Floats
from quotasim.errors import InputError, suggest
from quotasim.market.agents.base import Host, state_of
from quotasim.market.agents.overrides import RULES
from quotasim.market.agents.subscriber import Subscriber, seat
from quotasim.market.book import NO_TIER, Book, Codes
from quotasim.market.response.intensity import Intensity

_RULES = RULES["Subscriber"]


class Roster:
    """Keeps one agent for each row of the book, and asks them the rules that their class overrides."""

    def __init__(self, market: Host, kind: type[Subscriber], bulk: bool) -> None:
        if not (isinstance(kind, type) and issubclass(kind, Subscriber)):
            raise InputError(f"subscriber_class must be a subclass of quotasim.Subscriber, not {kind!r}.")
        self._market, self._state, self._kind = market, state_of(market), kind
        self.asks = {rule for rule in _RULES if not bulk or getattr(kind, rule) is not getattr(Subscriber, rule)}
        self.built = kind is not Subscriber or not bulk
        self.agents: list[Subscriber] = []
        self.look_for_rules([])

    def build(self) -> None:
        if not self.built:
            self.built = True
            self.agents = self.create(self._state.book)

    def create(self, book: Book) -> list[Subscriber]:
        """Return new agents for all rows of `book`, if agents are in use."""
        agents = []
        for row in range(len(book) if self.built else 0):
            self._state.vacancy = (book, row)
            agents.append(self._kind(self._market))
        self.look_for_rules(agents)
        return agents

    def look_for_rules(self, agents: list[Subscriber]) -> None:
        """A rule can also be set on one agent, as an attribute."""
        self.asks |= {name for agent in agents for name in vars(agent)}.intersection(_RULES)
        if "intensity" in self.asks:
            self._state.service.asking = self._intensity_of

    def _intensity_of(self, row: int) -> Intensity:
        return self.agents[row].intensity

    def keep(self, agents: list[Subscriber], book: Book, staying: Bools) -> list[Subscriber]:
        """Return those of a book's agents who stay. The others leave the model, and keep their last state."""
        if not agents:
            return agents
        leavers = list(itertools.compress(agents, ~staying))
        if leavers:
            seat(leavers, book.take(np.flatnonzero(~staying)))
        for agent in leavers:
            mesa.Agent.remove(agent)
        return list(itertools.compress(agents, staying))

    def follow(self, agents: list[Subscriber]) -> None:
        """Take these as the agents of the book as it now stands."""
        self.agents = agents
        seat(agents, self._state.book)

    def choices(self, agents: list[Subscriber]) -> Codes:
        tiers = self._state.timeline.tiers
        codes = {None: NO_TIER} | {name: code for code, name in enumerate(tiers)}
        names = [agent.choose_tier() for agent in agents]
        for name in names:
            if not (isinstance(name, str | None) and name in codes):
                hint = suggest(str(name), tiers)
                raise InputError(f"choose_tier() returned {name!r}, which is not a tier's name or None. {hint}")
        return np.array([codes[name] for name in names], np.int16)

    def hazards(self) -> Floats:
        hazards = [agent.churn_hazard() for agent in self.agents]
        for hazard in hazards:
            if not isinstance(hazard, numbers.Real) or math.isnan(hazard) or hazard < 0:
                raise InputError(f"churn_hazard() returned {hazard!r}. It must return a number of 0 or more.")
        return np.array(hazards, float)
