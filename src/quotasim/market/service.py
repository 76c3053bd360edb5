"""One period's usage: each group of the book is handed to the kernel, with its demand, response and contract."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quotasim.arrays import Floats, Ints
from quotasim.market import groups
from quotasim.market.contract.limits import TOTALS, Limits, add_totals
from quotasim.market.contract.purse import Purses, purses_of, weights_of
from quotasim.market.contract.terms import Contract
from quotasim.market.demand import copulas, traits
from quotasim.market.demand.clock import in_period
from quotasim.market.demand.pattern import NOBODY, Pattern
from quotasim.market.demand.tasks import TaskSource
from quotasim.market.kernel import alone, lanes, loop, own_intensity
from quotasim.market.kernel.group import Group
from quotasim.market.kernel.inputs import OFF, TICKS, People, nothing_served
from quotasim.market.kernel.workspace import Leftover, Workspace
from quotasim.market.record import Metered, PeriodRecord
from quotasim.market.response import intensity, planning, scaling
from quotasim.market.response.decision import Response
from quotasim.market.response.intensity import FLAT, IntensityTable
from quotasim.market.segments import PreparedSegment
from quotasim.market.streams import LIFELONG, Streams
from quotasim.market.timeline import Timeline
from quotasim.market.values import period as valued
from quotasim.market.values.minds import Minds, minds_of, share_pools
from quotasim.market.values.tasks import Valuing


@dataclass
class Service:
    """Serves one replication's subscribers, period after period."""

    streams: Streams
    custom: intensity.Tabulated | None = None
    asking: Callable[[int], intensity.Intensity] | None = None  # gives the g of a row whose agent has its own
    log_events: bool = False
    profile_bins: int = 0
    leftover: Leftover = field(default_factory=Leftover)
    minds: Minds | None = None  # while a period is being served, if anyone has values

    def table(self, segment: PreparedSegment, contract: Contract, factor: float) -> IntensityTable:
        """Return g for someone of this segment, with this lifelong factor, under this contract."""
        if not contract.capped:
            return FLAT
        if self.custom is not None:
            return self.custom.table(segment.behavior, segment.days)
        if segment.plans_by_table:
            return planning.policy(segment, contract, int(planning.rate_class(np.array(factor))))
        return segment.g

    def serve(self, timeline: Timeline, now: PeriodRecord, perceived: PeriodRecord) -> Metered:
        """Let everyone's events unfold. Behavior answers to the terms of `perceived`, which has the same rows."""
        serving = _Serving(self, timeline, now, perceived)
        self.minds = serving.minds
        metered, self.minds = serving.finish(), None
        return metered


