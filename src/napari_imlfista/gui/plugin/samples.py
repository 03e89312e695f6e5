"""The samples as napari layers, for File > Open Sample."""

from typing import Any

from napari_imlfista import samples

LayerData = tuple[Any, dict[str, Any], str]


def clean_photograph() -> list[LayerData]:
    return _as_layers(samples.photograph(), "Photograph")


def blurred_photograph() -> list[LayerData]:
    return _as_layers(samples.blurred_photograph(), "Blurred photograph")


def incomplete_photograph() -> list[LayerData]:
    return _as_layers(samples.incomplete_photograph(), "Incomplete photograph")


def indian_pines() -> list[LayerData]:
    return _as_layers(samples.indian_pines(), "Indian Pines")


def _as_layers(sample: samples.Sample, name: str) -> list[LayerData]:
    known = {
        "channel_axis": sample.channel_axis,
        "wavelengths": sample.wavelengths,
        "psf": sample.psf,
        "missing": sample.missing,
        "reference": sample.reference,
    }
    options = {
        "name": name,
        "rgb": sample.channel_axis == -1,
        "metadata": {key: value for key, value in known.items() if value is not None},
    }
    return [(sample.image, options, "image")]
