"""Explicit SIMD vectors for the kernels.

LLVM's own vectoriser gives up on short rows, transposes and recurrences, so the kernels do not rely
on it. A `Vector` holds one value in each of its lanes. It may have several components, such as the
two of a gradient or of a complex number. Arithmetic works on each lane of each component, and
broadcasts plain numbers and vectors of one component.

Arrays are read and written by flat offsets, and no bounds are checked. Where a function takes
`arrays`, that is one array, or a tuple with an array for each component.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, models, register_model, type_callable

_FEATURES = cpu_target.target_context.codegen().magic_tuple()[-1]
BYTES = 64 if "+avx512f" in _FEATURES else 32 if "+avx" in _FEATURES else 16
"""The width of the registers of the CPU that Numba compiles for. SSE and ARM's NEON have 16 bytes.

It is the width of one component, from which all kernels and tables take their number of lanes.
"""
LANES = {np.dtype(kind): BYTES // kind().itemsize for kind in (np.float32, np.float64)}
"""The number of lanes for each precision."""
_INDEX = ir.IntType(32)
_FAST_MATH = "contract", "nsz", "nnan"
"""Products may be fused with sums, but sums keep their order."""

Typed = tuple[Any, Callable[..., Any]]
"""What an intrinsic gives Numba: a signature, and the function that emits its code."""

intrinsic: Callable[[Callable[..., Typed]], Callable[..., Any]] = extending.intrinsic


class Vector(types.Type):  # type: ignore[misc]
    """Numba's type of a vector with `count` components. LLVM sees an array of its own vectors."""

    def __init__(self, dtype: Any, count: int = 1) -> None:
        self.dtype, self.count, self.lanes = dtype, count, LANES[np.dtype(dtype.name)]
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Vector) -> None:
        component = ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.lanes)
        super().__init__(manager, kind, ir.ArrayType(component, kind.count))


_pack, _unpack = cgutils.pack_array, cgutils.unpack_tuple


def _integers(values: Any) -> Any:
    return ir.Constant(ir.VectorType(_INDEX, len(values)), list(map(int, values)))


def _broadcast(builder: Any, value: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, _integers([0] * lanes))


