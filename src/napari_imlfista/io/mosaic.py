"""A Bayer mosaic as four pictures of half the size, so that no colour is smoothed into another."""

from dataclasses import replace

from ..data.mosaics import split
from .cube import Cube, with_arrays


def split_mosaic(cube: Cube) -> Cube:
    """A Bayer mosaic as four bands, which `write` joins again. Any other cube stays as it is."""
    if not cube.mosaic or cube.channel_axis is not None:
        return cube
    size = cube.pixel_size and (2 * cube.pixel_size[0], 2 * cube.pixel_size[1])
    names = tuple(f"{colour} {n + 1}" for n, colour in enumerate(cube.mosaic))
    parts = with_arrays(replace(cube, alpha=None, scale=None, offset=None), split)
    return replace(parts, channel_axis=-1, band_names=names, pixel_size=size, _whole=cube)
