"""The files of microscope makers, through whichever bioio plugins are installed."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..cube import Cube, find_missing
from ..lazy import lazy_array
from .ome_xml import optics

_PLUGINS = {".nd2": "nd2", ".czi": "czi", ".lif": "lif", ".dv": "dv", ".r3d": "dv", ".sldy": "sldy"}


def read_microscope(path: Path, variable: str | None = None) -> Cube:
    """Read a scene lazily. `variable` names or numbers it."""
    image = _opened(path)
    scenes = list(image.scenes)
    if variable in scenes or (variable or "").isdigit() or (variable is None and len(scenes) == 1):
        number = scenes.index(variable) if variable in scenes else int(variable or 0)
    else:
        number = len(scenes)
    if number >= len(scenes):
        raise ValueError(
            f"{path} holds the scenes {', '.join(scenes)}. Name or number one with --variable "
            "(variable= in Python)."
        )
    image.set_scene(number)
    sizes = dict(image.dims.items())
    band = next((letter for letter in "SC" if sizes.get(letter, 1) > 1), "")
    stack = "".join(k for k, size in sizes.items() if size > 1 and k not in f"YX{band}")
    order = f"{stack}YX{band}"
    stored = image.get_image_dask_data(order)
    window = partial(_read_window, number, order)
    data = lazy_array(path, stored.shape, stored.dtype, window, stored_chunks=stored.chunksize)
    depth, height, width = image.physical_pixel_sizes
    interval = image.time_interval
    steps = {"Z": (depth, "micrometer"), "T": (interval and interval.total_seconds(), "second")}
    return Cube(
        data,
        channel_axis=-1 if band else None,
        missing=find_missing(data),
        band_names=tuple(map(str, image.channel_names)) if band == "C" else None,
        rgb=band == "S" and sizes[band] == 3,
        stack_axes=stack,
        pixel_size=(float(height), float(width)) if height and width else None,
        pixel_unit="micrometer" if height and width else None,
        format=path.suffix[1:].upper(),
        sources=(path,),
        optics=_optics(image, number),
        stack_steps={k: (float(n), unit) for k, (n, unit) in steps.items() if n and k in stack},
    )


def _optics(image: Any, scene: int) -> dict[str, Any]:
    try:
        return optics(image.ome_metadata.to_xml(), scene)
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


def _read_window(scene: int, order: str, path: Path, index: Any) -> np.ndarray:
    image = _opened(path)
    image.set_scene(scene)
    return np.asarray(image.get_image_dask_data(order)[index].compute(scheduler="synchronous"))
