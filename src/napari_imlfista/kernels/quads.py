"""Four bands at a time, for kernels: a vector of 16 pixels from each.

Packed, a pixel's four values lie side by side, so that one look-up by its place fetches them all.
"""

from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .parallel import Array, inlined
from .simd import INT, LANES, Vector, address_of, intrinsic, load_some, shuffle, store_some, zeros

QUAD = 4
Quad = tuple[float, float, float, float]


def _turned_quads(builder: Any, vectors: list[Any]) -> list[Any]:
    """Transpose the 4 x 4 tiles that four vectors make side by side."""

    def weave(first: Any, second: Any, picks: tuple[int, ...]) -> Any:
        lanes = (tile + pick for tile in range(0, LANES, QUAD) for pick in picks)
        return shuffle(builder, first, second, lanes)

    a, b, c, d = vectors
    singles = ((0, LANES, 1, LANES + 1), (2, LANES + 2, 3, LANES + 3))
    doubles = ((0, 1, LANES, LANES + 1), (2, 3, LANES + 2, LANES + 3))
    woven = [(weave(a, b, picks), weave(c, d, picks)) for picks in singles]
    return [weave(*pair, picks) for pair in woven for picks in doubles]


def _quad_pointers(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """To 16 rows: those listed from an index on, or those from a row on."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    quads = builder.bitcast(data, ir.VectorType(data.type.pointee, QUAD).as_pointer())
    if not isinstance(signature.args[1], types.Array):
        return [builder.gep(builder.gep(quads, [arguments[1]]), [INT(i)]) for i in range(LANES)]
    first = address_of(context, builder, signature, arguments, 1)
    places = (builder.load(builder.gep(first, [INT(lane)])) for lane in range(LANES))
    return [builder.gep(quads, [place]) for place in places]


def _lanes(builder: Any, first: Any, second: Any, start: int, count: int) -> Any:
    picks = ir.Constant(ir.VectorType(INT, count), list(range(start, start + count)))
    return builder.shuffle_vector(first, second, picks)


def _emit_gather(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointers = _quad_pointers(context, builder, signature, arguments)
    parts = [builder.load(pointer, align=4) for pointer in pointers]
    parts = [part for first in range(QUAD) for part in parts[first::QUAD]]
    for count in (2 * QUAD, LANES):
        parts = [_lanes(builder, parts[i], parts[i + 1], 0, count) for i in range(0, len(parts), 2)]
    return context.make_tuple(builder, signature.return_type, _turned_quads(builder, parts))


def _emit_scatter(adds: bool, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    vectors = _turned_quads(builder, cgutils.unpack_tuple(builder, arguments[-1]))
    for lane, pointer in enumerate(_quad_pointers(context, builder, signature, arguments)):
        vector = vectors[lane % QUAD]
        quad = _lanes(builder, vector, vector, lane - lane % QUAD, QUAD)
        quad = builder.fadd(builder.load(pointer, align=4), quad) if adds else quad
        builder.store(quad, pointer, align=4)


@intrinsic
def load_quads(_: Any, quads: Any, row: Any) -> Any:
    """16 rows of an (n, 4) array, as a vector for each column."""
    return types.UniTuple(Vector(quads.dtype), QUAD)(quads, types.intp), _emit_gather


@intrinsic
def store_quads(_: Any, quads: Any, row: Any, columns: Any) -> Any:
    return types.none(quads, types.intp, columns), partial(_emit_scatter, False)


@intrinsic
def gather_quads(_: Any, quads: Any, places: Any, index: Any) -> Any:
    """`load_quads` of the rows ``places[index : index + 16]``."""
    return types.UniTuple(Vector(quads.dtype), QUAD)(quads, places, index), _emit_gather


@intrinsic
def add_quads(_: Any, quads: Any, places: Any, index: Any, columns: Any) -> Any:
    """The adjoint of `gather_quads`. A place may come more than once."""
    return types.none(quads, places, index, columns), partial(_emit_scatter, True)


@inlined
def load_bands(array: Array, at: int, stride: int, bands: int, count: int) -> Quad:
    return (
        load_some(array, at, count),
        load_some(array, at + stride, count) if bands > 1 else zeros(array),
        load_some(array, at + 2 * stride, count) if bands > 2 else zeros(array),
        load_some(array, at + 3 * stride, count) if bands > 3 else zeros(array),
    )


@inlined
def store_bands(array: Array, at: int, stride: int, bands: int, count: int, quad: Quad) -> None:
    store_some(array, at, count, quad[0])
    if bands > 1:
        store_some(array, at + stride, count, quad[1])
    if bands > 2:
        store_some(array, at + 2 * stride, count, quad[2])
    if bands > 3:
        store_some(array, at + 3 * stride, count, quad[3])


@inlined
def times(factor: float, quad: Quad) -> Quad:
    return factor * quad[0], factor * quad[1], factor * quad[2], factor * quad[3]


@inlined
def less(a: Quad, b: Quad) -> Quad:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]


@inlined
def plus(a: Quad, b: Quad) -> Quad:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@inlined
def product(a: Quad, b: Quad) -> Quad:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]


@inlined
def zero_quad(like: Array) -> Quad:
    return zeros(like), zeros(like), zeros(like), zeros(like)
