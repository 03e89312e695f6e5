"""Layers on another grid than their source's: results, back-projections and mosaics' planes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from ...data.axes import Layout
from ...explorer.record import LayerJob
from ...explorer.sampling import cube_of_result, factor_of
from ...io.cube import Cube
from ...operators.sampling.base import Sampling
from ...operators.sampling.bayer import Bayer
from ...operators.sampling.fusion import Fusion
from ...operators.sampling.own import Operator
from ...recipe.cubes import like_measured
from ...recipe.job import Job
from .facts import (
    PIXEL_STEP,
    band_axis,
    file_of,
    full_data,
    layer_like,
    layout_of,
    mask_of,
    placement,
    spatial_axes,
    values_of,
)

#: In a layer's metadata: the sampling that it came from, and what a back-projection is made of.
SAMPLING, MEASUREMENTS = "imlfista_sampling", "measurements"


def stated_sampling(layer: Image | None) -> Sampling | None:
    return None if layer is None else layer.metadata.get(SAMPLING)


def mosaic_of(layer: Image) -> str | None:
    """The Bayer pattern that its file states."""
    cube = layer.metadata.get("cube")
    is_whole = isinstance(cube, Cube) and cube.channel_axis is None and band_axis(layer) is None
    return cube.mosaic if is_whole else None


def map_of(layer: Image) -> Any:
    """Its file's place on a map, while it has that file's rows and columns."""
    cube = layer.metadata.get("cube")
    is_whole = isinstance(cube, Cube) and cube.picture_shape == layout_of(layer).plane
    return cube.map_info if is_whole else None


def can_sharpen(sharp: Image, cube: Image) -> bool:
    """Whether its pixels are finer. A run then says what else may be amiss."""
    if layout_of(sharp).stack or sharp.metadata.get("role") == "restored":
        return False
    fine, coarse = (getattr(map_of(one), "pixel_size", None) for one in (sharp, cube))
    if fine and coarse:
        return bool(fine[0] < coarse[0])
    return bool(np.divide(layout_of(sharp).plane, layout_of(cube).plane).min() > 1)


def fusion_with(sharp: Image) -> Fusion:
    files = getattr(sharp.metadata.get("cube"), "sources", None) or filter(None, [file_of(sharp)])
    facts = {"missing": mask_of(sharp), "map_info": map_of(sharp)}
    cube = Cube(values_of(sharp), band_axis(sharp), sources=tuple(map(Path, files)), **facts)
    return Fusion(cube).changed(name=sharp.name)


def simulated_sharp_layer(clean: Image, sharp: np.ndarray) -> Image:
    """From a picture that is grey, or has three bands last."""
    place = {name: np.asarray(it)[spatial_axes(clean)] for name, it in placement(clean).items()}
    facts = {"role": "observed", "channel_axis": 2 if sharp.ndim == 3 else None}
    options = {"units": clean.units[-2:], "contrast_limits": clean.contrast_limits, **place}
    return Image(sharp, name="Sharp picture", rgb=sharp.ndim == 3, metadata=facts, **options)


def back_projection(
    measurements: Any, missing: Any, own: Operator, name: str, files: tuple[Path, ...]
) -> Image:
    """The picture that stands for measurements, which need be none. They came from ``files``."""
    shown = Job.of(measurements, missing=missing, operator=own).shown
    values, axis = shown.values, shown.layout.channel_axis
    is_colour = axis == 2 and shown.layout.bands == 3
    if axis is not None and not is_colour:
        values, axis = np.moveaxis(values, axis, 0), 0
    facts = {SAMPLING: own, MEASUREMENTS: np.ma.masked_array(measurements, missing)}
    facts |= {"channel_axis": axis, "cube": Cube(values, axis, rgb=is_colour, sources=files)}
    low, high = float(values.min()), float(values.max())
    limits = (low, high) if low < high else None
    name = f"{name}, back-projected"
    return Image(values, name=name, rgb=is_colour, metadata=facts, contrast_limits=limits)


def whole_squares(values: Any, channel_axis: int | None, sampling: Sampling) -> Any:
    """Without the last rows and columns that fill no measured pixel."""
    key = [slice(None)] * values.ndim
    for axis in Layout.of(values.shape, channel_axis).plane_axes:
        key[axis] = slice(values.shape[axis] // sampling.factor * sampling.factor)
    return values[tuple(key)]


def measured_layer(
    sampling: Sampling, clean: Image, data: Any, *, metadata: dict[str, Any], **options: Any
) -> Image:
    """`layer_like`, for what a sampling makes of the `whole_squares` of a layer."""
    files = tuple(map(Path, filter(None, [file_of(clean)])))
    plain = Cube(values_of(clean), band_axis(clean), rgb=clean.rgb, sources=files)
    cube, factor = clean.metadata.get("cube") or plain, sampling.factor
    cube = replace(cube, data=whole_squares(cube.data, cube.channel_axis, sampling), alpha=None)
    facts = {SAMPLING: sampling, "cube": like_measured(cube, sampling)}
    facts[PIXEL_STEP] = clean.metadata.get(PIXEL_STEP, 1) * factor
    if isinstance(sampling, Bayer):
        facts["channel_axis"], options["rgb"] = None, False
    options |= placement(clean, step=(factor, factor))
    return layer_like(clean, data, metadata=facts | metadata, **options)


def is_in_colour(job: LayerJob) -> bool:
    """Whether the result's layer is."""
    return bool(job.layer.rgb) or isinstance(job.recipe.operator, Bayer)


def result_placement(
    job: LayerJob, step: Sequence[float] = (1, 1), origin: Sequence[float] = (0, 0)
) -> dict[str, Any]:
    """`placement`, with both arguments in the result's pixels."""
    factor = factor_of(job)
    return placement(
        job.layer, step=[it / factor for it in step], origin=[it / factor for it in origin]
    )


def result_facts(job: LayerJob) -> dict[str, Any]:
    """The metadata in which a result's layer differs from its source's."""
    source, sampling = job.layer, job.recipe.operator
    if not sampling or isinstance(sampling, Operator):
        return {}
    facts = {"channel_axis": job.result_layout.channel_axis}
    facts[PIXEL_STEP] = source.metadata.get(PIXEL_STEP, 1) / sampling.factor
    cube = source.metadata.get("cube")
    return facts | ({"cube": cube_of_result(cube, job)} if isinstance(cube, Cube) else {})


def laid_out(job: LayerJob, values: Any) -> Any:
    """A person's operator has the bands where they like, and a layer has them first."""
    axis, count = job.result_layout.channel_axis, len(job.result_layout.shape)
    if isinstance(job.recipe.operator, Operator) and axis is not None and not job.layer.rgb:
        return np.moveaxis(values, axis - count, -count)
    return values


def result_layer(
    job: LayerJob, data: Any, *, metadata: dict[str, Any] | None = None, **options: Any
) -> Image:
    """`layer_like`, on the result's grid."""
    options = {"rgb": is_in_colour(job)} | result_placement(job) | options
    return layer_like(job.layer, data, metadata=result_facts(job) | (metadata or {}), **options)


def result_alpha(job: LayerJob) -> Any:
    """The source's transparency, with its last axis."""
    alpha, sampling = full_data(job.layer)[..., 3:], job.recipe.operator
    layout = replace(job.observation.layout, shape=alpha.shape)
    return sampling.enlarged(alpha, layout) if sampling else alpha
