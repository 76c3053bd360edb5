import copy
import gc
import pickle
import weakref

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from worlds import BEHAVIOR, assert_mean, assert_share, living, plain

import quotasim as qs


def history(scenario, **options):
    market = qs.Market(scenario, **options)
    market.run_model()
    return market.periods


@given(
    seed=st.integers(0, 10**6),
    subscribers=st.integers(1, 80),
    billing=st.integers(1, 5),
    hazard=st.sampled_from([0, 0.05, 3]),
    regime=st.sampled_from(
        [{}, {"at_cap": "overage", "overage_rate": 0.3}, {"at_cap": "degrade", "degraded_cost_ratio": 0.2}]
    ),
)
def test_money_and_head_counts_balance_in_every_period(seed, subscribers, billing, hazard, regime):
    settings = {
        "tiers.*.billing_periods": billing,
        "segments.*.churn.base_hazard": hazard,
        "seller.late_cost.shares": [0.7, 0.3],
    }
    settings |= {f"tiers.pro.{key}": value for key, value in regime.items()}
    results = qs.run(living(settings, seed=seed, subscribers=subscribers, arrivals=3, replications=1), panel=True)
    periods, panel = results.periods.set_index("period"), results.panel

    for _, rows in [(None, periods.assign(moved_in=0, moved_out=0)), *results.tiers.groupby("tier", observed=True)]:
        carried = (rows["subscribers"] - rows["churned"]).shift()
        assert (rows["subscribers"] == carried + rows["joined"] + rows["moved_in"] - rows["moved_out"]).iloc[1:].all()
    for column in ("premium", "overage_revenue", "loss", "usage", "churned"):
        for table in (panel, results.tiers):
            assert np.allclose(
                table.groupby("period")[column].sum().reindex(periods.index, fill_value=0), periods[column]
            )
    for _, rows in results.groups.groupby("by", observed=True):
        assert np.allclose(rows.groupby("period")[["subscribers", "loss"]].sum(), periods[["subscribers", "loss"]])
    assert np.allclose(periods["net_loss"], periods["loss"] - periods["premium"] - periods["overage_revenue"])
    assert np.allclose(periods["capital"], 80_000 - periods["net_loss"].cumsum(), rtol=1e-12)
    assert np.allclose(results.tiers["premium"], results.tiers["subscribers"] * results.tiers["unit_premium"])
    assert (panel["usage"] <= panel["demand"] + 1e-9).all()
    assert np.isfinite(periods.to_numpy(float)).all()


@pytest.mark.parametrize(
    "scenario", [living(subscribers=60, arrivals=3), plain({"segment.behavior": BEHAVIOR}, subscribers=100)]
)
def test_stepping_agents_one_by_one_gives_the_same_history(scenario):
    pd.testing.assert_frame_equal(history(scenario), history(scenario, bulk=False), check_exact=True)


def test_a_market_is_one_replication_of_a_run():
    rows = qs.run(living()).periods.query("replication == 2").reset_index(drop=True)
    pd.testing.assert_frame_equal(history(living(), replication=2), rows, check_exact=True)


def test_mesas_tools_work_and_looking_changes_nothing():
    market = qs.Market(living())
    reporters = {qs.Subscriber: {"usage": "usage", "tier": "tier"}}
    collector = mesa.DataCollector({"reserve": lambda model: model.seller.reserve}, agenttype_reporters=reporters)
    while market.running:
        market.step()
        collector.collect(market)
    people, last = market.agents_by_type[qs.Subscriber], market.periods.iloc[-1]
    assert len(people) == len(market.agents) - 1 == last["subscribers"] - last["churned"]
    assert set(people.groupby("tier").count()) <= {"pro", "max5", "max20"}
    assert people.agg("usage", sum) == pytest.approx(
        collector.get_agenttype_vars_dataframe(qs.Subscriber).loc[12, "usage"].sum()
    )
    assert collector.get_model_vars_dataframe()["reserve"].tolist() == market.periods["reserve"].tolist()
    pd.testing.assert_frame_equal(market.periods, history(living()), check_exact=True)


def test_a_removed_agent_counts_as_churned_and_keeps_its_last_state():
    market = qs.Market(living({"segments.*.churn": None}, arrivals=0))
    market.step()
    leaver = next(agent for agent in market.agents_by_type[qs.Subscriber] if agent.usage > 0)
    usage = leaver.usage
    leaver.remove()
    market.step()
    assert (market.periods["churned"][0], np.diff(market.periods["subscribers"])[0]) == (1, -1)
    assert (leaver.usage, leaver in market.agents) == (usage, False)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda market: pickle.loads(pickle.dumps(market))])
def test_a_copy_goes_on_as_the_original_does(clone):
    market = qs.Market(living())
    market.step()
    assert len(market.agents) > 1
    twin = clone(market)
    for each in (market, twin):
        each.run_model()
    pd.testing.assert_frame_equal(market.periods, twin.periods)
    assert len({agent.unique_id for agent in twin.agents}) == len(twin.agents)


def test_a_finished_market_can_be_collected():
    market = qs.Market(living())
    market.step()
    assert len(market.agents) > 1
    watcher = weakref.ref(market)
    del market
    gc.collect()
    assert watcher() is None


def test_a_live_change_is_a_dated_one_and_a_strike_is_a_scheduled_shock():
    market = qs.Market(plain(periods=3))
    market.step()
    market.change({"tiers.plan.cap": 30})
    market.strike({"severity": 2})
    market.run_model()
    planned = plain(
        {"shocks.a": {"at": 2, "severity": 2}}, periods=3, changes=[{"period": 2, "set": {"tiers.plan.cap": 30}}]
    )
    assert market.periods["loss"].tolist() == history(planned)["loss"].tolist()


def test_segments_labels_and_arrivals_come_in_their_shares():
    results = qs.run(
        living({"segments.*.tier": "pro"}, subscribers=4000, arrivals=50, periods=3, replications=8), panel=True
    )
    first = results.panel.query("period == 1")
    assert_share(first["segment"] == "power", 0.08)
    assert_share(first.query("segment == 'power'")["channel"] == "referral", 0.45)
    assert_mean(results.periods.query("period > 1")["joined"], 50)


def test_the_lifelong_factor_lasts_and_the_gamma_rate_does_not():
    def correlation(settings):
        panel = qs.run(plain(settings, subscribers=20_000, periods=2, replications=1), panel=True).panel
        return panel.pivot(index="subscriber", columns="period", values="demand").corr().iloc[0, 1]

    unit = {"segment.severity": {"family": "constant", "value": 1}}
    private = {
        "segment.frequency": {"family": "poisson", "mean": 15},
        "segment.heterogeneity": {"family": "gamma", "shape": 2},
    }
    assert abs(correlation(unit)) < 4 / np.sqrt(20_000)
    assert correlation(unit | private) == pytest.approx(112.5 / 127.5, abs=4 / np.sqrt(20_000))


def test_uncertain_parameters_widen_the_loss_by_their_standard_error():
    settings = {"tier.cap": None, "uncertainty": {"standard_errors": {"segments.all.frequency.mean": 3.0}}}
    losses = qs.run(plain(settings, replications=150)).periods["loss"]
    exact = qs.exact(plain({"tier.cap": None})).summary["periods"][0]
    assert_mean(losses, exact["expected_loss"])
    assert_mean((losses - exact["expected_loss"]) ** 2, exact["sd"] ** 2 + (0.2 * exact["expected_loss"]) ** 2)