def _call(name: str, builder: Any, *arguments: Any, result: Any = None) -> Any:
    """Call one of LLVM's functions. By default its result has the type of its first argument."""
    signature = ir.FunctionType(result or arguments[0].type, [x.type for x in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _suffix(kind: Vector) -> str:
    return f"v{kind.lanes}f{kind.dtype.bitwidth}"


# Arithmetic


def _widest(*kinds: Any) -> Any:
    """The type of the operand with the most components, or None if no operand is a vector."""
    vectors = (kind for kind in kinds if isinstance(kind, Vector))
    return max(vectors, key=operator.attrgetter("count"), default=None)


def _lanewise(
    emit: Callable[..., Any], context: Any, builder: Any, signature: Any, values: Any
) -> Any:
    """Broadcast the operands, and apply `emit(builder, *operands)` to each component."""
    result = signature.return_type

    def components(kind: Any, value: Any) -> list[Any]:
        if isinstance(kind, Vector):
            return _unpack(builder, value) * (result.count // kind.count)
        number = context.cast(builder, value, kind, result.dtype)
        return [_broadcast(builder, number, result.lanes)] * result.count

    return _pack(
        builder, list(map(partial(emit, builder), *map(components, signature.args, values)))
    )


def _typed(emit: Callable[..., Any], *kinds: Any) -> Typed:
    return _widest(*kinds)(*kinds), partial(_lanewise, emit)


def _define(operation: Any, instruction: Callable[..., Any]) -> None:
    """Give vectors one of Python's binary operators."""
    type_callable(operation)(lambda _: lambda x, y: _widest(x, y))
    for operands in (Vector, types.Any), (types.Number, Vector):
        lower_builtin(operation, *operands)(
            partial(_lanewise, partial(instruction, flags=_FAST_MATH))
        )


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.iadd, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)


def _where_less(builder: Any, x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, y), then, otherwise)


def _minimum(builder: Any, x: Any, y: Any) -> Any:
    return _where_less(builder, x, y, x, y)


def _maximum(builder: Any, x: Any, y: Any) -> Any:
    return _where_less(builder, y, x, x, y)


def _across_components(emit: Callable[..., Any]) -> Any:
    """An intrinsic that reduces the components of a vector to one, lane by lane."""
    return intrinsic(
        lambda _, x: (
            Vector(x.dtype)(x),
            lambda _, builder, __, values: _pack(
                builder, [reduce(partial(emit, builder), _unpack(builder, *values))]
            ),
        )
    )


sqrt = intrinsic(lambda _, x: _typed(partial(_call, f"llvm.sqrt.{_suffix(x)}"), x))
absolute = intrinsic(lambda _, x: _typed(partial(_call, f"llvm.fabs.{_suffix(x)}"), x))
minimum = intrinsic(lambda _, x, y: _typed(_minimum, x, y))
maximum = intrinsic(lambda _, x, y: _typed(_maximum, x, y))
component_sum = _across_components(partial(ir.IRBuilder.fadd, flags=_FAST_MATH))
component_min, component_max = _across_components(_minimum), _across_components(_maximum)


@intrinsic
def where_less(_: Any, x: Any, y: Any, then: Any, otherwise: Any) -> Typed:
    """Take `then` in the lanes where x < y, and `otherwise` in the others."""
    return _typed(_where_less, x, y, then, otherwise)


@intrinsic
def shifted(_: Any, x: Vector, following: Vector) -> Typed:
    """Take the lanes of `x` from the second on, and then the first lane of `following`."""
    return _typed(partial(ir.IRBuilder.shuffle_vector, mask=_integers(range(1, x.lanes + 1))), x, x)


@intrinsic
def total(_: Any, x: Vector) -> Typed:
    """Add up the lanes of a vector of one component."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        (value,), half = _unpack(builder, *values), x.lanes // 2
        while half:
            rotation = _integers([(k + half) % x.lanes for k in range(x.lanes)])
            value = builder.fadd(value, builder.shuffle_vector(value, value, rotation))
            half //= 2
        return builder.extract_element(value, _INDEX(0))

    return x.dtype(x), emit


# Components


@intrinsic
def stack(_: Any, parts: Any) -> Typed:
    """Join a tuple of vectors of one component each into one vector."""
    return Vector(parts[0].dtype, len(parts))(parts), lambda _, builder, __, values: _pack(
        builder, [builder.extract_value(x, 0) for x in _unpack(builder, *values)]
    )


@intrinsic
def unstack(_: Any, x: Vector) -> Typed:
    """Split a vector into the tuple of its components."""
    return types.UniTuple(Vector(x.dtype), x.count)(x), lambda _, builder, __, values: _pack(
        builder, [_pack(builder, [part]) for part in _unpack(builder, *values)]
    )


# Memory


def _vector_of(arrays: Any) -> Vector:
    """The type of the vectors that are loaded from `arrays`."""
    is_tuple = isinstance(arrays, types.UniTuple)
    return Vector(arrays[0].dtype, len(arrays)) if is_tuple else Vector(arrays.dtype)


def _addresses(context: Any, builder: Any, kind: Any, arrays: Any, offset: Any) -> list[Any]:
    """For each of the arrays, a pointer to the component at `offset`."""
    if isinstance(kind, types.UniTuple):
        return [
            _addresses(context, builder, kind[0], x, offset)[0] for x in _unpack(builder, arrays)
        ]
    data = context.make_array(kind)(context, builder, arrays).data
    component = context.get_value_type(Vector(kind.dtype)).element
    return [builder.bitcast(builder.gep(data, [offset]), component.as_pointer())]


def _first_lanes(builder: Any, count: Any, lanes: int) -> Any:
    """The mask of the first `count` lanes."""
    limit = _broadcast(builder, builder.trunc(count, _INDEX), lanes)
    return builder.icmp_signed("<", _integers(range(lanes)), limit)


def _whole_or_part(builder: Any, count: Any, lanes: int) -> Any:
    """A branch that spares whole vectors the mask, which is slow on some processors."""
    return builder.if_else(builder.icmp_signed(">=", count, count.type(lanes)), likely=True)


@intrinsic
def lanes_of(_: Any, arrays: Any) -> Typed:
    """The number of lanes in a vector that is loaded from `arrays`, as a constant."""
    return types.intp(arrays), lambda context, *_: context.get_constant(
        types.intp, _vector_of(arrays).lanes
    )


@intrinsic
def splat(_: Any, array: Any, value: Any) -> Typed:
    """Put a number in every lane, in the precision of `array`."""
    kind = Vector(array.dtype)
    return kind(array, array.dtype), lambda _, builder, __, values: _pack(
        builder, [_broadcast(builder, values[1], kind.lanes)]
    )


@intrinsic
def splat_each(_: Any, like: Vector, array: Any, offset: Any) -> Typed:
    """Put `array[offset + k]` in every lane of component k, for as many as `like` has."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first = builder.gep(context.make_array(array)(context, builder, values[1]).data, values[2:])
        numbers = (builder.load(builder.gep(first, [_INDEX(k)])) for k in range(like.count))
        return _pack(builder, [_broadcast(builder, number, like.lanes) for number in numbers])

    return like(like, array, types.intp), emit


@intrinsic
def load(_: Any, arrays: Any, offset: Any) -> Typed:
    """Read the vector that starts at `offset`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, arrays, *values)
        return _pack(builder, [builder.load(address, align=1) for address in addresses])

    return _vector_of(arrays)(arrays, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, x: Vector) -> Typed:
    """Write a vector of one component from `offset` on."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        addresses = _addresses(context, builder, array, *values[:2])
        builder.store(*_unpack(builder, values[2]), *addresses, align=1)

    return types.void(array, types.intp, x), emit


@intrinsic
def load_some(_: Any, arrays: Any, offset: Any, count: Any) -> Typed:
    """Read at most `count` lanes. The others are zero, and their memory is not touched."""
    kind = _vector_of(arrays)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, arrays, *values[:2])
        vector = context.get_value_type(kind)
        result = cgutils.alloca_once(builder, vector)
        with _whole_or_part(builder, values[2], kind.lanes) as (whole, part):
            with whole:
                builder.store(_pack(builder, [builder.load(x, align=1) for x in addresses]), result)
            with part:
                name = f"llvm.masked.load.{_suffix(kind)}.p0"
                rest = _INDEX(1), _first_lanes(builder, values[2], kind.lanes), vector.element(None)
                parts = [_call(name, builder, x, *rest, result=vector.element) for x in addresses]
                builder.store(_pack(builder, parts), result)
        return builder.load(result)

    return kind(arrays, types.intp, types.intp), emit


