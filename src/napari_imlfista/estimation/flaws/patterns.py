"""Slanted stripes and ripples in a cube, found with no basis, which would have learned them.

The bands are merged and decorrelated, so that the scene is in only a few of the planes. In the sum
of their power spectra, stripes are a ray from the origin, and a ripple is a point.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
import scipy  # Its parts load on first use.

from ...data.blocks import central
from ...kernels.interrupts import checkpoint
from ..power_spectrum import taper
from .lines import Lines, traced
from .ripples import fitted_wave, is_even

_PLANES, _LEAST_SIDE, _MOST_PIXELS = 32, 24, 128**2
# A ray has so many times the power of those beside it. No point counts for more than the second.
_RAY, _BRIGHTEST, _RAYS_BESIDE = 2.0, 20, 129
# So many of its brightest places may be one ripple.
_POINT_WIDTH = 5
# A point has so many times the most power in a ring around it, and so many cycles in the window.
_POINT, _RING, _LEAST_CYCLES = 1.5, (3, 6), 4
# Once the ring's spectra are whitened, it has so many times their power.
_UNLIKE = 10
# A lattice in the scene has more points, or most of the variance.
_MOST_RIPPLES, _MOST_VARIANCE = 3, 0.5
# A band has the ripple if that has so many times the power of the frequencies around it.
_IN_BAND, _SCENE = 3.0, 4
# A scene's pattern has one phase in all bands, and follows a spectrum: by this measure, out of 1.
_IN_STEP = 0.6
# A ripple is flat if this share of its power is in bands within the second of its usual height.
_FLAT, _LEVEL = 0.75, 0.15
_BESIDE = np.array([one for one in product((-2, -1, 0, 1, 2), repeat=2) if 2 in np.abs(one)])


@dataclass(frozen=True, eq=False)
class Ripple:
    """Cycles for each pixel, down and across; and each band's complex amplitude."""

    frequency: np.ndarray
    amplitudes: np.ndarray

    @property
    def may_be_scene(self) -> bool:
        """Interference has another phase or height in each band, and a pattern of matter not."""
        own = self.amplitudes[self.amplitudes != 0]
        power, in_phase = np.sum(abs(own) ** 2), abs(np.sum(own**2))
        jumps = np.sum(abs(np.diff(own)) ** 2) / 2
        return bool(min(in_phase, power - jumps) > _IN_STEP * power or len(own) < 3)

    @property
    def has_spectrum(self) -> bool:
        """It rises and falls smoothly along the bands, where a fault would be flat."""
        sizes = abs(self.amplitudes[self.amplitudes != 0])
        usual = np.sum(sizes**3) / np.sum(sizes**2)
        level = np.sum(sizes[abs(sizes - usual) < _LEVEL * usual] ** 2)
        is_varied = level < _FLAT * np.sum(sizes**2) or np.quantile(sizes, 0.25) < usual / 2
        return bool(self.may_be_scene and is_varied)

    def subtract_from(self, picture: np.ndarray) -> None:
        wave = np.outer(*_waves(self.frequency, picture.shape[1:]))
        for band in np.flatnonzero(self.amplitudes):
            picture[band] -= (self.amplitudes[band] * wave).real


@dataclass(frozen=True, eq=False)
class Patterns:
    """The ripples that are ``left`` stay in the data."""

    slant: Lines | None = None
    ripples: tuple[Ripple, ...] = ()
    left: tuple[Ripple, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.slant or self.ripples)

    def leaving_spectra(self) -> "Patterns":
        taken = tuple(one for one in self.ripples if not one.has_spectrum)
        left = tuple(one for one in self.ripples if one.has_spectrum)
        return replace(self, ripples=taken, left=self.left + left)

    def directions(self, plane: tuple[int, ...]) -> list[Lines]:
        """Two sets of lines that cross."""
        slant = self.slant
        return [slant if slant and slant.axis == n else Lines.along(n, plane) for n in (2, 1)]

    def without_ripples(self, picture: np.ndarray) -> np.ndarray:
        picture = picture.astype(np.result_type(picture, "f4")) if self.ripples else picture
        for ripple in self.ripples:
            ripple.subtract_from(picture)
        return picture


