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
from .text import Table, read_table, to_number, without_unit
from .units import find_unit, to_micrometres, to_nanometres

TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".asc", ".text", ".wvl")
_WAVELENGTH_HEADING = re.compile(r"wave|lambda|λ|\bwv?l\b|cent(er|re)|wellenl|longueur", re.I)


def file_and_variable(name: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Split ``psf.fits[DET_SAMP]``, unless a file has that very name."""
    found = re.fullmatch(r"(.+)\[(.+)\]", os.fspath(name))
    is_plain = found is None or os.path.exists(name)  # noqa: PTH110 (it never raises)
    return (Path(name), None) if found is None or is_plain else (Path(found[1]), found[2])


def _read_image(name: Path, *, bands_matter: bool) -> Cube:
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
        return _matrix(path), None
    cube = _read_image(path, bands_matter=not as_volume)
    cube = cube.as_stack() if as_volume and may_be_z_stack(cube) else cube
    if max(cube.picture_shape) > LARGEST_SIDE:
        raise ValueError(f"{path} is over the limit of {LARGEST_SIDE} pixels a side for a PSF.")
    psf = psf_of_bands(cube.data, cube.channel_axis, str(path))
    spacing, depth = to_micrometres(cube.pixel_size, cube.pixel_unit), depth_step(cube)
    return psf, (depth, *spacing) if spacing and depth else spacing


def read_field(path: Path) -> PsfField:
    """From an array with the axes that a field has."""
    cube = _read_image(path, bands_matter=False).as_stack()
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
        return _matrix(path) != 0
    # A mask follows the image's axes, whichever of its own holds the bands.
    cube = _read_image(path, bands_matter=False)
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
    if path.suffix.lower() not in (*TEXT_SUFFIXES, ".dat") and has_reader(path):
        wavelengths = read(path).wavelengths
        if wavelengths is None:
            raise ValueError(f"{path} states no wavelengths.")
        return wavelengths
    table = read_table(path, single_column_commas=True)
    title, cells = _wavelength_cells(table, path)
    values = []
    for line, cell in cells:
        value = to_number(without_unit(cell))
        if value is None or not 0 < value < np.inf:
            raise ValueError(f"{path}, line {line}: {cell!r} is not a wavelength.")
        values.append(value)
    units = {find_unit(cell) for _, cell in cells}
    if len(units) > 1:
        raise ValueError(f"{path} mixes units. Give every wavelength in the same one.")
    unit = units.pop() or find_unit(title)
    if max(values) > 100 * min(values) and re.search(r"\d[.,]\d{3}$", cells[np.argmin(values)][1]):
        line, cell = cells[np.argmin(values)]
        raise ValueError(f"{path}, line {line}: write {cell!r} without a thousands separator.")
    return to_nanometres(values, unit)


def _wavelength_cells(table: Table, path: Path) -> tuple[str, list[tuple[int, str]]]:
    """Return the heading of the wavelengths, and their cells with line numbers."""
    rows = table.rows
    width = max(map(len, rows.values()))
    # A row of names may have a row of units below it.
    titles = [row for row in table.heading if len(row) >= width][-2:]
    names = [" ".join(row[i] for row in titles) for i in range(width)] if titles else []
    heading = " ".join(cell for row in table.heading[-1:] for cell in row)
    named = [i for i, name in enumerate(names[:width]) if _WAVELENGTH_HEADING.search(name)]
    named = named or [i for i, name in enumerate(names[:width]) if find_unit(name)]
    if len(rows) == 1 and not (named and width > 1):
        ((line, row),) = rows.items()
        if not row[0][:1].isdigit() and to_number(row[0]) is None:
            heading, row = row[0], row[1:]
        return heading, [(line, cell) for cell in row]
    flat = [(line, cell) for line, row in rows.items() for cell in row]
    steps = np.diff([to_number(cell) or np.nan for _, cell in flat])
    if not named and ((steps > 0).all() or (steps < 0).all()):
        # One list, wrapped over several lines.
        return heading, flat
    columns = [
        [(n, row[i] if i < len(row) else "") for n, row in rows.items()] for i in range(width)
    ]
    if width == 1:
        return heading, columns[0]
    choices = named or [i for i, column in enumerate(columns) if _could_be_wavelengths(column)]
    if len(choices) != 1:
        raise ValueError(
            f"{path} has {width} columns, and it is not clear which holds the wavelengths. "
            'Head one of them "wavelength", or keep that column alone.'
        )
    return names[choices[0]] if names else heading, columns[choices[0]]


def _could_be_wavelengths(column: list[tuple[int, str]]) -> bool:
    values = [to_number(cell) for _, cell in column]
    is_index = values in (list(range(len(values))), list(range(1, len(values) + 1)))
    return None not in values and not is_index and len(set(values)) > 1


def _matrix(path: Path) -> np.ndarray:
    rows = read_table(path).rows
    first, *rest = rows.values()
    counting = [str(i) for i in range(len(first))]
    # pandas writes the column numbers above a matrix, and the row numbers beside it.
    if rest and len(first) > 1 and first == ["", *counting[:-1]]:
        rows = {line: row[1:] for line, row in list(rows.items())[1:]}
    elif len(first) == len(rest) > 2 and first == counting:
        rows = dict(list(rows.items())[1:])
    width = len(next(iter(rows.values())))
    matrix = []
    for line, row in rows.items():
        if len(row) != width:
            raise ValueError(
                f"{path}, line {line}: {len(row)} values, but the first row has {width}."
            )
        matrix.append([to_number(cell) for cell in row])
        for cell, value in zip(row, matrix[-1], strict=True):
            if value is None or not np.isfinite(value):
                raise ValueError(f"{path}, line {line}: {cell!r} is not a number.")
    return np.array(matrix, dtype=float)
