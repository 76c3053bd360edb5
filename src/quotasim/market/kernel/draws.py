"""Addressed random numbers: a draw is a hash of where it is used, so no draw disturbs another."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from quotasim.arrays import Floats, Ints
from quotasim.market.kernel.compiling import compiled, inlined
from quotasim.market.kernel.fetching import pair_at, read, touch, write
from quotasim.market.kernel.vectors import WIDTH, Each, digits_of, real, unsigned, where, whole

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)

# A quantile table has two halves, one for each tail. Each has 128 cells for every halving of the tail
# probability, down to 2^-64: as far as 64 random bits can reach, so no tail is cut off.
_CELL_BITS = 7
_HALF = (63 << _CELL_BITS) + 2
_REST = 52 - _CELL_BITS
_IN_CELL, _PER_CELL = 2**_REST - 1, 2.0**-_REST
_MIDDLE = 8 << _CELL_BITS
TABLE_SIZE = 2 * _HALF
_OCTAVES, _STEPS = np.divmod(np.arange(_HALF), 1 << _CELL_BITS)
_TAIL = 2.0 ** (_OCTAVES - 64) * (1 + _STEPS / (1 << _CELL_BITS))
#: The probabilities below and above each entry of a table.
BELOW, ABOVE = np.append(_TAIL, 1 - _TAIL), np.append(1 - _TAIL, _TAIL)


@inlined
def step(key: Each, index: Each) -> Each:
    """Return the address `index` places after `key`."""
    return whole(unsigned(key) + unsigned(index) * _GOLDEN)


@inlined
def bits_at(key: Each, index: Each) -> Each:
    """Return output number `index` of the SplitMix64 generator that starts at `key`."""
    z = unsigned(step(key, index))
    z = (z ^ (z >> np.uint64(30))) * _MIX_1
    z = (z ^ (z >> np.uint64(27))) * _MIX_2
    return whole(z ^ (z >> np.uint64(31)))


@inlined
def uniform(bits: Each) -> Each:
    """Turn random bits into a number strictly between 0 and 1."""
    return ((bits & (2**52 - 1)) + 0.5) * 2.0**-52


@inlined
def shared_uniform(mark: float, key: int, slot: int) -> float:
    """Return a draw that all events of a session share, as they do their mark."""
    return uniform(bits_at(int(np.float64(mark).view(np.int64)) if mark > 0.0 else key, slot))


@inlined
def tail_quantile(table: Floats, upper: Each, scaled_tail: Each) -> Each:
    """Read a quantile table at the probability `scaled_tail` / 2^64 from its lower or upper end."""
    # A float's exponent and leading digits are the logarithmic cell; its other digits are the place in it.
    digits = digits_of(scaled_tail)
    low, high = pair_at(table, (digits >> _REST) - (1023 << _CELL_BITS) + where(upper, _HALF, 0))
    return low + (high - low) * ((digits & _IN_CELL) * _PER_CELL)


@inlined
def quantile(table: Floats, bits: Each) -> Each:
    """Turn random bits into a draw from a tabulated distribution."""
    return tail_quantile(table, bits < 0, real((bits & (2**63 - 1)) | 1))


@inlined
def touch_middle(table: Floats) -> None:
    """Bring the part of a quantile table that nearly all draws read into the cache."""
    touch(table, _HALF - _MIDDLE, _HALF)
    touch(table, TABLE_SIZE - _MIDDLE, TABLE_SIZE)


def tabulate(invert: Callable[[Floats, Floats], Floats]) -> Floats:
    """Build a quantile table from a function of the probabilities below and above."""
    return invert(BELOW, ABOVE)


NORMAL = tabulate(lambda below, above: np.where(below < above, ndtri(below), -ndtri(above)))
EXPONENTIAL = tabulate(lambda below, above: -np.log(above))


@compiled
def fill_uniform(key: int, indices: Ints, out: Floats) -> None:
    for n in range(0, len(indices), WIDTH):
        write(out, n, uniform(bits_at(key, read(indices, n))))


@compiled
def fill_quantile(table: Floats, key: int, indices: Ints, out: Floats) -> None:
    for n in range(0, len(indices), WIDTH):
        write(out, n, quantile(table, bits_at(key, read(indices, n))))
