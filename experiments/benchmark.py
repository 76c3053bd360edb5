"""Speed, as ratios of processor time on one core. Fills in docs/performance.md.

Needs the `crosscheck` extra, and the first release in git's history. Name "speed", "profile" or "start" for one table.
"""

import contextlib
import cProfile
import math
import os
import pstats
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from output import ROOT, fill
from plain_models import papers_method, plain_mesa, vectorized
from stopwatch import Race, race, timed

import quotasim as qs

FIRST_RELEASE = "87f6936"
SERVER = """
import sys, time, quotasim as qs
for line in sys.stdin:
    scenario, count = qs.load(line.split("\\t")[0]), int(line.split("\\t")[1])
    start = time.process_time()
    qs.run(scenario, replications=count)
    print((time.process_time() - start) / count, flush=True)
"""
MAIN_JOB = "whatif sample --premium 20/month --cost-ratio 0.12 --variation weekly:cap=100"
TABLE_4_VAR = 308_987.5
TERMS = {"post_reset": 0.2, "front_loading": 0.3, "pull_forward": 0.5, "rationing": 1.0}
WITH_G = qs.load("baseline", {"periods": 8, "segments.all.behavior": TERMS})
WITH_CHOICE = WITH_G.updated(
    {
        "tiers": {
            name: {"premium": premium, "cap": cap}
            for name, premium, cap in (("small", 10, 80), ("medium", 14, 200), ("large", 20, 1000))
        },
        "segments.all.churn": {"base_hazard": 0.015, "cap_hit": 0.7, "hit_count": 0.1},
        "segments.all.choice": {
            "access_value": 10,
            "noise": 3,
            "attention": 0.1,
            "wake": 0.6,
            "switching_cost": 2,
            "misjudgment": 0.5,
            "learning": 0.15,
        },
    }
)


def row(work: str, against: str, result: Race) -> dict[str, str]:
    times = {"quotasim": f"{1000 * result.first:,.3g} ms", "Other": f"{1000 * result.second:,.3g} ms"}
    return {"Work": work, "Against": against, **times, "Times as fast": str(result)}


def on(release: Path, **more: str) -> dict[str, str]:
    """Return an environment in which Python finds the package of this release, and uses one core."""
    return os.environ | {"PYTHONPATH": str(release / "src"), "OMP_NUM_THREADS": "1"} | more


@contextlib.contextmanager
def server(release: Path) -> Iterator[partial]:
    """Yield a function that times a replication in a process of its own."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([sys.executable, "-c", SERVER], env=on(release), **pipes) as process:

        def seconds(scenario: Path, replications: int) -> float:
            process.stdin.write(f"{scenario}\t{replications}\n")
            return float(process.stdout.readline())

        yield seconds


def against_the_first_release(first: Path) -> list[dict[str, str]]:
    jobs = {"tests/reference/behavior": 1000, "scenarios/weekly-limit": 50, "scenarios/stress": 500}
    with server(ROOT) as now, server(first) as then:
        return [
            row(
                f"Its `{Path(name).name}` file, per replication",
                "Version 0.1.0",
                race(*(partial(each, first / f"{name}.toml", count) for each in (now, then))),
            )
            for name, count in jobs.items()
        ]


def against_mesa(name: str, scenario: qs.Scenario) -> dict[str, str]:
    losses: list[float] = []
    result = race(
        timed(lambda: qs.run(scenario, replications=100), 100 * scenario.periods),
        timed(lambda: losses.append(plain_mesa(scenario, len(losses))), scenario.periods),
    )
    horizon = qs.run(scenario, replications=50).summary["horizon"]
    if abs(np.mean(losses) - horizon["expected_loss"]) > 4 * horizon["sd"] * math.sqrt(1 / len(losses) + 1 / 50):
        raise SystemExit(f"The plain model gives {np.mean(losses):,.0f}, not {horizon['expected_loss']:,.0f}.")
    return row(f"{name}, per period", "A plain Mesa model", result)


def table_4() -> list[dict[str, str]]:
    generator, ours = np.random.default_rng(0), timed(lambda: qs.run("baseline", replications=500), 500)
    return [
        row(
            "Table 4, per replication",
            name,
            race(ours, timed(lambda method=method: [method(generator) for _ in range(50)], 50)),
        )
        for name, method in (("The paper's method", papers_method), ("Vectorized NumPy", vectorized))
    ]


def gemact_var(nodes: int) -> float:
    """Table 4's VaR from gemact: one subscriber's demand, capped, then summed 10,000 times."""
    import gemact

    below = math.floor(nodes / 330)  # the finest step that divides the cap and still spans the loss
    severity = gemact.Severity(dist="lognormal", par={"scale": math.exp(-0.311), "shape": 1.5})
    demand = gemact.LossModel(
        severity,
        gemact.Frequency(dist="nbinom", par={"n": 1, "p": 0.07}),
        aggr_loss_dist_method="fft",
        n_sev_discr_nodes=below + 2,
        sev_discr_step=1000 / below,
        n_aggr_dist_nodes=nodes // 64,
    ).dist[0]
    capped = {"fj": np.append(demand.pmf[:below], 1 - demand.pmf[:below].sum())}
    everyone = gemact.Frequency(dist="binom", par={"n": 10_000, "p": 1 - 1e-12})
    total = gemact.calculators.LossModelCalculator.fast_fourier_transform(
        capped, everyone, nodes, 1000 / below, False, 0
    )
    return total["nodes"][np.searchsorted(total["cdf"], 0.99)]


def exact() -> dict[str, str]:
    """gemact gets the smallest grid on which its VaR is within 0.01%. quotasim's own tolerance is 0.002%."""
    import gemact  # noqa: F401  (it sets up its log on import)
    import twiggy

    twiggy.emitters.clear()
    nodes = next(2**n for n in range(14, 24) if abs(gemact_var(2**n) / TABLE_4_VAR - 1) < 1e-4)
    result = race(timed(lambda: qs.exact("baseline")), timed(lambda: gemact_var(nodes)))
    return row("`exact` on Table 4", "gemact, to 0.01%", result)