def find_patterns(picture: np.ndarray, known: np.ndarray) -> Patterns:
    window = np.s_[:, *central([slice(0, n) for n in picture.shape[1:]], _MOST_PIXELS)]
    if min(shape := picture[window].shape[1:]) < _LEAST_SIDE:
        return Patterns()
    merged, is_cut = _merged(picture[window], known[window]), shape != picture.shape[1:]
    planes = np.tensordot(whitening := _whitening(merged.reshape(len(merged), -1)), merged, 1)
    seen, slant = known.max(axis=0), None

    @cache
    def whole() -> np.ndarray:
        return np.tensordot(whitening, _merged(picture, known), 1) if is_cut else planes

    spectra, power = _spectra(planes)
    if ray := _ray(power):
        slant = traced(whole(), seen, *ray, 1.5 / min(shape))
        # Stripes have points of their own.
        lines = slant or Lines.along(ray[0], seen.shape)
        spectra, power = _spectra(lines.levelled(whole(), seen)[window])
    ripples = []
    for point, mixture in _points(spectra, power):
        start = np.array([scipy.fft.fftfreq(n)[at] for n, at in zip(shape, point, strict=True)])
        frequency, wave = fitted_wave(plane := np.tensordot(mixture, planes, 1), start)
        if is_even(plane, wave):
            frequency, _ = fitted_wave(np.tensordot(mixture, whole(), 1), frequency)
            ripples += _ripple(picture, known, frequency)
    return Patterns(slant, tuple(ripples))


