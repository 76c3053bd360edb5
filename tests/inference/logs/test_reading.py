"""A log gives the same events however it was saved, or a message that names the cause."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quotasim as qs

STAMPS = pd.to_datetime(["2025-06-02 09:30", "2025-06-03 18:00", "2025-06-14 06:15", "2025-06-20 12:00"])
USERS, COSTS = ["Zoë", "ann", "Zoë", "ann"], [1.5, 1234.25, 0.125, 7.0]
# By user and time, in days since midnight on 2 June.
EXPECTED = [["ann", 1.75, 1234.25], ["ann", 18.5, 7.0], ["Zoë", 9.5 / 24, 1.5], ["Zoë", 12 + 6.25 / 24, 0.125]]


def lines(date="%Y-%m-%d %H:%M", mark=",", amount=str, header=("time", "user", "cost")):
    dates = [date(each) if callable(date) else each.strftime(date) for each in STAMPS]
    return [mark.join(header), *(mark.join(row) for row in zip(dates, USERS, map(amount, COSTS), strict=True))]


@pytest.fixture(params=["pyarrow", "python"])
def read(tmp_path, request):
    """Read rows as a file. Text in Arrow has quicker paths of its own, so each test runs with and without it."""
    if request.param == "pyarrow":
        pytest.importorskip("pyarrow")

    def call(rows, encoding="utf-8", newline="\n", **options):
        (tmp_path / "log.csv").write_bytes(newline.join(rows).encode(encoding))
        return qs.read_log(tmp_path / "log.csv", **options)

    with pd.option_context("mode.string_storage", request.param):
        yield call


def assert_expected(events):
    assert events["subscriber"].tolist() == [row[0] for row in EXPECTED]
    np.testing.assert_allclose(events[["time", "cost"]], [row[1:] for row in EXPECTED], atol=1e-7)


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


FORMS = {
    "plain": lines(),
    "tabs": lines(mark="\t"),
    "decimal commas": lines(mark=";", amount=german),
    "dollars": lines(amount=lambda value: f'"${value:,}"'),
    "day first": lines("%d.%m.%Y %H:%M"),
    "month first": lines("%m/%d/%y %I:%M %p"),
    "month names": lines("%d %b %Y %H:%M"),
    "unix seconds": lines(lambda each: str(int(each.timestamp()))),
    "unix milliseconds": lines(lambda each: str(int(each.timestamp() * 1000))),
    "spreadsheet days": lines(lambda each: str(each.timestamp() / 86400 + 25569)),
    "mixed zones": lines(lambda each: each.tz_localize("UTC").tz_convert(f"Etc/GMT+{each.day % 5}").isoformat()),
    "title and blank rows": ["Usage by user, June", "", *lines()[:3], ",,", "", *lines()[3:], "Total,,1242.875"],
    "separator hint": ["sep=;", *lines(mark=";")],
    "letter case": lines(header=(" TIME ", "User Name", "Cost (USD)")),
    "date and time apart": lines("%Y-%m-%d,%H:%M", header=("Date,Time", "user", "cost")),
    "newest first": [lines()[0], *reversed(lines()[1:])],
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_give_the_same_events(read, form):
    assert_expected(read(FORMS[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, newline):
    assert_expected(read(lines(), encoding, newline))


def test_other_sources(tmp_path):
    frame = pd.DataFrame({"when": STAMPS, "who": USERS, "paid": COSTS})
    names = {"time": "when", "user": "WHO", "cost": "paid"}
    frame.to_json(tmp_path / "a.jsonl", orient="records", lines=True, date_format="iso")
    frame.to_json(tmp_path / "a.json", orient="records", date_format="iso", indent=1)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(frame.to_csv(index=False).encode()))
    for source in (frame, [frame[:1], frame[1:]], *tmp_path.iterdir()):
        assert_expected(qs.read_log(source, **names))
    assert list(frame) == ["when", "who", "paid"]
    pytest.importorskip("pyarrow")
    frame.to_parquet(tmp_path / "a.parquet")
    assert_expected(qs.read_log(tmp_path / "a.parquet", **names))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["time,user,cost", "01/02/2025,a,1", "03/02/2025,a,1"], "row 2, column 'time'.*--dates dmy, mdy"),
        (["time,user,cost", "13/02/2025,a,1", "02/14/2025,a,1"], "row 3, column 'time'.*one order"),
        (["time;user;cost", "2025-06-02;a;1,250", "2025-06-03;a;2"], "row 2, column 'cost'.*--decimal"),
        (["time;user;cost", "2025-06-02;a;1,5", "2025-06-02;a;2,5", "2025-06-03;a;2.5"], "row 4.*decimal comma"),
        (["time,user,cost", "2025-06-02,a,$1", "2025-06-03,a,€2"], "row 3.*another currency"),
        (["time,user,cost", "2025-06-02,a,1", "2025-06-03,a,2,5"], "do not match its header"),
        (["time,user,cost", "2025-06-02 10:00 CST,a,1"], "row 2.*--timezone"),
        (["time,user,cost", "1970-01-01,a,1", "2025-06-03,a,2"], "limits are 400 periods.*--start"),
        (["time,user,cost,cost", "2025-06-02,a,1,2"], "two columns are called 'cost'"),
        (["time,user,price", "2025-06-02,a,1"], "--cost. Its columns are: time, user, price"),
        (["time,input_tokens,output_tokens", "2025-06-02,1,1"], "--prices FILE.*columns input,output"),
        (["time,user,cost"], "no rows"),
    ],
)
def test_what_cannot_be_told_is_refused(read, rows, message):
    with pytest.raises(qs.InputError, match=f"log.csv: .*{message}"):
        read(rows)


def test_flags_settle_ambiguity(read):
    rows = ["time;user;cost", "01/02/2025 10:00;a;1,250", "03/02/2025 11:00;a;2"]
    european, american = read(rows, dates="dmy", decimal="comma"), read(rows, dates="mdy", decimal="point")
    assert european["cost"].tolist() == [1.25, 2] and american["cost"].tolist() == [1250, 2]
    assert np.floor(european["time"]).tolist() == [0, 2] and np.floor(american["time"]).tolist() == [0, 59]


def test_times_are_on_the_wall_clock_of_the_zone(read):
    rows = ["time,cost", "2025-03-29T23:30:00Z,1", "2025-03-30T10:00:00Z,1", "2025-03-30 15:00,1"]
    np.testing.assert_allclose(24 * read(rows, timezone="Europe/Paris")["time"], [0.5, 12, 15])  # summer time starts


def test_offsets_are_moved_to_the_zone(read):
    rows = ["time,cost", "2025-03-29T18:30:00-05:00,1", "2025-03-30T15:30:00+0530,1", "2025-03-30T13:00:00.000Z,1"]
    np.testing.assert_allclose(24 * read(rows, timezone="Europe/Paris")["time"], [0.5, 12, 15])


@pytest.mark.parametrize("missing", ["0001-01-01 00:00", "1900-01-01 00:00"])
def test_a_database_placeholder_is_no_time(read, missing):
    rows = ["time,cost", f"{missing},3", *(f"2025-06-02 10:{minute:02},1" for minute in range(60))]
    assert read(rows)["cost"].tolist() == [1] * 60
    with pytest.raises(qs.InputError, match=r"row 2, column 'time'.*not a date"):  # too large a share to leave out
        read(rows[:5])


def test_names_that_look_like_numbers_stay_as_typed(read):
    names = ["007", "1e3", "7", "7.0"]
    assert read(["time,user,cost", *(f"2025-06-02 10:00,{name},1" for name in names)])["subscriber"].tolist() == names


def test_every_dropped_row_is_counted(read):
    rows = """time,user,cost,kind
        2025-06-02T10:00:00.25,a,5,x
        2025-06-02T10:00:00.25,a,5,x
        2025-06-02T11:00:00.50,A,3,x
        2025-06-02T12:00:00.75,a,(3),x
        2025-06-02T13:00:00.25,b,-9,x
        2025-06-02T14:00:00.25,b,Included,x
        2025-06-02T15:00:00.25,b,2,"Errored, Not Charged"
        2025-06-02T16:00:00.25,,2,x
        ,,,
        soon,b,2,x
        2025-06-02T17:00:00.25,b,0,x
        2025-06-02T18:00:00.25,b,,x
        2025-06-03T18:00:00.25,b,4,x""".splitlines()
    events = read(rows)
    assert events["cost"].tolist() == [5, 4]
    assert events.attrs["dropped"] == {
        "repeats an earlier record": 1,
        "a refund, or the charge that it cancels": 2,
        "a refund that matches no charge": 1,
        "a word in place of the cost": 1,
        "marked as not charged": 1,
        "no user": 1,
        "blank row": 1,
        "no time that can be read": 1,
        "costs nothing": 1,
        "no cost": 1,
    }


def test_equal_rows_on_a_coarse_clock_are_kept_unless_exports_overlap():
    frame = pd.DataFrame({"time": STAMPS[[0, 0, 1]], "user": "a", "cost": 1.0})
    assert len(qs.read_log(frame)) == len(qs.read_log([frame, frame[1:]])) == 3
    assert "--repeats" in qs.read_log(frame).attrs["warnings"][0]
    assert len(qs.read_log(frame, repeats="drop")) == 2
    assert len(qs.read_log([frame, frame], repeats="keep")) == 6


def test_claude_code_messages_are_priced_once(tmp_path):
    def line(second, identifier, model, output):
        usage = {"input_tokens": 1000, "output_tokens": output, "cache_read_input_tokens": 10_000}
        message = {"id": identifier, "model": model, "usage": usage, "content": [{"type": "text"}]}
        return json.dumps({"timestamp": f"2025-06-02T10:00:0{second}.5Z", "message": message})

    rows = ['{"type": "summary"}', line(1, "m1", "big", 10), line(2, "m1", "big", 200), line(3, "m2", "small", 100)]
    (tmp_path / "a.jsonl").write_text("\n".join(rows))
    prices = pd.DataFrame({"model": ["Big", "*"], "input": [10, 1], "output": [50, 5], "cache_read": [1, 0.1]})
    costs = qs.read_log(tmp_path / "a.jsonl", prices=prices)["cost"]
    np.testing.assert_allclose(costs, [0.01 + 0.01 + 0.01, 0.001 + 0.0005 + 0.001])
    with pytest.raises(qs.InputError, match="no price for 'small'"):
        qs.read_log(tmp_path / "a.jsonl", prices=prices[:1])
    with pytest.raises(qs.InputError, match="Add a column 'cache_read'"):
        qs.read_log(tmp_path / "a.jsonl", prices=prices.drop(columns="cache_read"))


@pytest.mark.parametrize(
    "rows",
    [
        ["startTime,spend,user,end_user", "2025-06-02T10:00:00Z,2,a,x"],
        ["created_at,cost_total,user,api_key_name", "2025-06-02 10:00:00,2,,a"],
        ["date,username,quantity,gross_amount,net_amount", "2025-06-02,a,50,2,0"],
        ["Timestamp,User,Requests Used,Total Monthly Quota", "2025-06-02T10:00:00.1234567Z,a,2,Unlimited"],
        ["start_time,user_id,input_tokens,input_cached_tokens", "1748822400,a,3000000,2000000", "1748908800,,,"],
    ],
)
def test_known_exports_need_no_column_flags(read, rows):
    events = read(rows, prices=pd.DataFrame({"input": [1.0], "cache_read": [0.5]}))
    assert events[["subscriber", "cost"]].to_numpy().tolist() == [["a", 2.0]]


@given(st.lists(st.tuples(st.integers(0, 10**7), st.sampled_from(["a", "b", ""]), st.integers(-3, 6)), max_size=30))
def test_rows_are_kept_or_counted_in_any_order(rows):
    frame = pd.DataFrame([(5, "c", 1), *rows], columns=["time", "user", "cost"])
    frame["time"] += 1_750_000_000
    events, backwards = qs.read_log(frame), qs.read_log(frame[::-1])
    assert len(events) + sum(events.attrs["dropped"].values()) == len(frame)
    assert (events["cost"] > 0).all() and sorted(events["cost"]) == sorted(backwards["cost"])
