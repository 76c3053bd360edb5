"""The rebuilt state, against the market's own books and against cases worked by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from worlds import plain

import quotasim as qs

MONDAY = pd.Timestamp("2025-06-02")
STATE = ["time", "cost", "cap", "used", "time_to_reset"]


def log(*rows):
    frame = pd.DataFrame(rows, columns=["user", "time", "cost"])
    return frame.assign(time=MONDAY + pd.to_timedelta(frame["time"], unit="D"))


def test_an_export_gives_back_the_markets_state():
    results = qs.run(plain(subscribers=100, periods=3), replications=1, events=True, panel=True)
    truth = results.events.assign(user=lambda each: each["subscriber"].map("u{:03}".format))
    events = qs.read_log(log(*truth[["user", "time", "cost"]].sample(frac=1, random_state=1).to_numpy()), cap=60)
    truth = truth.sort_values(["subscriber", "time"])
    np.testing.assert_allclose(events[["period", *STATE]], truth[["period", *STATE]], atol=1e-6)
    assert events["cap_hit"].sum() == results.panel["cap_hit"].sum() > 0


def test_costs_rounded_to_cents_still_show_who_hit_the_cap():
    results = qs.run(plain(periods=3), replications=1, events=True, panel=True)
    events = qs.read_log(log(*results.events[["subscriber", "time", "cost"]].round({"cost": 2}).to_numpy()), cap=60)
    just_short = results.panel["demand"].between(59.8, 60, inclusive="left").sum()
    assert 0 <= events["cap_hit"].sum() - results.panel["cap_hit"].sum() <= just_short


def test_exact_prices_get_no_allowance_for_rounding():
    events = qs.read_log(log(*[("a", n / 100, 1) for n in range(299)]), cap=300, reset=MONDAY)
    assert not events["cap_hit"].any()


@pytest.mark.parametrize("resets", ["common", "per_account"])
def test_own_events_are_read_as_they_are(resets):
    results = qs.run(plain(subscribers=50, periods=3, period_days=5, resets=resets), replications=2, events=True)
    truth = results.events.query("replication == 1").sort_values(["subscriber", "time"])
    events = qs.read_log(results.events.drop(columns="used"))
    assert events.attrs["dropped"] == {"belongs to a later replication": len(results.events) - len(truth)}
    for read in (events, qs.read_log(events)):
        read = read.astype({"subscriber": str}).astype({"subscriber": int}).sort_values(["subscriber", "time"])
        np.testing.assert_allclose(read[STATE], truth[STATE], atol=1e-6)


def test_a_change_of_plan_keeps_usage_and_lifts_the_cap():
    plans = pd.DataFrame(
        {
            "user": ["a", "A", "b"],
            "from": [None, "2025-06-05", None],
            "cap": ["10", "30", "Unlimited"],
            "reset": [None, None, "2025-01-01 12:00"],  # a Wednesday
        }
    )
    rows = [("a", 0.1, 6), ("a", 1, 4), ("a", 4, 15), ("a", 5, 5), ("a", 8, 1), ("b", 2.4, 50), ("b", 2.6, 5)]
    events = qs.read_log(log(*rows), plans=plans, reset=MONDAY)
    assert events["cap"].tolist() == [10, 10, 30, 30, 30, np.inf, np.inf]
    assert events["used"].tolist() == [0, 6, 10, 25, 0, 0, 0]
    assert events["cap_hit"].tolist() == [0, 1, 0, 1, 0, 0, 0]
    np.testing.assert_allclose(events["time_to_reset"], [6.9, 6, 3, 2, 6, 0.1, 6.9], atol=1e-6)


def test_months_reset_on_their_last_day_if_they_are_short():
    frame = pd.DataFrame({"time": ["2025-02-27 09:00", "2025-02-28 12:00", "2025-03-30 00:00"], "cost": 1})
    np.testing.assert_allclose(qs.read_log(frame, period="month")["time_to_reset"], [1.625, 0.5, 2])
    events = qs.read_log(frame, period="month", reset="2025-01-31")
    np.testing.assert_allclose(events["time_to_reset"], [0.625, 30.5, 1])
    assert events["used"].tolist() == [0, 0, 1]


def test_partial_periods_are_marked():
    events = qs.read_log(log(("a", 3.2, 1), ("a", 7.4, 1), ("a", 15.6, 1)), cap=5, reset=MONDAY)
    assert events["whole_period"].tolist() == [0, 1, 0]
    assert "U(t) is too low" in events.attrs["warnings"][0]


def test_usage_past_a_cap_is_pointed_out():
    events = qs.read_log(log(("a", 0.2, 4), ("a", 1.3, 4), ("a", 2.4, 4)), cap=5, reset=MONDAY)
    assert "Usage goes on after 1 of 1 cap hits" in events.attrs["warnings"][0]


@given(
    st.lists(st.tuples(st.integers(0, 2000), st.integers(1, 9)), min_size=1, max_size=25, unique_by=lambda row: row[0]),
    st.integers(1, 10),
    st.integers(-300, 300),
)
def test_state_equals_a_plain_loop(rows, days, reset):
    rows = sorted([*rows, (2001, 1), (2007, 1)])  # hours of the day differ, so these are not daily totals
    frame = pd.DataFrame(
        {"time": [MONDAY + pd.Timedelta(hours=hour) for hour, _ in rows], "cost": [c for _, c in rows]}
    )
    events = qs.read_log(frame, cap=12, period=days, reset=MONDAY + pd.Timedelta(hours=reset))
    totals, expected = {}, []
    for hour, cost in rows:
        period, since = divmod(hour - reset, 24 * days)
        used = totals.get(period, 0)
        totals[period] = used + cost
        expected.append([used, days - since / 24, used < 12 <= used + cost])
    np.testing.assert_allclose(events[["used", "time_to_reset", "cap_hit"]], expected, atol=1e-6)
