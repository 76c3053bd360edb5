"""Splitting the book into groups that one call of the kernel can serve, and groups into accounts."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from quotasim.arrays import Floats, Ints
from quotasim.errors import InputWarning
from quotasim.market.kernel.columns import order_by
from quotasim.market.record import PeriodRecord
from quotasim.market.response import planning

_CAPS_PER_FOLD = 10  # planners whose caps are this close share a policy


class Accounts(NamedTuple):
    """For each subscriber: the first row on their account, and sums over that account."""

    first: Ints | None  # None where each is alone
    cap: Floats | None  # None where it is the contract's
    factor: Floats


def accounts_of(now: PeriodRecord, cap: Floats | None, position: Ints) -> Accounts:
    """People share an account if they have the same number, segment and contract."""
    book = now.book
    if not now.shares_accounts:
        return Accounts(None, cap, book.factor)
    keys = np.stack([position, book.segment, now.peek("account")])
    order = np.lexsort(keys)
    opens = np.diff(keys[:, order], prepend=np.nan).any(axis=0)
    if opens.sum() > np.count_nonzero(np.diff(keys[-1, order], prepend=np.nan)):
        said = "People with one period.account differ in segment or terms, and share only within each."
        warnings.warn(said, InputWarning, stacklevel=1)
    first = np.empty(len(book), np.int64)
    first[order] = order[opens][np.cumsum(opens) - 1]
    caps = now.usual("cap") if cap is None else cap
    sums: list[Any] = [np.bincount(first, each)[first] for each in (caps, book.factor)]
    return Accounts(first, *sums)


def cap_classes(cap: Floats, usual: Floats, plans: np.ndarray) -> Floats:
    """Return the cap whose table of g serves each of these. Only a planner's depends on how large the cap is."""
    capped = (cap > 0) & (cap < np.inf)
    kept = capped & (usual > 0) & (usual < np.inf)
    classes = np.where(kept, usual, np.where(capped, 1.0, cap))
    if len(rows := np.flatnonzero(plans & capped & (cap != usual))):
        classes[rows] = np.exp(np.rint(_CAPS_PER_FOLD * np.log(cap[rows])) / _CAPS_PER_FOLD)
    return classes


def groups_of(
    now: PeriodRecord, position: Ints, perceived: Ints, accounts: Accounts, caps: Floats | None
) -> Iterator[Ints]:
    """Yield the rows of each group that shares a segment, a contract and a table of g. `caps` are classes."""
    book, segments, first = now.book, now.stage.segments, slice(None) if accounts.first is None else accounts.first
    if not len(book):
        return
    key = position * len(segments) + book.segment if len(segments) > 1 else position
    if perceived is not position:
        key = key * (perceived.max() + 1) + perceived[first]
    if any(plans := [segment.plans_by_table for segment in segments]):
        key = key * planning.RATE_CLASSES + planning.rate_class(accounts.factor) * np.take(plans, book.segment)
    if caps is not None:
        distinct, codes = np.unique(caps[first], return_inverse=True)
        key = key * len(distinct) + codes
    for scaling in now.scalings:
        key = key if scaling.who is None else 2 * key + scaling.who[first]
    if not (highest := key.max()):
        yield np.arange(len(book))
        return
    if highest > len(book):
        key, highest = np.unique(key, return_inverse=True)[1], len(book)
    order_by(key, len(key), ends := np.empty(highest + 1, np.int64), order := np.empty(len(key), np.int64))
    yield from (order[start:end] for start, end in itertools.pairwise([0, *ends.tolist()]) if start < end)


def by_account(rows: Ints, accounts: Accounts) -> tuple[Ints, Ints | None]:
    """Return a group's rows with each account's together, and where each account starts and the last ends."""
    if accounts.first is None:
        return rows, None
    rows = rows[np.argsort(accounts.first[rows], kind="stable")]
    return rows, np.append(np.flatnonzero(accounts.first[rows] == rows), len(rows))
