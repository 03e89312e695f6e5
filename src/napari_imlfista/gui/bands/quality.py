"""Noise, residual and SNR of each band. No Qt."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...api import estimate_noise, residual
from ...data.blocks import central
from ...pipeline.recipe import Recipe
from .cube import CubeReader

_MOST_VALUES = 10_000_000


@dataclass(frozen=True)
class Quality:
    """Named curves over the bands, measured on `window` (rows, columns) at the cube's centre."""

    errors: dict[str, np.ndarray]
    snr: dict[str, np.ndarray]
    window: tuple[int, ...]


def measure_bands(
    observed: CubeReader,
    restored: CubeReader | None,
    reference: CubeReader | None,
    index: tuple[int, ...],
    recipe: dict[str, Any] | None,
) -> Quality:
    """The residual needs the `recipe` behind `restored`, for its blur."""
    pixels = max(_MOST_VALUES // observed.layout.bands, 1)
    rows, columns = central([slice(0, n) for n in observed.layout.plane], pixels)
    seen = observed.read(index, rows, columns)
    if np.isnan(seen).all():
        raise ValueError("Every value that was to be measured is missing.")
    noise = estimate_noise(seen, channel_axis=0)
    errors = {"noise": np.where(np.isnan(seen).all(axis=(1, 2)), np.nan, noise)}
    pictures = {"observed": seen}
    if restored is not None and restored.layout == observed.layout:
        pictures["restored"] = restored.read(index, rows, columns)
        if recipe is not None:
            psf = Recipe.from_dict(recipe).options()["psf"]
            left = _residual(seen, pictures["restored"], psf, observed.layout.plane)
            errors["residual"] = _rms(left)
    if reference is None:
        signal = np.sqrt(np.maximum(_rms(seen) ** 2 - noise**2, 0))
        return Quality(errors, {"observed, estimated": _decibels(signal, noise)}, seen.shape[1:])
    clean, snr = reference.read(index, rows, columns), {}
    for name, picture in pictures.items():
        error = picture - clean
        snr[name] = _decibels(_rms(np.where(np.isnan(error), np.nan, clean)), _rms(error))
    return Quality(errors, snr, seen.shape[1:])


def _residual(seen: np.ndarray, restored: np.ndarray, psf: Any, plane: tuple[int, ...]) -> Any:
    left = residual(seen, np.nan_to_num(restored), psf=psf, channel_axis=0)
    left = np.where(np.isnan(seen), np.nan, left)
    if psf is None:
        return left
    # Where the window was cut from the cube, its rim was blurred with pixels that are not in it.
    reach = max(max(np.shape(one)) for one in (psf if isinstance(psf, list) else [psf])) // 2
    rows, columns = (
        slice(reach, size - reach) if 2 * reach < size < whole else slice(None)
        for size, whole in zip(seen.shape[1:], plane, strict=True)
    )
    return left[:, rows, columns]


def _rms(values: np.ndarray) -> np.ndarray:
    counts = np.count_nonzero(~np.isnan(values), axis=(1, 2))
    energy = np.array([np.nansum(np.square(band, dtype=float)) for band in values])
    return np.sqrt(energy / np.where(counts, counts, np.nan))


def _decibels(signal: np.ndarray, error: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 20 * np.log10(signal / error)
