"""The basis of a cube that has few photons.

Each band is divided by the root of its mean. The components are those of the covariance between a
pixel and its neighbours, which share no noise. The same values with random signs show how large an
eigenvalue chance alone gives.
"""

from functools import partial
from itertools import pairwise

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.

from ...data.basis import Basis
from ...kernels.interrupts import checkpoint
from ...model.camera import Poisson
from ...model.scene import Scene
from ..flaws.impulses import clipped_spikes
from .basis import as_basis
from .covariance import outer_eigenvectors

_VALUES, _PICTURES = 12_000_000, 6
#: With more photons than this in a typical value, a pixel's own spectrum says enough.
FEW_PHOTONS = 4.0
# How far the neighbours reach, in pixels; and the margin over the largest eigenvalue of chance.
_REACHES, _MARGIN = (0.7, 1.5, 3.0), 1.15
_SOUGHT = 16
# No band is taken to have less than this share of the mean photons.
_DARKEST = 0.05
# The scales on which a spectrum is smoothed, in bands, and how much noise each is taken to have.
_SCALES, _CAUTION = (0, 0.6, 1.2, 2.5, 5, 10, 20), 1.5


def mean_photons(scene: Scene, camera: Poisson) -> float:
    picture = scene.picture(scene.representative_indices(1)[0])
    some = np.s_[:, *[slice(None, None, int((picture.planes.size / 1e6) ** 0.5) + 1)] * 2]
    photons = _in_photons(picture.planes[some], camera)[picture.measured()[some]]
    return float(photons.mean(dtype=float)) if photons.size else 0.0


def photon_basis(scene: Scene, camera: Poisson, rank: int | None, has_spikes: bool) -> Basis:
    sums, counts = _binned(scene, camera, has_spikes)
    totals, sizes = sums.sum(axis=(1, 2), dtype=float), counts.sum(axis=(1, 2), dtype=float)
    live = np.flatnonzero(sizes)
    sums, counts, totals, sizes = sums[live], counts[live], totals[live], sizes[live]
    overall = max(totals.sum(), 1) / sizes.sum()
    rough = scipy.ndimage.gaussian_filter1d(totals / sizes, 2).clip(0) + _DARKEST * overall
    mean = _denoised((totals / sizes)[None], (rough / sizes)[None])[0].clip(0)
    noise = np.sqrt(mean + _DARKEST * overall)
    sums -= mean.astype(np.float32)[:, None, None] * counts
    sums /= (noise * sizes / sums[0].size).astype(np.float32)[:, None, None]
    flipped = sums * (2 * np.random.default_rng(0).integers(2, size=sums.shape, dtype="i1") - 1)
    fits = (_shared(sums, flipped, reach, rank) for reach in _REACHES)
    _, vectors, errors, powers = max(fits, key=lambda fit: fit[0])
    if not len(vectors):
        # The pixels differ in brightness, if at all.
        vectors, errors, powers = mean[None] / noise + 1e-12, np.zeros(1), np.zeros(1)
    vectors = np.linalg.qr(_denoised(vectors, errors[:, None] + 0 * noise).T)[0]
    scores = np.tensordot(vectors.T.astype(np.float32), sums, 1)
    powers = np.maximum(np.mean(scores**2, axis=(1, 2)) - sums[0].size / sizes.mean(), powers)
    loadings = noise[:, None] * vectors * np.sqrt(np.maximum(powers, 1e-4))
    gain, dark = (
        np.broadcast_to(one, scene.bands)[live] for one in (camera.gain, camera.dark_level)
    )
    rows = gain[:, None] * np.column_stack([dark / gain + mean, noise, loadings])
    return as_basis(rows, live, scene.bands, scene.observation.wavelengths)


def _in_photons(picture: np.ndarray, camera: Poisson) -> np.ndarray:
    gain, dark = (np.reshape(one, (-1, 1, 1)) for one in (camera.gain, camera.dark_level))
    return np.asarray((picture - dark) / gain, np.float32)


