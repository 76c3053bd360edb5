"""The memory that the kernel borrows, grown on demand."""

from typing import NamedTuple

import numpy as np

from quotasim.arrays import Floats
from quotasim.errors import InputError
from quotasim.market.demand.sorting import LANES
from quotasim.market.kernel.inputs import LOG_COLUMNS, LOG_CURSOR, MEMORY_CURSOR, SEAT, SESSION, SESSION_CURSOR, Scratch

MOST_TASKS = 2**24
_MOST_DAYS = 370  # that a period touches
_ROOM = 1024  # tasks, to begin with


class Leftover(NamedTuple):
    """What is under way at the reset."""

    windows: Floats = np.empty((0, 3))
    sessions: np.ndarray = np.empty(0, SESSION)


class Workspace:
    """Scratch memory for one period, with what the last one left under way."""

    def __init__(
        self,
        left: Leftover,
        *,
        people: int = 0,
        parts: int,
        limits: int,
        sessions: bool = False,
        logged_parts: int | None = None,
        profile_bins: int = 0,
        load_hours: int = 0,
    ) -> None:
        self._limits, self._parts = limits, parts
        self.scratch = Scratch(
            **self._for_tasks(_ROOM),
            amounts=np.zeros(parts),
            seats=np.zeros(1, SEAT),
            days=np.empty((_MOST_DAYS, 3)),
            running=left.sessions,
            unfinished=np.empty(2 * _ROOM * sessions, SESSION),
            remembered=left.windows,
            memory=np.empty(((4 * _ROOM * limits + people) * bool(limits) + 2 * len(left.windows), 3)),
            log=np.empty((0, 0) if logged_parts is None else (4 * _ROOM, len(LOG_COLUMNS) + logged_parts)),
            profile=np.zeros(profile_bins),
            load=np.zeros(load_hours),
            cursors=np.zeros(3, np.int64),
        )

    @property
    def leftover(self) -> Leftover:
        scratch = self.scratch
        if len(sessions := scratch.unfinished[: scratch.cursors[SESSION_CURSOR]]):
            # An account that ran out of room was drawn twice.
            sessions = sessions[np.unique(sessions["key"], return_index=True)[1]]
            sessions = sessions[np.argsort(sessions["id"], kind="stable")]
        return Leftover(scratch.memory[: scratch.cursors[MEMORY_CURSOR]], sessions)

    @property
    def log(self) -> Floats:
        return self.scratch.log[: self.scratch.cursors[LOG_CURSOR]]

    def seat(self, people: int) -> None:
        """Make room for an account of so many people."""
        if people > len(self.scratch.seats):
            self.scratch = self.scratch._replace(seats=np.zeros(people, SEAT))

    def grow(self) -> None:
        """Make more room, where it has run short."""
        scratch, room = self.scratch, len(self.scratch.marks)
        needs = {"log": (LOG_CURSOR, room), "memory": (MEMORY_CURSOR, room * self._limits)}
        for name, (cursor, more) in (needs | {"unfinished": (SESSION_CURSOR, room)}).items():
            if len(rows := getattr(scratch, name)) and scratch.cursors[cursor] + more > len(rows):
                self.scratch = scratch._replace(**{name: _doubled(rows, scratch.cursors[cursor])})
                return
        if room >= MOST_TASKS:
            raise InputError(
                f"An account has more than {MOST_TASKS:,} events in one period, which is the limit. "
                "Lower the frequency or its heterogeneity, or count a session as one event."
            )
        self.scratch = scratch._replace(**self._for_tasks(2 * room))

    def _for_tasks(self, room: int) -> dict[str, np.ndarray]:
        return {
            **{name: np.empty(room + LANES, np.int32) for name in ("places", "order", "buckets", "owners")},
            **{name: np.empty(room) for name in ("times", "marks", "drawn")},
            "keys": np.empty(room, np.int64),
            "queues": np.empty((self._limits, room, 2)),
            "waiting": np.empty((room * bool(self._limits), 4 + self._parts)),
        }


def _doubled(rows: np.ndarray, kept: int) -> np.ndarray:
    larger = np.empty((2 * len(rows), *rows.shape[1:]), rows.dtype)
    larger[:kept] = rows[:kept]
    return larger
