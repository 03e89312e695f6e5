"""Finding the image among the arrays of a MATLAB, HDF5, NumPy or Zarr file."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from . import cf
from .cube import Cube, guess_channel_axis, with_bad_bands
from .entry import Entry
from .lazy import check_array
from .products import in_common_terms
from .units import file_wavelengths, find_unit, widths_in_nanometres

_WAVELENGTHS = re.compile(
    r"((band|cent(er|re|ral))_?)?(wavelengths?|waves?|wv?ls?|wv|lambdas?)(_?(nm|um))?|bands"
)
_BAND_DIMENSION = re.compile(r"c|bands?|channels?|wavelengths?|wv?l|lambda|spectral", re.I)
_MOST_BANDS = 2**20


def read_container(
    path: Path,
    entries: Sequence[Entry],
    variable: str | None,
    format_name: str,
    *,
    bands_last: bool = False,
) -> Cube:
    """Return the named or the evident image. `bands_last` is the format's custom."""
    entries = [_folded(entry, entries) for entry in entries]
    lists = [entry for entry in entries if _lists_wavelengths(entry)]
    entry = choose(path, entries, variable, [max(item.shape) for item in lists])
    entry = in_common_terms(entry, entries)
    name = path.name if len(entries) == 1 else f"{entry.name} in {path.name}"
    check_array(name, entry.shape, entry.dtype)
    values, unit = _stated_wavelengths(entry, lists)
    count = None if values is None else np.size(values)
    named = [i for i, word in enumerate(entry.dimensions) if _BAND_DIMENSION.fullmatch(word or "")]
    axis: int | None
    bands_are: Any = "stated"
    if len(entry.shape) > 2 and named:
        axis = -1 if named[0] == len(entry.shape) - 1 else named[0]
    elif len(entry.shape) > 2 and entry.dimensions and cf.stack_letter(entry.dimensions[-3]):
        axis = None
    elif len(entry.shape) > 2 and bands_last and count not in entry.shape[:-1]:
        axis, bands_are = -1, "pages"
    else:
        axis, bands_are = guess_channel_axis(entry.shape, count, name), "guessed"
    data, missing = cf.values_of(entry)
    cube = Cube(data, channel_axis=axis, missing=missing, format=format_name, sources=(path,))
    cube = cf.calibrated(replace(cube, _bands_are=bands_are), entry, entries)
    if axis is None:
        return cube
    wavelengths = file_wavelengths(values, unit, cube.bands, name)
    cube = replace(cube, wavelengths=wavelengths, rgb=cube.bands == 3 and values is None)
    cube = replace(cube, fwhm=widths_in_nanometres(entry.attribute("fwhm"), values, wavelengths))
    flags = entry.attribute("bbl")
    return with_bad_bands(cube, np.ravel(flags).tolist(), name) if np.size(flags) > 1 else cube


def choose(
    path: Path, entries: Sequence[Entry], variable: str | None, band_counts: Sequence[int] = ()
) -> Entry:
    """Return the entry called `variable`, or the only one that can be the image."""
    images = [entry for entry in entries if entry.dtype.kind in "buifc" and len(entry.shape) >= 2]
    pictures = [entry for entry in images if entry.rank >= 2] or images
    choices = ", ".join(f"{entry.name} {entry.shape}" for entry in pictures[:40])
    if variable is not None:
        found = [entry for entry in entries if entry.name == variable.strip("/")]
        found = found or [entry for entry in entries if entry.leaf == variable.lower()]
        if len(found) != 1:
            raise ValueError(f"{path} has no single array {variable!r}. Its images are: {choices}.")
        return found[0]
    if len(entries) == 1:
        return entries[0]
    if not pictures:
        raise ValueError(f"{path} holds no array of numbers with two or more axes.")
    for is_likelier in (
        lambda entry: entry.dtype.kind != "b",
        lambda entry: entry.rank >= 3,
        lambda entry: entry.rank >= 3 and min(entry.shape) > 4,
        lambda entry: entry.rank >= 3 and set(entry.shape) & set(band_counts),
        lambda entry: entry.attributes.get("folded") and entry.leaf in ("y", "v"),
    ):
        pictures = list(filter(is_likelier, pictures)) or pictures
    if len(pictures) > 1:
        raise ValueError(
            f"{path} holds several images: {choices}. "
            "Name one with --variable (variable= in Python)."
        )
    return pictures[0]


def _lists_wavelengths(entry: Entry) -> bool:
    if not (_WAVELENGTHS.fullmatch(entry.leaf) and entry.rank == 1 and entry.dtype.kind in "uif"):
        return False
    if max(entry.shape) > _MOST_BANDS:
        return False
    if entry.leaf != "bands":
        return True
    # "bands" may as well number the bands that were kept.
    values = np.ravel(np.asarray(entry.load()))
    return bool((values % 1 != 0).any() or values.min() >= 250)


def _stated_wavelengths(image: Entry, lists: Sequence[Entry]) -> tuple[Any, str | None]:
    values = image.attribute("wavelengths", "wavelength")
    if values is not None:
        unit = image.attribute("wavelength_units", "wavelength_unit")
        return values, None if unit is None else str(unit)
    if not lists:
        return None, None
    entry = max(
        lists,
        key=lambda entry: (
            max(entry.shape) in image.shape,
            entry.folder == image.folder,
            entry.name.startswith(image.folder),
            entry.leaf != "bands",
        ),
    )
    unit = entry.attribute("units", "unit") or find_unit(entry.leaf)
    return np.asarray(entry.load()), None if unit is None else str(unit)


def _folded(entry: Entry, entries: Sequence[Entry]) -> Entry:
    """Fold bands x pixels, in column-major order, where nRow and nCol stand beside it."""
    if len(entry.shape) != 2 or entry.rank != 2:
        return entry
    group = [other for other in entries if other.folder == entry.folder and other.rank == 0]
    sizes = {other.leaf: other for other in group if other.dtype.kind in "uif"}
    if not {"nrow", "ncol"} <= sizes.keys():
        return entry
    rows, columns = (int(np.asarray(sizes[name].load()).item()) for name in ("nrow", "ncol"))
    if rows * columns not in entry.shape:
        if entry.leaf in ("y", "v") and entry.shape != (rows, columns):
            return replace(entry, load=lambda: _refuse_to_fold(entry, rows, columns))
        return entry
    pixels_last = entry.shape[1] == rows * columns

    def load() -> Any:
        matrix = entry.load() if pixels_last else entry.load().T
        return matrix.reshape(-1, columns, rows).transpose(2, 1, 0)

    shape = (rows, columns, entry.shape[0 if pixels_last else 1])
    attributes = {**entry.attributes, "folded": True}
    return Entry(entry.name, shape, entry.dtype, load, attributes, ["y", "x", "band"])


def _refuse_to_fold(entry: Entry, rows: int, columns: int) -> None:
    raise ValueError(
        f"{entry.name} has shape {entry.shape}, which does not hold nRow x nCol = "
        f"{rows} x {columns} pixels."
    )
