"""Maps of electron microscopes and spectrometers, through RosettaSciIO; and HyperSpy's files."""

import json
import warnings
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...data.labels import BandLabels
from .. import provenance
from ..cube import Cube, find_missing
from ..lazy import check_array
from ..units import convert, file_wavelengths, is_length, position_unit, unit_name, unit_symbol

#: Each ending's module, its format's name, and whether it is read lazily.
READERS = {
    ".hspy": ("hspy", "HyperSpy", True),
    ".dm3": ("digitalmicrograph", "DigitalMicrograph", True),
    ".dm4": ("digitalmicrograph", "DigitalMicrograph", True),
    ".bcf": ("bruker", "Bruker", True),
    ".spd": ("edax", "EDAX", True),
    ".emd": ("emd", "EMD", False),
    ".ser": ("tia", "TIA", False),
    ".emi": ("tia", "TIA", False),
    ".pts": ("jeol", "JEOL", False),
    ".rpl": ("ripple", "Ripple", True),
    ".wdf": ("renishaw", "Renishaw", False),
    ".xml": ("jobinyvon", "LabSpec", False),
    ".tvf": ("trivista", "TriVista", False),
    ".sur": ("digitalsurf", "Digital Surf", False),
}
# JEOL's counts would be summed in bytes, and overflow.
_OPTIONS: dict[str, dict[str, Any]] = {"jeol": {"SI_dtype": np.uint16}}
_KEPT = ("Acquisition_instrument", "Sample", "Signal")


def plugin(name: str, path: Path) -> Any:
    try:
        return import_module(f"rsciio.{name}")
    except ImportError:
        raise ValueError(
            f'{path.name} needs RosettaSciIO: pip install "napari-imlfista[spectrometers]"'
        ) from None


def read_map(path: Path, variable: str | None = None) -> Cube:
    name, title, is_lazy = READERS[path.suffix.lower()]
    signals = plugin(name, path).file_reader(str(path), lazy=is_lazy, **_OPTIONS.get(name, {}))
    signal = _chosen(path, signals, variable)
    data, metadata = signal["data"], signal.get("metadata", {})
    check_array(path, data.shape, data.dtype)
    axes = _in_array_order(signal)
    band = _band_axis(axes)
    if band is not None:
        data, spectral = np.moveaxis(data, band, -1), axes.pop(band)
    if len(axes) < 2:
        raise ValueError(
            f"{path} holds {'a line of spectra' if axes else 'one spectrum'}, not a map."
        )
    cube = Cube(data, None if band is None else -1, missing=find_missing(data), format=title)
    cube = replace(cube, sources=(path, *_data_beside(path)), stack_axes="Q" * (len(axes) - 2))
    cube = _placed(cube if band is None else _with_spectrum(cube, spectral, path), *axes[-2:])
    kept = {key: _plain(metadata[key]) for key in _KEPT if key in metadata}
    if stored := metadata.get("General", {}).get(provenance.KEY):
        cube = provenance.apply_record(cube, json.loads(stored), path)
    own = {} if band is None else {k: spectral[k] for k in ("name", "is_binned") if spectral.get(k)}
    return replace(cube, _hyperspy={"metadata": kept, "axis": own})


def _data_beside(path: Path) -> list[Path]:
    return [path.with_suffix(".raw")] if path.suffix.lower() == ".rpl" else []


def _chosen(path: Path, signals: list[dict[str, Any]], variable: str | None) -> dict[str, Any]:
    """By its title or number; or else the largest map, which as a rule comes with survey images."""
    signals = [one for one in signals if hasattr(one.get("data"), "shape")]
    if not signals:
        raise ValueError(f"{path} holds no data.")
    titles = [str(one.get("metadata", {}).get("General", {}).get("title", "")) for one in signals]
    listed = ", ".join(f"{number} {title!r}" for number, title in enumerate(titles))
    if variable is None:
        number = int(np.argmax([one["data"].size * (one["data"].ndim > 1) for one in signals]))
        if sum(one["data"].ndim == signals[number]["data"].ndim for one in signals) > 1:
            warnings.warn(
                f"{path.name} holds {listed}. Number {number} is read; choose another as the "
                "variable.",
                stacklevel=2,
            )
        return signals[number]
    for number, title in enumerate(titles):
        if variable in (title, str(number)):
            return signals[number]
    raise ValueError(f"{path} has no {variable!r}. It holds {listed}.")


def _in_array_order(signal: dict[str, Any]) -> list[dict[str, Any]]:
    axes, shape = list(signal.get("axes") or ()), signal["data"].shape
    if all("index_in_array" in one for one in axes):
        axes.sort(key=lambda one: one["index_in_array"])
    axes = axes if len(axes) == len(shape) else [{} for _ in shape]
    return [one | {"size": size} for one, size in zip(axes, shape, strict=True)]


