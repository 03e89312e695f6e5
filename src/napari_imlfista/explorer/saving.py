"""A result as a file like its source's."""

import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..io import Cube, result_format, write
from ..io.depth import PICTURE_TYPES, is_photograph
from ..io.reading import bare_name
from ..operators.sampling.own import Operator
from ..recipe.cubes import calibrated
from .record import Record
from .sampling import cube_of_result


def can_be_saved(record: Record | None) -> bool:
    """Tiles that were stopped leave only an overview."""
    return record is not None and record.result.image.shape == record.job.result_layout.shape


def source_of(record: Record, cube: Cube | None) -> Cube:
    """The file's cube, if the image came from one. It is on the grid that was measured."""
    job = record.job
    is_own = isinstance(job.recipe.operator, Operator)
    seen = job.shown if is_own else job.observation
    layout, sharp = seen.layout, getattr(job.recipe.operator, "sources", ())
    is_colour = layout.bands == 3 and layout.channel_axis == len(layout.shape) - 1
    plain = Cube(seen.values, layout.channel_axis, rgb=is_colour)
    # Measurements that are no picture have no calibration to hand on.
    source = replace(plain, sources=cube.sources) if cube and is_own else cube or plain
    return replace(source, sources=(*source.sources, *sharp)) if sharp else source


def result_path(source: Cube, image: Any, name: str = "image") -> Path:
    """Beside the source and in its format. With no file, it is a bare name."""
    ending = result_format(source, image if isinstance(image, np.ndarray) else None).ending
    if not source.sources:
        return Path(f"{name}-restored{ending}")
    return source.sources[0].with_name(f"{bare_name(source.sources[0])}-restored{ending}")


def result_type(path: Path, source: Cube, image: Any) -> np.dtype | None:
    """`write`'s ``dtype``: the source's depth, where the name asks for the source's format."""
    ending, dtype = result_format(source, image)
    return dtype if path.name.lower().endswith(ending) else None


def as_shown(path: Path, image: Any, like: Cube, limits: Any) -> tuple[Any, Cube]:
    """Values that a PNG or JPEG cannot hold become 8 bits between these limits of the contrast."""
    held = PICTURE_TYPES.get(path.suffix.lower())
    if held is None or is_photograph(like) or like.data.dtype.name in ("bool", *held):
        return image, like
    low, high = limits
    warnings.warn(
        f"{path.name} holds the picture as it is shown, with {low:.4g} to {high:.4g} in 8 bits. "
        "A .tif keeps the values.",
        stacklevel=2,
    )
    bytes_like = np.broadcast_to(np.uint8(0), like.data.shape)
    like = replace(like, data=bytes_like, scale=None, offset=None, value_unit=None)
    return ((image - low) * (255 / (high - low))).clip(0, 255), like


def result_files(record: Record, cube: Cube | None) -> dict[str, bytes]:
    """For downloads, by their names: the picture with its recipe, and ENVI's header apart."""
    job, result = record.job, record.result
    source = cube_of_result(calibrated(source_of(record, cube), job.recipe.spacing), job)
    name = result_path(source, result.image).name.replace(".zarr", ".tif")
    with tempfile.TemporaryDirectory() as folder:
        write(
            path := Path(folder, name),
            result.image,
            like=source,
            recipe=None if record.stopped else result.stored_recipe,
            channel_axis=result.channel_axis,
            filled=result.filled,
            dtype=result_type(path, source, result.image),
        )
        return {one.name: one.read_bytes() for one in sorted(Path(folder).iterdir())}


def recipe_file(record: Record, cube: Cube | None) -> dict[str, bytes]:
    """For a download, named after the picture."""
    picture = result_path(source_of(record, cube), record.result.image)
    with tempfile.TemporaryDirectory() as folder:
        record.result.stored_recipe.save(path := Path(folder, f"{bare_name(picture)}.toml"))
        return {path.name: path.read_bytes()}
