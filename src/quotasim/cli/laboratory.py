"""The command that tests a hypothesis."""

from pathlib import Path
from typing import Annotated, Any

import typer

import quotasim as qs
from quotasim.cli import shared
from quotasim.errors import InputError

_TABLES = (".csv", ".tsv", ".txt", ".parquet")
_OWN = "With your own tables"


def hypothesis(
    name: Annotated[str, typer.Argument(help="p1, pull-forward, front-loading, p2, p3, p4 or churn.")],
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SCENARIO | TABLE...]", help="By default the shipped scenario of the same name."),
    ] = None,
    power: Annotated[
        bool, typer.Option("--power", help="Add power curves over effect, subscribers and periods.")
    ] = False,
    response_days: Annotated[float | None, typer.Option(help="The time scale that the tests of timing assume.")] = None,
    heavy_share: Annotated[float | None, typer.Option(help="Who counts as heavy in p2 (0.2) and p3 (0.1).")] = None,
    labels: Annotated[
        list[str] | None,
        typer.Option("--label", help="A column that predicts loss in p4. Repeatable.", rich_help_panel=_OWN),
    ] = None,
    change_period: Annotated[int | None, typer.Option(help="When the terms changed.", rich_help_panel=_OWN)] = None,
    period_days: Annotated[float | None, typer.Option(help="Days between resets.", rich_help_panel=_OWN)] = None,
    decimal: Annotated[str | None, typer.Option(metavar="point|comma", rich_help_panel=_OWN)] = None,
    settings: shared.Settings = None,
    seed: shared.Seed = None,
    replications: shared.Replications = None,
    workers: shared.Workers = None,
    cluster: shared.Cluster = None,
    out: shared.Out = None,
    force: shared.Force = False,
    no_report: shared.NoReport = False,
    as_json: shared.Json = False,
) -> None:
    """Score a hypothesis's estimators on simulated worlds, or apply them to your own events or panel."""
    sources, choices = sources or [], dict[str, Any](response_days=response_days, heavy_share=heavy_share)
    own: dict[str, Any] = {
        "labels": labels,
        "change_period": change_period,
        "period_days": period_days,
        "decimal": decimal,
    }
    if sources and all(Path(each).suffix.lower() in _TABLES for each in sources):
        if power or settings or seed is not None or replications is not None:
            raise InputError(
                "--power, --set, --seed and --replications are for a scenario. Leave them out with tables."
            )
        shared.present(
            qs.estimate(name, *sources, **own, **choices, out=out, force=force, report=not no_report), as_json
        )
        return
    if len(sources) > 1 or any(value is not None for value in own.values()):
        raise InputError(
            "Give one scenario, or tables (.csv, .parquet). Some options go with tables alone: see --help."
        )
    from quotasim.inference.hypotheses.catalog import named

    named(name)
    loaded = shared.scenario_of(sources[0] if sources else name, settings, seed, replications)
    with shared.job(workers, cluster, out, force, no_report) as options:
        results = qs.hypothesis(name, loaded, power=power, **choices, **options)
    shared.present(results, as_json)
