"""An image as it comes out of a file."""

import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self, cast

import numpy as np

from ..data.axes import GuessedAxisWarning, guess_band_axis, may_be_depth
from ..data.inputs import is_fill
from .lazy import mask_of
from .maps import MapInfo
from .units import convert, is_length, to_micrometres

#: The fields that describe the bands, as they are when nothing is known.
UNLABELLED: dict[str, Any] = {
    **dict.fromkeys(("wavelengths", "fwhm", "band_names", "positions", "colours")),
    "position_unit": "",
    "bad_bands": (),
}


@dataclass(frozen=True, eq=False, repr=False)
class Cube:
    """A picture, a cube or a stack of them, with what its file says about it.

    Attributes
    ----------
    data : array
        The stored values: a dask array where the format allows, else a NumPy array.
    channel_axis : int or None
        The axis of the bands. It is -1 wherever the file names its axes.
    wavelengths, fwhm : array or None
        The centre and the width of each band, in nanometres.
    missing : boolean array or None
        Of the data's shape, and True at nodata values, NaN, bad bands and transparent pixels.
        It is lazy when the data are, and may then be False everywhere.
    band_names : tuple of str or None
    rgb : bool
        Whether the bands are the colours of a photograph.
    stack_axes : str
        A letter for each further axis, such as "TZ", where the file names them.
    pixel_size, pixel_unit
        The (row, column) spacing and its unit, or None.
    map_info : MapInfo or None
        Where the picture lies on a map.
    header : dict
        The other fields of an ENVI header.
    recipe : dict or None
        The settings that made the file, for `Recipe.from_dict`.
    format : str
    sources : tuple of Path
        The files that were read. `write` never replaces them.
    scale, offset, value_unit
        For each band, ``scale * data + offset`` is the physical value, in that unit. Or None.
    stack_steps : dict
        The (step, unit) along "Z" and "T", as far as the file states them.
    origin : dict
        Where the first pixel's centre lies along "T", "Z", "Y" and "X", in their steps' units.
    descending : str
        The letters of the axes along which the position falls by a step, and does not rise.
    fits_header : str or None
        The cards of a FITS header, with its world coordinates, for (stack, bands, rows, columns).
    alpha : array or None
        A picture's opacity, in the data's shape without the bands.
    icc_profile, exif : bytes or None
        The Exif has no orientation, since the data are upright.
    dpi : (float, float) or None
        The pixels to an inch of print: across, then down.
    gamma : float, "srgb" or None
        The curve from the values to light, if the file settles it: sRGB's, or a power such as
        2.2, with 1 for linear.
    mosaic : str or None
        The pattern of a Bayer mosaic, such as "RGGB".
    optics : dict
        What a microscope's file states of the arguments of `microscope_psf`: "kind", "na",
        "immersion", "pinhole" and "planes"; "wavelength" and "excitation" as lists, with None for
        a channel that has none.
    filled : boolean array or None
        In a restored file, True where the value was not measured but filled in.
    positions, position_unit
        Where each band lies on an axis that is not in a unit of length, such as "keV" or "1/cm".
    colours : tuple of str or None
        In which each channel is shown, such as "00FF00".
    bad_bands : tuple of int
        Those that the file lists as bad, counted from 0.
    """

    data: Any
    channel_axis: int | None = None
    wavelengths: np.ndarray | None = None
    missing: Any = None
    fwhm: np.ndarray | None = None
    band_names: tuple[str, ...] | None = None
    rgb: bool = False
    stack_axes: str = ""
    pixel_size: tuple[float, float] | None = None
    pixel_unit: str | None = None
    map_info: MapInfo | None = None
    header: dict[str, str] = field(default_factory=dict)
    recipe: dict[str, Any] | None = None
    format: str = ""
    sources: tuple[Path, ...] = ()
    scale: tuple[float, ...] | None = None
    offset: tuple[float, ...] | None = None
    value_unit: str | None = None
    stack_steps: dict[str, tuple[float, str | None]] = field(default_factory=dict)
    origin: dict[str, float] = field(default_factory=dict)
    fits_header: str | None = None
    alpha: Any = None
    icc_profile: bytes | None = None
    mosaic: str | None = None
    optics: dict[str, Any] = field(default_factory=dict)
    filled: Any = None
    positions: np.ndarray | None = None
    position_unit: str = ""
    bad_bands: tuple[int, ...] = ()
    descending: str = ""
    exif: bytes | None = None
    dpi: tuple[float, float] | None = None
    gamma: float | Literal["srgb"] | None = None
    colours: tuple[str, ...] | None = None
    #: Whether the file names its band axis, only holds pages, or leaves even their axis to a guess.
    _bands_are: Literal["stated", "pages", "guessed"] = "stated"
    #: How ImageJ displayed it; the mosaic whose planes these are; what a writer must record.
    _imagej: dict[str, Any] | None = None
    _whole: "Cube | None" = None
    _recorded: dict[str, Any] = field(default_factory=dict)
    #: The metadata that HyperSpy needs to treat a result as it did its source.
    _hyperspy: dict[str, Any] | None = None

    @property
    def bands(self) -> int:
        """The number of bands."""
        return 1 if self.channel_axis is None else int(self.data.shape[self.channel_axis])

    @property
    def picture_shape(self) -> tuple[int, ...]:
        """The number of rows and of columns."""
        shape = list(self.data.shape)
        if self.channel_axis is not None:
            del shape[self.channel_axis]
        return tuple(shape[-2:])

    @property
    def steps(self) -> dict[str, tuple[float, str | None]]:
        """`stack_steps`, with those along "Y" and "X"."""
        sizes = zip("YX", self.pixel_size or (), strict=False)
        return self.stack_steps | {letter: (size, self.pixel_unit) for letter, size in sizes}

    def load(self) -> Self:
        """Return the cube with NumPy arrays, and `missing` None if nothing is missing."""
        import dask

        data, missing, alpha = dask.compute(
            self.data, self.missing, self.alpha, scheduler="threads"
        )
        is_complete = missing is None or not missing.any()
        missing = None if is_complete else missing
        return replace(self, data=np.asarray(data), missing=missing, alpha=alpha)

    def as_stack(self) -> "Cube":
        """Return the cube with no bands: they become the planes of a stack, before the rows.

        Where the file does not say which axis holds them, the axes stay in their stored order.
        """
        if self.channel_axis is None:
            return self
        letters, cube = self.stack_axes, cast(Cube, self)
        if self._bands_are != "guessed":
            # Channels beside a z axis must not come between that and the rows.
            place, letters = (0, f"C{letters}") if "Z" in letters else (-3, f"{letters}Z")
            move = partial(np.moveaxis, source=self.channel_axis, destination=place)
            cube = with_arrays(replace(self, alpha=None), move)
        letters = letters if len(letters) == self.data.ndim - 2 else "Z" * (self.data.ndim == 3)
        unbanded: Any = {"channel_axis": None} | UNLABELLED
        if not has_one_scale(self):
            unbanded |= {"scale": None, "offset": None}
        elif self.scale and self.offset:
            unbanded |= {"scale": self.scale[:1], "offset": self.offset[:1]}
        return replace(cube, **unbanded, rgb=False, stack_axes=letters)

    def __repr__(self) -> str:
        text = f"Cube(shape={self.data.shape}, {self.data.dtype}, channel_axis={self.channel_axis}"
        if self.positions is not None:
            text += f", {self.positions[0]:g} to {self.positions[-1]:g} {self.position_unit}"
        elif self.wavelengths is not None:
            text += f", {self.wavelengths[0]:g} to {self.wavelengths[-1]:g} nm"
        return text + ")"