def _band_axis(axes: list[dict[str, Any]]) -> int | None:
    """The one axis of a spectrum; or that of a series of pictures, if it is a spectral one."""
    own = [n for n, one in enumerate(axes) if not one.get("navigate", False)]
    spectral = [
        number
        for number, one in enumerate(axes)
        if position_unit(one.get("units")) or "wavelength" in str(one.get("name")).lower()
    ]
    return next(iter(own if len(own) == 1 else spectral), None)


def _positions(axis: dict[str, Any]) -> np.ndarray | None:
    if axis.get("axis") is not None:
        return np.asarray(axis["axis"], float)
    if "expression" in axis:
        warnings.warn("An axis that is given by a formula is ignored.", stacklevel=2)
        return None
    return float(axis.get("offset", 0)) + float(axis.get("scale", 1)) * np.arange(axis["size"])


def _with_spectrum(cube: Cube, axis: dict[str, Any], path: Path) -> Cube:
    positions, unit = _positions(axis), axis.get("units")
    if positions is None or not isinstance(unit, str) or unit in ("", "<undefined>"):
        return cube
    if is_length(unit_name(unit)):
        return replace(cube, wavelengths=file_wavelengths(positions, unit, cube.bands, path.name))
    return replace(cube, positions=positions, position_unit=position_unit(unit) or unit)


def _placed(cube: Cube, rows: dict[str, Any], columns: dict[str, Any]) -> Cube:
    own, unit = (unit_name(one.get("units")) for one in (rows, columns))
    if not (is_length(own) and is_length(unit) and rows.get("scale") and columns.get("scale")):
        return cube
    height, top = (convert(float(rows.get(key, 0)), own, unit) for key in ("scale", "offset"))
    width, left = (float(columns.get(key, 0)) for key in ("scale", "offset"))
    return replace(
        cube, pixel_size=(abs(height), abs(width)), pixel_unit=unit, origin={"Y": top, "X": left}
    )


def _plain(value: Any) -> Any:
    """Without what would not hold for a result, or cannot be copied."""
    if isinstance(value, dict):
        kinds = dict | str | int | float | list | np.generic
        kept = {
            k: it for k, it in value.items() if isinstance(it, kinds) and k != "Noise_properties"
        }
        return {key: _plain(it) for key, it in kept.items()}
    return value


def holds(path: Path, cube: Cube) -> set[str]:
    return {"wavelengths", "positions", "pixel_size", "origin"}


def write_hspy(paths: list[Path], cube: Cube) -> None:
    """The bands are the signal of a map. A picture with none is a signal itself."""
    has_bands, own = cube.channel_axis is not None, cube._hyperspy or {}
    axes = []
    for letter, size in zip(f"{cube.stack_axes}YX", cube.data.shape, strict=False):
        step, unit = cube.steps.get(letter, (1, None))
        places = cube.origin.get(letter, 0) + step * np.arange(size + 1)
        axis = _axis(letter.lower(), places, unit_symbol(unit)) | {"size": size}
        axes.append(axis | {"navigate": has_bands or letter not in "YX"})
    if has_bands:
        labels = BandLabels.of(cube.bands, cube.wavelengths, cube)
        axis = _axis(labels.title.split()[0].capitalize(), labels.positions, labels.unit)
        axes.append(axis | own.get("axis", {}) | {"navigate": False})
    general = {"title": "", provenance.KEY: json.dumps(provenance.make_record(cube))}
    signal = {
        "data": cube.data,
        "axes": axes,
        "metadata": {"Signal": {"signal_type": ""}}
        | own.get("metadata", {})
        | {"General": general},
        "attributes": {"_lazy": False},
        "package_info": {"package": "", "package_version": ""},
        **{
            key: {} for key in ("original_metadata", "tmp_parameters", "learning_results", "models")
        },
    }
    plugin("hspy", paths[0]).file_writer(str(paths[0]), signal, show_progressbar=False)


def _axis(name: str, places: np.ndarray, unit: str) -> dict[str, Any]:
    axis: dict[str, Any] = {"name": name, "units": unit or None}
    step = (places[-1] - places[0]) / max(len(places) - 1, 1) or 1.0
    if np.allclose(np.diff(places), step, rtol=1e-7, atol=0):
        uniform = {"size": len(places), "scale": float(step), "offset": float(places[0])}
        return axis | uniform | {"_type": "UniformDataAxis"}
    return axis | {"_type": "DataAxis", "axis": places}
