"""Pictures as a viewer shows them: upright, in their colours, and with their transparency."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .cube import Cube, find_missing, stack_depth, with_arrays

# For each orientation of TIFF and Exif: whether rows are flipped, columns are, and then swapped.
_ORIENTATIONS = {
    2: (False, True, False),
    3: (True, True, False),
    4: (True, False, False),
    5: (False, False, True),
    6: (True, False, True),
    7: (True, True, True),
    8: (False, True, True),
}


def upright(cube: Cube, orientation: Any) -> Cube:
    """The cube has its bands last, if it has any."""
    if orientation not in _ORIENTATIONS:
        return cube
    *flips, swaps = _ORIENTATIONS[orientation]
    rows = stack_depth(cube)
    window = (slice(None),) * rows + tuple(slice(None, None, -1 if it else 1) for it in flips)

    def oriented(values: Any) -> Any:
        return np.swapaxes(values[window], rows, rows + 1) if swaps else values[window]

    cube = with_arrays(cube, oriented)
    size, dpi = (pair and pair[::-1] for pair in (cube.pixel_size, cube.dpi))
    return replace(cube, pixel_size=size, dpi=dpi) if swaps else cube


def without_alpha(cube: Cube, *, is_premultiplied: bool = False) -> Cube:
    """The last band becomes `alpha`. Where that is 0, the values are missing."""
    colours, alpha = cube.data[..., :-1], cube.data[..., -1:]
    if is_premultiplied:
        most = full_scale(colours.dtype)
        straight = np.minimum(colours * (most / np.maximum(alpha, 1e-9)), most)
        colours = np.rint(straight).astype(colours.dtype)
    hidden = alpha == 0 if cube.missing is None else cube.missing[..., :-1] | (alpha == 0)
    cube = replace(cube, data=colours, missing=find_missing(colours, None, hidden))
    if colours.shape[-1] == 1:
        cube = replace(with_arrays(cube, lambda values: values[..., 0]), channel_axis=None)
    return replace(cube, alpha=alpha[..., 0], rgb=cube.bands == 3)


def with_alpha(cube: Cube, opaque: float) -> Any:
    """The values, then the transparency from 0 to `opaque` as one more band."""
    import dask.array as da

    colours = cube.data[..., None] if cube.channel_axis is None else cube.data
    alpha = da.asarray(cube.alpha) * (opaque / full_scale(cube.alpha.dtype))
    alpha = alpha if colours.dtype.kind == "f" else np.rint(alpha)
    return da.concatenate([colours, alpha[..., None].astype(colours.dtype)], -1).rechunk({-1: -1})


def full_scale(dtype: np.dtype) -> float:
    return float(np.iinfo(dtype).max) if dtype.kind in "ui" else 1.0


def inverted(values: Any, bits: int) -> Any:
    """Of a picture in which 0 is white."""
    if values.dtype.kind in "bi":
        return ~values
    return values.dtype.type(2**bits - 1 if values.dtype.kind == "u" else 1) - values


def from_palette(numbers: Any, palette: np.ndarray) -> Any:
    """``palette`` is TIFF's: (3, colours), in 16 bits. A grey one gives a grey picture."""
    table = (palette.T >> 8 if palette.max() > 255 else palette.T).astype(np.uint8)
    if (table == table[:, :1]).all():
        return numbers.map_blocks(partial(np.take, table[:, 0], mode="clip"), dtype=np.uint8)
    chunks, look_up = (*numbers.chunks, (3,)), partial(np.take, table, axis=0, mode="clip")
    return numbers.map_blocks(look_up, dtype=np.uint8, new_axis=numbers.ndim, chunks=chunks)


def in_rgb(cube: Cube, mode: str) -> Cube:
    """From the three bands of one of Pillow's modes, such as "LAB"."""
    if (cube.data.dtype, cube.bands, cube.channel_axis) != (np.uint8, 3, -1):
        raise ValueError(f"Its colours are {mode}, which is read in 3 x 8 bits. Convert it to RGB.")
    data = cube.data.rechunk({-1: -1}).map_blocks(partial(_converted, mode), dtype=np.uint8)
    return replace(cube, data=data, rgb=True)


def _converted(mode: str, block: np.ndarray) -> np.ndarray:
    from PIL import Image

    row = Image.frombytes(mode, (block.size // 3, 1), block.tobytes())
    return np.asarray(row.convert("RGB")).reshape(block.shape)


def from_cmyk(inks: Any) -> Any:
    """Red, green and blue, from cyan, magenta, yellow and black on the last axis."""
    most = full_scale(inks.dtype)
    colours = (most - inks[..., :3]) * (1 - inks[..., 3:4] / most)
    return (colours if inks.dtype.kind == "f" else np.rint(colours)).astype(inks.dtype)
