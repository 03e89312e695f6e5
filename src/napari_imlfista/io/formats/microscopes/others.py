"""Any other maker's files, through whichever bioio plugins are installed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...cube import Cube
from ...entry import chosen
from ..ome_xml import read_optics
from .acquisition import Acquisition, ReadFrame

_PLUGINS = {".dv": "dv", ".r3d": "dv", ".sldy": "sldy"}


def read_other(path: Path, variable: str | None = None) -> Cube:
    image = _opened(path)
    image.set_scene(scene := chosen(path, list(image.scenes), variable))
    interval = image.time_interval
    steps = dict(zip("ZYX", image.physical_pixel_sizes, strict=True))
    return Acquisition(
        sizes=dict(image.dims.items()),
        dtype=image.dtype,
        frames=partial(_frames, scene),
        steps=steps | {"T": interval and interval.total_seconds()},
        channel_names=list(map(str, image.channel_names)),
        optics=_optics(path, image, scene),
    ).cube(path)


def _optics(path: Path, image: Any, scene: int) -> dict[str, Any]:
    try:
        return read_optics(image.ome_metadata.to_xml(), scene, path.name)
    except Exception:
        # Not every plugin has OME metadata, and each fails in its own way. The values do without.
        return {}


def _opened(path: Path) -> Any:
    plugin = _PLUGINS.get(path.suffix.lower(), "bioformats")
    remedy = f"To read {path.name}, install its reader: pip install bioio bioio-{plugin}"
    try:
        from bioio import BioImage
        from bioio_base.exceptions import UnsupportedFileFormatError
    except ImportError:
        raise ValueError(remedy) from None
    try:
        return BioImage(path)
    except UnsupportedFileFormatError:
        raise ValueError(f"{remedy}. If that is installed, the file is damaged.") from None


@contextmanager
def _frames(scene: int, path: Path) -> Iterator[ReadFrame]:
    image = _opened(path)
    image.set_scene(scene)
    axes = "YXS" if dict(image.dims.items()).get("S", 1) > 1 else "YX"

    def read(at: Mapping[str, int], rows: slice, columns: slice) -> np.ndarray:
        frame = image.get_image_dask_data(axes, **at)[rows, columns]
        return np.asarray(frame.compute(scheduler="synchronous"))

    yield read