def stack_depth(cube: Cube) -> int:
    """The number of axes besides the rows, the columns and the bands."""
    return int(cube.data.ndim) - 2 - (cube.channel_axis is not None)


def has_one_scale(cube: Cube) -> bool:
    """Whether there is a scale and offset, and all bands share it."""
    return len({*zip(cube.scale or (), cube.offset or (), strict=True)}) == 1


def placed(cube: Cube, info: MapInfo | None) -> Cube:
    """Return the cube at a place on a map, whose pixel size it takes."""
    if info is None or info.pixel_size is None:
        return replace(cube, map_info=info)
    return replace(cube, map_info=info, pixel_size=info.pixel_size, pixel_unit=info.unit)


def with_steps(cube: Cube, steps: Mapping[str, Any], origin: Mapping[str, Any] = {}) -> Cube:
    """From the signed (step, unit) along each letter, and the first positions in those units.

    A step of 0 or None is unknown.
    """
    own = {k: it for k, it in steps.items() if it and it[0] and k in f"{cube.stack_axes}YX"}
    own = {k: (float(step), unit) for k, (step, unit) in own.items() if math.isfinite(float(step))}
    falling = [k for k, (step, _) in own.items() if step < 0]
    starts = {k: float(at) for k, at in origin.items() if at and k in own}
    (height, row_unit), (width, unit) = (own.pop(k, (0, None)) for k in "YX")
    if height and width and (row_unit == unit or (is_length(row_unit) and is_length(unit))):
        starts |= {"Y": convert(starts["Y"], row_unit, unit)} if "Y" in starts else {}
        size = abs(convert(height, row_unit, unit)), abs(width)
        cube = replace(cube, pixel_size=size, pixel_unit=unit)
    cube = replace(cube, stack_steps={k: (abs(step), word) for k, (step, word) in own.items()})
    return replace(
        cube,
        origin={k: at for k, at in starts.items() if k in cube.steps},
        descending="".join(k for k in cube.steps if k in falling),
    )


def with_bad_bands(cube: Cube, flags: Sequence[Any], name: str) -> Cube:
    """From a bad-band list, which has 0 for each of them. Their values are missing."""
    if len(flags) and (len(flags) != cube.bands or None in flags):
        warnings.warn(
            f"The bad-band list of {name} is ignored: it is not {cube.bands} numbers.", stacklevel=2
        )
    elif 0 in flags and cube.channel_axis is not None:
        is_bad = np.reshape(flags, (-1, *[1] * (cube.data.ndim - 1))) == 0
        bad, numbers = np.moveaxis(is_bad, 0, cube.channel_axis), np.flatnonzero(is_bad).tolist()
        missing = find_missing(cube.data, None, bad) if cube.missing is None else cube.missing | bad
        return replace(cube, missing=missing, bad_bands=tuple(numbers))
    return cube


def empty_bands(cube: Cube) -> np.ndarray | None:
    """A mask of those that were filled in throughout, if any. Other programs would trust them."""
    if cube.channel_axis is None or cube.filled is None:
        return None
    others = tuple(np.delete(np.arange(cube.data.ndim), cube.channel_axis).tolist())
    empty = np.asarray(np.broadcast_to(cube.filled, cube.data.shape).all(others, keepdims=True))
    return empty if empty.any() and not empty.all() else None


def good_bands(cube: Cube) -> np.ndarray:
    """The bad-band list: 0 for those that are bad or empty, and 1 for the others."""
    is_bad, empty = np.isin(np.arange(cube.bands), cube.bad_bands), empty_bands(cube)
    return 1 - (is_bad if empty is None else is_bad | empty.ravel())


def with_arrays(cube: Cube, change: Callable[[Any], Any]) -> Cube:
    """Return the cube with all of its arrays changed alike."""
    arrays = {name: getattr(cube, name) for name in ("data", "missing", "alpha", "filled")}
    return replace(cube, **{k: change(v) for k, v in arrays.items() if v is not None})


def find_missing(
    data: Any, nodata: Any = None, known_missing: Any = None, valid: tuple[Any, ...] = (None, None)
) -> Any:
    """One mask, or None, of: what is not finite, nodata values, a mask, and what is not `valid`."""
    fills = [] if nodata is None else nodata if isinstance(nodata, list) else [nodata]
    fills = [fill for fill in fills if math.isfinite(fill)]
    if data.dtype.kind != "f" and not fills and known_missing is None and valid == (None, None):
        return None
    missing = mask_of(data, partial(_is_unknown, fills, valid))
    if known_missing is not None:
        missing = missing | known_missing
    return None if isinstance(missing, np.ndarray) and not missing.any() else missing


def _is_unknown(fills: list[float], valid: tuple[Any, ...], data: Any) -> Any:
    unknown = ~np.isfinite(data) | is_fill(data, fills) if fills else ~np.isfinite(data)
    low, high = valid
    unknown = unknown if low is None else unknown | (data < low)
    return unknown if high is None else unknown | (data > high)


def with_scale(cube: Cube, scale: Any, offset: Any, unit: str | None = None) -> Cube:
    """``scale`` and ``offset`` list a number for all bands or for each, or are empty."""
    cube = replace(cube, value_unit=(unit or "").strip() or None)
    pair = [list(scale) or [1], list(offset) or [0]]
    if any(len(one) not in (1, cube.bands) or None in one for one in pair):
        warnings.warn("The scale and offset are ignored: they do not fit the bands.", stacklevel=2)
        return cube
    if set(pair[0]) == {1} and set(pair[1]) == {0}:
        return cube
    scale, offset = (tuple(map(float, np.broadcast_to(one, cube.bands))) for one in pair)
    return replace(cube, scale=scale, offset=offset)


def with_colours(cube: Cube, stated: Sequence[Any]) -> Cube:
    """If each band has one, that ends in six hexadecimal digits, and not all are white."""
    colours = tuple(str(one)[-6:].upper() for one in stated)
    are_valid = len(colours) == cube.bands and all(
        map(re.compile("[0-9A-F]{6}").fullmatch, colours)
    )
    return replace(cube, colours=colours) if are_valid and set(colours) != {"FFFFFF"} else cube


def guess_channel_axis(shape: Sequence[int], bands: int | None, name: str) -> int | None:
    """Pick the band axis of an array whose file names no axes, and warn if it is a guess."""
    axis, is_sure = guess_band_axis(shape, bands=bands)
    axis = -1 if axis == len(shape) - 1 else axis
    if not is_sure:
        warnings.warn(
            f"{name} does not name its axes. Of its shape {tuple(shape)}, axis {axis} is taken for "
            "the bands. If that is wrong, state the channel axis.",
            GuessedAxisWarning,
            stacklevel=2,
        )
    return axis


def depth_step(cube: Cube) -> float | None:
    """Micrometres between the planes, where z is the last axis of the stack."""
    step, unit = cube.stack_steps.get("Z", (1, None))
    found = to_micrometres([step], unit) if cube.stack_axes.endswith("Z") else None
    return found[0] if found else None


def may_be_z_stack(cube: Cube) -> bool:
    """Whether what was read as its bands can as well be the planes of a volume."""
    is_named = cube._bands_are == "stated" or cube.rgb or cube.wavelengths is not None
    return not is_named and may_be_depth(cube.data.shape, cube.channel_axis)
