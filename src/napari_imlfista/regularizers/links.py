"""Links from each pixel to a few near it, and the weighted differences along them.

A link is one unsigned integer: from the lowest bit, its step across, its step down, and its weight.
Four bands travel together, side by side in memory, so a link is followed once for them all.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.buffers import aligned
from ..kernels.parallel import Array, inlined, kernel
from ..kernels.quads import (
    QUAD,
    Quad,
    add_quads,
    gather_quads,
    less,
    load_bands,
    load_quads,
    plus,
    product,
    store_bands,
    store_quads,
    times,
    zero_quad,
)
from ..kernels.simd import AHEAD, LANES, load, maximum, prefetch, sqrt

# Links are unpacked for so many pixels at a time.
_BLOCK = 256
# Squared weights sum to 2, so none passes this.
_LARGEST_WEIGHT = 1.5


class Code(NamedTuple):
    """How links are packed. Steps are stored plus the ``radius``."""

    radius: int
    width: int
    #: The weight that 1 stands for.
    unit: float


def link_format(radius: int, width: int, dtype: np.dtype) -> tuple[Code, np.dtype]:
    """Weights get 10 bits, or 20 beside long steps, or 50 in float64."""
    size, bits = (8, 50) if dtype == np.float64 else (2, 10) if radius <= 3 else (4, 20)
    return Code(radius, width, dtype.type(_LARGEST_WEIGHT / 2**bits)), np.dtype(f"u{size}")


@inlined
def _step_bits(links: Array) -> int:
    return 3 if np.iinfo(links.dtype).bits == 16 else 6


@inlined
def packed_steps(links: Array, code: Code, down: int, across: int) -> int:
    return (down + code.radius) << _step_bits(links) | (across + code.radius)


@inlined
def packed(links: Array, code: Code, steps: int, weight: float) -> int:
    return int(np.int64(weight / code.unit + 0.5) << 2 * _step_bits(links) | steps)


@inlined
def unpack(links: Array, code: Code, first: int, places: Array, weights: Array) -> None:
    """The targets and weights of as many links as fit, for pixels numbered from ``first``."""
    bits, base = _step_bits(links), first - code.radius * (code.width + 1)
    mask = (1 << bits) - 1
    for j in range(min(len(links), len(places))):
        link = np.int64(links[j])
        places[j] = base + j + (link >> bits & mask) * code.width + (link & mask)
        weights[j] = weights.dtype.type(link >> 2 * bits) * code.unit


@inlined
def _unpack_block(
    links: Array, code: Code, pixel: int, count: int, low: int, places: Array, weights: Array
) -> None:
    for k in range(len(links)):
        some = links[k, pixel : pixel + count]
        unpack(some, code, pixel - low, places[k * _BLOCK :], weights[k * _BLOCK :])
        # The last vector's spare lanes must carry nothing.
        for j in range(count, _BLOCK):
            weights[k * _BLOCK + j] = 0


@inlined
def _reached(code: Code, start: int, stop: int, pixels: int) -> tuple[int, int]:
    """The pixels that the links of these rows may lead to."""
    return max(start - code.radius, 0) * code.width, min((stop + code.radius) * code.width, pixels)


@inlined
def _fetch_ahead(field: Array, at: int, stride: int, bands: int) -> None:
    """A dual has more planes than the processor follows by itself."""
    for band in range(min(bands, QUAD)):
        prefetch(field, at + band * stride + AHEAD)


@inlined
def _pack(image: Array, band: int, low: int, high: int, out: Array) -> None:
    pixels = image.shape[1] * image.shape[2]
    for j in range(low, high, LANES):
        values = load_bands(image, band * pixels + j, pixels, len(image) - band, high - j)
        store_quads(out, j - low, values)


@inlined
def _drain(arriving: Array, band: int, low: int, high: int, out: Array) -> None:
    """Subtract packed values from the picture, and clear them."""
    pixels, bands = out.shape[1] * out.shape[2], len(out) - band
    for j in range(low, high, LANES):
        here = load_bands(out, band * pixels + j, pixels, bands, high - j)
        here = less(here, load_quads(arriving, j - low))
        store_bands(out, band * pixels + j, pixels, bands, high - j, here)
    if bands > QUAD:
        arriving[:] = 0


@kernel
def differences(image: Array, links: Array, code: Code, start: int, stop: int, out: Array) -> None:
    first, size = start * code.width, (stop - start) * code.width
    low, high = _reached(code, start, stop, links.shape[1])
    near = aligned((high - low + LANES) * QUAD, image)
    places, weights = np.zeros(len(links) * _BLOCK, np.int32), aligned(len(links) * _BLOCK, image)
    for band in range(0, len(image), QUAD):
        _pack(image, band, low, high, near)
        for block in range(0, size, _BLOCK):
            pixel, count = first + block, min(_BLOCK, size - block)
            _unpack_block(links, code, pixel, count, low, places, weights)
            for k in range(len(links)):
                for j in range(0, count, LANES):
                    at, link = (k * len(image) + band) * size + block + j, k * _BLOCK + j
                    slope = less(
                        load_quads(near, pixel - low + j), gather_quads(near, places, link)
                    )
                    slope = times(load(weights, link), slope)
                    store_bands(out, at, size, len(image) - band, count - j, slope)


@kernel
def add_adjoint(
    field: Array, links: Array, code: Code, origin: int, start: int, stop: int, out: Array
) -> None:
    pixels, stride = links.shape[1], field.shape[2] * code.width
    low, high = _reached(code, start, stop, pixels)
    arriving = aligned((high - low + LANES) * QUAD, out)
    places, weights = np.zeros(len(links) * _BLOCK, np.int32), aligned(len(links) * _BLOCK, out)
    for band in range(0, len(out), QUAD):
        bands = len(out) - band
        for pixel in range(start * code.width, stop * code.width, _BLOCK):
            count = min(_BLOCK, stop * code.width - pixel)
            _unpack_block(links, code, pixel, count, low, places, weights)
            for j in range(0, count, LANES):
                own = load_bands(out, band * pixels + pixel + j, pixels, bands, count - j)
                for k in range(len(links)):
                    at = (k * len(out) + band) * stride + pixel + j - origin * code.width
                    _fetch_ahead(field, at, stride, bands)
                    flows = load_bands(field, at, stride, bands, count - j)
                    flows = times(load(weights, k * _BLOCK + j), flows)
                    add_quads(arriving, places, k * _BLOCK + j, flows)
                    own = plus(own, flows)
                store_bands(out, band * pixels + pixel + j, pixels, bands, count - j, own)
        _drain(arriving, band, low, high, out)


@inlined
def _shrinking(squares: Quad, radius: float) -> Quad:
    return (
        radius / maximum(sqrt(squares[0]), radius),
        radius / maximum(sqrt(squares[1]), radius),
        radius / maximum(sqrt(squares[2]), radius),
        radius / maximum(sqrt(squares[3]), radius),
    )


@kernel
def add_dual_force(
    image: Array,
    dual: Array,
    force: Array,
    links: Array,
    code: Code,
    step: float,
    radius: float,
    relax: float,
    start: int,
    stop: int,
) -> None:
    """`Penalty.add_dual_force` for the l2 norm, in one pass."""
    pixels, slot = links.shape[1], QUAD * LANES
    low, high = _reached(code, start, stop, pixels)
    near = aligned((high - low + LANES) * QUAD, image)
    arriving, kept = aligned(len(near), image), aligned(2 * len(links) * slot, image)
    places, weights = np.zeros(len(links) * _BLOCK, np.int32), aligned(len(links) * _BLOCK, image)
    for band in range(0, len(image), QUAD):
        bands = len(image) - band
        _pack(image, band, low, high, near)
        for pixel in range(start * code.width, stop * code.width, _BLOCK):
            count = min(_BLOCK, stop * code.width - pixel)
            _unpack_block(links, code, pixel, count, low, places, weights)
            for j in range(0, count, LANES):
                here, squares = load_quads(near, pixel - low + j), zero_quad(image)
                for k in range(len(links)):
                    at, link = (k * len(image) + band) * pixels + pixel + j, k * _BLOCK + j
                    _fetch_ahead(dual, at, pixels, bands)
                    old = load_bands(dual, at, pixels, bands, count - j)
                    slope = less(here, gather_quads(near, places, link))
                    moved = plus(old, times(step * load(weights, link), slope))
                    squares = plus(squares, product(moved, moved))
                    store_bands(kept, 2 * k * slot, LANES, QUAD, LANES, old)
                    store_bands(kept, (2 * k + 1) * slot, LANES, QUAD, LANES, moved)
                shrink = _shrinking(squares, radius)
                own = load_bands(force, band * pixels + pixel + j, pixels, bands, count - j)
                for k in range(len(links)):
                    at, link = (k * len(image) + band) * pixels + pixel + j, k * _BLOCK + j
                    old = load_bands(kept, 2 * k * slot, LANES, QUAD, LANES)
                    new = product(shrink, load_bands(kept, (2 * k + 1) * slot, LANES, QUAD, LANES))
                    move = less(new, old)
                    store_bands(dual, at, pixels, bands, count - j, plus(old, times(relax, move)))
                    flows = times(load(weights, link), plus(new, move))
                    add_quads(arriving, places, link, flows)
                    own = plus(own, flows)
                store_bands(force, band * pixels + pixel + j, pixels, bands, count - j, own)
        _drain(arriving, band, low, high, force)
