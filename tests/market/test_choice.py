import numpy as np
import pytest
from scipy.special import softmax
from worlds import assert_mean, assert_share, plain

import quotasim as qs

MENU = {
    "tiers": {"small": {"premium": 10, "cap": 30}, "large": {"premium": 35, "cap": 300}},
    "segment.heterogeneity": {"family": "lognormal", "sigma": 0.9},
    "subscribers": 4000,
    "replications": 1,
}


def panel_of(settings):
    return qs.run(plain(MENU | settings), panel=True).panel


def test_shares_are_those_of_a_logit_over_value_less_the_bill():
    tiers = {
        "a": {"premium": 30},
        "b": {"premium": 36},
        "metered": {"premium": 0, "cap": 0, "at_cap": "overage", "overage_rate": 0.9},
    }
    scenario = plain({"tiers": tiers, "segment.choice": {"noise": 5}}, subscribers=30_000, replications=1)
    demand = 15 * np.exp(0.9)
    counts = qs.run(scenario).tiers["subscribers"]
    for count, share in zip(counts, softmax(np.array([demand - 30, demand - 36, 0.1 * demand, 0]) / 5), strict=False):
        assert_share(np.arange(30_000) < count, share)


def test_adverse_selection_emerges_within_one_segment():
    demand = panel_of({}).groupby("tier", observed=True)["demand"]
    assert demand.mean()["large"] - demand.mean()["small"] > 4 * np.hypot(*demand.sem())


def test_it_comes_from_learning_where_people_start_out_knowing_nothing():
    def gap(learning):
        panel = panel_of(
            {
                "segment.tier": "small",
                "periods": 10,
                "segment.choice": {"misjudgment": 3, "learning": learning, "access_value": 30},
            }
        )
        return np.diff(panel.query("period == 10").groupby("tier", observed=True)["demand"].mean())[0]

    assert gap(0.3) > gap(0)


@pytest.mark.parametrize(
    "change",
    [{"tiers.small.premium": 16}, {"tiers.small.cap": 12}, {"tiers.small.limits.burst": {"cap": 2, "hours": 5}}],
)
def test_a_higher_price_or_a_tighter_limit_costs_customers_at_once_and_later(change):
    assert len(panel_of(change)) < len(panel_of({}))
    later = panel_of({"periods": 4, "changes": [{"period": 2, "set": change}]}).groupby("period").size()
    assert later[4] < later[1]


def test_unchanged_terms_and_beliefs_move_nobody():
    assert (
        panel_of({"periods": 4})
        .groupby("subscriber", observed=True)["tier"]
        .agg(["nunique", "size"])
        .eq([1, 4])
        .all(axis=None)
    )


def test_the_inattentive_move_only_when_a_cap_hit_wakes_them():
    choice = {"attention": 0, "wake": 0.6, "value": 50, "noise": 0}
    panel = panel_of(
        {"segment.tier": "small", "periods": 2, "segment.heterogeneity": None, "segment.choice": choice}
    ).pivot(index="subscriber", columns="period")
    moved, hit = panel["tier"][2] == "large", panel["cap_hit"][1] == 1
    assert not moved[~hit].any()
    assert_share(moved[hit], 0.6)


def test_a_switching_cost_holds_people_back():
    def movers(cost):
        return (
            panel_of({"segment.tier": "small", "periods": 2, "segment.choice": {"switching_cost": cost}})["tier"]
            == "large"
        ).sum()

    assert movers(0) > movers(20) > movers(1e6) == 0


def test_cancellations_and_downgrades_wait_for_the_renewal_and_upgrades_do_not():
    settings = {"tiers.*.billing_periods": 4, "periods": 16, "arrivals": 100, "segment.churn": {"base_hazard": 0.05}}
    panel = panel_of(settings | {"segment.choice": {"learning": 0.5}})
    people = panel.groupby("subscriber")
    panel["age"], panel["move"] = people.cumcount(), people["premium"].diff()
    joiners = panel[people["period"].transform("min") > 1]
    assert set(joiners.query("churned == 1")["age"] % 4) == {3}
    assert set(joiners.query("move < 0")["age"] % 4) == {0}
    assert set(joiners.query("move > 0")["age"] % 4) == {0, 1, 2, 3}


def test_an_announcement_is_acted_on_but_nobody_pays_for_an_upgrade_early():
    change = {"period": 6, "notice": 3, "set": {"tiers.small.cap": 10}}
    tiers = qs.run(
        plain(MENU | {"periods": 7, "changes": [change], "segment.choice": {"attention": 0, "wake": 1}})
    ).tiers
    by_period = tiers.groupby("period")[["moved_in", "churned"]].sum()
    assert by_period["moved_in"].to_numpy().nonzero()[0].tolist() == [5]
    assert by_period["churned"].to_numpy().nonzero()[0].tolist() == [2]


def test_a_closed_tier_takes_nobody_until_it_opens():
    panel = panel_of(
        {"tiers.large.open": False, "periods": 3, "changes": [{"period": 3, "set": {"tiers.large.open": True}}]}
    )
    assert set(panel.query("tier == 'large'")["period"]) == {3}


def test_churn_follows_equation_7():
    churn = {"base_hazard": 0.03, "cap_hit": 0.9, "hit_count": 0.3}
    panel = qs.run(
        plain({"segment.churn": churn, "tier.cap": 30}, subscribers=20_000, periods=3, replications=1), panel=True
    ).panel
    panel["hits"] = panel.groupby("subscriber")["cap_hit"].cumsum()
    for (hit, hits), rows in panel.groupby(["cap_hit", "hits"]):
        assert_mean(rows["churned"], 1 - np.exp(-0.03 * np.exp(0.9 * hit + 0.3 * hits)))
