"""A number for each of several people, as one value in compiled code.

Operators work on vectors as on numbers, and so do the functions here. A rule that is written with them therefore
serves one person or `WIDTH` at once. LLVM fits the vectors to the processor, and every processor gives the same bits.
Only Numba's extension interface is used.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

WIDTH = 16
#: A number, or a vector of them.
Each = Any

INDEX = ir.IntType(32)
_SCALARS = (types.Number, types.Boolean)
_BY_RANK = (types.boolean, types.int32, types.int64, types.uint64, types.float64)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"vector of {dtype}")

    def unify(self, context: Any, other: Any) -> Any:
        """A variable may start as a number, and become a vector."""
        return _common(self, other) if isinstance(other, (Vector, *_SCALARS)) else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if self.unify(context, other) == self else None


@register_model(Vector)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH))


def _dtype(kind: Any) -> Any:
    return types.unliteral(kind.dtype if isinstance(kind, Vector) else kind)


def widened(dtype: Any) -> Any:
    return dtype if dtype in _BY_RANK else types.float64 if isinstance(dtype, types.Float) else types.int64


def like(dtype: Any, *kinds: Any) -> Any:
    return Vector(dtype) if any(isinstance(each, Vector) for each in kinds) else dtype


def _common(*kinds: Any) -> Any:
    return like(max((widened(_dtype(each)) for each in kinds), key=_BY_RANK.index), *kinds)


def shuffled(builder: Any, first: Any, second: Any, places: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, len(places)), list(places)))


@lower_cast(types.Number, Vector)
@lower_cast(types.Boolean, Vector)
def _broadcast(context: Any, builder: Any, source: Any, target: Vector, value: Any) -> Any:
    zeros = ir.Constant(context.get_value_type(target), None)
    first = builder.insert_element(zeros, context.cast(builder, value, source, target.dtype), INDEX(0))
    return shuffled(builder, first, zeros, [0] * WIDTH)


@lower_cast(Vector, Vector)
def _convert(context: Any, builder: Any, source: Vector, target: Vector, value: Any) -> Any:
    old, new = source.dtype, target.dtype
    if old == types.boolean:  # as a choice, which the processor folds into the next step
        return builder.select(value, *(ir.Constant(context.get_value_type(target), n) for n in (1, 0)))
    if isinstance(old, types.Float):
        step = "fpext" if isinstance(new, types.Float) else "fptosi"
    elif isinstance(new, types.Float):
        step = "sitofp" if getattr(old, "signed", False) else "uitofp"
    elif old.bitwidth > getattr(new, "bitwidth", 1):
        step = "trunc"
    else:
        step = "sext" if getattr(old, "signed", False) else "zext"
    return getattr(builder, step)(value, context.get_value_type(target))


def _define(names: str, build: Callable[..., Any], result: Any = None) -> None:
    """Give vectors an operator. Both sides are first converted to their common type."""

    def typer(left: Any, right: Any) -> Any:
        if isinstance(left, Vector) or isinstance(right, Vector):
            both = _common(left, right)
            return (result or both)(both, both)
        return None

    for function in map(vars(operator).get, names.split()):
        type_callable(function)(lambda context: typer)
        lower_builtin(function, Vector, Vector)(lambda _, builder, call, values: build(builder, call.args[0], *values))


def _instruction(for_floats: str, for_integers: str) -> Callable[..., Any]:
    return lambda builder, kind, *values: getattr(builder, for_floats if _is_real(kind) else for_integers)(*values)


def _comparison(sign: str) -> Callable[..., Any]:
    compare = _instruction("fcmp_ordered", "icmp_signed")
    return lambda builder, kind, *values: compare(builder, kind, sign, *values)


def _is_real(kind: Any) -> bool:
    return isinstance(_dtype(kind), types.Float)


for _name in ("add", "sub", "mul"):
    _define(f"{_name} i{_name}", _instruction(f"f{_name}", _name))
for _names, _step in {"truediv": "fdiv", "and_ iand": "and_", "or_ ior": "or_", "xor": "xor", "lshift": "shl"}.items():
    _define(_names, _instruction(_step, _step))
_define("rshift", lambda builder, kind, *values: (builder.ashr if kind.dtype.signed else builder.lshr)(*values))
for _name, _sign in {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "ge": ">=", "gt": ">"}.items():
    _define(_name, _comparison(_sign), Vector(types.boolean))

type_callable(operator.invert)(lambda context: lambda value: value if isinstance(value, Vector) else None)
lower_builtin(operator.invert, Vector)(lambda _, builder, __, values: builder.not_(values[0]))


def _call(builder: Any, name: str, value: Any, result: Any = None) -> Any:
    """Call one of LLVM's own functions."""
    element = getattr(value.type, "element", value.type)
    suffix = f"v{WIDTH}" * isinstance(value.type, ir.VectorType) + element.intrinsic_name
    shape = ir.FunctionType(result or value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.{suffix}"), [value])


def _conversion(dtype: Any) -> Any:
    def convert(typing: Any, value: Any) -> Any:
        result = like(dtype, value)
        return result(value), lambda context, builder, _, values: context.cast(builder, values[0], value, result)

    return intrinsic(convert)


def _function(name: str) -> Any:
    def apply(typing: Any, value: Any) -> Any:
        return value(value), lambda context, builder, _, values: _call(builder, name, values[0])

    return intrinsic(apply)


def _choice(sign: str) -> Any:
    def choose(typing: Any, first: Any, second: Any) -> Any:
        both, compare = _common(first, second), _comparison(sign)
        return both(both, both), lambda _, builder, __, values: builder.select(compare(builder, both, *values), *values)

    return intrinsic(choose)


whole, unsigned, real = map(_conversion, (types.int64, types.uint64, types.float64))
rounded, floor, magnitude, sqrt = map(_function, ("rint", "floor", "fabs", "sqrt"))
lesser, greater = _choice("<"), _choice(">")


@intrinsic
def where(typing: Any, condition: Any, chosen: Any, other: Any) -> Any:
    """Choose, with no branch."""
    both = _common(condition, chosen, other)
    return both(condition, both, both), lambda _, builder, __, values: builder.select(*values)


def _reinterpretation(dtype: Any) -> Any:
    def cast(typing: Any, value: Any) -> Any:
        result = like(dtype, value)
        return result(value), lambda context, builder, _, each: builder.bitcast(each[0], context.get_value_type(result))

    return intrinsic(cast)


#: A float's bits as an integer, and back.
digits_of, from_digits = map(_reinterpretation, (types.int64, types.float64))


def polynomial(coefficients: list[float]) -> Any:
    """Return the function c₀ + c₁x + c₂x² + …, by Estrin's scheme, in which few steps wait for one another."""

    def evaluate(typing: Any, x: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            power, terms = values[0], [ir.Constant(values[0].type, each) for each in coefficients]
            while len(terms) > 1:
                pairs = zip(terms[::2], terms[1::2], strict=False)
                terms = [builder.fadd(low, builder.fmul(high, power)) for low, high in pairs] + terms[len(terms) & ~1 :]
                power = builder.fmul(power, power)
            return terms[0]

        return x(x), build

    return intrinsic(evaluate)


@intrinsic
def anyone(typing: Any, condition: Any) -> Any:
    """Tell whether a condition holds for at least one person."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        many = isinstance(condition, Vector)
        return _call(builder, "vector.reduce.or", values[0], ir.IntType(1)) if many else values[0]

    return types.boolean(condition), build


@intrinsic
def largest(typing: Any, counts: Any) -> Any:
    """Return the largest of a vector's integers."""
    return types.int64(counts), lambda _, builder, __, values: _call(
        builder, "vector.reduce.smax", values[0], ir.IntType(64)
    )


@intrinsic
def summed(typing: Any, amounts: Any) -> Any:
    """Return the sum of a vector's floats, in the same order on every processor."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return functools.reduce(builder.fadd, (builder.extract_element(values[0], INDEX(n)) for n in range(WIDTH)))

    return types.float64(Vector(types.float64)), build


@intrinsic
def columns(typing: Any) -> Any:
    """Return the vector 0, 1, 2, …"""
    return Vector(types.int64)(), lambda *_: ir.Constant(ir.VectorType(ir.IntType(64), WIDTH), list(range(WIDTH)))


@intrinsic
def align_stack(typing: Any) -> Any:
    """Let vectors that the calling function keeps on its stack begin where the cache's lines do."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        slot = cgutils.alloca_once(builder, INDEX)
        slot.align = 64
        builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], True)  # or it would be dropped

    return types.void(), build