def speed(first: Path) -> pd.DataFrame:
    mesa = against_mesa("The market with g", WITH_G), against_mesa("With g, churn and choice", WITH_CHOICE)
    return pd.DataFrame([*mesa, *against_the_first_release(first), *table_4(), exact()])


def shares(scenario: qs.Scenario, replications: int) -> dict[str, str]:
    qs.run(scenario, replications=1)
    with cProfile.Profile() as profiler:
        qs.run(scenario, replications=replications)
    entries = pstats.Stats(profiler).stats.items()
    spent = {f"{Path(path).stem}.{name}": entry[3] for (path, _, name), entry in entries if "quotasim" in path}

    def total(names: str) -> float:
        return sum(spent.get(name, 0.0) for name in names.split())

    parts = {"The compiled event loop": total("lanes._serve alone.live_alone loop.live_accounts")}
    parts["Preparing it"] = total("service.serve") - sum(parts.values())
    parts["Joining, choosing and leaving"] = total(
        "membership.admit_arrivals choice.open choice.choose churn.leave membership.take_notices membership.let_go"
    )
    parts["The seller"] = total("selling.open selling.close")
    parts["Books, summary and the rest"] = total("runner.simulate") - sum(parts.values())
    return {name: f"{each / total('runner.simulate'):.0%}" for name, each in parts.items()}


def profile(first: Path) -> pd.DataFrame:
    markets = {
        "With g, churn and choice": shares(WITH_CHOICE, 100),
        "`weekly-limit` of 0.1.0": shares(qs.load(first / "scenarios" / "weekly-limit.toml"), 20),
        "`weekly-limit`": shares(qs.load("weekly-limit"), 10),
    }
    return pd.DataFrame(markets).rename_axis("Part").reset_index()


def start(first: Path) -> pd.DataFrame:
    def seconds(release: Path, line: str, cache: str | None = None) -> float:
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        command = [sys.executable, "-m", "quotasim", *line.split(), "--workers", "1", "--force"]
        environment = on(release, NUMBA_CACHE_DIR=cache or tempfile.mkdtemp(dir=scratch))
        subprocess.run(command, env=environment, cwd=scratch, capture_output=True, check=True)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

    with tempfile.TemporaryDirectory() as scratch:
        now = partial(seconds, ROOT, f"run {first}/scenarios/weekly-limit.toml --out b")
        same_job = race(now, partial(seconds, first, "run weekly-limit --out a"), rounds=3, warm=False)
        times = {
            "The README's first command in 0.1.0, `run weekly-limit`": same_job.second,
            "That file, today": same_job.first,
            "The README's first command today, `whatif sample`": seconds(ROOT, MAIN_JOB, f"{scratch}/cache"),
            "The same again, with the cache": seconds(ROOT, MAIN_JOB, f"{scratch}/cache"),
            "Today's `run weekly-limit`": seconds(ROOT, "run weekly-limit"),
        }
    table = pd.DataFrame({"Command": list(times), "Seconds": list(times.values())})
    table["Share of the first"] = (table["Seconds"] / table["Seconds"][0]).map("{:.2f}".format)
    return table.assign(Seconds=table["Seconds"].map("{:.0f}".format))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for make in (speed, profile, start):
            if make.__name__ in (sys.argv[1:] or [make.__name__]):
                fill("performance.md", make.__name__, make(Path(folder)))