@intrinsic
def store_some(_: Any, arrays: Any, offset: Any, count: Any, x: Vector) -> Typed:
    """Write at most the first `count` lanes."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        addresses = _addresses(context, builder, arrays, *values[:2])
        pairs = list(zip(_unpack(builder, values[3]), addresses, strict=True))
        with _whole_or_part(builder, values[2], x.lanes) as (whole, part):
            with whole:
                for pair in pairs:
                    builder.store(*pair, align=1)
            with part:
                name = f"llvm.masked.store.{_suffix(x)}.p0"
                mask = _first_lanes(builder, values[2], x.lanes)
                for pair in pairs:
                    _call(name, builder, *pair, _INDEX(1), mask, result=ir.VoidType())

    return types.void(arrays, types.intp, types.intp, x), emit


@intrinsic
def transpose(
    _: Any, source: Any, start: Any, stride: Any, target: Any, first: Any, step: Any
) -> Typed:
    """Transpose a square tile of lanes x lanes values.

    Its rows are read `stride` apart from `start` on, and written `step` apart from `first` on.
    """
    lanes = _vector_of(source).lanes

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        def addresses(kind: Any, array: Any, offset: Any, gap: Any) -> list[Any]:
            offsets = (builder.add(offset, builder.mul(gap, gap.type(k))) for k in range(lanes))
            return [_addresses(context, builder, kind, array, at)[0] for at in offsets]

        rows = [builder.load(address, align=1) for address in addresses(source, *values[:3])]
        for power in range(lanes.bit_length() - 1):
            bit = 1 << power  # Each round swaps this bit between a value's row and its column.
            mask = np.array([(k & ~bit) + lanes * bool(k & bit) for k in range(lanes)])
            rows = [
                builder.shuffle_vector(rows[k & ~bit], rows[k | bit], _integers(mask + (k & bit)))
                for k in range(lanes)
            ]
        for row, address in zip(rows, addresses(target, *values[3:]), strict=True):
            builder.store(row, address, align=1)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit
