"""An image as it comes out of a file."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..data.axes import guess_band_axis
from ..data.inputs import is_fill
from .lazy import mask_of
from .maps import MapInfo


class GuessedAxisWarning(UserWarning):
    """A file does not say which of its axes holds the bands."""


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

    def load(self) -> Self:
        """Return the cube with NumPy arrays, and `missing` None if nothing is missing."""
        import dask

        data, missing = dask.compute(self.data, self.missing, scheduler="threads")
        is_complete = missing is None or not missing.any()
        return replace(self, data=np.asarray(data), missing=None if is_complete else missing)

    def __repr__(self) -> str:
        text = f"Cube(shape={self.data.shape}, {self.data.dtype}, channel_axis={self.channel_axis}"
        if self.wavelengths is not None:
            text += f", {self.wavelengths[0]:g} to {self.wavelengths[-1]:g} nm"
        return text + ")"


def find_missing(data: Any, nodata: Any = None, known_missing: Any = None) -> Any:
    """Join values that are not finite, nodata values and a mask into one mask, or None."""
    nodata = nodata if nodata is not None and np.isfinite(nodata) else None
    if data.dtype.kind != "f" and nodata is None and known_missing is None:
        return None
    missing = mask_of(data, partial(_is_unknown, nodata))
    if known_missing is not None:
        missing = missing | known_missing
    return None if isinstance(missing, np.ndarray) and not missing.any() else missing


def _is_unknown(nodata: float | None, data: Any) -> Any:
    unknown = ~np.isfinite(data)
    return unknown if nodata is None else unknown | is_fill(data, [nodata])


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
