import numpy as np
import pandas as pd
import pytest
from worlds import BEHAVIOR, assert_mean, assert_share, living, plain

import quotasim as qs

TIGHTER = {"tight": {"tiers.plan.cap": 30}}


def effects(results, measure="expected_loss"):
    channels = results.summary["variations"][0]["channels"]["horizon"]
    return {name: entry[measure] for name, entry in channels.items()}


def test_a_scenario_differs_from_itself_by_exactly_zero():
    results = qs.compare(living(), living())
    for table in (results.differences, results.channels):
        assert (table[["difference", "low", "high"]] == 0).all(axis=None)


@pytest.mark.parametrize(
    "more", [{}, {"changes.0.set.tiers.pro.limits.daily": {"cap": 9, "hours": 24}}, {"changes.0.share": 0.5}]
)
def test_worlds_are_identical_until_a_change_is_announced(more):
    results = qs.compare(living(more))
    by_period = results.differences.dropna(subset="period").groupby("period")["difference"].apply(np.any)
    assert results.summary["start"] == 5
    assert not by_period.loc[:4].any()
    assert by_period.loc[9:].all()


@pytest.mark.parametrize(
    "who", [{"share": 0.4}, {"label": {"channel": "ads"}}, {"usage_above": 20}, {"grandfather": True}]
)
def test_those_whom_a_change_does_not_reach_have_identical_histories(who):
    settings = {"seller.caps": None, "changes.0.set.tiers.pro.cap": 8, "segments.*.churn.cap_hit": 3, "replications": 1}
    with_it = living(
        settings | {f"changes.0.{key}": value for key, value in who.items()}, subscribers=1500, arrivals=60
    )
    changed, unchanged = (qs.run(each, panel=True).panel for each in (with_it, with_it.updated({"changes": []})))
    reached = changed.groupby("subscriber")["arm"].max() == 1
    spared = reached.index[~reached]
    assert changed["churned"].sum() > unchanged["churned"].sum()
    pd.testing.assert_frame_equal(
        *(
            each[each["subscriber"].isin(spared)][unchanged.columns].reset_index(drop=True)
            for each in (changed, unchanged)
        ),
        check_exact=True,
    )
    people = changed.groupby("subscriber").first()
    if "share" in who:
        assert_share(reached[people["period"] == 1].reindex(unchanged.query("period == 1")["subscriber"]).dropna(), 0.4)
    elif "label" in who:
        assert (reached == (people["channel"] == "ads")).all()
    elif "usage_above" in who:
        assert set(reached.index[reached]) == set(
            changed.query("period == 4 and usage > 20 and churned == 0")["subscriber"]
        )
    else:
        assert (reached == (people["period"] >= 9)).all()


def test_with_behavior_off_the_effect_of_a_cap_is_the_exact_one_and_all_truncation():
    free, capped = qs.load("stress", {"tiers.plan.cap": None}), qs.load("stress")
    results = qs.compare(free, capped, replications=60)
    losses = results.periods["loss"].to_numpy().reshape(2, -1)
    assert_mean(
        losses[1] - losses[0], np.diff([qs.exact(each).table["expected_loss"].item() for each in (free, capped)])[0]
    )
    assert effects(results) == {
        "truncation": pytest.approx(np.diff(losses.mean(axis=1))[0]),
        "behavior": 0,
        "switching": 0,
        "churn": 0,
    }


def test_each_channel_is_zero_unless_its_mechanism_is_on():
    choosing = {
        "tiers.large": {"premium": 55, "cap": 500},
        "segment.tier": "plan",
        "segment.choice": {"access_value": 500, "noise": 3},
    }
    mechanisms = {
        "behavior": {"segment.behavior": BEHAVIOR},
        "switching": choosing,
        "churn": {"segment.churn": {"base_hazard": 0.05, "cap_hit": 2}},
    }
    for name, settings in mechanisms.items():
        split = effects(qs.compare(plain(settings, periods=4), variations=TIGHTER))
        assert {channel for channel, value in split.items() if value} == {"truncation", name}


def test_the_static_channel_is_the_baselines_demand_under_the_new_cap():
    scenario = plain(
        {"segment.behavior": BEHAVIOR | {"postponed": 0.5}, "segment.churn": {"base_hazard": 0.1, "cap_hit": 1}},
        periods=4,
    )
    panel = qs.run(scenario, panel=True).panel
    static = (np.minimum(panel["demand"], 30) - panel["usage"]).sum() / scenario.replications
    assert effects(qs.compare(scenario, variations=TIGHTER))["truncation"] == pytest.approx(static)


def test_channels_tiers_and_periods_add_up_to_the_total():
    results = qs.compare(
        living(), variations={"dear": {"tiers.pro.premium": 7}, "menu": {"tiers.max5": None, "changes": []}}
    )
    total, rows = results.table["difference"], results.differences
    parts = [results.channels.query("span == 'horizon'"), rows.query("by == 'tier'"), rows.dropna(subset="period")]
    for part in parts:
        sums = (
            part.query("measure in ['margin', 'usage', 'surplus', 'blocked']")
            .groupby(["variation", "measure"])["difference"]
            .sum()
        )
        assert sums.to_numpy() == pytest.approx(total[sums.index].to_numpy())


def test_the_heaviest_users_bear_a_tighter_cap():
    scenario = plain(
        {"segment.heterogeneity": {"family": "lognormal", "sigma": 1}, "tier.cap": None}, periods=6, subscribers=1000
    )
    results = qs.compare(scenario.updated({"changes": [{"period": 4, "set": {"tiers.plan.cap": 60}}]}))
    deciles = results.summary["variations"][0]["deciles"]
    assert deciles[-1]["usage"] < deciles[-2]["usage"] < deciles[4]["usage"] <= 0
    assert deciles[-1]["worse_off"] > 0.8 > 0.1 > deciles[0]["worse_off"]
    assert 100 * sum(each["usage"] for each in deciles) == pytest.approx(
        results.table.loc[("test", "usage"), "difference"]
    )


def test_pairing_narrows_the_intervals():
    (variation,) = qs.compare(plain(replications=30), variations={"a": {"tiers.plan.cap": 55}}).summary["variations"]
    assert variation["narrower"]["expected_loss"] > 5


def test_worlds_that_cannot_be_paired_are_named():
    results = qs.compare(plain(), plain(subscribers=400, seed=3))
    assert "another seed" in results.warnings[0]
    assert "cannot be paired" in results.warnings[1]
    assert results.channels is None
    with pytest.raises(qs.InputError, match=r"cannot be paired.*periods is 2 against 1"):
        qs.compare(plain(), plain(periods=2))
    with pytest.raises(qs.InputError, match="Give a second scenario"):
        qs.compare(plain())
