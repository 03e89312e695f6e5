"""Writing TIFF: plain, OME, ImageJ and GeoTIFF."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL.ExifTags import Base

from .. import photographs
from ..appearance import full_scale, with_alpha
from ..cube import Cube
from ..raw import RawLayout
from ..units import to_micrometres
from . import imagej, ome_xml, tiff_metadata


def holds(path: Path, cube: Cube) -> set[str]:
    # GDAL's fields describe the samples of a page.
    held = {"wavelengths", "band_names", "scale", "value_unit"}
    always = set() if _is_big(cube.data) else {"exif"}
    if ome_xml.is_ome(path):
        return always | ome_xml.holds(cube) | (held if cube.bands == 1 or cube.rgb else set())
    if imagej.suits(cube):
        return always | imagej.holds(cube) | (held if cube.bands == 1 else set())
    held |= always | {"map_info", "icc_profile"}
    held |= {"pixel_size"} if _per_centimetre(cube) else set()
    return held | {"alpha"} if cube.rgb or cube.channel_axis is None else held


def _is_big(data: Any) -> bool:
    return bool(data.nbytes > 2**32 - 2**26)


def _per_centimetre(cube: Cube) -> tuple[float, ...] | None:
    sizes = to_micrometres(cube.pixel_size, cube.pixel_unit)
    if sizes is None or cube.map_info or not 3e-6 < min(sizes) <= max(sizes) < 1e9:
        return None
    return tuple(1e4 / size for size in sizes[::-1])


def write_tiff(paths: list[Path], cube: Cube) -> None:
    """Write it uncompressed: OME by its name, ImageJ's where that suits, else as GDAL would."""
    path, data = paths[0], cube.data
    is_ome = ome_xml.is_ome(path)
    is_imagej = imagej.suits(cube) and not is_ome
    is_rgb = cube.rgb and not (is_imagej and data.dtype != np.uint8)
    axes = cube.stack_axes + "YX"
    options: dict[str, Any] = {"photometric": "rgb" if is_rgb else "minisblack"}
    if cube.alpha is not None:
        cube = replace(cube, _recorded=cube._recorded | {"has_alpha": True})
        data = with_alpha(cube, full_scale(data.dtype))
        axes += "S"
        options |= {"extrasamples": ["unassalpha"], "planarconfig": "contig"}
    elif is_rgb:
        axes += "S"
    elif cube.channel_axis is not None:
        data = np.moveaxis(data, -1, -3)
        as_samples = not (is_ome or is_imagej) and 1 < cube.bands < 2**16
        axes = cube.stack_axes + ("SYX" if as_samples else "CYX")
        options |= {"planarconfig": "separate"} if as_samples else {}
    tags = tiff_metadata.extra_tags(cube, bands_are_samples="S" in axes or cube.bands == 1)
    if is_imagej:
        options |= imagej.options(cube)
    elif resolution := _per_centimetre(cube):
        options |= {"resolution": resolution, "resolutionunit": "centimeter"}
    if cube.dpi and not options.get("resolution"):
        options |= {"resolution": cube.dpi, "resolutionunit": "inch"}
    metadata = (ome_xml.fields(cube) if is_ome else options.pop("metadata", {})) | {"axes": axes}
    dtype, is_big = data.dtype.newbyteorder("<"), _is_big(data)
    exif = photographs.parsed(None if is_big else cube.exif, cube.picture_shape)
    if Base.ImageDescription in exif and axes in ("YX", "YXS") and not (is_ome or is_imagej):
        # The caption takes the place of the axes, which a single picture does not need.
        options["description"] = str(exif[Base.ImageDescription]).encode("latin-1", "replace")
    # ImageJ knows no BigTIFF. It finds the later planes of a large file without their pages.
    kinds: Any = {"bigtiff": is_big and not is_imagej, "ome": is_ome, "imagej": is_imagej}
    with tifffile.TiffWriter(path, byteorder="<", **kinds) as writer:
        place = writer.write(
            shape=data.shape,
            dtype=dtype,
            rowsperstrip=None if is_imagej else 64,
            metadata=None if "description" in options else metadata,
            extratags=tags + photographs.tiff_tags(exif),
            iccprofile=cube.icc_profile,
            truncate=is_big and is_imagej,
            returnoffset=True,
            **options,
        )
    assert place is not None
    RawLayout(data.shape, dtype, place[0]).write(path, data)
    if exif:
        photographs.add_to_tiff(path, exif)
    if is_ome and cube.optics.keys() & {"na", "immersion"}:
        described = ome_xml.with_objective(str(tifffile.tiffcomment(path)), cube.optics)
        tifffile.tiffcomment(path, described.encode())
