"""What only GDAL can say of a TIFF: its position, its masks, and what lies in files beside it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .. import gdal, maps
from ..cube import Cube, find_missing, placed, with_scale
from ..lazy import transposed


def described(cube: Cube, file: Any, page: Any, path: Path) -> Cube:
    own, beside = maps.geotiff_tags(page), gdal.side_files(path)
    has_holes = page.compression == tifffile.COMPRESSION.LERC or 0 in page.databytecounts
    has_mask = any(series.keyframe.is_mask for series in file.series)
    if page.index or not (own or beside or has_holes or has_mask):
        return cube
    with gdal.opened(path) as dataset:
        info = maps.of_dataset(dataset, geotiff=own)
        if beside and info.transform:
            # A file beside it may have overruled the tags.
            tags = maps.to_geotiff(replace(info, geotiff={}))
            kept = {code: value for code, value in own.items() if code == str(maps.RPC)}
            info = replace(info, geotiff={str(code): tags[code] for code in tags} | kept)
        cube = placed(cube, info if own or info.transform else None)
        if cube.stack_axes or cube.bands != dataset.count or cube.picture_shape != dataset.shape:
            return cube
        data = _like(cube, gdal.planes(path, dataset)) if has_holes else cube.data
        flags = {flag.name for band in dataset.mask_flag_enums for flag in band}
        is_masked = "alpha" not in flags and bool(flags - {"all_valid", "nodata"})
        is_masked = is_masked or len(set(map(str, dataset.nodatavals))) > 1
        hidden = _like(cube, gdal.planes(path, dataset, hidden=True)) if is_masked else None
        cube = replace(cube, data=data, missing=find_missing(data, dataset.nodata, hidden))
        return with_scale(cube, dataset.scales, dataset.offsets, dataset.units[0])


def _like(cube: Cube, planes: Any) -> Any:
    if cube.channel_axis is None:
        return planes[0]
    return transposed(planes, np.insert([1, 2], cube.channel_axis % 3, 0).tolist())
