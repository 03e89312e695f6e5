"""Where a picture lies on a map, in the terms of ENVI and of GeoTIFF."""

import math
import re
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from . import gdal
from .formats.envi_header import read_header
from .text import to_number
from .units import unit_name

ENVI_KEYS = ("map info", "coordinate system string", "projection info", "geo points", "rpc info")
RPC = 50844
# Pixel scale, tie points, matrix, keys with their numbers and text, and polynomial coefficients.
GEOTIFF_TAGS = {33550: "d", 33922: "d", 34264: "d", 34735: "H", 34736: "d", 34737: "s", RPC: "d"}
_TINY_HEADER = "ENVI\nsamples = 2\nlines = 2\nbands = 1\ndata type = 1\ninterleave = bsq\n"


@dataclass(frozen=True)
class MapInfo:
    """A position on a map.

    `transform` is GDAL's: x = t[0] + column t[1] + row t[2], y = t[3] + column t[4] + row t[5],
    from the outer corner of the first pixel. `envi` and `geotiff` hold the source's own fields,
    which are written back unchanged to the same format.
    """

    transform: list[float] | None = None
    unit: str | None = None
    epsg: int | None = None
    wkt: str | None = None
    envi: dict[str, str] = field(default_factory=dict)
    geotiff: dict[str, Any] = field(default_factory=dict)

    @property
    def pixel_size(self) -> tuple[float, float] | None:
        if self.transform is None:
            return None
        _, a, b, _, d, e = self.transform
        return math.hypot(b, e), math.hypot(a, d)


def located(transform: Sequence[float] | None, system: Any, **own: Any) -> MapInfo:
    """From GDAL's transform, and a coordinate system in any form that rasterio takes."""
    from rasterio.crs import CRS

    crs = CRS.from_user_input(system) if system else None
    transform = None if transform is None else [float(number) + 0.0 for number in transform]
    if crs is None or not (crs.is_projected or crs.is_geographic):
        return MapInfo(transform, **own)
    word = crs.units_factor[0].lower()
    unit = "degree" if crs.is_geographic else "foot" if "foot" in word else unit_name(word)
    return MapInfo(transform, unit, crs.to_epsg(), crs.to_wkt(), **own)


def of_dataset(dataset: Any, **own: Any) -> MapInfo:
    transform = None if dataset.transform.is_identity else dataset.transform.to_gdal()
    return located(transform, dataset.crs, **own)


def from_envi(header: dict[str, str]) -> MapInfo | None:
    """Read the map fields of an ENVI header."""
    if not (own := {key: header[key] for key in ENVI_KEYS if key in header}):
        return None
    # GDAL refuses headers that cameras write, so it gets these fields in one of its own liking.
    needed = {key: " ".join(own[key].split()) for key in ENVI_KEYS[:3] if key in own}
    place = re.sub(r"(\w+) ?= ?", lambda key: f"{key[1].lower()}=", needed.pop("map info", ""))
    numbers = [to_number(part.strip()) for part in place.split(",")[1:7]]
    # GDAL would take 0 for what is no number.
    if len(numbers) == 6 and all(n is not None and math.isfinite(n) for n in numbers):
        needed |= {"map info": place} if all(numbers[4:]) else {}
    lines = "".join(f"{key} = {{{text}}}\n" for key, text in needed.items())
    with _draft("ENVI") as path:
        path.with_suffix(".hdr").write_text(_TINY_HEADER + lines, encoding="utf-8")
        path.write_bytes(bytes(4))
        with gdal.opened(path, "ENVI") as dataset:
            info = of_dataset(dataset, envi=own)
    word = re.search(r"units=(\w+)", place)
    return info if info.unit or not word else replace(info, unit=unit_name(word[1]))


def to_envi(info: MapInfo) -> dict[str, str]:
    """Return the map fields of an ENVI header."""
    if info.envi:
        return info.envi
    if info.transform is None:
        _warn_untranslated("control points", "ENVI")
        return {}
    with _draft("ENVI", info) as path:
        header = read_header(path.with_suffix(".hdr"))
    if (again := from_envi(header)) is None or not same_grid(again, info, 1e-9):
        _warn_untranslated("skewed grid", "ENVI")
        return {}
    return again.envi


def to_geotiff(info: MapInfo) -> dict[int, Any]:
    """Return GeoTIFF tag values by code."""
    import tifffile

    if info.geotiff:
        return {int(code): value for code, value in info.geotiff.items()}
    if info.transform is None:
        _warn_untranslated("control points", "GeoTIFF")
        return {}
    if not (info.epsg or info.wkt):
        info = from_envi(info.envi) or info
    with _draft("GTiff", info) as path, tifffile.TiffFile(path) as file:
        return {int(code): value for code, value in geotiff_tags(file.pages.first).items()}


def geotiff_tags(page: Any) -> dict[str, Any]:
    values = {code: page.tags.valueof(code) for code in GEOTIFF_TAGS if code in page.tags}
    return {str(k): v if isinstance(v, str) else np.ravel(v).tolist() for k, v in values.items()}


def same_grid(one: MapInfo, other: MapInfo, tolerance: float = 1e-12) -> bool:
    if one.transform is None or other.transform is None:
        return False
    least = tolerance * max(one.pixel_size or (0,))
    return np.allclose(one.transform, other.transform, rtol=tolerance, atol=least)


def same_system(one: MapInfo, other: MapInfo) -> bool:
    """A file that states none contradicts none."""
    if not (other.epsg or other.wkt) or (one.epsg and other.epsg):
        return other.epsg in (None, one.epsg)
    from rasterio.crs import CRS

    systems = [CRS.from_user_input(it.wkt or it.epsg) for it in (one, other) if it.wkt or it.epsg]
    return len(systems) == 2 and systems[0] == systems[1]


@contextmanager
def _draft(driver: str, info: MapInfo | None = None) -> Iterator[Path]:
    """A path in a temporary folder. Given ``info``, GDAL has written a tiny picture there."""
    from rasterio import Affine

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "draft.img")
        if info is not None:
            place = {
                "crs": info.epsg or info.wkt,
                "transform": Affine.from_gdal(*info.transform or ()),
            }
            size = {"width": 2, "height": 2, "count": 1, "dtype": "uint8"}
            with gdal.opened(path, driver, "w", **size, **place):
                pass
        yield path


def _warn_untranslated(what: str, format_name: str) -> None:
    warnings.warn(
        f"The {what} of the input cannot be put in {format_name}'s terms, and will not show in "
        "other programs. To avoid that, write the input's own format.",
        stacklevel=3,
    )
