"""The samples as napari layers, for File > Open Sample."""

from ... import samples
from ...explorer.ways import WAY, way_of
from .files import LayerData


def clean_photograph() -> list[LayerData]:
    return _as_layers(samples.photograph(), "Photograph")


def blurred_photograph() -> list[LayerData]:
    return _as_layers(samples.blurred_photograph(), "Blurred photograph")


def incomplete_photograph() -> list[LayerData]:
    return _as_layers(samples.incomplete_photograph(), "Incomplete photograph")


def indian_pines() -> list[LayerData]:
    return _as_layers(samples.indian_pines(), "Indian Pines")


def cell_stack() -> list[LayerData]:
    return _as_layers(samples.cell_stack(), "Cell stack")


def _as_layers(sample: samples.Sample, name: str) -> list[LayerData]:
    keys = ("channel_axis", "wavelengths", "psf", "missing", "reference")
    facts = {key: value for key in keys if (value := getattr(sample, key)) is not None}
    facts[WAY] = way_of(sample)
    options = {"name": name, "rgb": sample.channel_axis == -1, "metadata": facts}
    if sample.spacing is not None:
        facts["channel_axis"] = None
        options |= {"scale": sample.spacing, "units": ("micrometer",) * 3}
    return [(sample.image, options, "image")]
