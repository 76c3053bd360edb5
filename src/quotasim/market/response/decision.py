"""Whether a task is done, and at what size."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from quotasim.arrays import Floats
from quotasim.market.demand.sizes import Sizes, size_of
from quotasim.market.kernel.compiling import inlined
from quotasim.market.kernel.fetching import at, pair_at
from quotasim.market.kernel.references import by_reference
from quotasim.market.kernel.vectors import Each, lesser, where, whole

SKIPPED = -1.0  # in place of a size


@by_reference
class Response(NamedTuple):
    """How a group of people answers to its terms: the fields of an `IntensityTable`, then those of `Behavior`."""

    table: NDArray[np.float32]
    envelope: NDArray[np.float32]
    top: float
    rush: Floats
    downshift: float
    elasticity: float
    reference_price: float
    resumed: float
    spacing: float  # days between two tasks that resume


@inlined
def read_table(table: NDArray[np.float32], elapsed: Each, share: Each) -> Each:
    """Return g at a share `elapsed` of the period and a `share` of the cap."""
    cells, columns = table.shape
    position = lesser(share, 1.0) * (columns - 2)
    below = whole(position)
    low, high = pair_at(table, whole(elapsed * cells) * columns + below)
    return where(share >= 1.0, high, low + (high - low) * (position - below))


def intensity(g: Any, seat: int, elapsed: float, share: float) -> float:
    """Ask a subscriber's own Python method for g. Compiled code reads a table instead."""
    return g[seat](elapsed, share)


@overload(intensity, jit_options={"forceinline": True, "_nrt": False})
def _compiled_intensity(g: Any, seat: int, elapsed: float, share: float) -> Callable[..., float]:
    def read(g: Any, seat: int, elapsed: float, share: float) -> float:
        return read_table(g, elapsed, share)

    return read


@inlined
def price_effect(response: Response, price: float) -> float:
    """Return the factor on the rate at a marginal price."""
    # Written with log1p: a power would be computed for every task, to save the caller's branch.
    return math.exp(-response.elasticity * math.log1p(price / response.reference_price))


@inlined
def size_done(
    sizes: Sizes,
    key: int,
    drawn: float,
    mark: float,
    scale: float,
    downshift: float,
    share: float,
    owed: float,
    amounts: Floats,
) -> tuple[float, int, float]:
    """Return the size and model class of a task that is taken up, and what is still `owed` to the last period."""
    needed = 1.0
    if mark < 0.0:  # postponed from the last period
        size, model = size_of(sizes, key, drawn, 1.0, 0.0, amounts)
        needed = -mark
    else:
        # Kept above zero, so that whether events shrink does not change from one to the next.
        shrink = downshift * (share * share + 1e-300) if share < 1.0 else 0.0
        size, model = size_of(sizes, key, drawn, scale, shrink, amounts)
        if owed > 0.0 and size > 0.0:  # done ahead of time, in the last period
            needed, owed = max(1.0 - owed / size, 0.0), max(owed - size, 0.0)
    if needed != 1.0:
        size = np.rint(size * needed) if needed > 0.0 else SKIPPED
        for part in range(len(amounts)):
            amounts[part] *= needed
    return size, model, owed


@inlined
def pulled_forward(rush: Floats, amount: Each, mark: Each, elapsed: Each, left: Each) -> Each:
    """Return the part of an amount that the rush before the reset added, with this share of the cap `left`."""
    if not len(rush):
        return 0.0
    added = left * at(rush, whole(elapsed * len(rush)))
    return where(mark < 0.0, 0.0, amount * added / (1.0 + added))
