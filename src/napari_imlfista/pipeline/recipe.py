"""The settings of a restoration as one value, and as a versioned TOML file."""

from __future__ import annotations

import difflib
import math
import os
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from .. import regularizers
from ..data.inputs import checked_flaw
from ..io.atomic import replacing
from ..io.side_files import is_psf_spec, parse_psf, read_mask, read_psf
from ..io.text import read_text
from ..operators.psf import clean_psf, resampled_psf
from ..settings.declaration import AUTOMATIC, configure, settings_of
from ..solver.settings import Solver

VERSION = 1
FLAWS = ("fill", "saturation", "hot_pixels")
BOUNDARIES = ("auto", "reflect", "unknown")


@dataclass(frozen=True)
class Recipe:
    """The settings of `restore`, shared by the library, the command and the dock.

    Fields mean what `restore`'s arguments mean, with these additions.

    Attributes
    ----------
    psf : str, 2-D array, list of 2-D arrays or None
        A string is "gaussian:SIZE,SIGMA", "disk:RADIUS" or "motion:LENGTH,ANGLE".
    clean_psf : bool
        Pass the PSF through `clean_psf` first.
    mask : str or None
        A file that is non-zero where values are unknown.
    tile : int or None
        The side of a tile. None restores the picture whole where it fits in memory.
    """

    psf: Any = None
    clean_psf: bool = False
    mask: str | None = None
    boundary: str = "auto"
    regularizer: Any = "tv"
    weight: float | str = "auto"
    noise: Any = None
    channel_axis: int | str | None = "auto"
    wavelengths: Any = None
    data_range: Any = None
    bounds: tuple[float | None, float | None] | None = None
    solver: Solver | None = None
    tile: int | None = None
    fill: Any = None
    saturation: Any = None
    hot_pixels: Any = None
    psf_spacing: Any = None

    def __post_init__(self) -> None:
        if self.boundary not in BOUNDARIES:
            raise ValueError(f"boundary must be one of {BOUNDARIES}, not {self.boundary!r}.")
        if not isinstance(self.clean_psf, bool):
            raise ValueError(f"clean_psf must be true or false, not {self.clean_psf!r}.")
        if not isinstance(self.mask, str | os.PathLike | None):
            raise ValueError("mask must be the path of a file.")
        if not isinstance(self.solver, Solver | None):
            raise ValueError(f"solver must be a Solver, not {self.solver!r}.")
        # Plain, immutable values: recipes then compare equal and survive TOML and JSON.
        plain = {
            "psf": _plain_psf(self.psf),
            "mask": None if self.mask is None else os.fspath(self.mask),
            "regularizer": regularizers.resolve(self.regularizer),
            "weight": _weight(self.weight),
            "noise": _amounts("noise", self.noise, allow_zero=True),
            "channel_axis": _channel_axis(self.channel_axis),
            "wavelengths": _amounts(
                "wavelengths", None if self.wavelengths is None else np.ravel(self.wavelengths)
            ),
            "data_range": _amounts("data_range", self.data_range),
            "bounds": _bounds(self.bounds),
            "solver": self.solver or Solver(),
            "tile": _tile(self.tile),
            "psf_spacing": _amounts("psf_spacing", self.psf_spacing),
        } | {name: checked_flaw(name, getattr(self, name)) for name in FLAWS}
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    def options(self) -> dict[str, Any]:
        """Return keyword arguments for `restore`, `iterate` or `restore_tiled`.

        `channel_axis`, `wavelengths` and `missing` describe the image, so they are present
        only where the recipe sets them. `tile` is not included.
        """
        names = ("boundary", "regularizer", "weight", "noise", "data_range", "bounds", "solver")
        options = {"psf": self._kernels()} | {name: getattr(self, name) for name in names + FLAWS}
        if self.channel_axis != "auto":
            options["channel_axis"] = self.channel_axis
        if self.wavelengths is not None:
            options["wavelengths"] = np.array(self.wavelengths)
        if self.mask is not None:
            options["missing"] = read_mask(self.mask)
        return options

    def for_spacing(self, spacing: tuple[float, float] | None) -> Recipe:
        """The recipe for an image of this pixel size, in micrometres. It warns of any change."""
        kernels = self._kernels()
        if spacing is None or self.psf_spacing is None or kernels is None:
            return self
        factors = np.divide(spacing, self.psf_spacing)
        if np.allclose(factors, 1, atol=0.03):
            return self
        own, wanted = np.mean(self.psf_spacing), np.mean(spacing)
        sizes = f"The PSF's pixel size is {own:.3g} µm and the image's {wanted:.3g} µm"
        if max(factors.max(), 1 / factors.min()) > 10:
            warnings.warn(
                f"{sizes}. One is likely wrong, so the PSF is used as it is.", stacklevel=2
            )
            return self
        warnings.warn(f"{sizes}, so the PSF was resampled.", stacklevel=2)
        psf = (
            [resampled_psf(k, factors) for k in kernels]
            if isinstance(kernels, list)
            else resampled_psf(kernels, factors)
        )
        return replace(self, psf=psf, clean_psf=False, psf_spacing=spacing)

    def _kernels(self) -> np.ndarray | list[np.ndarray] | None:
        if self.psf is None:
            return None
        prepare: Any = clean_psf if self.clean_psf else np.asarray
        if isinstance(self.psf, str):
            return prepare(parse_psf(self.psf))
        if isinstance(self.psf[0][0], tuple):
            return [prepare(np.array(kernel)) for kernel in self.psf]
        return prepare(np.array(self.psf))

    def to_dict(self) -> dict[str, Any]:
        """Return the recipe as numbers, strings, lists and dicts, as its file holds it."""
        table = {"version": VERSION} | {f.name: _lists(getattr(self, f.name)) for f in fields(self)}
        table["regularizer"] = {
            "name": regularizers.name_of(self.regularizer),
            **settings_of(self.regularizer),
        }
        table["solver"] = settings_of(self.solver)
        if self.channel_axis is None:
            table["channel_axis"] = "none"
        if self.bounds is not None:
            table["bounds"] = ["none" if bound is None else bound for bound in self.bounds]
        return {key: value for key, value in table.items() if value is not None}

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Recipe:
        """Build a recipe from what `to_dict` returned. Keys that are left out take defaults."""
        values = dict(table)
        _check_version(values.pop("version", None))
        _check_keys(values, [f.name for f in fields(cls)])
        for name in ("psf", "mask", "noise", "wavelengths", "data_range", "bounds", "tile"):
            if isinstance(values.get(name), str) and values[name].lower() in AUTOMATIC:
                del values[name]
        if isinstance(values.get("regularizer"), Mapping):
            settings = dict(values["regularizer"])
            default = regularizers.resolve(settings.pop("name", "tv"))
            values["regularizer"] = configure(default, settings)
        if isinstance(values.get("solver"), Mapping):
            settings = dict(values["solver"])
            paper = settings.pop("paper", False)
            if not isinstance(paper, bool):
                raise ValueError(f"paper must be true or false, not {paper!r}.")
            values["solver"] = configure(Solver.paper() if paper else Solver(), settings)
        return cls(**values)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the recipe as TOML. An existing file is replaced only with `overwrite`."""
        path = Path(path)
        table = self.to_dict()
        if self.mask is not None:
            table["mask"] = _seen_from(path.resolve().parent, Path(self.mask).resolve())
        with replacing([path], overwrite=overwrite) as (draft,):
            draft.write_text(tomli_w.dumps(table), encoding="utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Recipe:
        """Read a recipe. The PSF and mask files that it names are relative to its folder."""
        path = Path(path)
        text = read_text(path)
        try:
            table = tomllib.loads(text)
            _check_version(table.get("version"))
            psf = table.get("psf")
            if isinstance(psf, str) and psf.lower() not in AUTOMATIC and not is_psf_spec(psf):
                table["psf"], table["psf_spacing"] = read_psf(path.parent / psf)
            recipe = cls.from_dict(table)
        except tomllib.TOMLDecodeError as error:
            raise ValueError(f"{path} is not a recipe in TOML: {error}.") from error
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        if recipe.mask is None:
            return recipe
        return replace(recipe, mask=str((path.parent / recipe.mask).resolve()))


def _seen_from(folder: Path, target: Path) -> str:
    inside = target.is_relative_to(folder)
    return (target.relative_to(folder) if inside else target).as_posix()


def _check_version(version: Any) -> None:
    if not _is_whole(version) or version < 1:
        raise ValueError(f"A recipe must state its format with the line `version = {VERSION}`.")
    if version > VERSION:
        raise ValueError(
            f"This recipe has version {version}, and this release reads up to version {VERSION}. "
            "Upgrade napari-imlfista."
        )


def _check_keys(given: Iterable[str], known: list[str]) -> None:
    for key in given:
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"It takes: {', '.join(known)}."
            raise ValueError(f"A recipe has no setting {key!r}. {hint}")


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _lists(value: Any) -> Any:
    return [_lists(item) for item in value] if isinstance(value, tuple) else value


def _plain_psf(psf: Any) -> Any:
    if psf is None:
        return None
    if isinstance(psf, str):
        parse_psf(psf)
        return psf
    try:
        per_band = isinstance(psf, list | tuple) and np.ndim(psf[0]) == 2
        kernels = [np.asarray(kernel, dtype=float) for kernel in (psf if per_band else [psf])]
    except (TypeError, ValueError, IndexError):
        kernels = []
    if not kernels or any(k.ndim != 2 or k.size == 0 or not np.isfinite(k).all() for k in kernels):
        raise ValueError("psf must be a 2-D array of finite numbers, or a list of one per band.")
    plain = tuple(tuple(map(tuple, kernel.tolist())) for kernel in kernels)
    return plain if per_band else plain[0]


def _weight(weight: Any) -> float | str:
    if isinstance(weight, str) and weight == "auto":
        return weight
    if not _is_number(weight) or not 0 <= weight < math.inf:
        raise ValueError(f'weight must be "auto" or a number that is not negative, not {weight!r}.')
    return float(weight)


def _amounts(name: str, value: Any, *, allow_zero: bool = False) -> Any:
    if value is None:
        return None
    several = isinstance(value, list | tuple) or np.ndim(value) > 0
    items = list(value) if several else [np.asarray(value).item()]
    if not items:
        raise ValueError(f"{name} is an empty list.")
    for item in items:
        if not (_is_number(item) and 0 <= item < math.inf and (allow_zero or item > 0)):
            raise ValueError(f"{name} takes positive numbers, not {item}.")
    return tuple(map(float, items)) if several else float(items[0])


def _channel_axis(axis: Any) -> int | str | None:
    if _is_whole(axis):
        return int(axis)
    if axis not in (None, "none", "auto"):
        raise ValueError(f'channel_axis must be a whole number, "auto" or "none", not {axis!r}.')
    return "auto" if axis == "auto" else None


def _bounds(bounds: Any) -> tuple[float | None, float | None] | None:
    if bounds is None:
        return None
    pair = list(bounds) if isinstance(bounds, list | tuple | np.ndarray) else []
    if len(pair) != 2 or not all(_is_number(end) or end in (None, "none") for end in pair):
        raise ValueError(f'bounds must be [low, high], each a number or "none", not {bounds!r}.')
    low, high = (
        None if end in (None, "none", open_end) else float(end)
        for end, open_end in zip(pair, (-math.inf, math.inf), strict=True)
    )
    if low is not None and high is not None and low > high:
        raise ValueError(f"The low bound, {low:g}, is above the high bound, {high:g}.")
    return None if low is None and high is None else (low, high)


def _tile(tile: Any) -> int | None:
    if tile is not None and not (_is_whole(tile) and tile > 0):
        raise ValueError(f"tile must be a positive whole number of pixels, not {tile!r}.")
    return None if tile is None else int(tile)
