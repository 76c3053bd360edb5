"""Moving vectors to and from arrays. No bounds are checked."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from quotasim.market.kernel.vectors import INDEX, WIDTH, Vector, like, shuffled, widened


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int) -> Any:
    """Point to `count` neighbors in an array, which is read as flat."""
    assert kind.layout == "C"
    pointer = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(pointer, ir.VectorType(context.get_data_type(kind.dtype), count).as_pointer())


def _one_by_one(builder: Any, indices: Any) -> list[Any]:
    """Take indices, which are below 2³², out of their vector. Two at a time, since each trip is slow."""
    long = indices.type.element
    pairs = builder.bitcast(builder.trunc(indices, ir.VectorType(INDEX, WIDTH)), ir.VectorType(long, WIDTH // 2))
    pairs = [builder.extract_element(pairs, INDEX(n)) for n in range(WIDTH // 2)]
    return [each for pair in pairs for each in (builder.and_(pair, long(2**32 - 1)), builder.lshr(pair, long(32)))]


def _reader(count: int) -> Any:
    def fetch(typing: Any, array: Any, index: Any) -> Any:
        stored = like(array.dtype, index)
        wide = like(widened(array.dtype), index)

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            many = isinstance(index, Vector)
            places = _one_by_one(builder, values[1]) if many else [values[1]]
            runs = [builder.load(_address(context, builder, array, values[0], each, count), align=1) for each in places]
            while len(runs) > 1:  # plain loads, since few processors gather faster, and none two numbers at a time
                pairs = zip(runs[::2], runs[1::2], strict=True)
                runs = [shuffled(builder, *each, range(2 * each[0].type.count)) for each in pairs]
            columns = [
                shuffled(builder, runs[0], runs[0], range(n, count * WIDTH, count))
                if many
                else builder.extract_element(runs[0], INDEX(n))
                for n in range(count)
            ]
            columns = [context.cast(builder, each, stored, wide) for each in columns]
            return columns[0] if count == 1 else context.make_tuple(builder, signature.return_type, columns)

        return (wide if count == 1 else types.UniTuple(wide, count))(array, like(types.int64, index)), build

    return intrinsic(fetch)


#: `at(table, n)` is `table.flat[n]`. The others give the next entries too.
at, pair_at, four_at = map(_reader, (1, 2, 4))


@intrinsic
def among(typing: Any, entries: Any, index: Any) -> Any:
    """As `at`, for a table that is one vector, and at the whole part of floats. AVX-512 does it in one step."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places, chosen = builder.fptosi(values[1], ir.VectorType(INDEX, WIDTH)), values[0]
        for n in map(INDEX, range(WIDTH)):
            entry = builder.extract_element(values[0], builder.extract_element(places, n))
            chosen = builder.insert_element(chosen, entry, n)
        return chosen

    return entries(entries, Vector(types.float64)), build


def aligned(rows: int, dtype: Any) -> np.ndarray:
    """Return zeros with `WIDTH` columns, whose rows begin where the cache's lines do."""
    memory = np.zeros((size := rows * WIDTH * np.dtype(dtype).itemsize) + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(rows, WIDTH)


def row_address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    return _address(context, builder, kind, array, builder.mul(row, row.type(WIDTH)), WIDTH)


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Return a row of an array that has `WIDTH` columns."""
    return Vector(array.dtype)(array, types.int64), lambda context, builder, _, values: builder.load(
        row_address(context, builder, array, *values), align=1
    )


@intrinsic
def store(typing: Any, array: Any, row: Any, vector: Any) -> Any:
    """Fill a row of an array that has `WIDTH` columns."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], row_address(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.int64, Vector(array.dtype)), build


def _stretch(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> tuple[Any, Any, Any, Any]:
    """Return a pointer to `WIDTH` entries, whether the array ends within them, their bytes before that, and a spare."""
    address = _address(context, builder, kind, array, start, WIDTH)
    left = builder.sub(context.make_array(kind)(context, builder, array).nitems, start)
    inside = builder.select(builder.icmp_signed("<", left, start.type(0)), start.type(0), left)
    size = builder.mul(inside, start.type(context.get_abi_sizeof(address.type.pointee.element)))
    spare = cgutils.alloca_once(builder, address.type.pointee)
    return address, builder.icmp_signed("<", left, start.type(WIDTH)), size, spare


@intrinsic
def read(typing: Any, array: Any, start: Any) -> Any:
    """Return `WIDTH` entries of a flat array, with zeros past its end."""
    stored, wide = Vector(types.uint8 if array.dtype == types.boolean else array.dtype), Vector(widened(array.dtype))

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, short, size, spare = _stretch(context, builder, array, *values)
        with builder.if_then(short, likely=False):
            builder.store(ir.Constant(address.type.pointee, None), spare)
            cgutils.raw_memcpy(builder, spare, address, size, 1)
        return context.cast(builder, builder.load(builder.select(short, spare, address), align=1), stored, wide)

    return wide(array, types.int64), build


@intrinsic
def write(typing: Any, array: Any, start: Any, vector: Any) -> Any:
    """Fill `WIDTH` entries of a flat array, as far as it goes."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, short, size, spare = _stretch(context, builder, array, *values[:2])
        entries = builder.zext(values[2], address.type.pointee) if array.dtype == types.boolean else values[2]
        builder.store(entries, builder.select(short, spare, address), align=1)
        with builder.if_then(short, likely=False):
            cgutils.raw_memcpy(builder, address, spare, size, 1)

    return types.void(array, types.int64, Vector(array.dtype)), build


@intrinsic
def copy(typing: Any, target: Any, to: Any, source: Any, start: Any, count: Any) -> Any:
    """Do `target[to : to + count] = source[start : start + count]` for arrays of bytes."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        into = _address(context, builder, target, values[0], values[1], 1)
        cgutils.raw_memcpy(builder, into, _address(context, builder, source, values[2], values[3], 1), values[4], 1)

    return types.void(target, types.int64, source, types.int64, types.int64), build


@intrinsic
def touch(typing: Any, array: Any, start: Any, end: Any) -> Any:
    """Bring a stretch of an array into the cache. In order, that is far faster than by the look-ups that follow."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        step = values[1].type(64 // context.get_abi_sizeof(context.get_data_type(array.dtype)))
        with cgutils.for_range_slice(builder, values[1], values[2], step) as (n, _):
            entry = builder.bitcast(_address(context, builder, array, values[0], n, 1), ir.IntType(8).as_pointer())
            builder.load_atomic(entry, "monotonic", 1)  # a plain load would be dropped

    return types.void(array, types.int64, types.int64), build
