import math

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from worlds import living, plain

import quotasim as qs
from quotasim.app.session import Session, read_upload
from quotasim.app.size import fitted


def stepped(session, times=1):
    for _ in range(times):
        session.step()
    return session


def test_the_page_shows_the_real_market():
    scenario = living(subscribers=100, periods=10, replications=1)
    session = stepped(Session(scenario), 9)
    for world, stated in ((session.live, scenario), (session.twin, scenario.updated({"changes": []}))):
        expected = qs.run(stated).periods
        pd.testing.assert_frame_equal(world.periods[expected.columns], expected)


def test_a_control_holds_from_the_next_period_and_spares_the_twin():
    session = Session(plain()).moved("cap", 30).moved("cap", 10).moved("premium", 5)
    assert session.controls["cap"].value == 10
    assert session.live.panel["usage"].max() == 60
    session.step()
    assert (session.live.panel["usage"].max(), session.twin.panel["usage"].max()) == (10, 60)
    assert session.live.periods["income"].tolist() == [25_000, 2_500]
    assert session.live.panel["demand"].tolist() == session.twin.panel["demand"].tolist()
    assert session.change_dates == [2]


def test_the_regimes_bill_and_cost_as_they_say():
    session = Session(plain()).moved("at_cap", "overage")
    panel = stepped(session).live.panel
    beyond = (panel["demand"] - 60).clip(lower=0)
    assert beyond.any() and panel["overage_revenue"].tolist() == pytest.approx(beyond.tolist())
    panel = stepped(session.moved("at_cap", "degrade")).live.panel
    beyond = (panel["demand"] - 60).clip(lower=0)
    assert panel["loss"].tolist() == pytest.approx((panel["demand"] - 0.75 * beyond).tolist())


def test_the_seller_can_be_told_to_steer_and_to_stop():
    session = stepped(Session(plain()).moved("steering", "premiums"), 3)
    steered = session.live.market.seller.premiums["plan"]
    assert steered < 50 and session.controls["premium"].note.startswith(", steered to $")
    stepped(session.moved("steering", "fixed"), 2)
    assert session.live.market.seller.premiums["plan"] == steered
    assert session.moved("premium", 25).controls["premium"].note == ""


def test_a_strike_lasts_one_period_and_spares_the_twin():
    session = Session(plain({"tier.cap": math.inf}))
    session.strike(2.0)
    stepped(session)
    assert (session.live.periods["loss"] / session.twin.periods["loss"]).tolist() == pytest.approx([1, 2, 1])
    assert (session.live.shocked, session.twin.shocked) == ([2], [])


def test_a_run_ends():
    session = stepped(Session(plain(subscribers=5)), 60)
    assert (session.period, session.running) == (52, False)
    with pytest.raises(qs.InputError, match="Press Reset"):
        session.strike(1.5)


def test_saved_settings_run_as_a_reset_would():
    session = Session(plain()).moved("cap", 30).moved("base_hazard", 0.1).moved("subscribers", 50)
    saved = read_upload("saved.toml", session.settings.to_toml().encode("utf-16"))
    assert (saved.subscribers, saved.tiers["plan"].cap, saved.segments["all"].churn.base_hazard) == (50, 30, 0.1)
    assert qs.run(saved, replications=1).periods["loss"][0] == session.live.periods["loss"][0]
    assert len(session.twin.panel) == 500


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"cap = 1,5", "not valid TOML"), (b"\x89PNG\xff", "Save it as UTF-8"), (b"subscribers = 5", "tiers")],
)
def test_a_bad_upload_is_named_and_explained(content, message):
    with pytest.raises(qs.InputError, match=f"(?s)^mine.toml.*{message}"):
        read_upload("mine.toml", content)


def test_a_refused_setting_leaves_the_session_as_it_was():
    session = Session(plain({"tier.cap": 0, "tier.at_cap": "overage", "tier.overage_rate": 1}))
    with pytest.raises(qs.InputError, match="would serve nothing"):
        session.moved("at_cap", "halt")
    assert stepped(session).live.market.world.tiers["plan"].at_cap == "overage"
    assert session.settings == session.preset


def test_a_large_scenario_is_scaled_down_in_proportion():
    changes = [{"period": 3, "set": {"arrivals": 20_000}}]
    small = fitted(plain({"seller.capital": 5e6}, subscribers=1_000_000, arrivals=10_000, periods=4, changes=changes))
    assert (small.subscribers, small.arrivals, small.seller.capital) == (10_000, 100, 50_000)
    assert small.changes[0].set["arrivals"] == 200


@settings(max_examples=12)
@given(st.sampled_from([plain(subscribers=30), living(subscribers=30)]), st.data())
def test_any_settings_hold_as_shown_and_can_be_saved(scenario, data):
    session = Session(scenario)
    for _ in range(4):
        session.tier = data.draw(st.sampled_from(list(scenario.tiers)))
        control = session.controls[data.draw(st.sampled_from(sorted(set(session.controls) - {"subscribers"})))]
        value = data.draw(st.sampled_from(list(control.options)))
        stepped(session.moved(control.name, value), data.draw(st.integers(0, 1)))
        assert session.controls[control.name].value == value
    assert stepped(session).live.market.world.tiers == session.terms.tiers
    assert read_upload("saved.toml", session.settings.to_toml().encode()) == session.settings
