"""What comes beside an image: a PSF, a mask, a list of wavelengths."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..data.axes import GuessedAxisWarning
from ..operators.psf import LARGEST_SIDE, psf_of_bands
from ..operators.psf_field import PsfField
from .cube import Cube, depth_step, may_be_z_stack
from .reading import has_reader, read
from .tables import TEXT_SUFFIXES, read_matrix, read_wavelength_table
from .units import to_micrometres


def file_and_variable(name: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Split ``psf.fits[DET_SAMP]``, unless a file has that very name."""
    found = re.fullmatch(r"(.+)\[(.+)\]", os.fspath(name))
    is_plain = found is None or os.path.exists(name)  # noqa: PTH110 (it never raises)
    return (Path(name), None) if found is None or is_plain else (Path(found[1]), found[2])


def read_image(name: Path, *, bands_matter: bool) -> Cube:
    path, variable = file_and_variable(name)
    try:
        with warnings.catch_warnings():
            if not bands_matter:
                warnings.filterwarnings("ignore", category=GuessedAxisWarning)
            return read(path, variable=variable)
    except ValueError as error:
        advice = f"Name one in brackets: {path.name}[NAME]."
        raise ValueError(re.sub(r"Name .*--variable.*", lambda _: advice, str(error))) from None


def read_psf(
    path: str | os.PathLike[str], *, as_volume: bool = False
) -> tuple[Any, tuple[float, ...] | None]:
    """Read a PSF from a table or an image file, and its pixel size.

    Bands give one PSF each; but ``as_volume``, a file of three axes is taken for a z stack.
    """
    path = Path(path)
    if path.suffix.lower() in TEXT_SUFFIXES:
        return read_matrix(path), None
    cube = read_image(path, bands_matter=not as_volume)
    cube = cube.as_stack() if as_volume and may_be_z_stack(cube) else cube
    if max(cube.picture_shape) > LARGEST_SIDE:
        raise ValueError(f"{path} is over the limit of {LARGEST_SIDE} pixels a side for a PSF.")
    psf = psf_of_bands(cube.data, cube.channel_axis, str(path))
    spacing, depth = to_micrometres(cube.pixel_size, cube.pixel_unit), depth_step(cube)
    return psf, (depth, *spacing) if spacing and depth else spacing


def read_field(path: Path) -> PsfField:
    """From an array with the axes that a field has."""
    cube = read_image(path, bands_matter=False).as_stack()
    try:
        return PsfField(np.asarray(cube.data))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_mask(path: str | os.PathLike[str], *, for_stack: bool = False) -> Any:
    """Read a mask, True where the file is non-zero. Large files stay lazy.

    ``for_stack``, its pages are planes and not bands.
    """
    path = Path(path)
    if path.suffix.lower() in TEXT_SUFFIXES:
        return read_matrix(path) != 0
    # A mask follows the image's axes, whichever of its own holds the bands.
    cube = read_image(path, bands_matter=False)
    cube = cube.as_stack() if for_stack and cube.bands > 1 and may_be_z_stack(cube) else cube
    mask = cube.data != 0
    if cube.channel_axis is not None and (cube.bands == 1 or cube.rgb):
        # Paint programs save a black and white mask as three equal channels.
        bands = np.moveaxis(mask, cube.channel_axis, 0)
        if bool((bands == bands[0]).all()):
            mask = bands[0]
    return np.asarray(mask) if mask.size <= 2**26 else mask


def read_wavelengths(path: str | os.PathLike[str]) -> np.ndarray:
    """Read wavelengths in nanometres from a list, a table, or an image file that has them."""
    path = Path(path)
    if path.suffix.lower() in (*TEXT_SUFFIXES, ".dat") or not has_reader(path):
        return read_wavelength_table(path)
    if (wavelengths := read(path).wavelengths) is None:
        raise ValueError(f"{path} states no wavelengths.")
    return wavelengths
