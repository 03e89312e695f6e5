"""The width of a Gaussian or a disk, from the profiles across a picture's cleanest edges."""

from collections.abc import Sequence

import numpy as np
import scipy  # Its parts load on first use.

_STEEPEST, _SAMPLES = 400, 33
# Around the guess: the deviations that are tried, and the shifts.
_WIDTHS, _SHIFTS = np.geomspace(0.4, 2.5, 44), np.linspace(-0.5, 0.5, 11)
_ROUNDS = 2
# A profile is a step if it departs from one by less than the first share of its height, and a
# clean one at the second.
_STEP, _CLEAN = 0.08, 0.012
# The scene's own edges may be soft, so a low quantile counts.
_QUANTILE = 0.3
# A few hot pixels lie above this quantile of the slopes.
_STEEP_QUANTILE = 0.995
# A twentieth of the steps are so many times the median one. In normal noise it is 3.
_CRISP = 15


def edge_deviation(pictures: Sequence[np.ndarray], kind: str, guess: float) -> tuple[float, float]:
    """The deviation of the blur across the sharpest edges, and how many clean edges show it."""
    splines = [scipy.ndimage.spline_filter(picture, output=np.float32) for picture in pictures]
    for _ in range(_ROUNDS):
        profiles = [_profiles(*pair, guess) for pair in zip(pictures, splines, strict=True)]
        guess, count = _sharpest(np.concatenate(profiles), kind, guess)
    return guess, count


def has_crisp_marks(picture: np.ndarray) -> bool:
    """Small, sharp print has the flat spectrum of noise, but is smooth between its marks."""
    steps = abs(np.diff(picture))
    return bool(np.quantile(steps, 0.95) > _CRISP * np.median(steps))


def is_too_steep(pictures: Sequence[np.ndarray], deviation: float) -> bool:
    """Whether no scene under such a Gaussian has these slopes. A line's are the steepest."""
    calming = deviation / 3
    steepest = np.exp(-0.5) / np.hypot(deviation, calming)
    smooth = (scipy.ndimage.gaussian_filter(one, calming, output=np.float32) for one in pictures)
    return any(
        np.quantile(abs(np.diff(one, axis=axis)), _STEEP_QUANTILE) > steepest * np.ptp(one)
        for one in smooth
        for axis in (0, 1)
    )


def _places(guess: float) -> np.ndarray:
    return np.linspace(-1, 1, _SAMPLES) * (3 * guess + 1.5)


def _profiles(picture: np.ndarray, spline: np.ndarray, guess: float) -> np.ndarray:
    """Across the steepest places, each averaged along its edge."""
    places, along = _places(guess), np.linspace(-1, 1, 5) * max(guess, 2)
    smooth = scipy.ndimage.gaussian_filter(picture, max(0.7 * guess, 1), output=np.float32)
    slopes = np.array(np.gradient(smooth))
    steepness, rim = np.hypot(*slopes), int(np.hypot(places[-1], along[-1])) + 1
    is_peak = (steepness == scipy.ndimage.maximum_filter(steepness, 3)) & (steepness > 0)
    peaks = np.argwhere(is_peak[rim:-rim, rim:-rim]) + rim
    peaks = peaks[np.argsort(-steepness[*peaks.T], kind="stable")[:_STEEPEST]].T
    normal = (slopes[:, *peaks] / steepness[*peaks])[..., None, None]
    points = (
        peaks[..., None, None]
        + normal * places[:, None]
        + np.array([-normal[1], normal[0]]) * along
    )
    return scipy.ndimage.map_coordinates(spline, points, prefilter=False).mean(axis=-1, dtype=float)


def _sharpest(profiles: np.ndarray, kind: str, guess: float) -> tuple[float, float]:
    widths = guess * _WIDTHS
    steps = _step(
        kind, (_places(guess) - max(guess, 1.5) * _SHIFTS[:, None]) / widths[:, None, None]
    )
    steps = (steps - steps.mean(axis=-1, keepdims=True)).reshape(-1, _SAMPLES)
    lengths = np.linalg.norm(steps, axis=1)
    profiles = profiles - profiles.mean(axis=1, keepdims=True)
    matches = profiles @ (steps / lengths[:, None]).T
    best, match = matches.argmax(axis=1), matches.max(axis=1, initial=1e-30)
    heights = match / lengths[best]
    misfits = np.sqrt(np.maximum((profiles**2).sum(axis=1) - match**2, 0) / _SAMPLES) / heights
    cleanness = (misfits < _STEP) / (1 + (misfits / _CLEAN) ** 2) ** 2
    totals = np.bincount(best // len(_SHIFTS), heights * cleanness, len(widths))
    if not totals.any():
        return guess, 0.0
    shares = (np.cumsum(totals) - totals / 2) / totals.sum()
    return float(np.exp(np.interp(_QUANTILE, shares, np.log(widths)))), float(cleanness.sum())


def _step(kind: str, places: np.ndarray) -> np.ndarray:
    """The profile of a blurred step, at distances in deviations. A disk's radius is two."""
    if kind == "gaussian":
        return scipy.special.ndtr(places)
    across = np.clip(places / 2, -1, 1)
    return 0.5 + (np.arcsin(across) + across * np.sqrt(1 - across**2)) / np.pi
