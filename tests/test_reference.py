"""The reference scenarios, whose answers come from FFT, forward equations, Markov chains and queueing formulas."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm
from worlds import assert_mean

import quotasim as qs

FOLDER = Path(__file__).parent / "reference"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
GRID = 0.001  # allowed for the table of g


def check(name, share_of_replications):
    scenario = qs.load(FOLDER / f"{name}.toml")
    ((when, values),) = EXPECTED[name].items()
    results = qs.run(scenario, replications=max(int(share_of_replications * scenario.replications), 10))
    period = 1 if when == "first_period" else scenario.periods
    rows, entry = results.periods.query("period == @period"), results.summary["periods"][period - 1]
    for key, expected in values.items():
        if key in ("sd", "var", "tvar"):
            if share_of_replications == 1:
                low, high = entry[f"{key}_ci"]
                side = high - entry[key] if expected > entry[key] else entry[key] - low
                assert abs(entry[key] - expected) <= 4 * side / norm.ppf(0.975), key
        elif key == "cap_hit_rate":  # too rare in some for the sample's own standard error
            error = np.sqrt(expected / rows["subscribers"].sum())
            assert abs(rows[key].mean() - expected) <= 4 * error + GRID * expected + 4 * rows[key].sem() * (
                name == "shock"
            )
        else:
            assert_mean(rows["loss" if key == "expected_loss" else key], expected, GRID * (name == "behavior"))


@pytest.mark.parametrize("name", EXPECTED)
def test_the_market_agrees_on_the_means(name):
    check(name, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED)
def test_the_market_agrees_at_full_size(name):
    check(name, 1)


@pytest.mark.parametrize("name", ["degrade", "heavy-tail", "mixed", "overage", "shock", "stress", "thin-tail"])
def test_exact_agrees_to_a_hundredth_of_a_percent(name):
    (entry,) = qs.exact(FOLDER / f"{name}.toml").summary["periods"]
    for key, expected in EXPECTED[name]["first_period"].items():
        assert entry[key] == pytest.approx(expected, rel=1e-3 if key == "cap_hit_rate" else 1e-4, abs=1e-12), key
