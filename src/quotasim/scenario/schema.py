"""The scenario, and the world that it describes in each period."""

import itertools
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from quotasim.errors import InputError, suggest
from quotasim.scenario import checks, keys, messages
from quotasim.scenario.changes import Change, Settings
from quotasim.scenario.segments import Choice, Segment
from quotasim.scenario.seller import Level, SellerRules
from quotasim.scenario.shocks import Dependence, Shock
from quotasim.scenario.tiers import Rhythm, Tier
from quotasim.scenario.toml import dumps
from quotasim.scenario.uncertainty import Uncertainty
from quotasim.spec import Amount, Name, Real, Spec, Whole
from quotasim.text import write_text

FORMAT = 1
MOST_VARIATIONS = 20
_MOST_TARGETED = 6


class Scenario(Spec):
    """A validated, frozen description of a world. Its attributes are the keys of the TOML file.

    Make one with `quotasim.load`, and variations of it with `updated`.
    """

    format: Annotated[Whole, Field(ge=FORMAT, le=FORMAT)] = FORMAT
    name: Name = "scenario"
    description: Annotated[str, Field(max_length=5000)] = ""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    subscribers: Annotated[Whole, Field(ge=1, le=checks.MOST_PEOPLE)]
    arrivals: Amount = 0.0
    periods: Annotated[Whole, Field(ge=1, le=5000)] = 1
    period_days: Annotated[Real, Field(ge=1 / 24, le=366)] = 7.0
    resets: Literal["common", "per_account"] = "common"
    replications: Annotated[Whole, Field(ge=1, le=1_000_000)] = 1000
    oversample: Annotated[Real, Field(ge=0, le=0.9)] = 0.0
    level: Level = 0.99
    cost_ratio: Annotated[Real, Field(ge=0, le=1000)] = 1.0
    cost_drift: Annotated[Real, Field(gt=-1, le=1)] = 0.0
    tiers: Annotated[dict[Name, Tier], Field(min_length=1, max_length=32)]
    segments: Annotated[dict[Name, Segment], Field(min_length=1, max_length=100)]
    rhythm: Rhythm | None = None
    shocks: Annotated[dict[Name, Shock], Field(max_length=32)] = {}
    dependence: Dependence | None = None
    seller: SellerRules | None = None
    changes: Annotated[tuple[Change, ...], Field(max_length=200)] = ()
    variations: Annotated[dict[Name, Settings], Field(max_length=MOST_VARIATIONS)] = {}
    ranges: dict[str, tuple[Real, Real]] = {}
    uncertainty: Uncertainty | None = None
    sources: dict[str, str] = {}

    def updated(self, settings: Mapping[str, Any]) -> "Scenario":
        """Return a copy with some dotted keys set, such as `{"tiers.pro.cap": 60}`. None removes a key."""
        return validate(self._data(), f"scenario '{self.name}'", settings)

    def to_toml(self) -> str:
        """Return the scenario as TOML, with its defaults spelt out."""
        return dumps(self.model_dump(exclude_none=True))

    def save(self, path: str | Path) -> None:
        """Write the scenario to a TOML file."""
        write_text(Path(path), self.to_toml())

    def __hash__(self) -> int:
        return hash((self.name, self.seed, *self.tiers, *self.segments))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and (self is other or self._text == other._text)

    @cached_property
    def _text(self) -> str:
        return self.to_toml()

    def _data(self) -> dict[str, Any]:
        """The keys that were given, as plain tables and lists."""
        return _plain(self.model_dump(exclude_unset=True, exclude_none=True))

    def _cost_ratio(self, period: int) -> float:
        return self.cost_ratio * (1 + self.cost_drift) ** max(period - 1, 0)

    def _choice_of(self, segment: Segment) -> Choice | None:
        """A segment's choice settings, or None if its people stay on the tier they are given."""
        if segment.choice is None and segment.tier is None and len(self.tiers) > 1:
            return Choice()
        return segment.choice

    @cached_property
    def _targeted(self) -> tuple[int, ...]:
        """The changes that reach only some. A subscriber's *arm* has one bit for each, set if it reaches them."""
        return tuple(n for n, change in enumerate(self.changes) if change._targeted)

    def _in_force(self, period: int, arm: int = 0, announced: bool = False) -> tuple[int, ...]:
        """The changes that hold in `period` for those in `arm`, earliest first."""
        missed = {n for bit, n in enumerate(self._targeted) if not arm >> bit & 1}
        return tuple(
            n
            for n, change in sorted(enumerate(self.changes), key=lambda pair: pair[1].period)
            if n not in missed and (change._announced if announced else change.period) <= period
        )

    @cached_property
    def _worlds(self) -> dict[tuple[int, ...], "Scenario"]:
        return {}

    def _world(self, changes: tuple[int, ...]) -> "Scenario":
        """The scenario with these changes made, and no others to come."""
        if not self.changes:
            return self
        if changes not in self._worlds:
            data: dict[str, Any] = self._data() | {
                "changes": [],
                "variations": {},
                "ranges": {},
                "sources": {},
                "uncertainty": None,
            }
            for n in changes:
                data = keys.apply(data, self.changes[n].set)
            self._worlds[changes] = Scenario.model_validate(data)
        return self._worlds[changes]

    def _check(self) -> None:
        if found := [*checks.problems(self), *(self.uncertainty._problems(self._data()) if self.uncertainty else ())]:
            raise ValueError("\n".join(found))
        if len(self._targeted) > _MOST_TARGETED:
            raise ValueError(f"changes: at most {_MOST_TARGETED} may reach only some people. Merge some")
        dates = sorted({date for change in self.changes for date in (change._announced, change.period)})
        for announced, period, arm in itertools.product((False, True), dates, range(2 ** len(self._targeted))):
            if changes := self._in_force(period, arm, announced):
                self._check_world(changes)
        for n, change in enumerate(self.changes):
            for label, value in (change.label or {}).items():
                self._check_label(f"changes.{n}.label", label, value)

    def _check_world(self, changes: tuple[int, ...]) -> None:
        last = self.changes[changes[-1]]
        try:
            world = self._world(changes)
        except ValidationError as error:
            lines = messages.explain(error, Scenario)
        except InputError as error:
            lines = [str(error)]
        else:
            lines = []
            if list(world.tiers) != list(self.tiers) or list(world.segments) != list(self.segments):
                lines.append(
                    "a change cannot add or remove a tier or segment. Define it from the start, "
                    "with open = false or share = 0."
                )
            if (world.seller is None) != (self.seller is None):
                lines.append("a change cannot add or remove the seller. Add a [seller] table from the start.")
        if lines:
            raise ValueError("\n".join(f"changes (from period {last.period}): {line}" for line in lines))

    def _check_label(self, key: str, label: str, value: str) -> None:
        labels = self._labels
        if label not in labels:
            raise ValueError(f"{key}: no segment has a label '{label}'. {suggest(label, labels)}")
        if value not in labels[label]:
            raise ValueError(f"{key}: '{label}' is never '{value}'. {suggest(value, labels[label])}")

    @property
    def _all_worlds(self) -> list["Scenario"]:
        return [self, *self._worlds.values()]

    @cached_property
    def _labels(self) -> dict[str, list[str]]:
        """Every label with all its values. "(none)" stands for the segments that lack it."""
        segments = [segment for world in self._all_worlds for segment in world.segments.values()]
        names = dict.fromkeys(label for segment in segments for label in segment.labels)
        return {
            label: list(dict.fromkeys(value for each in segments for value in each.labels.get(label, ["(none)"])))
            for label in names
        }


def validate(data: dict[str, Any], origin: str, settings: Mapping[str, Any] | None = None) -> Scenario:
    """Turn plain data into a scenario, or raise an InputError that names `origin` and every problem."""
    if isinstance(data.get("format"), int) and data["format"] > FORMAT:
        raise InputError(f"{origin}: format: is {data['format']}, and this version reads {FORMAT}. Upgrade quotasim.")
    try:
        return Scenario.model_validate(_with_settings(data, settings) if settings else data)
    except ValidationError as error:
        lines = messages.explain(error, Scenario)
    except InputError as error:
        lines = [str(error)]
    if len(lines) == 1:
        raise InputError(f"{origin}: {lines[0]}")
    raise InputError("\n  ".join([f"{origin} has {len(lines)} problems:", *lines]))


def _with_settings(data: dict[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    changed = keys.apply(data, settings)
    if isinstance(sources := changed.get("sources"), dict):
        # A value that is set by hand is no longer the public or fitted one.
        changed["sources"] = {
            key: note for key, note in sources.items() if keys.lookup(data, key) in (None, keys.lookup(changed, key))
        }
    return changed


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return [_plain(each) for each in value] if isinstance(value, tuple | list) else value
