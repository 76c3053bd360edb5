"""Time and memory as a job grows. Fills in docs/performance.md."""

import multiprocessing
import resource
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
from output import fill

import quotasim as qs

TEAMS = {"segments.*.team_size": 5, "tiers.*.pooled": True, "seller.caps": {"policy": "loss_ratio", "target": 0.8}}
USUAL = TEAMS | {"subscribers": 10_000, "arrivals": 190, "periods": 26, "replications": 2}
HUGE = {"subscribers": 10**7, "replications": 1}
JOBS = {
    "`weekly-limit` in pooled teams of 5, 2 replications": ("weekly-limit", USUAL, False),
    "100,000 subscribers": ("weekly-limit", USUAL | {"subscribers": 100_000, "arrivals": 1900}, False, USUAL),
    "260 periods": ("weekly-limit", USUAL | {"periods": 260}, False, USUAL),
    "20 replications": ("weekly-limit", USUAL | {"replications": 20}, False, USUAL),
    "Teams of 50": ("weekly-limit", USUAL | {"segments.*.team_size": 50}, False, USUAL),
    "`baseline` with a panel on disk, 20 replications": ("baseline", {"replications": 20}, True),
    "200 replications": ("baseline", {"replications": 200}, True, {"replications": 20}),
    "`baseline`, 10 million subscribers, once": ("baseline", HUGE, False),
    "`weekly-limit`, the same, for 2 periods": ("weekly-limit", HUGE | {"periods": 2}, False),
    "That in pooled teams of 5": ("weekly-limit", TEAMS | HUGE | {"periods": 2}, False),
}


def measure(name: str, settings: dict, panel: bool, smaller: dict | None = None) -> dict[str, str]:
    """A job a tenth the size is timed just before and after, so that both meet the same load."""

    def seconds(settings: dict) -> float:
        with tempfile.TemporaryDirectory() as scratch:
            start = time.process_time()
            qs.run(qs.load(name, settings), panel=panel, out=scratch if panel else None, report=False)
            return time.process_time() - start

    seconds(smaller or settings | {"subscribers": 100, "periods": 10})  # loads the kernel
    *around, own = [seconds(each) for each in (smaller, smaller, settings) if each]
    around += [seconds(smaller) for _ in around]
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    ratio = f"{own / statistics.mean(around):.1f}" if around else ""
    return {"Seconds": f"{own:.1f}", "Times as long": ratio, "Memory, GB": f"{memory:.2f}"}


if __name__ == "__main__":
    rows = []
    for title, job in JOBS.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            rows.append({"Job": title} | fresh.submit(measure, *job).result())
    fill("performance.md", "scale", pd.DataFrame(rows))
