import numpy as np
import pytest
from worlds import BEHAVIOR, plain

import quotasim as qs


def run(seller, **settings):
    world = {"subscribers": 3000, "periods": 40, "replications": 2, "seller": seller, "tier.premium": 30}
    return qs.run(plain(world | settings))


def paths(results, column="cap"):
    return results.tiers[column].to_numpy().reshape(-1, results.scenario.periods)


def assert_settles(values, step):
    moves = np.diff(np.log(values), axis=1)
    assert np.abs(np.expm1(moves)).max() <= step + 1e-9
    assert np.ptp(np.log(values[:, -15:]), axis=1).max() < 0.05
    assert (np.abs(moves).sum(axis=1) < np.abs(moves.sum(axis=1)) + 0.1).all()  # next to no way back


@pytest.mark.parametrize("notice", [0, 4])
@pytest.mark.parametrize("target", [0.8, 1.17])
def test_caps_settle_where_exact_pricing_puts_the_target_loss_ratio(target, notice):
    results = run({"caps": {"policy": "loss_ratio", "target": target, "bounds": [0.3, 3], "notice": notice}})
    wanted = (
        qs.price(results.scenario.updated({"seller": None, "periods": 1}), target_loss_ratio=target)
        .table.loc["cap", "value"]
        .item()
    )
    assert_settles(paths(results), 0.1)
    assert (paths(results)[:, : notice + 1] == 60).all()
    assert paths(results)[:, -1] == pytest.approx(wanted, rel=0.02 if target < 1 else 0.12)
    assert results.periods.query("period > 25").eval("loss / premium").mean() == pytest.approx(target, rel=0.015)


def test_caps_settle_when_people_react_to_them():
    results = run(
        {"caps": {"policy": "loss_ratio", "target": 0.9}}, **{"segment.behavior": BEHAVIOR | {"postponed": 0.4}}
    )
    assert_settles(paths(results), 0.1)
    assert results.periods.query("period > 25").eval("loss / premium").mean() == pytest.approx(0.9, rel=0.02)


@pytest.mark.parametrize("ceiling", [0.05, 0.4])
def test_a_ceiling_on_cap_hits_is_kept_by_the_tightest_cap(ceiling):
    results = run({"caps": {"policy": "cap_hit_rate", "target": ceiling}})
    assert_settles(paths(results), 0.1)
    assert 0.85 * ceiling < results.periods.query("period > 25")["cap_hit_rate"].mean() <= ceiling


def test_a_budget_for_tail_capital_is_kept():
    reserve = {"basis": "tail_capital", "catastrophe": {"probability": 0.02, "size": 1.5}}
    results = run({"caps": {"policy": "tail_capital", "target": 40_000}, "reserve": reserve})
    assert_settles(paths(results), 0.1)
    assert results.periods["reserve"][0] > 44_000
    assert 35_000 < results.periods.query("period > 25")["reserve"].mean() <= 40_000


def test_repricing_reaches_its_loss_ratio_in_bounded_steps():
    results = run({"premiums": {"target": 0.7, "step": 0.05, "notice": 2}})
    assert_settles(paths(results, "unit_premium"), 0.05)
    assert results.periods.query("period > 25").eval("loss / premium").mean() == pytest.approx(0.7, rel=0.015)


@pytest.mark.parametrize(("target", "bound"), [(0.1, 30), (5, 120)])
def test_a_target_that_no_cap_reaches_is_reported_and_the_bounds_hold(target, bound):
    results = run({"caps": {"policy": "loss_ratio", "target": target}}, periods=14)
    assert (paths(results)[:, -3:] == bound).all()
    assert any("no cap or premium within the seller's bounds" in warning for warning in results.warnings)


def test_a_dated_change_overrides_the_sellers_cap():
    results = run(
        {"caps": {"policy": "loss_ratio", "target": 0.5}},
        periods=7,
        changes=[{"period": 6, "set": {"tiers.plan.cap": 200}}],
    )
    assert paths(results)[0, 4] < 50
    assert paths(results)[0, 5:].tolist() == [200, 180]
