"""Maps of electron microscopes and spectrometers, through RosettaSciIO; and HyperSpy's files."""

import json
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...data.labels import BandLabels
from .. import provenance
from ..cf import stack_letter
from ..cube import Cube, find_missing, with_steps
from ..entry import chosen
from ..lazy import check_array, stored_array
from ..units import file_wavelengths, is_length, is_time, position_unit, unit_name, unit_symbol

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
    signal = _chosen(path, _signals(path), variable)
    data, metadata, axes = signal["data"], _metadata(signal), _in_array_order(signal)
    is_colour = set(data.dtype.names or ()) >= set("RGB")
    band = None if is_colour else _band_axis(axes)
    data = np.stack([data[colour] for colour in "RGB"], -1) if is_colour else data
    check_array(path, data.shape, data.dtype)
    if band is not None:
        data, spectral = np.moveaxis(data, band, -1), axes.pop(band)
    if len(axes) < 2:
        raise ValueError(
            f"{path} holds {'a line of spectra' if axes else 'one spectrum'}, not a map."
        )
    cube = Cube(data, -1 if data.ndim > len(axes) else None, missing=find_missing(data))
    sources = (path, path.with_suffix(".raw")) if path.suffix.lower() == ".rpl" else (path,)
    cube = replace(cube, rgb=is_colour, sources=sources, format=READERS[path.suffix.lower()][1])
    cube = _placed(cube if band is None else _with_spectrum(cube, spectral, path), axes)
    kept = {key: _plain(metadata[key]) for key in _KEPT if key in metadata}
    if stored := metadata.get("General", {}).get(provenance.KEY):
        cube = provenance.apply_record(cube, json.loads(stored), path)
    own = {} if band is None else {k: spectral[k] for k in ("name", "is_binned") if spectral.get(k)}
    return replace(cube, _hyperspy={"metadata": kept, "axis": own, "axes": axes})


def _signals(path: Path) -> list[dict[str, Any]]:
    name, _, is_lazy = READERS[path.suffix.lower()]
    with path.open("rb") as file:
        if path.suffix.lower() == ".ser" and file.read(2) != b"II":
            raise ValueError(
                f"{path} is no TIA series. An astronomer's SER film is not read: export its frames "
                "as FITS or TIFF."
            )
    read = partial(plugin(name, path).file_reader, str(path), **_OPTIONS.get(name, {}))
    try:
        signals = read(lazy=is_lazy)
    except ValueError as error:
        # DigitalMicrograph's colour pictures can only be read whole.
        if "lazy" not in str(error):
            raise
        signals = read(lazy=False)
    signals = [one for one in signals if hasattr(one.get("data"), "shape")]
    if name == "hspy" and signals:
        _release(path, signals)
    return signals


def _release(path: Path, signals: list[dict[str, Any]]) -> None:
    """RosettaSciIO leaves the file open for its arrays, which locks other programs out."""
    from .hdf5 import read_window

    stored = [
        next(it for it in one["data"].dask.values() if hasattr(it, "file")) for one in signals
    ]
    with stored[0].file:
        for signal, it in zip(signals, stored, strict=True):
            lazy = partial(stored_array, path, it.shape, it.dtype, partial(read_window, it.name))
            signal["data"] = it[...] if it.dtype.names else lazy(it.chunks)


def _metadata(signal: dict[str, Any]) -> dict[str, Any]:
    """With what the reader maps from the maker's own, a step that it leaves to HyperSpy."""

    def child(tree: dict[str, Any], key: str) -> Any:
        return {re.sub(r"\W", "_", k): it for k, it in tree.items()}[re.sub(r"\W", "_", key)]

    metadata = signal.get("metadata", {})
    for source, (target, change) in signal.get("mapping", {}).items():
        # Most of the entries are not in any one file.
        with suppress(LookupError, AttributeError, TypeError, ValueError):
            value = reduce(child, source.split("."), signal["original_metadata"])
            if (value := change(value) if change else value) is not None:
                *groups, leaf = target.split(".")
                reduce(lambda tree, key: tree.setdefault(key, {}), groups, metadata)[leaf] = value
    return metadata


