"""Time `quotasim fit` on 1 and 10 million events, against pandas reading the same file and parsing its dates.

Run: python experiments/fit_benchmark.py   (Linux; it needs 1 GB of temporary disk)
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import quotasim as qs

PANDAS = "import pandas as pd, sys; pd.to_datetime(pd.read_csv(sys.argv[1])['timestamp'], format='ISO8601')"
TURNS = 3  # the quickest of each counts
CAP, PERIODS, EVENTS_EACH = 59, 12, 158  # a quarter hit the cap each week
MARKET = {
    "periods": PERIODS,
    "tiers": {"plan": {"premium": 50, "cap": CAP}},
    "rhythm": {"weekdays": [1, 1, 1, 1, 1, 0.4, 0.4], "hours": [0.2] * 8 + [1] * 10 + [0.5] * 6},
    "segments": {
        "all": {
            "frequency": {"family": "negative_binomial", "r": 2, "mean": 18},
            "heterogeneity": {"family": "lognormal", "sigma": 0.6},
            "severity": {"family": "lognormal", "mu": 0.4, "sigma": 1.0},
        }
    },
}


def write_log(path: Path, events: int) -> int:
    """Write a log as an export would be: in order of time, with names and dates as text."""
    market = MARKET | {"subscribers": events // EVENTS_EACH}
    log = qs.run(market, replications=1, events=True).events[["subscriber", "time", "cost"]].sort_values("time")
    for start in range(0, len(log), 10**6):
        part = log.iloc[start : start + 10**6]
        stamps = np.datetime64("2025-06-02") + (part["time"].to_numpy() * 86_400_000).astype("timedelta64[ms]")
        columns = {"timestamp": np.datetime_as_string(stamps, timezone="UTC"), "cost": part["cost"].round(6)}
        rows = pd.DataFrame(columns | {"user": "user" + part["subscriber"].astype(str)})
        rows.to_csv(path, mode="a", header=not start, index=False)
    return len(log)


def measure(*arguments: object) -> tuple[float, float, float]:
    """Return the seconds, the processor seconds and the peak gigabytes of a fresh Python process."""
    began, settings = time.perf_counter(), os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, env=settings)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {arguments}")
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9


def main() -> None:
    rows = []
    for size in (10**6, 10**7):
        with tempfile.TemporaryDirectory() as folder:
            log, flags = Path(folder, "log.csv"), ["--cap", CAP, "--reset", "2025-06-02"]
            # In a process of its own, since a child's peak memory starts from its parent's.
            events = int(subprocess.check_output([sys.executable, __file__, log, str(size)]))
            fit = ["-m", "quotasim", "fit", log, "--out", f"{folder}/fitted.toml", "--force", *flags]
            turns = [(measure("-c", PANDAS, log), measure(*fit)) for _ in range(TURNS)]
            reading, fitting = map(min, zip(*turns, strict=True))
            rows.append([events, *reading[:2], *fitting, fitting[0] / reading[0], fitting[1] / reading[1]])
    names = "events pandas_seconds pandas_cpu fit_seconds fit_cpu peak_gb ratio cpu_ratio".split()
    table = pd.DataFrame(rows, columns=names)
    table.to_csv(Path(__file__).parents[1] / "results/fit/benchmark.csv", index=False, float_format="%.3g")
    print(table.to_string(index=False))


if __name__ == "__main__":
    print(write_log(Path(sys.argv[1]), int(sys.argv[2]))) if sys.argv[1:] else main()
