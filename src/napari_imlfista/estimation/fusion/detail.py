"""Differences between neighbouring pixels, and gaps.

Slopes are fitted to differences, since detail is what they must predict, and haze, shading and
offsets have none.
"""

import numpy as np
import scipy  # Its parts load on first use.

from ...kernels.mixing import mix
from ...kernels.parallel import Array
from ...model.subspace import pixel_fit
from ..noise.levels import noise_levels
from ..spectra.basis import MANY_BANDS, colour_basis, cube_basis

_ROUNDS = 3


def differences(planes: Array, known: Array) -> Array:
    """(bands, pairs), over all pairs of known neighbours. White noise keeps its variance."""
    down = np.diff(planes, axis=1)[:, known[1:] & known[:-1]]
    across = np.diff(planes, axis=2)[:, known[:, 1:] & known[:, :-1]]
    return np.hstack([down, across]).astype(float) / 2**0.5


def whitening(samples: Array, floor: float, most: int | None = None) -> Array:
    """A matrix that gives their leading components, each of variance 1 unless it is very weak."""
    powers, vectors = np.linalg.eigh(samples @ samples.T / samples.shape[1])
    powers = powers.clip(0) + floor * powers.sum() + 1e-30
    return np.asarray((vectors / np.sqrt(powers)).T[::-1][:most])


def blurred(planes: Array, sigma: float) -> Array:
    return np.asarray(scipy.ndimage.gaussian_filter(planes, sigma, axes=(-2, -1), truncate=3))


def faded(planes: Array, known: Array, sigma: float = 1.0) -> Array:
    """In each gap the mean of the known values nearby, which fades to 0 far from any."""
    if known.all():
        return planes
    planes = np.where(known, planes, 0)
    return np.where(
        known, planes, blurred(planes, sigma) / (blurred(known.astype(planes.dtype), sigma) + 0.01)
    )


def completed(cube: Array, known: Array) -> Array:
    """Where a pixel lacks only some of its bands, they follow from the others and the neighbours."""
    cube, live, seen = np.where(known, cube, 0), known.any(axis=(1, 2)), known.any(axis=0)
    if known[live][:, seen].all():
        return cube
    learn = cube_basis if len(cube) >= MANY_BANDS else colour_basis
    basis = learn(cube, known, noise_levels(cube, known))
    values = basis.whitened(cube, known)
    guess = faded(values, known) * (len(cube) < MANY_BANDS)
    for _ in range(_ROUNDS):
        smooth = blurred(faded(guess, seen), 1)
        fitted = pixel_fit(basis.vectors, basis.priors, (values - smooth) * known, known)
        guess = np.where(known, values, smooth + mix(basis.vectors, fitted))
    mean, noise = (np.array(one, cube.dtype)[:, None, None] for one in (basis.mean, basis.noise))
    return np.where(known, cube, mean + noise * guess)
