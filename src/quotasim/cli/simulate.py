"""The command that runs a scenario."""

from typing import Annotated

import typer

import quotasim as qs
from quotasim.cli import shared


def run(
    scenario: shared.Source,
    settings: shared.Settings = None,
    seed: shared.Seed = None,
    replications: shared.Replications = None,
    panel: Annotated[bool, typer.Option("--panel", help="Keep a row for each subscriber and period.")] = False,
    events: Annotated[bool, typer.Option("--events", help="Keep a row for each served event.")] = False,
    parquet: Annotated[bool, typer.Option("--parquet", help="Write those two as Parquet.")] = False,
    workers: shared.Workers = None,
    cluster: shared.Cluster = None,
    out: shared.Out = None,
    force: shared.Force = False,
    no_report: shared.NoReport = False,
    as_json: shared.Json = False,
) -> None:
    """Simulate a scenario, and write its tables and risk report to a folder (by default under runs/)."""
    loaded = shared.scenario_of(scenario, settings, seed, replications)
    with shared.job(workers, cluster, out, force, no_report) as options:
        results = qs.run(loaded, panel=panel, events=events, parquet=parquet, **options)
    shared.present(results, as_json)
