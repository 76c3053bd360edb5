"""From tables to clean events, in order of user and time. Every row that is left out is counted."""

import os
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from quotasim.arrays import Arrays, Bools, Floats
from quotasim.errors import InputError
from quotasim.inference.logs import columns, prices
from quotasim.inference.logs.amounts import read_amounts
from quotasim.inference.logs.options import Audit, Options, Sources
from quotasim.inference.logs.tables import RawTable, distinct, read_table
from quotasim.inference.logs.times import moment, read_times
from quotasim.spec import MAX_AMOUNT

_NOBODY = ("", "null", "none", "n/a", "#n/a", "nan", "-")
_STATE = ("period", "used", "time_to_reset", "cap", "price", "replication")
_UNREAD = _NO_TIME, _NO_USER, _NO_COST = "no time that can be read", "no user", "no cost"
_FEW_ROWS = 0.01
_REPEATED = "repeats an earlier record"


@dataclass
class Records:
    name: str
    users: pd.Index
    tiers: pd.Index
    data: Arrays  # user, time and cost, and whatever else the log says of the contract
    audit: Audit

    @property
    def dated(self) -> bool:
        """Whether times are dates. In quotasim's own layout they are days since the start."""
        return "time_to_reset" not in self.data


def user_keys(names: pd.Series) -> pd.Series:
    """Return the form in which two spellings of one name are equal."""
    return pd.Series([unicodedata.normalize("NFC", name).casefold() for name in names], dtype=object)


def read_records(sources: Sources, options: Options) -> Records:
    listed = [sources] if isinstance(sources, str | os.PathLike | pd.DataFrame) else list(sources)
    if not listed:
        raise InputError("No log is given. Name a file.")
    audit, parts, names = Audit(), [], []
    users = [columns.plain(options.user)] if options.user else columns.USER
    flags = [columns.plain(each) for each in (options.time, options.cost) if each]
    for source in listed:
        table = read_table(source, [*users, *flags, *columns.TIME, *columns.COST], [*users, *columns.ID, *columns.TIER])
        if table.legacy:
            audit.warn("A file is not valid Unicode, so one accented name may count as two users. Save it as UTF-8.")
        parts.append(_read_one(table, options, audit))
        names.append(table.name)
        del table
    for name, part in zip(names, parts, strict=True):
        for key in ("user", "time_to_reset"):
            if (key in part) != (key in parts[0]):
                raise InputError(f"{name}: only one of it and {names[0]} has a {key} column. Fit them apart.")
    name = Path(names[0]).name + (f" and {len(names) - 1} more" if len(names) > 1 else "")
    if "user" not in parts[0]:
        audit.warn(
            "No user column is recognized, so the log is read as one subscriber's. It says nothing of how "
            "subscribers differ. If it has such a column, name it with --user."
        )
    known_users, user = _merge_names([part.pop("user", None) for part in parts], parts)
    tiers, tier = _merge_names([part.pop("tier", None) for part in parts], parts)
    data = {key: np.concatenate([part[key] for part in parts]) for key in parts[0] if all(key in p for p in parts)}
    data |= {"user": user} | ({"tier": tier} if len(tiers) > 1 else {})
    if len(parts) > 1:
        data["file"] = np.repeat(np.arange(len(parts), dtype=np.int32), [len(part["time"]) for part in parts])
    del parts
    data = _clean(data, options, audit)
    if not len(data["time"]):
        reasons = "; ".join(f"{count:,}: {reason}" for reason, count in audit.dropped.items())
        suspects = "--start and --end" if options.start or options.end else "--user, --time and --cost"
        raise InputError(f"{name}: no row is left to fit ({reasons}). Check {suspects}.")
    if (unread := sum(audit.dropped.get(reason, 0) for reason in _UNREAD)) > _FEW_ROWS * audit.rows:
        audit.warn(
            f"{unread:,} of {audit.rows:,} rows lack a time, a user or a cost. If they are usage, demand is too low."
        )
    seen = np.bincount(data["user"], minlength=len(known_users)) > 0
    data["user"] = (np.cumsum(seen) - 1)[data["user"]]
    return Records(name, known_users[seen], tiers, data, audit)


