"""People who are walked several at a time get, to the last bit, what the plain loop gives each alone."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from worlds import BEHAVIOR, plain

import quotasim as qs
from quotasim.market.agents.base import state_of
from quotasim.market.demand.network import networks_up_to, sort_columns
from quotasim.market.kernel import lanes
from quotasim.market.kernel.fetching import aligned

RHYTHM = {"rhythm.weekdays": [1, 1, 1, 1, 1, 0.2, 0], "rhythm.hours": [0, 1e-3] * 4 + [1] * 16, "resets": "per_account"}
CARRIED = {"segment.behavior.postponed": 0.5, "segment.behavior.borrowed": 0.6, "segment.behavior.downshift": 0.3}
WINDOW = {"tier.limits.burst": {"cap": 12, "hours": 20, "window": "first_use"}}
THIRDS = {"segment.severity": {"family": "constant", "value": 1 / 3}}
TINY = {"segment.severity": {"family": "lognormal", "mean": 2e-7, "sigma": 1.5}, "tier.cap": 2e-6}
WORLDS = {
    "halt": {},
    "overage": {"tier.at_cap": "overage", "tier.overage_rate": 0.5} | CARRIED,
    "degrade": {"tier.at_cap": "degrade", "tier.degraded_cost_ratio": 0.3},
    "no cap": {"tier.cap": None} | RHYTHM | WINDOW,
    "some with more tasks than a lane holds": {"segment.heterogeneity": {"family": "lognormal", "sigma": 3}},
    "sums that land on the cap": THIRDS | {"tier.cap": 5},
    "sums that land on a window's cap": THIRDS | WINDOW | {"tier.limits.burst.cap": 2},
    "work carried over, and a shock": CARRIED | RHYTHM | {"shocks.a": {"at": 2, "severity": 1.5}},
    "a window that outlasts the period and shrinks": CARRIED
    | RHYTHM
    | WINDOW
    | {"tier.limits.burst.hours": 200, "changes": [{"period": 2, "set": {"tiers.plan.limits.burst.cap": 7}}]},
    "many idle": {"segment.frequency": {"family": "poisson", "mean": 0.1}, "tier.cap": 1},
    "joining with use": {"arrivals": 100, "segment.joins_with_use": True},
    "sizes of a few ticks, where rounding always counts": CARRIED | TINY,
    "the same, under a window that shrinks": CARRIED
    | TINY
    | WINDOW
    | {"tier.limits.burst.cap": 8e-7, "changes": [{"period": 2, "set": {"tiers.plan.limits.burst.cap": 6e-7}}]},
    "a hurdle": {"segment.frequency": {"family": "hurdle", "idle": 0.3, "r": 0.5, "mean": 2}, "tier.cap": 3},
    "counts whose first probabilities underflow": {"segment.frequency": {"family": "poisson", "mean": 700}},
    "sizes too large to subtract exactly": CARRIED | {"segment.severity.sigma": 5, "tier.cap": 1e7},
}


class OwnCaps(qs.Mechanism):
    def use(self, period):
        period.cap[:] = period.id % 5 * 20


def assert_as_plain(settings, subscribers=1500, **code):
    """Return the share of people whom lanes took."""

    def lived():
        market = qs.Market(plain({"segment.behavior": BEHAVIOR} | settings, subscribers=subscribers, periods=3), **code)
        state_of(market).service.profile_bins = 28
        while market.running:
            market.step()
            yield state_of(market).now.metered

    counts, serve = [], lanes.serve

    def counting(rows, *rest):
        counts.append((len(rows), len(left := serve(rows, *rest))))
        return left

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lanes, "FEWEST", 0)
        patch.setattr(lanes, "serve", counting)
        together = list(lived())
        patch.setattr(lanes, "serve", lambda rows, *rest: rows)
        alone = list(lived())
    for ours, theirs in zip(together, alone, strict=True):
        pd.testing.assert_frame_equal(by_person(ours), by_person(theirs), check_exact=True)
        assert ours.limits == pytest.approx(theirs.limits, rel=1e-12)  # sums over people, in another order
        assert ours.profile == pytest.approx(theirs.profile, rel=1e-12)
    offered, left = np.sum(counts, axis=0)
    return 1 - left / offered


def by_person(metered):
    table = pd.DataFrame(metered.served._asdict())
    spans = zip(table.pop("memory_start"), table.pop("memory_end"), strict=True)
    return table.assign(windows=[metered.leftover.windows[start:end].tobytes() for start, end in spans])


@pytest.mark.parametrize("world", WORLDS)
def test_lanes_change_no_figure(world):
    assert assert_as_plain(WORLDS[world]) > 0.3


def test_nor_where_each_has_their_own_cap():
    assert assert_as_plain(CARRIED | WINDOW, mechanisms=[OwnCaps]) > 0.7


def test_nor_in_a_market_that_is_taken_in_parts():
    assert assert_as_plain(CARRIED | WINDOW, subscribers=9000) > 0.99


@given(
    st.integers(1, 70),
    st.floats(0.2, 300),
    st.floats(1, 300),
    st.none() | st.tuples(st.floats(0.5, 100), st.floats(0.1, 400)),
    st.lists(st.floats(0, 1), min_size=5, max_size=5),
    st.booleans(),
)
def test_nor_under_any_terms(people, events, cap, window, reactions, rhythm):
    keys = (f"segment.behavior.{key}" for key in ("postponed", "borrowed", "downshift", "post_reset", "pull_forward"))
    settings = {"segment.frequency.mean": events, "tier.cap": cap} | dict(zip(keys, reactions, strict=True))
    if window:
        settings |= {"tier.limits.burst": {"cap": window[0], "hours": window[1], "window": "first_use"}}
    assert_as_plain(settings | (RHYTHM if rhythm else {}), people)


@given(st.integers(1, 9), st.integers(1, 40), st.integers(1, 40), st.floats(1, 300), st.floats(0, 1))
def test_nor_where_the_cap_and_a_window_are_filled_together(parts, cap, window, hours, postponed):
    limit = {"cap": window / parts, "hours": hours, "window": "first_use"}
    sizes = {"segment.severity": {"family": "constant", "value": 1 / parts}, "segment.behavior.postponed": postponed}
    assert assert_as_plain(sizes | {"tier.cap": cap / parts, "tier.limits.burst": limit}, 100) == 1


def test_someone_who_brings_several_windows_from_another_tier_is_left_to_the_plain_loop():
    sliding = {"cap": 12, "hours": 100, "window": "sliding"}
    change = {"period": 2, "set": {"tiers.plan.limits.burst.window": "first_use"}}
    assert 0 < assert_as_plain({"tier.limits.burst": sliding, "changes": [change]}) < 2 / 3


def test_the_network_sorts_any_number_of_rows():
    generator, keys = np.random.default_rng(0), aligned(512, np.int32)
    for count in range(513):
        keys[:count] = drawn = generator.integers(0, 1000, keys[:count].shape)
        sort_columns(keys, count, 1000, networks_up_to(512))
        assert (keys[:count] == np.sort(drawn, axis=0)).all()


@pytest.mark.slow
def test_a_processor_with_no_wide_vectors_gives_the_same_bytes(tmp_path):
    scenario = plain({"segment.behavior": BEHAVIOR} | CARRIED | RHYTHM | WINDOW, subscribers=2000, periods=3)
    scenario.save(tmp_path / "mine.toml")
    code = "import quotasim as qs; print(qs.run('mine.toml').periods.to_csv(), end='')"
    generic = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=generic, capture_output=True, check=True)
    assert done.stdout.decode().split() == qs.run(scenario).periods.to_csv().split()
