"""Colour pictures made of three bands. No Qt."""

import numpy as np

from ...data.labels import BandLabels
from ...explorer.bands.reader import CubeReader

WHOLE_RANGE = "False colour: whole range"
# The wavelengths, in nanometres, that are shown as red, green and blue.
PRESETS = {
    "True colour": (640.0, 550.0, 460.0),
    "False colour: near infrared": (850.0, 650.0, 550.0),
    "False colour: short-wave infrared": (2200.0, 850.0, 550.0),
}
_FARTHEST_BAND_NM = 50
_STRETCH_PERCENTILES = (2, 98)
_LONGEST_SIDE = 4096


def presets_for(labels: BandLabels) -> dict[str, tuple[float, ...]]:
    """The presets that a cube has bands for, as positions along its axis."""
    positions = labels.positions
    within_reach = {
        name: wanted
        for name, wanted in PRESETS.items()
        if labels.unit == "nm"
        and all(abs(positions - one).min() <= _FARTHEST_BAND_NM for one in wanted)
    }
    spread = np.sort(positions)[[-1, len(positions) // 2, 0]]
    return within_reach | {WHOLE_RANGE: tuple(spread.tolist())}


def compose(
    cube: CubeReader, scaled_like: CubeReader, index: tuple[int, ...], bands: list[int]
) -> tuple[np.ndarray, int]:
    """Return a uint8 RGB picture, and how many observed pixels lie between two of its own.

    Each band is stretched as it would be in `scaled_like`, so that composites can be compared.
    Missing values are black.
    """
    channels = []
    for band in bands:
        values = _band(cube, index, band)
        model = values if scaled_like is cube else _band(scaled_like, index, band)
        model = values if np.isnan(model).all() else model
        known = model[~np.isnan(model)]
        low, high = np.percentile(known, _STRETCH_PERCENTILES) if known.size else (0, 1)
        stretched = np.nan_to_num((values - low) / ((high - low) or 1)).clip(0, 1)
        channels.append(np.rint(255 * stretched).astype(np.uint8))
    return np.dstack(channels), _stride(cube) * cube.step


def _stride(cube: CubeReader) -> int:
    return -(-max(cube.layout.plane) // _LONGEST_SIDE)


def _band(cube: CubeReader, index: tuple[int, ...], band: int) -> np.ndarray:
    every = slice(None, None, _stride(cube))
    return cube.read(index, every, every, band)[0]