def _spectra(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """And the sum of their powers."""
    checkpoint()
    spectra = scipy.fft.fft2(planes * taper(planes.shape[1:], 0.2).astype(np.float32))
    return spectra, np.sum(abs(spectra) ** 2, axis=0)


def _centred(picture: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each band with a mean of 0 and a mean size of 1, and 0 where unknown."""
    checkpoint()
    counts = np.maximum(known.sum(axis=(1, 2), keepdims=True), 1)
    values = np.where(known, picture, 0).astype(np.result_type(picture, "f4"), copy=False)
    values -= values.sum(axis=(1, 2), keepdims=True, dtype=float) / counts
    values *= known
    sizes = abs(values).sum(axis=(1, 2), keepdims=True, dtype=float) / counts
    values /= np.where(sizes > 0, sizes, 1)
    return values.astype(np.float32, copy=False)


def _merged(picture: np.ndarray, known: np.ndarray) -> np.ndarray:
    groups = np.array_split(np.arange(len(picture)), min(len(picture), _PLANES))
    spans = [slice(group[0], group[-1] + 1) for group in groups]
    return np.array([_centred(picture[at], known[at]).sum(axis=0) for at in spans])


def _whitening(samples: np.ndarray, caution: float = 0) -> np.ndarray:
    """No direction is taken to have less than this share of the median power."""
    powers, vectors = np.linalg.eigh(samples.astype(float) @ samples.T / samples.shape[1])
    least = max(caution * np.median(powers), 1e-6 * powers[-1], 1e-30)
    return np.asarray(vectors / np.sqrt(np.maximum(powers, least)), np.float32).T


def _ray(power: np.ndarray) -> tuple[int, float] | None:
    """The axis and the slope of the clearest stripes."""
    found = []
    for axis, table in ((1, power), (2, power.T)):
        length, width = table.shape
        slopes = np.arange(-2.2 * length, 2.2 * length + 1) / (2 * length)
        across = np.arange(width // 16 + 1, width // 2 + 1)
        places = np.broadcast_arrays(np.outer(slopes, across * length / width), across)
        rays = scipy.ndimage.map_coordinates(table, places, order=1, mode="grid-wrap")
        rays /= np.median(rays, axis=0) + 1e-30
        means = np.minimum(np.sort(rays)[:, :-_POINT_WIDTH], _BRIGHTEST).mean(axis=1)
        scores = means / (scipy.ndimage.median_filter(means, _RAYS_BESIDE) + 1e-30)
        best = int(np.argmax(rays.mean(axis=1) * (scores > _RAY)))
        found.append((scores[best], axis, slopes[best]))
    score, axis, slope = max(found)
    return (axis, float(slope)) if score > _RAY else None


def _points(spectra: np.ndarray, power: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each with the mixture of the planes that shows it best."""
    cycles = np.ix_(*(scipy.fft.fftfreq(n, 1 / n) for n in power.shape))
    is_peak = power == scipy.ndimage.maximum_filter(power, 5, mode="wrap")
    is_peak &= (power > _POINT * np.median(power)) & (np.hypot(*cycles) >= _LEAST_CYCLES)
    offsets = np.mgrid[-_RING[1] : _RING[1] + 1, -_RING[1] : _RING[1] + 1].reshape(2, -1).T
    ring = offsets[(_RING[0] <= np.hypot(*offsets.T)) & (np.hypot(*offsets.T) <= _RING[1])]
    points = []
    for peak in np.argwhere(is_peak):
        around = (peak + ring) % power.shape
        # The scene's power rises steeply towards the origin, which a ring may reach.
        radii = np.hypot(cycles[0][around[:, 0], 0], cycles[1][0, around[:, 1]])
        around = around[radii >= np.hypot(cycles[0][peak[0], 0], cycles[1][0, peak[1]]) - 2]
        is_first = tuple(peak) <= tuple(-peak % power.shape)
        if is_first and len(around) and power[*peak] > _POINT * power[*around.T].max():
            beside, own = spectra[:, *around.T], spectra[:, *peak]
            whitening = _whitening(np.hstack([beside.real, beside.imag]), 0.1)
            if np.sum(abs(own := whitening @ own) ** 2) > _UNLIKE * 2 * len(own):
                clearest = np.linalg.svd([own.real, own.imag], full_matrices=False)[2][0]
                points.append((peak, clearest @ whitening))
    return points if len(points) <= _MOST_RIPPLES else []


def _waves(frequency: np.ndarray, plane: tuple[int, ...]) -> list[np.ndarray]:
    return [
        np.exp(2j * np.pi * np.multiply.outer(np.arange(n), f))
        for f, n in zip(frequency, plane, strict=True)
    ]


def _coefficients(plane: np.ndarray, waves: list[np.ndarray]) -> np.ndarray:
    checkpoint()
    down, across = waves
    return np.asarray(
        np.sum(down.conj() * (plane @ across.real - 1j * (plane @ across.imag)), axis=0)
    )


def _ripple(picture: np.ndarray, known: np.ndarray, frequency: np.ndarray) -> list[Ripple]:
    """By least squares in each band; or none, if it looks like the scene."""
    tried = np.vstack([frequency, frequency + _BESIDE / picture.shape[1:]]).T
    waves, doubled = (_waves(one, picture.shape[1:]) for one in (tried, 2 * tried[:, :1]))
    found, spreads = np.zeros((len(picture), len(tried.T)), complex), np.zeros(len(picture))
    overlaps = np.zeros(len(picture), complex)
    for band, (plane, kept) in enumerate(zip(picture, known, strict=True)):
        if (count := np.count_nonzero(kept)) and (spread := plane[kept].std(dtype=float)):
            values = np.where(kept, plane - plane[kept].mean(dtype=float), 0) / spread
            found[band], spreads[band] = _coefficients(values, waves) / count, spread
            overlaps[band] = (1 - 1e-3) * _coefficients(1.0 * kept, doubled)[0] / count
    # The frequencies beside it show the scene's spectra, and how much of each is here by chance.
    own, beside = found[:, 0], found[:, 1:]
    spectra = np.linalg.svd(np.hstack([beside.real, beside.imag]), full_matrices=False)[0][
        :, :_SCENE
    ]
    parts, usual = spectra.T @ own, spectra.T @ beside
    shares = np.minimum(_IN_BAND * np.mean(abs(usual) ** 2, axis=1) / (abs(parts) ** 2 + 1e-300), 1)
    own, beside = own - spectra @ (parts * shares), beside - spectra @ usual
    own *= abs(own) ** 2 > 2 * _IN_BAND * np.mean(abs(beside) ** 2, axis=1)
    # The wave and its mirror image overlap near Nyquist's frequency, and with gaps.
    amplitudes = 2 * (own - overlaps * own.conj()) / (1 - abs(overlaps) ** 2)
    is_faint = amplitudes.any() and np.mean(abs(own * amplitudes)) < _MOST_VARIANCE
    return [Ripple(frequency, spreads * amplitudes)] if is_faint else []
