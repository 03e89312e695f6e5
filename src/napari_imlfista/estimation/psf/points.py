"""The PSF as the mean of a picture's or a volume's isolated points: stars, or beads."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # Its parts load on first use.

from ...kernels.interrupts import checkpoint
from ...operators.psf import half_widths

# A point stands so many times the noise above its background, and holds this share of the
# brightest's height. Its neighbours count from a lower height on.
_LEAST_DEVIATIONS, _LEAST_SHARE, _NEIGHBOUR_DEVIATIONS = 12, 0.01, 5
# In half widths at half maximum: how far it must be from others, and how far its light is followed.
_ISOLATION, _REACH = 5, 7
# A hot pixel's nearest neighbours hold less than this share of its height.
_HOT = 0.07
# One that is so much wider than the narrow ones is a pair or a galaxy.
_WIDER = 1.2
# Past this share of its own light that the mean does not explain, it is no point.
_MOST_MISFIT = 0.3
# Three half widths out, a point has less than this share of its height all round.
_MOST_SKIRT = 0.3
_MOST_POINTS, _BACKGROUND_SIDE, _RIM = 200, 64, 3


@dataclass(frozen=True, eq=False)
class Field:
    """Values less their background, with hot pixels unknown, and their peaks, brightest first."""

    values: np.ndarray
    known: np.ndarray
    is_full: np.ndarray
    peaks: np.ndarray
    heights: np.ndarray
    noise: float
    widths: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, known: np.ndarray) -> "Field":
        is_full = values == values[known].max()
        is_full &= np.count_nonzero(is_full) > 1 and _has_flat_top(is_full)
        values = np.where(known, values - _background(values, known), 0)
        values = (values / (abs(values).max() or 1)).astype(np.float32)
        noise = deviation(values[known])
        known = known & ~_is_hot(values, noise)
        checkpoint()
        values = np.where(known, values, scipy.ndimage.median_filter(values, 3, axes=(-2, -1)))
        widths = np.full(values.ndim, 1.4)
        for _ in range(2):
            checkpoint()
            smooth = scipy.ndimage.gaussian_filter(values, widths / 2)
            noise = max(deviation(smooth[known]), 1e-4 * smooth.max())
            checkpoint()
            tops = smooth == scipy.ndimage.maximum_filter(smooth, 2 * widths.astype(int) + 1)
            peaks = np.argwhere(tops & (smooth > _NEIGHBOUR_DEVIATIONS * noise))
            peaks = peaks[np.argsort(-smooth[*peaks.T], kind="stable")]
            if len(bright := peaks[~is_full[*peaks.T]][:15]):
                tall = bright[smooth[*bright.T] > smooth[*bright[0]] / 4]
                found = np.quantile([_widths_at(smooth, one) for one in tall], 0.3, axis=0)
                widths = np.sqrt(np.maximum(found**2 - 2 * np.log(2) * (widths / 2) ** 2, 0.3))
        return cls(values, known, is_full, peaks, smooth[*peaks.T], noise, widths)

    def isolated(self) -> np.ndarray:
        """The peaks that could be single points, neither faint nor saturated."""
        checkpoint()
        near_full = scipy.ndimage.maximum_filter(self.is_full, 2 * self.widths.astype(int) + 3)
        usable = ~near_full[*self.peaks.T]
        brightest = self.heights[usable].max(initial=0)
        usable &= self.heights > max(_LEAST_DEVIATIONS * self.noise, _LEAST_SHARE * brightest)
        room = np.minimum(self.peaks, np.subtract(self.values.shape, 1) - self.peaks)
        usable &= (room >= 1.5 * self.widths).all(axis=1)
        chosen = []
        for number in np.flatnonzero(usable)[: 3 * _MOST_POINTS]:
            distances = np.linalg.norm((self.peaks - self.peaks[number]) / self.widths, axis=1)
            rivals = (distances < _ISOLATION) & (self.heights > 0.1 * self.heights[number])
            if np.count_nonzero(rivals) == 1:
                chosen.append(self.peaks[number])
        return np.array(chosen[:_MOST_POINTS], float).reshape(-1, self.values.ndim)

    def inside(self, points: np.ndarray) -> np.ndarray:
        return points[
            ((points > -0.5) & (points < np.subtract(self.values.shape, 0.5))).all(axis=1)
        ]

    def stamp(self, point: np.ndarray, halves: np.ndarray) -> "Stamp | None":
        """The values around a point's centre, which need not be a pixel's."""
        centre = self._centre(point)
        if centre is None:
            return None
        nearest, reach = np.rint(centre).astype(int), halves + _RIM
        values, known = (_around(one, nearest, reach) for one in (self.values, self.known))
        places = np.moveaxis(np.indices(values.shape), 0, -1) - reach + nearest
        own = np.linalg.norm((places - centre) / self.widths, axis=-1)
        height, apart = values[*reach], np.linalg.norm((self.peaks - centre) / self.widths, axis=1)
        is_near = (abs(self.peaks - centre) < reach + _ISOLATION * self.widths).all(axis=1)
        # A point's own rings and cones have peaks too, but faint ones.
        for other in self.peaks[is_near & (apart > _ISOLATION) & (self.heights > 0.02 * height)]:
            known &= np.linalg.norm((places - other) / self.widths, axis=-1) > np.minimum(
                own, _ISOLATION
            )
        rim = known.copy()
        rim[..., _RIM:-_RIM, _RIM:-_RIM] = False
        values = values - (np.median(values[rim]) if rim.any() else 0)
        inner = (slice(_RIM, -_RIM),) * values.ndim
        checkpoint()
        values = scipy.ndimage.shift(values, nearest - centre, order=5, mode="nearest")[inner]
        checkpoint()
        known = scipy.ndimage.shift(known * 1.0, nearest - centre, order=1)[inner] > 0.99
        return Stamp(centre, values, known) if known[*halves] and values[*halves] > 0 else None

    def _centre(self, point: np.ndarray) -> np.ndarray | None:
        """The centre of mass under a Gaussian window that follows it."""
        reach, centre = np.ceil(4 * self.widths).astype(int) + 1, point.astype(float)
        nearest = np.rint(point).astype(int)
        values = _around(self.values, nearest, reach)
        places = np.moveaxis(np.indices(values.shape), 0, -1) - reach + nearest
        for _ in range(12):
            light = values * np.exp(
                -np.sum(((places - centre) / (self.widths + 0.3)) ** 2, axis=-1) / 2
            )
            if not light.sum() > 0:
                return None
            centre = np.tensordot(light, places, light.ndim) / light.sum()
        return centre if (abs(centre - point) < reach).all() else None


@dataclass(frozen=True, eq=False)
class Stamp:
    centre: np.ndarray
    values: np.ndarray
    known: np.ndarray

    @property
    def widths(self) -> np.ndarray:
        return _widths_at(self.values, np.array(self.values.shape) // 2)


def usual_halves(fields: list[Field]) -> np.ndarray:
    widths = np.median(
        [field.widths for field in fields if len(field.peaks)] or [fields[0].widths], axis=0
    )
    return np.minimum(np.ceil(_REACH * widths), np.array(fields[0].values.shape) // 2).astype(int)


def point_like(stamps: list[Stamp], likely: Any = 1) -> list[Stamp]:
    """Those that are as narrow as the narrow ones, fall off all round, and are like the rest.

    Widths count in multiples of those that are ``likely`` for each.
    """
    if not any(falls_off := [_falls_off(one.values) for one in stamps]):
        return []
    widths = np.divide([one.widths for one in stamps], likely)
    narrow = falls_off & (widths <= _WIDER * np.quantile(widths[falls_off], 0.3, axis=0)).all(
        axis=1
    )
    stamps = [one for one, is_narrow in zip(stamps, narrow, strict=True) if is_narrow]
    if not stamps:
        return []
    typical = np.median([one.values / one.values.max() for one in stamps], axis=0)
    return [one for one in stamps if likeness(one, typical)[1] < _MOST_MISFIT]


def mean_of(stamps: list[Stamp]) -> Generator[np.ndarray, None, np.ndarray]:
    """Each counts by how well it fits the mean so far. Values that are far off are left out."""
    mean = np.median([one.values / one.values.max() for one in stamps], axis=0)
    for _ in range(3):
        yield np.maximum(mean, 0)
        sums, weights = np.zeros((2, *mean.shape))
        for stamp in stamps:
            flux, _ = likeness(stamp, mean)
            off = stamp.values / flux - mean
            noise = max(deviation(off[stamp.known]), 1e-4)
            weight = (stamp.known & (abs(off) < 5 * noise + 0.3 * abs(mean))) / (noise**2 + 1e-6)
            sums += weight * stamp.values / flux
            weights += weight
        mean = np.divide(sums, weights, out=sums, where=weights > 0)
    return without_noise(mean, weights > 0)


def without_noise(mean: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Cutting the noise off at 0 would add light to the wings, so they are smoothed first."""
    smooth = scipy.ndimage.uniform_filter(mean, 3)
    noise = deviation((mean - smooth)[known])
    wings = scipy.ndimage.uniform_filter(np.where(smooth > 3 * noise, 3 * noise, mean), 5)
    psf = np.maximum(np.where(smooth > 2 * noise, mean, wings), 0)
    return psf / psf.sum()


