"""Explicit vectors of 64 bytes for the kernels: 16 float32 or 8 float64 values.

LLVM splits them for processors with narrower registers. Its own vectoriser is not relied on, since
it gives up on short rows, transposes and recurrences. Arrays are flat and nothing is checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

BYTES = 64
_INDEX = ir.IntType(32)
_FREEDOMS = "contract", "nsz", "nnan"

Typed = tuple[Any, Callable[..., Any]]
"""What an intrinsic gives Numba: a signature, and the function that emits its code."""

intrinsic: Callable[[Callable[..., Typed]], Callable[..., Any]] = extending.intrinsic


class Vector(types.Type):  # type: ignore[misc]
    """Numba's type of a vector."""

    def __init__(self, dtype: Any) -> None:
        self.dtype, self.lanes = dtype, 8 * BYTES // dtype.bitwidth
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def _integers(values: Any) -> Any:
    return ir.Constant(ir.VectorType(_INDEX, len(values)), list(values))


def _broadcast(builder: Any, value: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, _integers([0] * lanes))


def _call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    signature = ir.FunctionType(result, [x.type for x in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _suffix(kind: Vector) -> str:
    return f"v{kind.lanes}f{kind.dtype.bitwidth}"


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(
        builder.gep(data, [offset]), context.get_value_type(Vector(kind.dtype)).as_pointer()
    )


def _first_lanes(builder: Any, count: Any, lanes: int) -> Any:
    spread = _broadcast(builder, builder.trunc(count, _INDEX), lanes)
    return builder.icmp_signed("<", _integers(range(lanes)), spread)


def _whole_or_part(builder: Any, count: Any, lanes: int) -> Any:
    return builder.if_else(builder.icmp_signed(">=", count, count.type(lanes)), likely=True)


def _arithmetic(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda _: lambda x, y: x if isinstance(x, Vector) and x == y else None)
    lower_builtin(operation, Vector, Vector)(
        lambda _, builder, __, values: getattr(builder, instruction)(*values, flags=_FREEDOMS)
    )


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
_arithmetic(operator.truediv, "fdiv")


def _unary(name: str) -> Any:
    def function(_: Any, x: Vector) -> Typed:
        return x(x), lambda _, builder, __, v: _call(
            builder, f"llvm.{name}.{_suffix(x)}", v[0].type, [v[0]]
        )

    return intrinsic(function)


def _extreme(comparison: str) -> Any:
    def function(_: Any, x: Vector, y: Vector) -> Typed:
        return x(x, x), lambda _, builder, __, v: builder.select(
            builder.fcmp_ordered(comparison, *v), *v
        )

    return intrinsic(function)


sqrt, absolute = _unary("sqrt"), _unary("fabs")
maximum, minimum = _extreme(">"), _extreme("<")


@intrinsic
def lanes_of(_: Any, array: Any) -> Typed:
    """How many of an array's values make a vector."""
    return types.intp(array), lambda context, *_: context.get_constant(
        types.intp, Vector(array.dtype).lanes
    )


@intrinsic
def splat(_: Any, array: Any, value: Any) -> Typed:
    """A number in every lane, in the precision of `array`."""
    kind = Vector(array.dtype)
    return kind(array, array.dtype), lambda _, builder, __, v: _broadcast(builder, v[1], kind.lanes)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Typed:
    """The values from `offset` on."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1)

    return Vector(array.dtype)(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, x: Vector) -> Typed:
    """Write a vector from `offset` on."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.intp, x), emit


@intrinsic
def load_some(_: Any, array: Any, offset: Any, count: Any) -> Typed:
    """`count` values at most, and zeros in the other lanes, whose memory is not touched."""
    kind = Vector(array.dtype)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address, length = _address(context, builder, array, *values[:2]), values[2]
        vector = context.get_value_type(kind)
        result = cgutils.alloca_once(builder, vector)
        with _whole_or_part(builder, length, kind.lanes) as (whole, part):
            with whole:
                builder.store(builder.load(address, align=1), result)
            with part:
                mask = _first_lanes(builder, length, kind.lanes)
                arguments = [address, _INDEX(1), mask, vector(None)]
                found = _call(builder, f"llvm.masked.load.{_suffix(kind)}.p0", vector, arguments)
                builder.store(found, result)
        return builder.load(result)

    return kind(array, types.intp, types.intp), emit


@intrinsic
def store_some(_: Any, array: Any, offset: Any, count: Any, x: Vector) -> Typed:
    """Write the first `count` lanes at most."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        address, (length, vector) = _address(context, builder, array, *values[:2]), values[2:]
        with _whole_or_part(builder, length, x.lanes) as (whole, part):
            with whole:
                builder.store(vector, address, align=1)
            with part:
                arguments = [vector, address, _INDEX(1), _first_lanes(builder, length, x.lanes)]
                _call(builder, f"llvm.masked.store.{_suffix(x)}.p0", ir.VoidType(), arguments)

    return types.void(array, types.intp, types.intp, x), emit


@intrinsic
def where_less(_: Any, x: Vector, y: Vector, then: Vector, otherwise: Vector) -> Typed:
    """`then` in the lanes where x < y."""
    return x(x, x, x, x), lambda _, builder, __, v: builder.select(
        builder.fcmp_ordered("<", *v[:2]), *v[2:]
    )


@intrinsic
def shifted(_: Any, x: Vector, following: Vector) -> Typed:
    """The lanes of `x` from the second on, then the first of `following`."""
    return x(x, x), lambda _, builder, __, v: builder.shuffle_vector(
        *v, _integers(range(1, x.lanes + 1))
    )


@intrinsic
def total(_: Any, x: Vector) -> Typed:
    """The sum of the lanes."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        (value,), half = values, x.lanes // 2
        while half:
            turned = _integers([(k + half) % x.lanes for k in range(x.lanes)])
            value, half = (
                builder.fadd(value, builder.shuffle_vector(value, value, turned)),
                half // 2,
            )
        return builder.extract_element(value, _INDEX(0))

    return x.dtype(x), emit


@intrinsic
def transpose(
    _: Any, source: Any, start: Any, stride: Any, target: Any, first: Any, step: Any
) -> Typed:
    """Write the columns of the vectors `stride` apart from `start`, `step` apart from `first`."""
    lanes = Vector(source.dtype).lanes

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        def addresses(kind: Any, array: Any, offset: Any, gap: Any) -> list[Any]:
            offsets = (builder.add(offset, builder.mul(gap, gap.type(k))) for k in range(lanes))
            return [_address(context, builder, kind, array, own) for own in offsets]

        rows = [builder.load(own, align=1) for own in addresses(source, *values[:3])]
        half = lanes // 2
        low = [k // 2 + lanes * (k % 2) for k in range(lanes)]
        zips = _integers(low), _integers([k + half for k in low])
        for _ in range(lanes.bit_length() - 1):  # Each perfect shuffle rotates the index's bits.
            rows = [
                builder.shuffle_vector(rows[k], rows[k + half], own)
                for k in range(half)
                for own in zips
            ]
        for row, own in zip(rows, addresses(target, *values[3:]), strict=True):
            builder.store(row, own, align=1)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit
