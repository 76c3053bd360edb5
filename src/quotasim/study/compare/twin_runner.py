"""One replication of a comparison: all its worlds in step, on the same random numbers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quotasim.arrays import Arrays, Floats, Ints
from quotasim.market import tables, twins
from quotasim.market.agents.base import state_of
from quotasim.market.model import Market, release
from quotasim.market.state import State
from quotasim.market.timeline import timeline_for
from quotasim.market.twins import MEASURES, ByPerson, HybridWorld
from quotasim.scenario.schema import Scenario
from quotasim.study.compare.pairing import Lineup, keeping_behavior
from quotasim.study.own_code import mechanisms_in

DECILES = 10
#: Sums over a decile's people. The first few are over the periods from the change on.
BY_DECILE = (*MEASURES, "subscribers", "people", "better_off", "worse_off")
_NOTICEABLE = 0.05  # of what a person pays in the baseline: the change in surplus that makes them better or worse off
_SURPLUS = MEASURES.index("surplus")


@dataclass(frozen=True)
class ReplicateTwins:
    lineup: Lineup
    channels: bool

    @cached_property
    def _start(self) -> int:
        return self.lineup.start

    @cached_property
    def _static_worlds(self) -> dict[int, Scenario]:
        base, *_ = worlds = self.lineup.worlds
        wanted = [n for n, paired in enumerate(self.lineup.paired) if n and paired and self.channels]
        return {n: keeping_behavior(worlds[n], base) for n in wanted}

    def __call__(self, number: int) -> Arrays:
        codes = self.lineup.codes
        markets = [
            Market(each, replication=number, **code) for each, code in zip(self.lineup.worlds, codes, strict=True)
        ]
        base, *_ = states = [state_of(market) for market in markets]
        hybrids = {
            n: (
                HybridWorld(timeline_for(static, base.streams), base, states[n], mechanisms_in(codes[n]), reacts=False),
                HybridWorld(states[n].timeline, base, states[n], mechanisms_in(codes[n]), reacts=True),
            )
            for n, static in self._static_worlds.items()
        }
        deciles = _Deciles(base, len(markets), self._start)
        surplus: list[list[Floats]] = [[] for _ in markets]
        channels = np.zeros((len(markets), markets[0].world.periods, len(twins.CHANNELS), len(MEASURES)))
        while markets[0].running:
            for market in markets:
                market.step()
            period, people = base.now.number, [twins.by_person(state) for state in states]
            deciles.add(period, people)
            for now, own, sums in zip((state.now for state in states), people, surplus, strict=True):
                sums.append(np.bincount(now.book.tier, own.values[_SURPLUS], now.menu.tiers).astype(float))
            for n, (static, reacting) in hybrids.items():
                channels[n, period - 1] = twins.channels(people[0], static.step(), reacting.step(), people[n])
        record = {"channels": channels, "deciles": deciles.sums()}
        for n, market in enumerate(markets):
            kept = tables.record(states[n]) | {"surplus": np.array(surplus[n])}
            record |= {f"{n}.{key}": value for key, value in kept.items() if key not in ("groups", "limits")}
            if not codes[n]:
                release(market)
        return record


class _Deciles:
    """Ranks the baseline's subscribers by their usage before the worlds part, and follows them in every world."""

    def __init__(self, base: State, worlds: int, start: int) -> None:
        self._base, self._worlds, self._start = base, worlds, start
        self._used, self._seen = np.zeros(0), np.zeros(0)
        if start == 1:  # no period comes before, so rank on a period 0
            self._note(base.book.id, base.rehearse().metered.served.usage)
            self._rank(base.book.id)

    def add(self, period: int, people: list[ByPerson]) -> None:
        if period < self._start:
            self._note(people[0].ids, people[0].values[MEASURES.index("usage")])
            if period == self._start - 1:
                self._rank(self._base.book.id)
            return
        for totals, own in zip(self._totals, people, strict=True):
            known = np.searchsorted(own.ids, totals.shape[1])
            totals[-1] = 0
            for total, values in zip(totals, (*own.values, np.ones(known)), strict=True):
                total[own.ids[:known]] += values[:known]

    def sums(self) -> Floats:
        """Return BY_DECILE for every world and decile."""
        totals = self._totals[:, :, self._ids]
        gain = totals[:, _SURPLUS] - totals[0, _SURPLUS]
        felt = _NOTICEABLE * totals[0, MEASURES.index("income")] + 1e-6
        rows = np.concatenate([totals, np.stack([np.ones_like(gain), gain > felt, gain < -felt], axis=1)], axis=1)
        return np.stack([part.sum(axis=2) for part in np.array_split(rows, DECILES, axis=2)], axis=1)

    def _note(self, ids: Ints, usage: Floats) -> None:
        more = np.zeros(self._base.people_seen + 1 - len(self._used))
        self._used, self._seen = np.append(self._used, more), np.append(self._seen, more)
        self._used[ids] += usage
        self._seen[ids] += 1

    def _rank(self, ids: Ints) -> None:
        self._ids = ids[np.argsort(self._used[ids] / self._seen[ids], kind="stable")]
        self._totals = np.zeros((self._worlds, len(MEASURES) + 1, len(self._used)))
