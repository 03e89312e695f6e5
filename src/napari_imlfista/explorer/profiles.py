"""Lines through a point of a volume, and how wide the peak there is."""

import numpy as np


def full_width(profile: np.ndarray, at: int) -> float | None:
    """In samples, of the peak uphill of ``at``, halfway between its top and the profile's lowest.

    None if the profile ends before it falls so far.
    """
    values = np.asarray(profile, float)
    while (higher := max(at - 1, 0) + int(values[max(at - 1, 0) : at + 2].argmax())) != at:
        at = higher
    half, width = (values[at] + np.nanmin(values)) / 2, 0.0
    for side in (values[at:], values[at::-1]):
        if not (below := np.flatnonzero(side < half)).size:
            return None
        inner, outer = side[below[0] - 1], side[below[0]]
        width += below[0] - 1 + (inner - half) / (inner - outer)
    return float(width)


def brightest_near(plane: np.ndarray, point: tuple[int, ...], reach: int) -> tuple[int, ...]:
    window = tuple(slice(max(at - reach, 0), at + reach + 1) for at in point)
    place = np.unravel_index(plane[window].argmax(), plane[window].shape)
    return tuple(int(span.start + at) for span, at in zip(window, place, strict=True))
