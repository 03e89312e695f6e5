"""Transfer along the bands: the paper's wavelength rule."""

import numpy as np

#: More bands than these are a spectrum.
MOST_COLOUR_BANDS = 4


def merged_bands(wavelengths: np.ndarray) -> np.ndarray:
    """For each band, the coarse band that it goes into.

    Neighbours pair up unless their gap is above the mean gap plus its deviation. A gap equal to
    that limit merges, or evenly spaced bands never would. Wavelengths may descend or step back.
    """
    groups = np.zeros(len(wavelengths), dtype=np.intp)
    gaps = np.diff(wavelengths)
    limit = (abs(gaps.mean()) + gaps.std()) * (1 + 1e-6) if gaps.size else 0.0
    alone = True
    for band, gap in enumerate(gaps, start=1):
        joins = alone and abs(gap) <= limit
        groups[band] = groups[band - 1] + (not joins)
        alone = not joins
    return groups


def band_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Average along the first axis within each group of one or two bands."""
    coarse = np.arange(groups[-1] + 1)
    first, last = np.searchsorted(groups, coarse), np.searchsorted(groups, coarse, "right") - 1
    return (values[first] + values[last]) / 2
