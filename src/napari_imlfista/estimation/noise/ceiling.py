"""The most white noise that a picture can hold, however much of its scene is as fine as a pixel."""

from collections.abc import Sequence

import numpy as np

from ..crops import Crop
from ..power_spectrum import periodogram, taper

# In a drawing this share of the neighbours is equal; a usual step has this share of the range; and
# no more than this share of the steps leads to a lone pixel, as those of noise do.
_FLAT, _BOLD, _LONE = 0.5, 0.1, 0.4
_MOST_SIDE, _LEAST_SIDE, _CELLS = 256, 48, 4
_LEAST_KNOWN = 0.9


def is_drawing(crops: Sequence[Crop]) -> bool:
    """Exactly flat areas with bold edges, and so no noise at all."""
    return bool(crops) and all(_is_drawn(crop) for crop in crops)


def _is_drawn(crop: Crop) -> bool:
    if (found := _corner(crop, crop.scene.layout.bands // 2)) is None:
        return False
    values, span = found
    steps = np.diff(values[:, 1:-1], axis=0) / span, np.diff(values[1:-1], axis=1).T / span
    if max(np.mean(one == 0) for one in steps) < _FLAT:
        return False
    sizes = np.concatenate([abs(one[one != 0]) for one in steps])
    down, across = (one[1:] * one[:-1] < 0 for one in steps)
    # A lone pixel makes four steps.
    is_sparse = 4 * np.sum(down & across.T) < _LONE * sizes.size
    return bool(is_sparse and np.median(sizes) > _BOLD)


def white_ceiling(crops: Sequence[Crop], band: int) -> float:
    """The deviation in the quietest part of the spectrum. A pattern's lines sway no median."""
    # Filled gaps have no noise.
    found, whole = [], (one for one in crops if one.scene.measured()[band].mean() > _LEAST_KNOWN)
    for values, span in filter(None, (_corner(crop, band) for crop in whole)):
        rows = np.array_split(periodogram(values / span, taper(values.shape)), _CELLS)
        cells = (cell for row in rows for cell in np.array_split(row, _CELLS // 2, axis=1))
        found.append(span * np.sqrt(min(map(np.median, cells)) / np.log(2)))
    return float(max(found, default=np.inf))


def _corner(crop: Crop, band: int) -> tuple[np.ndarray, float] | None:
    """Its values and their span, unless it is too small or constant."""
    values = crop.filled(band)[0][:_MOST_SIDE, :_MOST_SIDE].astype(float)
    span = float(np.ptp(values))
    return (values, span) if span and min(values.shape) >= _LEAST_SIDE else None
