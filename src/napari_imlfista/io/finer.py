"""An input's facts, carried over to a result on a finer grid or in a mosaic's colours."""

import re
import warnings
from dataclasses import replace

import numpy as np

from .cube import UNLABELLED, Cube
from .maps import MapInfo

_COLOURS = 3
# FITS: the steps of the first two axes and the sensor's pixels; the reference pixel; distortions.
_STEP = re.compile(r"(CDELT[12]|CD\d_[12])[A-Z]?|[XY]PIXSZ|PIXSCALE|SECPIX[12]?")
_REFERENCE = re.compile(r"CRPIX[12][A-Z]?")
_DISTORTION = re.compile(r"[AB]P?_(\d+)_(\d+)")


def like_result(
    like: Cube, shape: tuple[int, ...], channel_axis: int | str | None = "auto"
) -> Cube:
    """The input as it would be with this shape, if a zoom or a demosaicing explains that."""
    if like.channel_axis is None and shape == (*like.data.shape, _COLOURS):
        return (
            _in_colour(like, shape) if like.mosaic or channel_axis not in ("auto", None) else like
        )
    if len(shape) != like.data.ndim:
        return like
    axis = like.channel_axis if channel_axis == "auto" else channel_axis
    assert not isinstance(axis, str)
    rows, columns = np.divide(Cube(_blank(like, shape), axis).picture_shape, like.picture_shape)
    return finer(like, int(rows)) if rows == columns > 1 and rows.is_integer() else like


def _blank(like: Cube, shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(np.zeros((), like.data.dtype), shape)


def _in_colour(mosaic: Cube, shape: tuple[int, ...]) -> Cube:
    scale, offset = (one and one[:1] * _COLOURS for one in (mosaic.scale, mosaic.offset))
    coloured = replace(mosaic, data=_blank(mosaic, shape), channel_axis=-1, rgb=True, mosaic=None)
    coloured = replace(coloured, scale=scale, offset=offset, missing=None, filled=None)
    return replace(coloured, icc_profile=None, _imagej=None, _hyperspy=None, **UNLABELLED)


def finer(like: Cube, factor: float) -> Cube:
    """Over the same outer edges. A factor below 1 gives a coarser grid."""
    shape, bands = list(like.data.shape), like.channel_axis
    axes = [axis for axis in range(len(shape)) if bands is None or axis != bands % len(shape)]
    for axis in axes[-2:]:
        shape[axis] = round(shape[axis] * factor)
    origin = dict(like.origin)
    for letter, step in zip("YX", () if like.map_info else like.pixel_size or (), strict=False):
        # It is the first pixel's centre, which moves towards the edge.
        shift = (-step if letter in like.descending else step) * (1 / factor - 1) / 2
        origin[letter] = round(origin.get(letter, 0) + shift, 12)
    alpha = None
    if like.alpha is not None and factor > 1:
        alpha = np.repeat(np.repeat(like.alpha, int(factor), -2), int(factor), -1)
    return replace(
        like,
        data=_blank(like, tuple(shape)),
        missing=None,
        filled=None,
        alpha=alpha,
        mosaic=None,
        origin=origin,
        pixel_size=like.pixel_size and (like.pixel_size[0] / factor, like.pixel_size[1] / factor),
        dpi=like.dpi and (like.dpi[0] * factor, like.dpi[1] * factor),
        map_info=like.map_info and _finer_map(like.map_info, factor),
        fits_header=like.fits_header and _finer_header(like.fits_header, factor),
        header={key: text for key, text in like.header.items() if key != "pixel size"},
    )


def _finer_map(info: MapInfo, factor: float) -> MapInfo | None:
    if info.transform is None:
        warnings.warn(
            "The input's control points are not kept: they are for pixels of another size.",
            stacklevel=5,
        )
        return None
    transform = np.divide(info.transform, [1, factor, factor] * 2).tolist()
    return replace(info, transform=transform, envi={}, geotiff={})


def _finer_header(text: str, factor: float) -> str:
    from astropy.io import fits

    header = fits.Header.fromstring(text)
    if "CTYPE1" in header and not any(key.startswith("CD1_") for key in header):
        # The standard's default, which would stay 1.
        header.update({key: header.get(key, 1.0) for key in ("CDELT1", "CDELT2")})
    for card in header.cards:
        if not isinstance(card.value, int | float):
            continue
        if _STEP.fullmatch(card.keyword):
            card.value /= factor
        elif _REFERENCE.fullmatch(card.keyword):
            card.value = factor * (card.value - 0.5) + 0.5
        elif powers := _DISTORTION.fullmatch(card.keyword):
            card.value *= float(factor) ** (1 - int(powers[1]) - int(powers[2]))
    return str(header.tostring(endcard=False, padding=False))
