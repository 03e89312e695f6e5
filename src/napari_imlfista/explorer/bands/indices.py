"""The normalised difference of two bands, such as NDVI."""

import numpy as np

from ...data.labels import BandLabels
from .pair import Index, Pair
from .reader import whole_band

#: The wavelengths of A and B in (A − B) / (A + B), in nanometres.
INDICES = {"NDVI": (840.0, 665.0), "NDRE": (790.0, 720.0), "NDWI": (560.0, 840.0)}
INDICES |= {"NDMI": (840.0, 1610.0), "NBR": (840.0, 2200.0)}
#: What a menu shows for bands that were chosen by hand.
CUSTOM = "Custom"


def indices_for(labels: BandLabels) -> dict[str, tuple[float, ...]]:
    """Those that a cube has two different bands for."""
    return {
        name: wanted
        for name, wanted in INDICES.items()
        if labels.reaches(wanted) and len(set(map(labels.nearest, wanted))) > 1
    }


def index_map(pair: Pair, kind: str, plane: Index, bands: list[int]) -> tuple[np.ndarray, float]:
    """Of physical values, with NaN where it has none; and how many pixels one of its own spans."""
    if bands[0] == bands[1]:
        raise ValueError(f"An index needs two bands, and both of these are band {bands[0]}.")
    (first, step), (second, _) = (whole_band(pair.cubes[kind], plane, band) for band in bands)
    first, second = map(pair.labels.physical, (first, second), bands)
    total = first + second
    return ((first - second) / np.where(total, total, np.nan)).astype(np.float32), step


def index_limits(maps: list[np.ndarray]) -> tuple[float, float]:
    """One scale for before and after. Where both bands are near 0, the ratio is wild."""
    known = np.concatenate([one[np.isfinite(one)] for one in maps])
    low, high = np.percentile(known, (1, 99)).clip(-1, 1) if known.size else (0, 0)
    return (float(low), float(high)) if low < high else (-1.0, 1.0)
