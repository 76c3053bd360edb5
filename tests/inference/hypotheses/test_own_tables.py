import json

import pandas as pd
import pytest

import quotasim as qs

SMALL = {"subscribers": 1200, "replications": 1}


@pytest.fixture(scope="module")
def panel():
    return qs.run(qs.load("churn", SMALL), panel=True).panel


@pytest.mark.parametrize("name", ["p1", "front-loading", "p2", "p3", "p4", "churn"])
def test_a_runs_tables_give_what_the_laboratory_found_in_that_world(name):
    scenario = qs.load(name, SMALL)
    results = qs.run(scenario, panel=True, events=name in ("p1", "front-loading", "p2"))
    tables = [
        each.drop(columns=["segment", "demand"], errors="ignore")
        for each in (results.panel, results.events)
        if each is not None
    ]
    own, scored = qs.estimate(name, *tables).table, qs.hypothesis(name, scenario).estimates.set_index("estimator")
    assert own["estimate"].to_dict() == pytest.approx(scored["estimate"].to_dict())


@pytest.mark.parametrize(
    "save",
    [
        lambda table, path: table.to_csv(path, index=False, encoding="utf-8-sig"),
        lambda table, path: table.to_csv(path, index=False, encoding="utf-16", sep="\t"),
        lambda table, path: table.to_csv(path, index=False, sep=";", decimal=","),
        lambda table, path: path.write_text(
            "Usage export\n\n" + table.rename(columns=str.upper).to_csv(index=False) + ",,\n\n"
        ),
        lambda table, path: table.astype({"cap_hit": bool}).sample(frac=1, random_state=0).to_csv(path, index=False),
    ],
    ids=["bom", "utf-16", "decimal commas", "title rows", "words and any order"],
)
def test_files_as_people_save_them_give_the_same_estimates(save, panel, cli, tmp_path):
    save(panel, tmp_path / "mine.csv")
    found = json.loads(cli("hypothesis", "churn", "mine.csv", "--json").stdout)["estimators"]
    assert [each["estimate"] for each in found.values()] == pytest.approx(
        qs.estimate("churn", panel).table["estimate"].tolist()
    )


def test_timestamps_serve_as_times():
    events = qs.run(qs.load("p1", SMALL), events=True).events
    stamped = events.assign(time=(pd.Timestamp("2026-05-11") + pd.to_timedelta(events["time"], "D")).astype(str))
    assert qs.estimate("p1", stamped).table["estimate"].tolist() == pytest.approx(
        qs.estimate("p1", events).table["estimate"].tolist(), abs=0.01
    )


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("churn", lambda table: table.drop(columns="cap_hit"), "lacks the column 'cap_hit'"),
        ("churn", lambda table: table.assign(cap_hit=0), "Nobody hits a cap"),
        ("churn", lambda table: table.assign(usage="1,234"), "row 1, column 'usage': '1,234' may have a decimal mark"),
        ("churn", lambda table: pd.concat([table, table]), "for the second time"),
        ("p1", lambda table: table, "layout of events.csv"),
        ("p2", lambda table: table, "same overage_rate"),
        ("p3", lambda table: table, "cap ever changes"),
        ("p4", lambda table: table, "one tier"),
    ],
)
def test_a_missing_column_or_variation_is_named(name, spoil, message, panel):
    with pytest.raises(qs.InputError, match=message):
        qs.estimate(name, spoil(panel))


def test_the_state_rebuilt_from_a_bare_log_feeds_the_estimators():
    events = qs.run(qs.load("front-loading", SMALL | {"resets": "common"}), events=True).events
    times = pd.Timestamp("2026-05-11") + pd.to_timedelta(events["time"], "D")
    bare = pd.DataFrame({"user": events["subscriber"], "time": times, "cost": events["cost"]})
    rebuilt, direct = (qs.estimate("front-loading", each).table for each in (qs.read_log(bare, cap=100), events))
    assert (abs(rebuilt["estimate"] - direct["estimate"]) < 0.5 * direct["standard_error"]).all()