class _Serving:
    """One period's work, group by group."""

    def __init__(self, service: Service, timeline: Timeline, now: PeriodRecord, perceived: PeriodRecord) -> None:
        self._service, self._streams = service, service.streams
        self._timeline, self._now, self._perceived, book = timeline, now, perceived, now.book
        self._position = now.menu.position(book)
        self._theirs = self._position if perceived is now else perceived.menu.position(perceived.book)
        self._accounts = accounts = groups.accounts_of(now, perceived.levers.get("cap"), self._position)
        self._caps = None
        if accounts.cap is not None:
            plans = np.array([each.plans_by_table for each in now.stage.segments])[book.segment]
            self._caps = groups.cap_classes(accounts.cap, perceived.menu.cap.take(self._theirs), plans)
        resets = book.offset if book.has("offset") else np.zeros(len(book))
        self._columns = self._people(
            timeline, now, perceived, resets if accounts.first is None else resets[accounts.first]
        )
        self._clock = in_period(now.stage.clock, *timeline.calendar.span(now.number))
        self._work, self._served = self._workspace(timeline, now, self._clock.days), nothing_served(len(book))
        self._totals = np.zeros((now.menu.tiers, len(timeline.limits), len(TOTALS)))
        self._keys = self._streams.key("usage", now.number), self._streams.key("days", LIFELONG)
        self._held = _emptied(book.purse) if timeline.extras else None
        self.minds = self._minds(now, accounts) if timeline.has_values else None

    def finish(self) -> Metered:
        now, served, held, work, people = self._now, self._served, self._held, self._work, self._columns
        for rows in groups.groups_of(now, self._position, self._theirs, self._accounts, self._caps):
            self._serve(rows)
        if "cap" in now.levers:  # no event can fill a cap of nothing, but it turns them away
            served.cap_hit[(now.levers["cap"] == 0) & (served.usage == 0) & (served.demand > 0)] = True
        if held is not None and (api := now.stage.world.api) and api.ours:
            served.retail[:] += held["api"] / TICKS
            served.overage[:] += held["api"] * (api.rate / TICKS)
        expected = OFF if self.minds is None else now.book.expected_demand
        records = work.leftover, work.scratch.profile, work.log, self.minds, held, work.scratch.load
        return Metered(served, people.carry, people.reset, self._totals, *records, expected)

    def _serve(self, rows: Ints) -> None:
        now, service, accounts, first = self._now, self._service, self._accounts, rows[0]
        segment, contract = now.stage.segments[now.book.segment[first]], now.menu.contracts[self._position[first]]
        theirs, valuing = self._perceived.menu.contracts[self._theirs[first]], None
        if segment.stated.values and "cap" not in now.levers and self._caps is None:
            contract, theirs = contract.by_tightest_cap, theirs.by_tightest_cap
        answered = theirs if self._caps is None else theirs.with_cap(float(self._caps[first]))
        stock = service.table(segment, answered, accounts.factor[first])
        g, factors = (
            FLAT if service.asking else stock,
            [s.values for s in now.scalings if s.who is None or s.who[first]],
        )
        if self.minds is not None and segment.stated.values:
            fades, contracts = not (service.asking or service.custom), (contract, theirs)
            valuing = valued.valuing(self.minds, rows, segment, contracts, accounts.cap, self._clock, fades, factors)
            g, factors = valued.enveloping(g, valuing), []
        g = scaling.scaled(g, factors) if factors else g
        pattern, purses = self._pattern(rows, segment, theirs, valuing), self._purses(rows, contract, theirs)
        source = TaskSource(self._keys[0], self._columns, segment.counts, pattern, segment.sizes, self._clock)
        response = Response(*g[:3], stock.rush if service.asking else g.rush, *segment.responses)
        group, totals = (
            Group(source, response, contract.cap_terms(theirs), self._served),
            self._totals[now.book.tier[first]],
        )

        if len(contract.limits) > 1 or accounts.first is not None or valuing or purses:
            rows, bounds = groups.by_account(rows, accounts)
            limits = segment.limits(
                contract, theirs, self._timeline.limits, 1 if bounds is None else np.diff(bounds).max()
            )
            self._serve_accounts(rows, bounds, g, group, limits, valuing, purses)
            add_totals(limits, totals)
            return
        self._serve_alone(rows, g, group, _responds(segment, answered) or not pattern.is_plain)
        if self._timeline.metered:
            hits = self._served.cap_hit[rows].sum()
            totals[0] += hits, hits, self._served.locked_hours[rows].sum()
            self._served.locked_hours[rows] *= contract.allowance.halts

    def _pattern(self, rows: Ints, segment: PreparedSegment, theirs: Contract, valuing: Valuing | None) -> Pattern:
        newcomers = self._now.newcomers if segment.stated.joins_with_use else NOBODY
        pattern = Pattern(self._keys[1], newcomers, *segment.pattern[2:])
        if segment.behavior.avoids_peak and theirs.extras and (peak := theirs.extras.peak):
            pinch = valuing.minds["pinch"][rows] if valuing else 1.0
            self._columns.avoiding[rows] = peak.share_moving(segment.behavior.avoids_peak) * pinch
            return pattern._replace(peak=weights_of(peak))
        return pattern

    def _purses(self, rows: Ints, contract: Contract, theirs: Contract) -> Purses | None:
        now, held, clock = self._now, self._held, self._clock
        if held is None:
            return None
        if not contract.extras:  # a bank and resets lapse on a plan that has none
            held["bank"][rows] = held["resets"][rows] = 0
            return None
        luck, felt = self._streams.number("goodwill", now.number), contract.extras == theirs.extras
        purses = purses_of(contract.extras, held, now.number, clock.start, clock.days, luck, felt)
        return purses._replace(goodwill_day=purses.goodwill_day + (now.stage.world.reset_day or 0.0))

    def _serve_accounts(
        self,
        rows: Ints,
        bounds: Ints | None,
        g: IntensityTable,
        group: Group,
        limits: Limits,
        valuing: Valuing | None,
        purses: Purses | None,
    ) -> None:
        work = self._work
        work.seat(len(limits))
        if asking := self._service.asking:
            accounts = list(rows[:, None]) if bounds is None else np.split(rows, bounds[1:-1])
            own_intensity.serve(accounts, asking, g, group, limits, valuing, purses, work)
            return
        if bounds is None and not (valuing or purses):
            rows = self._in_lanes(rows, group, limits)
        done, count = 0, len(rows) if bounds is None else len(bounds) - 1
        terms = rows, bounds, group, limits, valuing, purses
        while done < count and (done := loop.live_accounts(done, *terms, work.scratch)) < count:
            work.grow()

    def _in_lanes(self, rows: Ints, group: Group, limits: Limits | None) -> Ints:
        if len(self._now.book) < lanes.FEWEST:
            return rows
        size = self._now.stage.segments[self._now.book.segment[rows[0]]].mean_size
        return lanes.serve(rows, group, limits, size if 0 < size < math.inf else 1.0, self._work.scratch)

    def _serve_alone(self, rows: Ints, g: IntensityTable, group: Group, in_order: bool) -> None:
        work, service, timeline = self._work, self._service, self._timeline
        noted = timeline.metered or timeline.has_load or service.log_events or service.profile_bins
        if service.asking:
            own_intensity.serve(list(rows[:, None]), service.asking, g, group, None, None, None, work)
        elif in_order or noted or g is not FLAT or self._now.book.has("carry"):
            done, rows = 0, self._in_lanes(rows, group, None)
            while done < len(rows) and (done := alone.live_alone(done, rows, group, work.scratch)) < len(rows):
                work.grow()
        else:
            alone.add_up(rows, group, work.scratch)

    def _minds(self, now: PeriodRecord, accounts: groups.Accounts) -> Minds:
        minds = minds_of(now.book, now.stage, now.usage_level, self._streams)
        if now.book.has("carried_value"):
            minds["carried_value"] = now.book.carried_value
        if accounts.first is not None:
            share_pools(minds, accounts.first)
        return minds

    def _workspace(self, timeline: Timeline, now: PeriodRecord, days: float) -> Workspace:
        parts = max(len(segment.recipe.amounts) for segment in now.stage.segments)
        return Workspace(
            self._service.leftover,
            people=len(now.book),
            parts=parts,
            limits=len(timeline.limits)
            * (timeline.metered or timeline.has_values or bool(timeline.extras) or now.shares_accounts),
            sessions=any(segment.stated.sessions for segment in now.stage.segments),
            logged_parts=(parts if timeline.resources else 0) if self._service.log_events else None,
            profile_bins=self._service.profile_bins,
            load_hours=math.ceil(24 * days) * timeline.has_load,
        )

    def _people(self, timeline: Timeline, now: PeriodRecord, perceived: PeriodRecord, resets: Floats) -> People:
        book, levers, world, zeros = now.book, now.levers, now.stage.world, np.zeros(len(now.book))
        segments, dependence = world.segments.values(), world.dependence
        shifts, scores = (
            traits.clock_shifts(book, world.rhythm, self._streams),
            traits.own_length_scores(book, segments, self._streams),
        )
        level = now.usage_level if timeline.has_drift else None
        return People(
            book.id,
            resets if shifts is None else resets + shifts,
            book.carry if book.has("carry") else zeros,
            book.memory_start if timeline.metered else zeros.view(np.int64),
            book.memory_end if timeline.metered else zeros.view(np.int64),
            frequency=_product(book.factor, levers.get("frequency"), level, ~book.faded if book.has("faded") else None),
            severity=_product(levers.get("severity"), traits.size_factors(book, segments, self._streams)),
            length_score=OFF if scores is None else scores,
            rank=OFF if dependence is None else copulas.ranks(dependence, book.id, self._streams, now.number),
            cap=levers.get("cap", OFF),
            perceived_cap=perceived.levers.get("cap", OFF),
            reset=resets,
            avoiding=zeros.copy() if any(each.behavior.avoids_peak for each in segments) else OFF,
        )


def _emptied(purses: np.ndarray) -> np.ndarray:
    """Return a copy that holds none of the last period's purchases."""
    fresh = purses.copy()
    fresh["packs"] = fresh["api"] = 0
    return fresh


def _product(*factors: np.ndarray | float | None) -> Floats:
    given: list[Any] = [each for each in factors if each is not None]
    return math.prod(given[1:], start=given[0]) if given else OFF


def _responds(segment: PreparedSegment, contract: Contract) -> bool:
    """Tell whether what has been used so far changes the size or the rate of later events."""
    behavior = segment.behavior
    priced = behavior.elasticity and contract.price and math.isfinite(contract.cap)
    return bool(priced or (behavior.downshift and contract.capped))