def _chosen(path: Path, signals: list[dict[str, Any]], variable: str | None) -> dict[str, Any]:
    """By its title or number; or else the largest map, which as a rule comes with survey images."""
    titles = [str(one.get("metadata", {}).get("General", {}).get("title", "")) for one in signals]
    if variable is not None or not signals:
        return signals[chosen(path, titles, variable, "signals")]
    kinds = list(map(_kind, signals))
    number = max(range(len(signals)), key=lambda n: (kinds[n], signals[n]["data"].size))
    if kinds.count(kinds[number]) > 1:
        listed = ", ".join(f"{n} {title!r}" for n, title in enumerate(titles))
        warnings.warn(
            f"{path.name} holds {listed}. Number {number} is read; choose another as the variable.",
            stacklevel=2,
        )
    return signals[number]


def _kind(signal: dict[str, Any]) -> tuple[bool, bool]:
    """Whether it has rows and columns, and whether it has a spectrum."""
    has_spectrum = _band_axis(_in_array_order(signal)) is not None
    return signal["data"].ndim - has_spectrum > 1, has_spectrum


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


def _placed(cube: Cube, axes: list[dict[str, Any]]) -> Cube:
    units = [unit_name(one.get("units")) for one in axes]
    names = [stack_letter(str(one.get("name"))) or "Q" for one in axes[:-2]]
    pairs = zip(names, units, strict=False)
    letters = ["T" if is_time(unit) else "Z" if is_length(unit) else k for k, unit in pairs]
    letters = [k if letters.count(k) == 1 else "Q" for k in letters]
    named = {k: (it, unit) for k, it, unit in zip([*letters, *"YX"], axes, units, strict=True)}
    steps = {k: (it.get("scale"), unit) for k, (it, unit) in named.items() if unit and k != "Q"}
    origin = {letter: axis.get("offset") for letter, (axis, _) in named.items()}
    return with_steps(replace(cube, stack_axes="".join(letters)), steps, origin)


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
    return {"wavelengths", "positions", "pixel_size", "stack_steps", "origin", "descending"}


def write_hspy(paths: list[Path], cube: Cube) -> None:
    """The bands are the signal of a map. A picture with none is a signal itself."""
    import dask

    has_bands, own = cube.channel_axis is not None, cube._hyperspy or {}
    axes, letters = [], f"{cube.stack_axes}YX"
    before = own["axes"] if len(own.get("axes", ())) == len(letters) else [{}] * len(letters)
    for letter, size, old in zip(letters, cube.data.shape, before, strict=False):
        step, unit = cube.steps.get(letter, (1, None))
        step = -step if letter in cube.descending else step
        axis = _axis(letter.lower(), np.arange(size), unit_symbol(unit))
        axis |= {"scale": float(step), "offset": float(cube.origin.get(letter, 0))}
        if letter not in cube.steps and old.get("size") == size and "expression" not in old:
            # An angle or uneven positions, for which a cube has no field.
            axis = _axis(letter.lower(), _positions(old), old.get("units"))
        name = old.get("name") if isinstance(old.get("name"), str) else axis["name"]
        axes.append(axis | {"name": name, "navigate": has_bands or letter not in "YX"})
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
    # An open HDF5 file cannot be sent to the workers of a cluster.
    with dask.config.set(scheduler="threads"):
        plugin("hspy", paths[0]).file_writer(str(paths[0]), signal, show_progressbar=False)


def _axis(name: str, places: Any, unit: Any) -> dict[str, Any]:
    axis: dict[str, Any] = {"name": name, "units": unit if unit and isinstance(unit, str) else None}
    step = (places[-1] - places[0]) / max(len(places) - 1, 1) or 1.0
    if np.allclose(np.diff(places), step, rtol=1e-7, atol=0):
        uniform = {"size": len(places), "scale": float(step), "offset": float(places[0])}
        return axis | uniform | {"_type": "UniformDataAxis"}
    return axis | {"_type": "DataAxis", "axis": places}
