"""Time and memory as a job grows. Fills in docs/performance.md."""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
from output import fill

import quotasim as qs

USUAL = {"subscribers": 10_000, "arrivals": 190, "periods": 26, "replications": 4}
JOBS = {
    "`weekly-limit`, 4 replications": ("weekly-limit", USUAL, False),
    "100,000 subscribers": ("weekly-limit", USUAL | {"subscribers": 100_000, "arrivals": 1900}, False),
    "260 periods": ("weekly-limit", USUAL | {"periods": 260}, False),
    "40 replications": ("weekly-limit", USUAL | {"replications": 40}, False),
    "`baseline` with a panel on disk, 20 replications": ("baseline", {"replications": 20}, True),
    "200 replications": ("baseline", {"replications": 200}, True),
    "`baseline`, 10 million subscribers, once": ("baseline", {"subscribers": 10**7, "replications": 1}, False),
    "`weekly-limit`, the same, for 2 periods": (
        "weekly-limit",
        {"subscribers": 10**7, "periods": 2, "replications": 1},
        False,
    ),
}


def measure(name: str, settings: dict, panel: bool) -> tuple[float, float]:
    qs.run(qs.load(name, {"subscribers": 100}), replications=13)  # loads the kernel
    with tempfile.TemporaryDirectory() as scratch:
        start = time.perf_counter()
        qs.run(qs.load(name, settings), panel=panel, out=scratch if panel else None, report=False)
        return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    rows = []
    for title, job in JOBS.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            seconds, memory = fresh.submit(measure, *job).result()
        rows.append({"Job": title, "Seconds": f"{seconds:.1f}", "Memory, GB": f"{memory:.2f}"})
    fill("performance.md", "scale", pd.DataFrame(rows))
