"""The jobs as users call them: a scenario in, results out, and a folder with a report if one is wanted."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from quotasim.errors import require
from quotasim.market.intensity import Intensity
from quotasim.market.seller.agent import Seller
from quotasim.market.subscriber import Subscriber
from quotasim.scenario.files import ScenarioLike, load
from quotasim.scenario.schema import Scenario
from quotasim.study import folder as folders
from quotasim.study import pricing, runner
from quotasim.study.exact import Exact, solve
from quotasim.study.pricing import Prices
from quotasim.study.states import obstacles
from quotasim.study.engine import Engine
from quotasim.study.folder import Folder
from quotasim.study.results import Outcome, Results

AnOutcome = TypeVar("AnOutcome", bound=Outcome)
Place = str | Path | None
#: Stands for a new folder under runs/.
UNDER_RUNS = Path("runs", "*")


def run(
    scenario: ScenarioLike,
    *,
    replications: int | None = None,
    seed: int | None = None,
    subscriber_class: type[Subscriber] | None = None,
    seller_class: type[Seller] | None = None,
    intensity: Intensity | None = None,
    panel: bool = False,
    events: bool = False,
    parquet: bool = False,
    workers: int | None = 1,
    cluster: Any = None,
    out: Place = None,
    force: bool = False,
    report: bool = True,
    progress: bool = False,
) -> Results:
    """Simulate a scenario's replications.

    Parameters
    ----------
    scenario
        A scenario, or anything that `load` takes.
    replications, seed
        In place of the scenario's own.
    subscriber_class, seller_class, intensity
        As for `Market`.
    panel, events
        Whether to keep a row for each subscriber and period, and for each served event.
    parquet
        Write those two tables as Parquet, not CSV.
    workers
        Local processes. None uses every core if the job is long enough. Results do not depend on it.
    cluster
        A Dask client or a scheduler's address, to use in their place.
    out
        A folder to write the results to. A run that was interrupted there is resumed.
    force
        Replace another run in that folder.
    report
        Whether the folder gets a `report.html`.
    progress
        Show a progress bar.
    """
    scenario = resolve(scenario, replications, seed)
    agents = own_code(subscriber_class, seller_class, intensity)
    logs = tuple(name for name, wanted in (("panel", panel), ("events", events)) if wanted)
    suffix = "parquet" if parquet else "csv"
    runner.check_log_sizes(scenario, logs, on_disk=out is not None)
    if parquet:
        require("pyarrow", "parquet", "Parquet")
    return Job(workers, cluster, out, force, report, progress).do(
        scenario.name,
        ["run", scenario.to_toml(), agents, logs, suffix],
        lambda engine, folder: runner.simulate(scenario, engine, agents, logs, folder, suffix),
        written=[f"{name}.{suffix}" for name in logs],
    )


def exact(scenario: ScenarioLike, *, out: Place = None, force: bool = False, report: bool = True) -> Exact:
    """Compute each period's distribution of loss by FFT, with no sampling error.

    Subscribers must be independent given the shocks, and must not react. Otherwise an `InputError` names the
    settings that stand in the way. `out`, `force` and `report` are as for `run`.
    """
    loaded = load(scenario)
    job = Job(out=out, force=force, report=report)
    return job.do(loaded.name, ["exact", loaded.to_toml()], lambda engine, folder: solve(loaded))


def price(
    scenario: ScenarioLike,
    *,
    loading: float = 0.2,
    sd_multiple: float = 2.0,
    target_loss_ratio: float | None = None,
    period: int | None = None,
    replications: int | None = None,
    seed: int | None = None,
    workers: int | None = 1,
    out: Place = None,
    force: bool = False,
    progress: bool = False,
) -> Prices:
    """Price one period of a scenario: exactly if `exact` can take it, else by simulation.

    Parameters
    ----------
    loading
        The safety loading η of the paper's equation 3.
    sd_multiple
        Of the standard-deviation principle.
    target_loss_ratio
        That the cap should reach. By default 1 / (1 + η).
    period
        By default the last.

    The others are as for `run`.
    """
    loaded = resolve(scenario, replications, seed)
    when = loaded.periods if period is None else period
    settings = {"loading": loading, "sd_multiple": sd_multiple, "target_loss_ratio": target_loss_ratio}
    pricing.check_settings(loaded, when, settings)

    def work(engine: Engine, folder: Folder | None) -> Prices:
        results = runner.simulate(loaded, engine, {}, (), folder) if obstacles(loaded) else solve(loaded)
        return pricing.price(results, when, loading, sd_multiple, target_loss_ratio)

    job = Job(workers, out=out, force=force, progress=progress)
    return job.do(loaded.name, ["price", loaded.to_toml(), when, settings], work)


def resolve(source: ScenarioLike, replications: int | None, seed: int | None) -> Scenario:
    given = {"replications": replications, "seed": seed}
    return load(source, {key: value for key, value in given.items() if value is not None})


def own_code(
    subscriber_class: type[Subscriber] | None, seller_class: type[Seller] | None, intensity: Intensity | None
) -> dict[str, Any]:
    given = {"subscriber_class": subscriber_class, "seller_class": seller_class, "intensity": intensity}
    return {key: value for key, value in given.items() if value not in (None, Subscriber, Seller)}


@dataclass(frozen=True)
class Job:
    """Where a job runs, and where its results go."""

    workers: int | None = 1
    cluster: Any = None
    out: Place = None
    force: bool = False
    report: bool = True
    progress: bool = False

    def do(
        self,
        name: str,
        identity: list[Any],
        work: Callable[[Engine, Folder | None], AnOutcome],
        written: list[str] | None = None,
    ) -> AnOutcome:
        """Do the `work`. `identity` is all that its results depend on; `written` what it leaves in the folder."""
        Engine(self.workers)  # refuses bad settings before a folder is made
        job = folders.fingerprint(*identity)
        path = folders.default_folder(name, job) if self.out is UNDER_RUNS else self.out
        claim = contextlib.nullcontext() if path is None else folders.claim(Path(path).expanduser(), job, self.force)
        with claim as folder:
            with _progress_bar(name, self.progress) as advance:
                outcome = work(Engine(self.workers, self.cluster, advance), folder)
            if folder is not None:
                texts = outcome._texts()
                if self.report:
                    from quotasim.report.html import html_of

                    texts["report.html"] = html_of(outcome)
                folder.publish(texts, written or [])
                outcome.folder = folder.path
        return outcome


@contextlib.contextmanager
def _progress_bar(name: str, shown: bool) -> Iterator[Callable[[int, int], None] | None]:
    if not shown:
        yield None
        return
    from quotasim.report.terminal import progress_bar

    with progress_bar(name) as advance:
        yield advance
