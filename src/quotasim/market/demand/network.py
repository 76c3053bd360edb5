"""Sorting every column of an array at once, by Batcher's odd-even network: a fixed list of rows to compare and swap.

A network still sorts if its rows are sorted blocks of rows, and a swap merges two blocks. Those fit into the
processor's registers, which saves most trips to memory.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from quotasim.arrays import Ints
from quotasim.market.kernel.compiling import inlined
from quotasim.market.kernel.fetching import row_address, store

_BLOCK = 8  # rows
_SIZES_PER_DOUBLING = 16


class Networks(NamedTuple):
    swaps: NDArray[np.uint16]
    by_count: Ints  # the blocks of the next largest network, and where its swaps begin and end


@functools.cache
def networks_up_to(rows: int) -> Networks:
    """Return networks for any number of rows up to a power of two."""
    swaps, by_count, size, end = [], [(0, 0, 0), (1, 0, 0)], 1, 0
    while size < rows // _BLOCK:
        whole, half = _network(2 * size), size
        while size < 2 * half:
            size += max(half // _SIZES_PER_DOUBLING, 1)
            swaps.append(whole[whole[:, 1] < size])  # blocks beyond it would hold infinity, and never move
            by_count += [(size, end, end := end + len(swaps[-1]))] * (size + 1 - len(by_count))
    return Networks(np.concatenate(swaps), np.array(by_count))


def _network(rows: int, in_order: int = 1) -> NDArray[np.uint16]:
    """Return the swaps for rows that are already `in_order` in runs of so many."""
    row, stages = np.arange(rows), []
    for run in 2 ** np.arange(in_order.bit_length() - 1, rows.bit_length() - 1):
        for reach in run >> np.arange(int(run).bit_length()):
            first = row[(row & reach == reach % run) & (row // (2 * run) == (row + reach) // (2 * run))]
            stages.append(np.column_stack([first, first + reach]))
    return np.concatenate(stages).astype(np.uint16)


@intrinsic
def _sort_blocks(typing: Any, keys: Any, blocks: Any) -> Any:
    """Sort one block, or merge two that are sorted."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        starts = [builder.extract_value(values[1], n) for n in range(len(blocks))]
        rows = [builder.add(builder.mul(n, n.type(_BLOCK)), n.type(row)) for n in starts for row in range(_BLOCK)]
        addresses = [row_address(context, builder, keys, values[0], row) for row in rows]
        held = [builder.load(each, align=1) for each in addresses]
        for low, high in _network(len(rows), _BLOCK if len(blocks) > 1 else 1):
            one, other = held[low], held[high]
            less = builder.icmp_signed("<", one, other)
            held[low], held[high] = builder.select(less, one, other), builder.select(less, other, one)
        for each, address in zip(held, addresses, strict=True):
            builder.store(each, address, align=1)

    return types.void(keys, types.UniTuple(types.int64, len(blocks))), build


@inlined
def sort_columns(keys: np.ndarray, count: int, last: int, networks: Networks) -> None:
    """Sort the first `count` rows. Some more are overwritten with `last`, which no key exceeds."""
    n = (count + _BLOCK - 1) // _BLOCK
    blocks, begin, end = networks.by_count[n, 0], networks.by_count[n, 1], networks.by_count[n, 2]
    for row in range(count, blocks * _BLOCK):
        store(keys, row, last)
    for block in range(blocks):
        _sort_blocks(keys, (block,))
    for n in range(begin, end):
        _sort_blocks(keys, (networks.swaps[np.uint64(n), 0], networks.swaps[np.uint64(n), 1]))