def _binned(scene: Scene, camera: Poisson, has_spikes: bool) -> tuple[np.ndarray, np.ndarray]:
    """The photons and the known values in squares of pixels. Thinning would waste the photons."""
    indices, (height, width) = scene.representative_indices(_PICTURES), scene.layout.plane
    side = int(np.ceil(np.sqrt(len(indices) * scene.bands * height * width / _VALUES)))
    strip = side * max(_VALUES // (4 * side * width * scene.bands), 1)

    def summed(values: np.ndarray) -> np.ndarray:
        for axis in (1, 2) if side > 1 else ():
            values = np.add.reduceat(values, np.arange(0, values.shape[axis], side), axis)
        return values

    pictures = []
    for picture in map(scene.picture, indices):
        measured, parts = picture.measured(), []
        for top in range(0, height, strip):
            known = measured[:, top : top + strip]
            photons = _in_photons(picture.planes[:, top : top + strip], camera)
            photons = (
                clipped_spikes(photons, known, 1) if has_spikes else np.where(known, photons, 0)
            )
            parts.append([summed(photons), summed(known.astype(np.float32))])
        pictures.append(np.concatenate(parts, axis=2))
    sums, counts = np.concatenate(pictures, axis=3)
    return sums, counts


def _neighbours(values: np.ndarray, reach: float, vectors: np.ndarray) -> np.ndarray:
    """Each vector's map, with the mean of its neighbours in each pixel's place."""
    checkpoint()
    smooth = partial(scipy.ndimage.gaussian_filter, sigma=reach, mode="constant", truncate=2.5)
    maps, own = np.tensordot(vectors.T.astype(np.float32), values, 1), smooth(np.ones((1, 1), "f4"))
    return np.asarray((smooth(maps, axes=(1, 2)) - own * maps) / (1 - own))


def _eigenvectors(values: np.ndarray, reach: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    def times(vectors: np.ndarray) -> np.ndarray:
        products = np.tensordot(values, _neighbours(values, reach, vectors), ((1, 2), (1, 2)))
        return np.asarray(products / values[0].size, float)

    powers, vectors = outer_eigenvectors(times, len(values), count)
    return powers[::-1], vectors[:, ::-1]


def _shared(
    values: np.ndarray, flipped: np.ndarray, reach: float, rank: int | None
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """How many components are recovered; and these, as rows, with their errors and powers."""
    powers, vectors = _eigenvectors(values, reach, max(_SOUGHT, 2 * (rank or 0)))
    edge = max(_eigenvectors(flipped, reach, _SOUGHT // 2)[0][0], 1e-12)
    count = rank or int(np.sum(powers > _MARGIN * edge))
    powers, vectors = np.maximum(powers[:count], edge), vectors[:, :count]
    # The variance of each entry. Bright pixels weigh most, and are the noisiest.
    noise = np.einsum("brc,brc->rc", values, values) / len(values)
    errors = np.sum(_neighbours(values, reach, vectors) ** 2 * noise, axis=(1, 2))
    # By the law of a spiked Wigner matrix, the first is each one's share of its true component.
    recovered = float(np.sum(1 - (edge / powers) ** 2))
    return recovered, vectors.T, errors / (noise.size * powers) ** 2, powers


def _denoised(spectra: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Each scale of detail is kept where the rows together have more of it than noise gives."""
    scales = [one for one in _SCALES if one < spectra.shape[1] / 8]

    def smooth(rows: np.ndarray, scale: float) -> np.ndarray:
        return np.asarray(scipy.ndimage.gaussian_filter1d(rows, scale) if scale else rows)

    point, result = np.eye(1, 201, 100), smooth(spectra, scales[-1])
    for fine, coarse in pairwise(scales):
        detail = smooth(spectra, fine) - smooth(spectra, coarse)
        passed = np.sum((smooth(point, fine) - smooth(point, coarse)) ** 2)
        power = smooth(detail**2, 3 * coarse) / (passed * smooth(variances, coarse) + 1e-300)
        power = (power + np.minimum(power.mean(axis=0), 2 * power)) / 2
        result = result + detail * np.maximum(1 - _CAUTION / (power + 1e-300), 0)
    return result
