"""What a job returns, and how it is stored."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

import quotasim
from quotasim.errors import InputError
from quotasim.scenario.files import load
from quotasim.scenario.schema import Scenario
from quotasim.study.folder import PARTIAL, SUMMARY, json_text
from quotasim.study.plain import FORMAT
from quotasim.study.tablefiles import csv_text, read_table

_NAME_COLUMNS = ("tier segment by group limit model variation channel measure estimator parameter key").split()
_KINDS = {
    "run": "Results",
    "exact": "Exact",
    "price": "Prices",
    "compare": "Comparison",
    "sweep": "Sweep",
    "hypothesis": "Scorecard",
    "estimate": "Estimates",
    "sensitivity": "Sensitivity",
}
_LONG = ("panel", "events")


class Outcome:
    """The part that all results share.

    Attributes
    ----------
    scenario : Scenario or None
    summary : dict
        The content of `summary.json`.
    folder : Path or None
        Where they are stored, if anywhere.
    """

    _KIND: ClassVar[str]

    def __init_subclass__(cls, kind: str) -> None:
        cls._KIND = kind

    def __init__(
        self,
        scenario: Scenario,
        summary: dict[str, Any],
        tables: Mapping[str, pd.DataFrame],
        others: tuple[Scenario, ...] = (),
    ) -> None:
        self.scenario, self.summary, self._tables, self._others = scenario, summary, dict(tables), others
        self.folder: Path | None = None

    @property
    def warnings(self) -> list[str]:
        """What a reader should know before trusting the figures."""
        return self.summary["warnings"]

    @property
    def table(self) -> pd.DataFrame:
        """The headline estimates, with their intervals. A notebook shows this table."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join([repr(self.table), *(f"Warning: {each}" for each in self.warnings)])

    def _repr_html_(self) -> str:
        import html

        notes = [*(f"Warning: {each}" for each in self.warnings), self.summary.get("note", "")]
        shown = self.table.to_html(max_rows=60, float_format=lambda x: f"{x:,.0f}" if abs(x) >= 1000 else f"{x:.4g}")
        return shown + "".join(f"<p><small>{html.escape(note)}</small></p>" for note in notes if note)

    def _table(self, name: str) -> pd.DataFrame | None:
        if name not in self._tables and self.folder:
            for path in (self.folder / f"{name}.csv", self.folder / f"{name}.parquet"):
                if path.exists():
                    labels = self.scenario._labels if self.scenario and name == "panel" else ()
                    try:
                        self._tables[name] = read_table(path, [*_NAME_COLUMNS, *labels])
                    except (ValueError, OSError) as error:
                        raise InputError(f"{path}: is damaged ({error}). Run the scenario again.") from None
        return self._tables.get(name)

    def _texts(self) -> dict[str, str]:
        """The files of the folder, but for the report and the long tables."""
        texts = {f"{name}.csv": csv_text(table) for name, table in self._tables.items() if name not in _LONG}
        texts |= {f"scenario-{n}.toml": each.to_toml() for n, each in enumerate(self._others, 2)}
        return (
            texts
            | ({"scenario.toml": self.scenario.to_toml()} if self.scenario else {})
            | {SUMMARY: json_text(self.summary)}
        )


def stored_table(name: str, doc: str, optional: bool = False) -> Any:
    """Return a property for one of a folder's tables."""

    def read(self: Outcome) -> pd.DataFrame | None:
        table = self._table(name)
        if table is None and not optional:
            raise InputError(f"{self.folder}: has no {name}.csv. Run the scenario again.")
        return table

    return property(read, doc=doc)


def flat(entries: list[dict[str, Any]], keys: list[str]) -> pd.DataFrame:
    """Return some estimates of a summary's entries as columns KEY, KEY_low and KEY_high."""
    columns: dict[str, list[Any]] = {}
    for key in keys:
        columns[key] = [entry.get(key) for entry in entries]
        if any(f"{key}_ci" in entry for entry in entries):
            bounds = [entry.get(f"{key}_ci") or (None, None) for entry in entries]
            columns[f"{key}_low"], columns[f"{key}_high"] = map(list, zip(*bounds, strict=True))
    return pd.DataFrame(columns).infer_objects()


class Results(Outcome, kind="run"):
    """A finished run. Its tables are the CSV files of the run folder, as DataFrames."""

    periods: pd.DataFrame = stored_table("periods", "One row for each replication and period.")
    tiers: pd.DataFrame = stored_table("tiers", "The same by tier, with its cap.")
    groups: pd.DataFrame = stored_table("groups", "Income and loss by segment, cohort and label.")
    profile: pd.DataFrame = stored_table("profile", "Usage by time since the reset, in the first replications.")
    limits: pd.DataFrame | None = stored_table("limits", "Hits by tier and limit, if a tier has limits.", True)
    panel: pd.DataFrame | None = stored_table("panel", "One row for each subscriber and period, if asked for.", True)
    events: pd.DataFrame | None = stored_table("events", "One row for each served event, if asked for.", True)

    @property
    def table(self) -> pd.DataFrame:
        keys = ["period", "expected_loss", "var", "tvar", "loss_ratio", "subscribers", "cap_hit_rate"]
        return flat(self.summary["periods"], keys).set_index("period")


def load_results(folder: str | Path) -> Outcome:
    """Open a results folder. Its tables are read on first use."""
    path = Path(folder)
    if not (path / SUMMARY).is_file():
        if (path / PARTIAL).exists():
            raise InputError(f"{path}: the run is unfinished. Give the same command again to finish it.")
        raise InputError(f"{path}: is not a results folder, for it has no {SUMMARY}. Check the path.")
    try:
        summary = json.loads((path / SUMMARY).read_bytes())
        if summary["format"] > FORMAT:
            raise InputError(
                f"{path}: has format {summary['format']}, and this version reads {FORMAT}. Upgrade quotasim."
            )
        kind = getattr(quotasim, _KINDS[summary["kind"]])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, OSError):
        raise InputError(f"{path / SUMMARY}: is damaged, or not quotasim's. Run the scenario again.") from None
    others = sorted(path.glob("scenario-*.toml"), key=lambda each: (len(each.name), each.name))
    scenario: Any = load(path / "scenario.toml") if "scenario" in summary else None
    outcome = kind(scenario, summary, {}, tuple(map(load, others)))
    outcome.folder = path
    return outcome