def likeness(stamp: Stamp, mean: np.ndarray) -> tuple[float, float]:
    """The multiple of the mean that fits the core of a stamp best, and the share that it leaves."""
    core = stamp.known & (mean > 0.1 * mean.max())
    values, model = stamp.values[core], mean[core]
    flux = max(float(values @ model / (model @ model)), 1e-30)
    return flux, float(np.linalg.norm(values / flux - model) / np.linalg.norm(model))


def _falls_off(values: np.ndarray) -> bool:
    middle = np.array(values.shape) // 2
    places = np.moveaxis(np.indices(values.shape), 0, -1) - middle
    distance = np.linalg.norm(places / (_widths_at(values, middle).min() + 0.5), axis=-1)
    skirt = values[(distance > 3) & (abs(places[..., :-2]) == 0).all(axis=-1)]
    return bool(skirt.size and np.quantile(abs(skirt), 0.97) < _MOST_SKIRT * values[*middle])


def _widths_at(values: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """Half widths, as far as the values stay above half of this peak."""
    widths = []
    for axis, at in enumerate(peak):
        line = np.minimum(np.moveaxis(values, axis, -1)[*np.delete(peak, axis)], values[*peak])
        falling = [np.minimum.accumulate(side) for side in (line[at::-1], line[at:])]
        widths.append(half_widths(np.r_[falling[0][:0:-1], falling[1]])[0])
    return np.array(widths)


def _around(values: np.ndarray, middle: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """0 beyond the frame."""
    low, high = np.maximum(middle - reach, 0), np.minimum(middle + reach + 1, values.shape)
    padding = np.column_stack([low - middle + reach, middle + reach + 1 - high])
    return np.pad(values[*map(slice, low, high)], padding)


def _background(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The medians of large blocks, joined smoothly."""
    counts = [max(n // _BACKGROUND_SIDE, 1) for n in values.shape[-2:]]
    rows, columns = (
        np.array_split(np.arange(n), k) for n, k in zip(values.shape[-2:], counts, strict=True)
    )
    medians = np.full(counts, np.median(values[known]))
    for i, j in np.ndindex(*counts):
        block = (..., rows[i][:, None], columns[j])
        if known[block].any():
            medians[i, j] = np.median(values[block][known[block]])
    zoom = np.divide(values.shape[-2:], counts)
    return scipy.ndimage.zoom(medians, zoom, order=1, mode="nearest", grid_mode=True)


def _has_flat_top(is_highest: np.ndarray) -> bool:
    """Whether the highest value is more than single pixels, or is reached again and again."""
    count = scipy.ndimage.label(is_highest)[1]
    return bool(count > 2 or np.count_nonzero(is_highest) > count)


def _is_hot(values: np.ndarray, noise: float) -> np.ndarray:
    cross = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]).reshape(*[1] * (values.ndim - 2), 3, 3) / 4
    beside = scipy.ndimage.convolve(values, cross, mode="mirror")
    return (values > 6 * noise) & (beside < _HOT * values)


def deviation(values: np.ndarray) -> float:
    return 1.4826 * float(np.median(abs(values - np.median(values))))
