"""The commands that need no simulation, where the scenario allows it."""

from typing import Annotated, Any

import typer

import quotasim as qs
from quotasim.cli import shared


def exact(
    scenario: shared.Source,
    settings: shared.Settings = None,
    seed: Annotated[int | None, typer.Option(help="Accepted for symmetry; nothing here is random.")] = None,
    out: shared.Out = None,
    force: shared.Force = False,
    no_report: shared.NoReport = False,
    as_json: shared.Json = False,
) -> None:
    """Compute the distribution of loss by FFT, with no sampling error. Needs subscribers who do not react."""
    loaded = shared.scenario_of(scenario, settings, seed)
    shared.present(qs.exact(loaded, out=out, force=force, report=not no_report), as_json)


def price(
    scenario: shared.Source,
    loading: Annotated[float, typer.Option(help="The safety loading η of equation 3.")] = 0.2,
    sd_multiple: Annotated[float, typer.Option(help="Of the standard-deviation principle.")] = 2.0,
    target_loss_ratio: Annotated[float | None, typer.Option(help="For the cap. By default 1 / (1 + η).")] = None,
    in_period: Annotated[int | None, typer.Option(help="The period to price. By default the last.")] = None,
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
    """Give premiums by principle, break-even terms and the allocation of TVaR: exactly if possible, else simulated."""
    loaded = shared.scenario_of(scenario, settings, seed, replications)
    asked: dict[str, Any] = {"loading": loading, "sd_multiple": sd_multiple, "target_loss_ratio": target_loss_ratio}
    with shared.job(workers, cluster, out, force, no_report) as options:
        options["out"] = out  # prices get a folder only if one is named
        prices = qs.price(loaded, in_period=in_period, **asked, **options)
    shared.present(prices, as_json)
