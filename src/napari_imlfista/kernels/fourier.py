"""Filtering a volume by ``scipy.fft``, with no transform of lines that are 0 or not wanted."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from .parallel import Array, spread

# Transforms go a slab at a time: it stays in the cache, and needs no second copy of the volume.
_SLAB_VALUES = 1 << 18
_CYCLES_PER_VALUE = 8


def filtered(
    image: Array,
    spectrum: Array,
    out: Array,
    *,
    given: tuple[slice, ...] = (),
    wanted: tuple[slice, ...] = (),
    is_adjoint: bool = False,
) -> Array:
    """The image is taken as 0 around ``given``, and ``out`` made so around ``wanted``.

    ``spectrum`` is laid out as ``rfftn`` gives it. ``out`` may be the image.
    """
    (_, height, width), whole = image.shape, tuple(slice(0, n) for n in image.shape)
    given, wanted = given or whole, wanted or whole
    work = np.empty(spectrum.shape, np.result_type(image.dtype, np.complex64))

    def forth(planes: slice) -> None:
        slab = work[planes]
        slab[:, : given[1].start] = slab[:, given[1].stop :] = 0
        lines = image[planes, given[1]]
        if given[2] != slice(0, width):
            lines = np.zeros_like(lines)
            lines[..., given[2]] = image[planes, *given[1:]]
        slab[:, given[1]] = fft.rfft(lines)
        _in_place(fft.fft, slab, axis=1)

    def along(rows: slice) -> None:
        slab = work[:, rows]
        slab[: given[0].start] = slab[given[0].stop :] = 0
        _in_place(fft.fft, slab, axis=0)
        slab *= spectrum[:, rows].conj() if is_adjoint else spectrum[:, rows]
        _in_place(fft.ifft, slab, axis=0)

    def back(planes: slice) -> None:
        _in_place(fft.ifft, work[planes], axis=1)
        lines = fft.irfft(work[planes, wanted[1]], width, overwrite_x=True)
        if wanted != whole:
            out[planes] = 0
        out[planes, *wanted[1:]] = lines[..., wanted[2]]

    _by_slabs(forth, given[0], height * width)
    _by_slabs(along, slice(0, height), len(work) * width)
    _by_slabs(back, wanted[0], height * width)
    out[: wanted[0].start] = out[wanted[0].stop :] = 0
    return out


def _in_place(transform: Callable[..., Array], slab: Array, axis: int) -> None:
    result = transform(slab, axis=axis, overwrite_x=True)
    if not np.may_share_memory(result, slab):
        slab[...] = result


def _by_slabs(work: Callable[[slice], None], span: slice, values_each: int) -> None:
    def part(start: int, stop: int) -> None:
        thickness = max(_SLAB_VALUES // values_each, 1)
        for first in range(start, stop, thickness):
            work(slice(span.start + first, span.start + min(first + thickness, stop)))

    count = span.stop - span.start
    spread(part, count, _CYCLES_PER_VALUE * count * values_each)
