"""Simulated against observed: does the fitted market, replayed over the log's periods, look like the log?"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from quotasim.actuarial.intervals import CONFIDENCE, Z
from quotasim.arrays import Floats, Ints
from quotasim.inference.calibration.draft import as_in_log
from quotasim.inference.calibration.estimate import FEWEST_EVENTS, Estimated, refit
from quotasim.inference.calibration.panel import Frame
from quotasim.inference.calibration.plans import Plans

#: Takes a scenario's keys and a replication's number. Gives usage and cap hits, by subscriber and period.
Simulator = Callable[[dict[str, Any], int], tuple[Floats, Floats]]

# How far a measure may be off and still be close: a share of the observed value, or points for a share.
RELATIVE = {"mean": 0.10, "p90": 0.20, "p99": 0.30}
POINTS = {"idle_share": 0.06, "top_share": 0.06, "cap_hit_rate": 0.03}
_MOST_USERS, _MOST_EVENTS, _MOST_PERIODS = 2000, 5e6, 800
_REPLICATIONS = (20, 100)
_FEWEST_TO_HOLD_OUT = 4
_TREND = 0.10  # over the whole log


def check(found: Estimated, plans: Plans, simulate: Simulator) -> dict[str, Any]:
    """Return the comparison over the log's whole periods, that over held-out ones, and the trend."""
    frame, log = found.frame, found.frame.log
    skipped = np.array(frame.skipped) + 0.5
    spoilt = ((log.resets.bounds[0, :-1, None] < skipped) & (skipped < log.resets.bounds[0, 1:, None])).any(axis=1)
    periods = np.flatnonzero(log.whole & ~spoilt)
    if not len(periods):
        return {"whole": None, "held_out": None, "trend": None}
    observed = log.by_period(log.cost), np.minimum(log.by_period(log.hit), 1)
    whole = _compare(found, plans, simulate, observed, periods, periods)
    held_out = None
    if len(periods) >= _FEWEST_TO_HOLD_OUT:
        earlier, later = np.split(periods, [len(periods) - max(len(periods) // 4, 1)])
        if (shorter := frame.until(int(later[0]))).counted.sum() >= FEWEST_EVENTS:
            held_out = _compare(refit(found, shorter), plans, simulate, observed, earlier, later)
    return {"whole": whole, "held_out": held_out, "trend": _trend(frame, periods, observed[0], whole)}


def measures(usage: Floats, hits: Floats) -> dict[str, float]:
    """Return the measures of usage by user and period."""
    ranked = np.sort(usage, axis=None)
    beyond = np.append(0, np.cumsum(ranked[::-1]))
    p90, p99 = np.quantile(ranked, [0.9, 0.99])
    return {
        "mean": float(ranked.mean()),
        "idle_share": float(np.mean(ranked == 0)),
        "top_share": float(np.interp(len(ranked) / 10, np.arange(len(beyond)), beyond) / (beyond[-1] or 1)),
        "p90": float(p90),
        "p99": float(p99),
        "cap_hit_rate": float(hits.mean()),
    }


def _compare(
    found: Estimated, plans: Plans, simulate: Simulator, observed: tuple[Floats, Floats], seen_in: Ints, periods: Ints
) -> dict[str, Any] | None:
    """Compare `periods` among those who have usage in `seen_in`, since a log cannot show the others."""
    frame = found.frame

    def part(usage: Floats, hits: Floats, first: int) -> tuple[Floats, Floats]:
        seen = usage[:, seen_in - first].any(axis=1)
        return usage[seen][:, periods - first], hits[seen][:, periods - first]

    real = part(*observed, 0)
    world = as_in_log(found, plans, int(periods[-1]) + 1 - frame.first)
    scale = min(_MOST_USERS / len(frame.seen), 1.0)
    world["subscribers"] = max(round(scale * world["subscribers"]), 1)
    world["arrivals"] = scale * world.get("arrivals", 0.0)
    affordable = min(_MOST_EVENTS / (scale * frame.counted.sum()), _MOST_PERIODS / world["periods"])
    replays = [part(*simulate(world, n), frame.first) for n in range(int(np.clip(affordable, *_REPLICATIONS)))]
    if not real[0].size or len(replays := [each for each in replays if each[0].size]) < 2:
        return None

    rows, simulated = [], [measures(*each) for each in replays]
    for name, value in measures(*real).items():
        if name == "cap_hit_rate" and not frame.log.capped:
            continue
        middle, low, high = map(float, _range(np.array([each[name] for each in simulated]), scale))
        close = abs(middle - value) <= (POINTS[name] if name in POINTS else RELATIVE[name] * value)
        verdict = "close" if close else "within chance" if low <= value <= high else "poor"
        rows.append(
            {"measure": name, "observed": value, "simulated": middle, "simulated_ci": [low, high], "verdict": verdict}
        )
    means = np.array([usage.mean(axis=0) for usage, _ in replays])
    levels = 1 - np.geomspace(1, min(max(2 / real[0].size, 0.001), 0.25), 41)[1:]
    quantiles = np.array([np.quantile(usage, levels) for usage, _ in replays])
    return {
        "periods": (periods + 1).tolist(),
        "users": len(real[0]),
        "replications": len(replays),
        "measures": rows,
        "quantiles": {"level": levels.tolist()} | _curves(np.quantile(real[0], levels), quantiles, scale),
        "by_period": _curves(real[0].mean(axis=0), means, scale),
    }


def _range(simulated: Floats, scale: float) -> tuple[Floats, Floats, Floats]:
    """Return the mean of replays and their range. A smaller market varies more, by the root of the sizes."""
    middle = simulated.mean(axis=0)
    low, high = np.quantile(simulated - middle, [0.5 - CONFIDENCE / 2, 0.5 + CONFIDENCE / 2], axis=0) * np.sqrt(scale)
    return middle, middle + low, middle + high


def _curves(observed: Floats, simulated: Floats, scale: float) -> dict[str, list[float]]:
    curves = zip(("observed", "simulated", "low", "high"), (observed, *_range(simulated, scale)), strict=True)
    return {key: each.tolist() for key, each in curves}


def _trend(frame: Frame, periods: Ints, usage: Floats, whole: dict[str, Any] | None) -> dict[str, Any] | None:
    """Return the change in total usage per period, as a share of its mean, in the log and in the replay."""
    if len(periods) < _FEWEST_TO_HOLD_OUT or whole is None:
        return None
    bounds = frame.log.resets.bounds[0]
    daily = usage.sum(axis=0)[periods] / np.diff(bounds)[periods]  # months differ in length
    replayed = np.array(whole["by_period"]["simulated"])
    line = stats.linregress(periods, daily / daily.mean())
    explained = float(stats.linregress(periods, replayed / replayed.mean()).slope)
    margin = float(stats.t.ppf(stats.norm.cdf(Z), len(periods) - 2) * np.nan_to_num(line.stderr))

    def matters(slope: float) -> bool:
        return bool(abs(slope) > margin and abs(slope) * np.ptp(periods) > _TREND)

    slope = float(line.slope)
    return {
        "per_period": slope,
        "per_period_ci": [slope - margin, slope + margin],
        "simulated": explained,
        "present": matters(slope),
        "reproduced": not matters(slope - explained),
    }
