"""What all jobs share: their scenario, the user's own code, and where they run and write."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from quotasim.market.intensity import Intensity
from quotasim.market.seller.agent import Seller
from quotasim.market.subscriber import Subscriber
from quotasim.scenario.files import ScenarioLike, load
from quotasim.scenario.schema import Scenario
from quotasim.study import folder as folders
from quotasim.study.engine import Engine
from quotasim.study.folder import Folder
from quotasim.study.results import Outcome

AnOutcome = TypeVar("AnOutcome", bound=Outcome)
Place = str | Path | None
#: Stands for a new folder under runs/.
UNDER_RUNS = Path("runs", "*")


def resolve(source: ScenarioLike, replications: int | None, seed: int | None) -> Scenario:
    given = {"replications": replications, "seed": seed}
    return load(source, {key: value for key, value in given.items() if value is not None})


def own_code(
    subscriber_class: type[Subscriber] | None, seller_class: type[Seller] | None, intensity: Intensity | None
) -> dict[str, Any]:
    given = {"subscriber_class": subscriber_class, "seller_class": seller_class, "intensity": intensity}
    usual = {"subscriber_class": Subscriber, "seller_class": Seller}
    return {key: value for key, value in given.items() if value not in (None, usual.get(key))}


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
