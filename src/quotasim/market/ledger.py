"""One replication's totals: by period, and by tier, segment, cohort and label."""

import itertools
import math
from functools import lru_cache
from typing import Any

import numpy as np

from quotasim.arrays import Bools, Floats
from quotasim.market import teams
from quotasim.market.book import Book, Codes
from quotasim.market.kernel.compiling import compiled
from quotasim.market.kernel.inputs import OFF, TICKS
from quotasim.market.record import PeriodRecord
from quotasim.market.streams import Streams
from quotasim.market.surplus import surplus_of
from quotasim.market.timeline import Timeline
from quotasim.scenario.checks import METERED_COLUMNS, PANEL_COLUMNS
from quotasim.scenario.seller import COVERS

SUMS = ("subscribers", "premium", "overage_revenue", "loss", "demand", "usage", "cap_hits")
MOVES = ("joined", "churned", "moved_in", "moved_out")
EXTRAS = ("claims", "limit_hits", "locked_hours", "cap", "unit_premium", "surplus")
BY_TIER = (*SUMS, *MOVES, *EXTRAS)
BY_GROUP = ("subscribers", "income", "loss", "cap_hits")
NOTES = ("shocks", "forecast_loss", "forecast_var", "reserve", "capital", "ibnr", "unreported")
#: Columns of `periods.csv` that come with a term or a cover. A mechanism may take their names where it is not used.
OF_TERMS = ("banked", "top_ups", "api_usage", "peak_load", "second_accounts", "committed", "to_rivals")
OF_COVER = ("ceded", "ceded_premium", *(f"ceded_{name}" for name in COVERS), "attachment", "gross_reserve")
#: What no column or result of a mechanism may be called, since a table or a summary has it.
TAKEN_NAMES = {*BY_TIER, *BY_GROUP, *NOTES, *PANEL_COLUMNS.split(), *METERED_COLUMNS.split()} | set(
    "net_loss cap_hit_rate limit_hit_rate churn_rate weight out_of_reach variation surplus margin blocked tier_moves "
    "expected_loss sd var tvar net_loss_var net_loss_tvar shortfall_reserve tail_capital loss_ratio ruin_probability "
    "reserve_coverage ruined ceiling by periods feasible frontier settings".split()
)
#: Prefixes of the records of mechanisms: a column's sums by tier and by group, and a result.
TIER_SUM, GROUP_SUM, RESULT = "tier sum of ", "group sum of ", "result "
_AT = {name: n for n, name in enumerate(BY_TIER)}
_CLAIMS, _LIMIT_HITS, _LOCKED_HOURS = (_AT[name] for name in EXTRAS[:3])
_MOST_COHORTS = 12


def cohort_width(timeline: Timeline) -> int:
    """Return how many joining periods make one cohort."""
    return max(math.ceil((timeline.scenario.periods - 1) / _MOST_COHORTS), 1)


def groups_of(timeline: Timeline) -> dict[str, list[str]]:
    """Return the breakdowns besides tiers, each with the names of its groups."""
    last, width = timeline.scenario.periods, cohort_width(timeline)
    grows = timeline.has_arrivals or timeline.calendar.mechanisms
    spans = [(first, min(first + width - 1, last)) for first in range(2, last + 1, width) if grows]
    cohorts = ["opening", *(f"joined {a}" if a == b else f"joined {a} to {b}" for a, b in spans)]
    return {"segment": timeline.segments, "cohort": cohorts, **timeline.labels}


@lru_cache(maxsize=16)
def _layout(timeline: Timeline) -> tuple[dict[str, list[str]], dict[str, int], list[int]]:
    """Return the groups, the first row of each breakdown that has several, and the rows of the others."""
    groups = groups_of(timeline)
    first = dict(zip(groups, itertools.accumulate(map(len, groups.values()), initial=0), strict=False))
    divided = {by: row for by, row in first.items() if len(groups[by]) > 1}
    return groups, divided, [row for by, row in first.items() if by not in divided]


def columns_of_terms(timeline: Timeline) -> list[str]:
    """Return those OF_TERMS and OF_COVER that a scenario has."""
    extras = (term in timeline.extras for term in ("rollover", "top_up", "api"))
    used = *extras, timeline.has_load, *timeline.calendar.options, timeline.has_rivals
    return [name for name, present in zip(OF_TERMS, used, strict=True) if present] + [*OF_COVER] * bool(timeline.covers)


def _of_terms(now: PeriodRecord, timeline: Timeline) -> dict[str, Any]:
    book, purses, notes = now.book, now.metered.purses, dict[str, Any]()
    for term, name, field, unit in (
        ("rollover", "banked", "bank", TICKS),
        ("top_up", "top_ups", "packs", 1),
        ("api", "api_usage", "api", TICKS),
    ):
        if term in timeline.extras and purses is not None:
            notes[name] = purses[field].sum() / unit
    for name, bit in zip(("second_accounts", "committed"), timeline.calendar.options, strict=True):
        notes |= {name: np.count_nonzero(book.arm & bit)} if bit else {}
    if timeline.has_load:
        notes["peak_load"] = now.metered.load.max()
    if timeline.has_teams:
        notes["teams"] = teams.by_place(
            book, now.metered.served, now.peek("cap"), now.menu.of_each(now.menu.pooled, book)
        )
    return notes