def _read_one(table: RawTable, options: Options, audit: Audit) -> dict:
    frame = table.frame
    own = bool(table.first(["timetoreset"]))
    time = table.named(options.time, "--time") if options.time else _time_column(table)
    user = table.named(options.user, "--user") if options.user else _user_column(table)
    audit.rows += len(frame)
    audit.columns |= {"time": time} | ({"user": user} if user else {})
    keep = np.ones(len(frame), bool)
    part: dict = {"time": read_amounts(table, time, options.decimal)[0] if own else read_times(table, time, options)}
    if not (timed := np.isfinite(part["time"])).all():
        if not timed.any():
            raise table.error(time, int(frame[time].notna().argmax()), "is not a date. Name the column with --time.")
        audit.drop(keep, frame.isna().all(axis=1), "blank row")
        audit.drop(keep, ~timed, _NO_TIME)
        frame.loc[~timed, [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]] = None
    if kind := table.first(["kind"]):
        codes, texts = distinct(frame[kind])
        audit.drop(keep, texts.str.contains("(?i)not? charge").to_numpy(bool)[codes], "marked as not charged")
    part["cost"], cost = _costs(table, keep, options, audit)
    if user:
        part["user"] = codes, texts = distinct(frame[user])
        audit.drop(keep, texts.str.lower().isin(_NOBODY).to_numpy()[codes], _NO_USER)
    if tier := table.first(columns.TIER):
        part["tier"] = distinct(frame[tier])
    for key in _STATE if own else ("cap",):
        if name := table.first([columns.plain(key)]):
            part[key] = read_amounts(table, name, options.decimal)[0]
    if own:
        audit.drop(keep, ~(part["time_to_reset"] >= 0), "no time to reset")
    if table.first(["totalmonthlyquota"]) and options.cap is None:
        audit.warn(
            "The log's monthly quota is not taken as a cap, because such exports go on past it. If it did bind, "
            "give --cap and --period month."
        )
    identifier = table.first(columns.ID)
    part["id"] = _digest(frame, [identifier]) * frame[identifier].notna().to_numpy() if identifier else None
    part["rest"] = None if own else _digest(frame, sorted(set(frame.columns) - {time, user, cost}, key=columns.plain))
    kept = _rows(keep)
    return {
        key: (value[0][kept], value[1]) if isinstance(value, tuple) else value[kept]
        for key, value in part.items()
        if value is not None
    }


def _time_column(table: RawTable) -> str:
    if not (found := table.find(columns.TIME)):
        raise table.missing("the time", "Name it with --time.")
    date, clock = table.first(["date", "day"]), table.first(["time"])
    if date and clock and table.frame[clock].dropna().head(50).astype(str).str.match(r"\s*\d\d?:\d\d").mean() > 0.5:
        table.frame[date] = table.frame[date].astype(str) + " " + table.frame.pop(clock).fillna("").astype(str)
        return date
    return found[0]


def _user_column(table: RawTable) -> str | None:
    """The first column of users that is mostly filled, or else the fullest."""
    found = table.find(columns.USER)
    filled = {name: (table.frame[name].notna() & table.frame[name].ne("")).mean() for name in found}
    best = next((name for name in found if filled[name] > 0.5), max(found, key=filled.__getitem__, default=None))
    return best if best and filled[best] else None


def _costs(table: RawTable, keep: Bools, options: Options, audit: Audit) -> tuple[Floats, str | None]:
    name = table.named(options.cost, "--cost") if options.cost else table.first(columns.COST)
    cost, words = read_amounts(table, name, options.decimal) if name else (np.full(len(keep), np.nan), ~keep)
    tokens, lacking = prices.token_columns(table), keep & np.isnan(cost)
    if options.prices is not None and lacking.any():
        cost = np.where(lacking, prices.price_tokens(table, lacking, options), cost)
        audit.columns["tokens"] = ", ".join(tokens.values())
    elif name is None:
        raise table.missing("the cost", prices.how_to_price(table) if tokens else "Name it with --cost.")
    elif keep.any() and lacking.sum() == keep.sum():
        fix = prices.how_to_price(table) if tokens else "Name another column with --cost."
        raise table.error(name, int(lacking.argmax()), f"is not a number, nor is any other cost. {fix}")
    if (huge := keep & (np.abs(cost) > MAX_AMOUNT)).any():
        raise table.error(name or next(iter(tokens.values())), int(huge.argmax()), "is too large a cost. Correct it.")
    if name:
        audit.columns["cost"] = name
    if columns.plain(name) in ("requestsused", "credits", "creditsused"):
        audit.warn(f"'{name}' is not money: each unit counts as $1. Set cost_ratio to what one costs you.")
    if audit.drop(keep, words & np.isnan(cost), "a word in place of the cost") and tokens:
        audit.warn(f"Rows with a word for their cost are left out, so demand is too low. {prices.how_to_price(table)}")
    audit.drop(keep, np.isnan(cost), _NO_COST)
    audit.drop(keep, cost == 0, "costs nothing")
    return cost, name


