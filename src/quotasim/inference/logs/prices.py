"""The cost of events from their tokens, and the user's table of prices."""

import numpy as np

from quotasim.arrays import Bools, Floats
from quotasim.errors import InputError
from quotasim.inference.logs import columns
from quotasim.inference.logs.amounts import read_amounts
from quotasim.inference.logs.options import Options
from quotasim.inference.logs.tables import RawTable, distinct, read_table


def token_columns(table: RawTable) -> dict[str, str]:
    return {kind: name for kind, known in columns.TOKENS.items() if (name := table.first(known))}


def how_to_price(table: RawTable) -> str:
    """Return the sentence that says which table of prices this log needs."""
    header = ",".join(["model"] * bool(table.first(columns.MODEL)) + list(token_columns(table)))
    return f"Give --prices FILE, a table with the columns {header} in dollars per million tokens."


def price_tokens(table: RawTable, wanted: Bools, options: Options) -> Floats:
    """Return the cost of the `wanted` rows, NaN where they have no tokens."""
    assert options.prices is not None
    if not (names := token_columns(table)):
        raise table.missing("a count of tokens", "Remove --prices, or call them input_tokens and output_tokens.")
    tokens = {kind: read_amounts(table, name, options.decimal, whole=True)[0] for kind, name in names.items()}
    known = wanted & np.isfinite(list(tokens.values())).any(axis=0)
    tokens = {kind: np.where(known, np.nan_to_num(counts), 0) for kind, counts in tokens.items()}
    if "input" in tokens and columns.plain(names.get("cache_read")) == "inputcachedtokens":
        tokens["input"] -= tokens["cache_read"]  # OpenAI counts them in both
    prices = read_table(options.prices, ["model", *map(columns.plain, columns.TOKENS)], ["model"])
    rows = _price_rows(table, prices, np.any(list(tokens.values()), axis=0))
    cost = np.zeros(len(known))
    for kind, counts in tokens.items():
        if not counts.any():
            continue
        if (name := prices.first([columns.plain(kind), *columns.TOKENS[kind]])) is None:
            raise prices.missing(f"the price of '{kind}' tokens", f"Add a column '{kind}', in dollars per million.")
        each = read_amounts(prices, name, None if options.decimal == "comma" else options.decimal)[0][rows]
        if (bad := (counts != 0) & ~(each >= 0)).any():
            raise prices.error(name, int(rows[bad.argmax()]), "is not a price. Write a number, 0 if they are free.")
        cost += counts * np.nan_to_num(each) / 1e6
    return np.where(known, cost, np.nan)


def _price_rows(table: RawTable, prices: RawTable, needed: Bools) -> np.ndarray:
    """Return each event's row of prices: its model's, or else that of the model "*"."""
    filled = np.flatnonzero(prices.frame.notna().any(axis=1))
    listed, model = prices.first(["model"]), table.first(columns.MODEL)
    labels = prices.frame[listed].fillna("*").astype(str) if listed else None
    place = {"*" if labels is None else labels.iloc[row].strip().casefold(): row for row in filled}
    if len(place) < len(filled):
        raise InputError(f"{prices.name}: gives one model several rows. Keep one for each, named in a column 'model'.")
    if model is None:
        if len(place) != 1 and "*" not in place:
            raise InputError(f"{prices.name}: {table.name} names no model. Give one row, or one for the model *.")
        return np.full(len(needed), place.get("*", filled[0]))
    codes, models = distinct(table.frame[model])
    rows = np.array([place.get(name.casefold(), place.get("*", -1)) for name in models])[codes]
    if len(unknown := np.unique(codes[needed & (rows < 0)])):
        raise InputError(
            f"{prices.name}: has no price for {', '.join(map(repr, models.iloc[unknown[:12]]))}. "
            "Add a row for each, or one for the model *."
        )
    return rows
