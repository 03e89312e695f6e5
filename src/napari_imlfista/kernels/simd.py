"""Vectors of 16 floats for numba kernels, where its own vectoriser falls short.

They hold sums in registers, shift lanes and transpose tiles. LLVM maps them to whatever the
processor has. Arrays are read as flat C-ordered memory, with no check of bounds. Scalars in
arithmetic take the vector's precision.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
#: How many values ahead a stream is worth fetching.
AHEAD = 4 * LANES

# Its stubs do not know that the first parameter is numba's, and not the caller's.
intrinsic: Any = extending.intrinsic

INT = ir.IntType(32)
_INDICES = ir.VectorType(INT, LANES)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


def shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(_INDICES, list(lanes)))


def _repeat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    return shuffle(builder, builder.insert_element(empty, scalar, INT(0)), empty, [0] * LANES)


def _as_vector(context: Any, builder: Any, value: Any, given: Any, dtype: Any) -> Any:
    if not isinstance(given, Vector):
        return _repeat(builder, context.cast(builder, value, given, dtype))
    if given.dtype == dtype:
        return value
    convert = builder.fpext if given.dtype.bitwidth < dtype.bitwidth else builder.fptrunc
    return convert(value, context.get_value_type(Vector(dtype)))


def _call(builder: Any, name: str, returns: Any, arguments: list[Any]) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def address_of(context: Any, builder: Any, signature: Any, arguments: Any, at: int = 0) -> Any:
    """A pointer to the element ``arguments[at + 1]`` of the array ``arguments[at]``."""
    data = context.make_array(signature.args[at])(context, builder, arguments[at]).data
    index = context.cast(builder, arguments[at + 1], signature.args[at + 1], types.intp)
    return builder.gep(data, [index])


def _as_vector_pointer(context: Any, builder: Any, address: Any, dtype: Any) -> Any:
    return builder.bitcast(address, context.get_value_type(Vector(dtype)).as_pointer())


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """16 values from a flat index on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = address_of(context, builder, signature, arguments)
        return builder.load(_as_vector_pointer(context, builder, address, array.dtype), align=4)

    return (Vector(array.dtype)(array, index), emit) if _is_flat(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector, or a scalar 16 times, in the array's precision."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = address_of(context, builder, signature, arguments)
        vector = _as_vector(context, builder, arguments[2], value, array.dtype)
        builder.store(vector, _as_vector_pointer(context, builder, address, array.dtype), align=4)

    return (types.none(array, index, value), emit) if _is_flat(array) else None


@intrinsic
def scalar(_: Any, array: Any, index: Any) -> Any:
    """The one value at a flat index."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(address_of(context, builder, signature, arguments))

    return (array.dtype(array, index), emit) if _is_flat(array) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for a flat index's cache line. It may lie past the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(
            address_of(context, builder, signature, arguments), cgutils.voidptr_t
        )
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, INT(0), INT(2), INT(1)])

    return types.none(array, index), emit


def _masked(builder: Any, action: str, vector: Any, count: Any) -> tuple[str, Any]:
    """LLVM's name for a masked load or store, and the mask of the first ``count`` lanes."""
    lanes = ir.Constant(_INDICES, list(range(LANES)))
    mask = builder.icmp_signed("<", lanes, _repeat(builder, builder.trunc(count, INT)))
    return f"llvm.masked.{action}.v{LANES}{vector.element.intrinsic_name}.p0", mask


@intrinsic
def load_some(_: Any, array: Any, index: Any, count: Any) -> Any:
    """Like ``load``, but reads ``count`` values at most and leaves the other lanes 0."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = address_of(context, builder, signature, arguments)
        whole = _as_vector_pointer(context, builder, address, array.dtype)
        with builder.if_else(
            builder.icmp_signed(">=", arguments[2], arguments[2].type(LANES)), True
        ) as (full, short):
            with full:
                loaded, loaded_in = builder.load(whole, align=4), builder.block
            with short:
                name, mask = _masked(builder, "load", loaded.type, arguments[2])
                given = [whole, INT(4), mask, ir.Constant(loaded.type, None)]
                padded, padded_in = _call(builder, name, loaded.type, given), builder.block
        result = builder.phi(loaded.type)
        result.add_incoming(loaded, loaded_in)
        result.add_incoming(padded, padded_in)
        return result

    return (Vector(array.dtype)(array, index, types.intp), emit) if _is_flat(array) else None


@intrinsic
def store_some(_: Any, array: Any, index: Any, count: Any, value: Any) -> Any:
    """Like ``store``, but writes ``count`` values at most."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = address_of(context, builder, signature, arguments)
        vector = _as_vector(context, builder, arguments[3], value, array.dtype)
        whole = _as_vector_pointer(context, builder, address, array.dtype)
        with builder.if_else(
            builder.icmp_signed(">=", arguments[2], arguments[2].type(LANES)), True
        ) as (full, short):
            with full:
                builder.store(vector, whole, align=4)
            with short:
                name, mask = _masked(builder, "store", vector.type, arguments[2])
                _call(builder, name, ir.VoidType(), [vector, whole, INT(4), mask])

    return (types.none(array, index, types.intp, value), emit) if _is_flat(array) else None


@intrinsic
def transpose(_: Any, source: Any, start: Any, target: Any, first: Any) -> Any:
    """Write the 16 x 16 tile at ``source[start]`` transposed to ``target[first]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        reads, writes = (
            _as_vector_pointer(
                context,
                builder,
                address_of(context, builder, signature, arguments, at),
                source.dtype,
            )
            for at in (0, 2)
        )
        rows = [builder.load(builder.gep(reads, [INT(i)]), align=4) for i in range(LANES)]
        half = LANES // 2
        # Four rounds of interleaving the upper rows with the lower ones are a transposition.
        for _ in range(4):
            rows = [
                shuffle(
                    builder,
                    rows[i],
                    rows[i + half],
                    (side + j // 2 + j % 2 * LANES for j in range(LANES)),
                )
                for i in range(half)
                for side in (0, half)
            ]
        for i, row in enumerate(rows):
            builder.store(row, builder.gep(writes, [INT(i)]), align=4)

    alike = _is_flat(source) and _is_flat(target) and source.dtype == target.dtype
    return (types.none(source, start, target, first), emit) if alike else None


@intrinsic
def zeros(_: Any, like: Any) -> Any:
    """Zeros in an array's precision."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return Vector(like.dtype)(like), emit


@intrinsic
def shifted(_: Any, before: Any, vector: Any) -> Any:
    """Each lane's left neighbour; the first lane's is the last of ``before``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return shuffle(builder, arguments[0], arguments[1], range(LANES - 1, 2 * LANES - 1))

    return vector(before, vector), emit


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.sqrt.v{LANES}f{vector.dtype.bitwidth}"
        return _call(builder, name, arguments[0].type, list(arguments))

    return vector(vector), emit


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, in float64."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = _as_vector(context, builder, arguments[0], vector, types.float64)
        for turn in (8, 4, 2, 1):
            turned = shuffle(builder, sums, sums, ((j + turn) % LANES for j in range(LANES)))
            sums = builder.fadd(sums, turned)
        return builder.extract_element(sums, INT(0))

    return types.float64(vector), emit


def _lane_wise(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    """Let a function of two numbers take two vectors, or a vector and a scalar."""

    def typer(first: Any, second: Any) -> Any:
        return next((one for one in (first, second) if isinstance(one, Vector)), None)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        dtype = signature.return_type.dtype
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair, dtype) for pair in pairs))

    type_callable(function)(lambda _: typer)
    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *kinds)(lower)


def maximum(first: Any, second: Any) -> Any:
    """Lane by lane, in kernels."""
    raise TypeError("maximum exists only inside kernels.")


def minimum(first: Any, second: Any) -> Any:
    """Lane by lane, in kernels."""
    raise TypeError("minimum exists only inside kernels.")


def signed_like(size: Any, sign: Any) -> Any:
    """``size``, negated in the lanes where ``sign`` is negative; in kernels."""
    raise TypeError("signed_like exists only inside kernels.")


def _signed_like(builder: Any, size: Any, sign: Any) -> Any:
    zero = ir.Constant(sign.type, None)
    return builder.select(builder.fcmp_ordered("<", sign, zero), builder.fsub(zero, size), size)


for _functions, _emit in {
    (operator.add, operator.iadd): lambda builder, a, b: builder.fadd(a, b, flags=["contract"]),
    (operator.sub, operator.isub): lambda builder, a, b: builder.fsub(a, b, flags=["contract"]),
    (operator.mul, operator.imul): lambda builder, a, b: builder.fmul(a, b, flags=["contract"]),
    (operator.truediv,): lambda builder, a, b: builder.fdiv(a, b),
    (maximum,): lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b),
    (minimum,): lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b),
    (signed_like,): _signed_like,
}.items():
    for _function in _functions:
        _lane_wise(_function, _emit)