def _digest(frame: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Return one number for each row's values in these columns."""
    digest = np.zeros(len(frame), np.uint64)
    for name in names:
        column = frame[name]
        if pd.api.types.is_numeric_dtype(column):
            each = pd.util.hash_array(column.to_numpy(float, na_value=np.nan))
        else:
            try:
                codes, texts = distinct(column)
            except TypeError:  # lists and tables inside a cell
                codes, texts = distinct(column.astype(str))
            each = pd.util.hash_array(texts.to_numpy(), categorize=False)[codes]
        digest = digest * np.uint64(1_000_003) + each
    return digest


def _merge_names(named: list, parts: list[dict]) -> tuple[pd.Index, np.ndarray]:
    """Number the names of all files in an order that does not depend on the order of rows."""
    pairs = [
        each or (np.zeros(len(part["time"]), np.int64), pd.Series([""], dtype=object))
        for each, part in zip(named, parts, strict=True)
    ]
    texts = pd.concat([texts for _, texts in pairs], ignore_index=True)
    numbers = pd.factorize(user_keys(texts), sort=True)[0]
    starts = np.cumsum([0, *(len(texts) for _, texts in pairs)])
    merged = np.concatenate([numbers[start + codes] for start, (codes, _) in zip(starts, pairs, strict=False)])
    return pd.Index(texts.groupby(numbers).first(), dtype=object), merged


def _clean(data: Arrays, options: Options, audit: Audit) -> Arrays:
    by_time = np.argsort(data["time"], kind="stable")
    order = by_time[np.sort(data["user"][by_time] << 32 | np.arange(len(by_time))) & 0xFFFFFFFF]
    for key in data:
        data[key] = data[key][order]
    keep = np.ones(len(order), bool)
    if "replication" in data and len(order):
        audit.drop(keep, data["replication"] != np.nanmin(data["replication"]), "belongs to a later replication")
    if options.repeats != "keep":
        _drop_repeats(data, keep, options, audit)
    _drop_refunds(data, keep, audit)
    if options.start is not None:
        audit.drop(keep, data["time"] < moment(options.start, "--start", options.timezone), "before --start")
    if options.end is not None:
        audit.drop(keep, data["time"] >= moment(options.end, "--end", options.timezone), "from --end on")
    kept = _rows(keep)
    return {key: data.pop(key)[kept] for key in list(data) if key not in ("id", "rest", "file")}


def _drop_repeats(data: Arrays, keep: Bools, options: Options, audit: Audit) -> None:
    if "id" in data:
        # A streamed message is logged as it grows, so its dearest record is the whole one.
        rows = np.flatnonzero((data["id"] != 0) & (data["cost"] > 0))
        rows = rows[np.argsort(-data["cost"][rows], kind="stable")]
        again = pd.DataFrame({key: data[key][rows] for key in ("user", "id")}).duplicated().to_numpy()
        audit.drop(keep, _mask(rows[again], keep), _REPEATED)
    tied = (np.diff(data["time"]) == 0) & (np.diff(data["user"]) == 0)
    rows = np.flatnonzero(keep & (np.append(tied, False) | np.append(False, tied))) if len(keep) else np.empty(0, int)
    if not len(rows):
        return
    keys = [key for key in ("user", "time", "cost", "rest", "used", "id") if key in data]
    ties = pd.DataFrame({key: data[key][rows] for key in keys})
    seconds = data["time"][:: max(len(keep) // 1000, 1)] * 86400
    if options.repeats is None and np.abs(seconds - np.round(seconds)).max() < 1e-4:
        # On a coarse clock, equal rows of one file can be separate events. Exports that overlap still repeat.
        ties["copy"] = ties.groupby([*keys, data["file"][rows]] if "file" in data else keys).cumcount()
        if count := int((ties["copy"][~ties.duplicated()] > 0).sum()):
            audit.warn(
                f"{count:,} rows equal an earlier one. They are kept, because times are too coarse to tell a "
                "repeated record from a second event. Settle it with --repeats drop or keep."
            )
    audit.drop(keep, _mask(rows[ties.duplicated().to_numpy()], keep), _REPEATED)


def _drop_refunds(data: Arrays, keep: Bools, audit: Audit) -> None:
    """A refund cancels its user's latest earlier charge of the same amount."""
    refund = keep & (data["cost"] < 0)
    if not refund.any():
        return
    user, amount = data["user"], np.abs(data["cost"])
    rows = np.flatnonzero(keep & np.isin(user, user[refund]) & np.isin(amount, amount[refund]))
    charges: dict[tuple[int, float], list[int]] = {}
    cancelled = []
    for row in rows[np.lexsort((refund[rows], data["time"][rows]))].tolist():
        earlier = charges.setdefault((user[row], amount[row]), [])
        if not refund[row]:
            earlier.append(row)
        elif earlier:
            cancelled += [earlier.pop(), row]
    audit.drop(keep, _mask(np.array(cancelled, int), keep), "a refund, or the charge that it cancels")
    if total := amount[keep & refund].sum():
        audit.warn(f"Refunds of {total:,.2f} in all match no earlier charge, and are not taken off usage.")
    audit.drop(keep, refund, "a refund that matches no charge")


def _rows(keep: Bools) -> Bools | slice:
    """Return an index that copies nothing where every row is kept."""
    return slice(None) if keep.all() else keep


def _mask(rows: np.ndarray, like: Bools) -> Bools:
    mask = np.zeros_like(like)
    mask[rows] = True
    return mask