class Ledger:
    """Lists with one entry for each closed period."""

    def __init__(self, timeline: Timeline) -> None:
        self._groups, self._divided, self._undivided = _layout(timeline)
        self._group_count, self._cohort_width = sum(map(len, self._groups.values())), cohort_width(timeline)
        self.tiers: list[Floats] = []
        self.groups: list[Floats] = []
        self.limits: list[Floats] = []
        self.profile: list[Floats] = []
        self.notes: list[dict[str, Any]] = []  # what belongs to no tier: shocks, the seller's and mechanisms' figures
        self.result_names: list[str] = []
        self.own_terms = False  # whether a mechanism has changed anyone's cap or premium
        self._open = np.zeros((len(timeline.tiers), len(BY_TIER)))

    def count(self, move: str, tiers: Codes) -> None:
        """Count people who joined, moved in or moved out of these tiers in the open period."""
        self._open[:, _AT[move]] += np.bincount(tiers, minlength=len(self._open))

    def count_departures(self, tiers: Codes) -> None:
        """People leave at the end of the period that closed last."""
        if self.tiers:
            self.tiers[-1][:, _AT["churned"]] += np.bincount(tiers, minlength=len(self._open))

    def close(self, now: PeriodRecord, timeline: Timeline, streams: Streams) -> None:
        totals, book, menu, served = self._open, now.book, now.menu, now.metered.served
        money = now.lever("premium"), now.lever("overage_revenue"), now.lever("loss")
        claims = OFF if now.impact.claims is None else now.impact.claims
        limited = (served.locked_hours, served.limit_hit) if timeline.metered else (OFF, served.limit_hit[:0])
        codes, groups = self._split(book, timeline), np.zeros((self._group_count, len(BY_GROUP)))
        _add_up(book.tier, *money, served.demand, served.usage, served.cap_hit, claims, *limited, codes, totals, groups)
        if self._undivided:
            heads, premium, overage, loss, _, _, hits, *_ = totals.sum(axis=0).tolist()
            for row in self._undivided:
                groups[row] = heads, premium + overage, loss, hits
        if timeline.has_values:
            totals[:, _AT["surplus"]] = np.bincount(book.tier, surplus_of(now, streams), len(totals))
        totals[:, _AT["cap"]], totals[:, _AT["unit_premium"]] = menu.cap[: menu.tiers], menu.premium[: menu.tiers]
        self.tiers.append(totals)
        now.notes |= _of_terms(now, timeline)
        self.groups.append(groups)
        self.limits.append(now.metered.limits)
        self.profile.append(now.metered.profile)
        self.notes.append(now.notes)
        self._open = np.zeros(totals.shape)

    def note_mechanisms(self, now: PeriodRecord, timeline: Timeline) -> None:
        """Add the mechanisms' columns and results to the period that closed last."""
        book = now.book
        now.notes |= {RESULT + name: now.results.get(name, 0.0) for name in self.result_names}
        if book.own:
            codes = [(self._codes(book, by, timeline), len(names)) for by, names in self._groups.items()]
            for name, column in book.own.items():
                now.notes[TIER_SUM + name] = np.bincount(book.tier, column, now.menu.tiers)
                now.notes[GROUP_SUM + name] = np.concatenate([np.bincount(each, column, size) for each, size in codes])
        if now.stage.world.mechanisms and not self.own_terms:
            self.own_terms = any((now.peek(each) != now.usual(each)).any() for each in ("cap", "premium", "account"))

    def _split(self, book: Book, timeline: Timeline) -> np.ndarray:
        """Return everyone's row among all groups, for each breakdown that has several."""
        codes = np.empty((len(self._divided), len(book)), np.int32)
        for n, (by, start) in enumerate(self._divided.items()):
            codes[n] = self._codes(book, by, timeline)
            codes[n] += start
        return codes

    def _codes(self, book: Book, by: str, timeline: Timeline) -> np.ndarray:
        if by == "segment":
            return book.segment
        if by == "cohort":
            width = self._cohort_width
            return np.minimum((book.joined + (width - 2)) // width, len(self._groups[by]) - 1)
        return timeline.label_codes(book.labels, by)


@compiled
def _add_up(
    tier: Codes,
    premium: Floats,
    overage: Floats,
    loss: Floats,
    demand: Floats,
    usage: Floats,
    cap_hit: Bools,
    claims: Floats,
    locked_hours: Floats,
    limit_hit: Bools,
    codes: np.ndarray,
    by_tier: Floats,
    by_group: Floats,
) -> None:
    """Add everyone to the SUMS of their tier, and to their groups. A column that is empty is left out."""
    for row in range(len(tier)):
        own, hit, paid, billed, cost = np.uint16(tier[row]), 1.0 * cap_hit[row], premium[row], overage[row], loss[row]
        amounts = 1.0, paid, billed, cost, demand[row], usage[row], hit
        for n in range(len(amounts)):
            by_tier[own, n] += amounts[n]
        if len(claims):
            by_tier[own, _CLAIMS] += claims[row]
        if len(limit_hit):
            hits, hours = limit_hit[row], locked_hours[row]
            by_tier[own, _LIMIT_HITS] += hits
            by_tier[own, _LOCKED_HOURS] += hours
        shares = 1.0, paid + billed, cost, hit
        for breakdown in range(len(codes)):
            group = np.uint32(codes[breakdown, row])
            for n in range(len(shares)):
                by_group[group, n] += shares[n]
