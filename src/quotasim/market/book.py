"""The book: every subscriber's state, one row each, in NumPy columns."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from quotasim.arrays import Bools, Floats, Ints
from quotasim.market.kernel.columns import without
from quotasim.market.kernel.inputs import PURSE

Codes = NDArray[np.int16]
Purse = NDArray[np.void]
Rows = Ints | slice
NO_TIER = -1


class Columns:
    """Columns of equal length. A subclass declares them, and each is filled with zeros on first use.

    A rule that is switched off never touches its columns, so they cost neither time nor memory.
    """

    _DTYPES: dict[str, Any]

    def __init__(self, size: int = 0) -> None:
        self._size = size
        self._roomy: dict[str, np.ndarray] = {}  # arrays that begin with a column, and have room for more rows

    def __init_subclass__(cls) -> None:
        kinds = {Floats: np.float64, Ints: np.int64, Bools: np.bool_, Codes: np.int16, Purse: PURSE}
        cls._DTYPES = {name: kinds[kind] for name, kind in cls.__annotations__.items()}

    def __len__(self) -> int:
        return self._size

    def __getattr__(self, name: str) -> Any:
        if name not in self._DTYPES:
            raise AttributeError(name)
        return self.__dict__.setdefault(name, np.zeros(self._size, self._DTYPES[name]))

    def has(self, name: str) -> bool:
        """Tell whether a column is in use."""
        return name in self.__dict__

    def take(self, rows: Ints) -> Self:
        """Return a table of these rows."""
        taken = type(self)(len(rows))
        taken.__dict__.update({name: column.take(rows) for name, column in self._columns().items()})
        return taken

    def between(self, start: int, end: int) -> Self:
        """Return a table that shares these rows."""
        part = type(self)(end - start)
        part.__dict__.update({name: column[start:end] for name, column in self._columns().items()})
        return part

    def without(self, rows: Ints, room: int = 0) -> Self:
        """Return a table of all other rows. It can be followed by `room` more without being copied."""
        kept = type(self)(size := self._size - len(rows))
        kept._roomy = {name: without(column, rows, room) for name, column in self._columns().items()}
        kept.__dict__.update({name: roomy[:size] for name, roomy in kept._roomy.items()})
        return kept

    def followed_by(self, other: Self) -> Self:
        """Return a table with the rows of `other` below these. It may share rows with this one."""
        start, end, below = self._size, self._size + len(other), other._columns()
        joined, roomy, self._roomy = type(self)(end), self._roomy, {}
        for name in self._columns() | below:
            own = getattr(self, name)
            if (column := roomy.get(name)) is None or own.base is not column or len(column) < end:
                column = np.empty(end, own.dtype)
                column[:start] = own
            column[start:end] = below.get(name, 0)
            joined.__dict__[name] = column[:end]
        return joined

    def _columns(self) -> dict[str, np.ndarray]:
        return {name: column for name, column in self.__dict__.items() if name in self._DTYPES}


class Book(Columns):
    """The subscribers, in order of their ids. `own` holds the columns that mechanisms declare."""

    # For life
    id: Ints
    segment: Codes
    labels: Ints  # the values of all labels, as the digits of one number
    joined: Codes  # the period; 1 for the opening book
    factor: Floats  # on frequency
    offset: Floats  # days from the common reset to the account's own
    team: Ints  # the id of its first member
    place: Codes  # in it, by mean demand: see `teams.PLACES`

    # The contract
    tier: Codes
    arm: Codes
    paid_until: Codes  # the last period of the billing cycle
    next_tier: Codes  # from the renewal on
    upgrade_in: Codes  # the period for which an upgrade is put off, if any
    cancelled: Bools
    commits: Bools  # from the renewal on
    purse: Purse

    # The subscriber's own mind
    expected_demand: Floats
    hit_count: Codes
    carry: Floats
    carried_value: Floats  # of a dollar of that
    faded: Bools  # whether their need has ended
    memory_start: Ints
    memory_end: Ints

    # The latest period
    demand: Floats
    usage: Floats
    cap_hit: Bools
    limit_hit: Bools

    def __init__(self, size: int = 0) -> None:
        super().__init__(size)
        self.own: dict[str, np.ndarray] = {}

    @property
    def decider(self) -> Ints:
        """The id at which a person's decisions are drawn. A team takes them together."""
        return self.team if self.has("team") else self.id

    def ordered_tier(self, period: int) -> Codes:
        """Return everyone's tier in a period that is starting, by the moves that they have asked for so far."""
        moving = (self.upgrade_in == period) | ((self.paid_until < period) & (self.upgrade_in < period))
        return self.tier + moving * (self.next_tier - self.tier)  # far faster than a masked assignment

    def take(self, rows: Ints) -> Self:
        taken = super().take(rows)
        taken.own = {name: column.take(rows) for name, column in self.own.items()}
        return taken

    def without(self, rows: Ints, room: int = 0) -> Self:
        kept = super().without(rows, room)
        kept.own = {name: without(column, rows) for name, column in self.own.items()}
        return kept

    def followed_by(self, other: Self) -> Self:
        if not len(self):
            return other
        joined = super().followed_by(other)
        joined.own = {name: np.concatenate([column, other.own[name]]) for name, column in self.own.items()}
        return joined
