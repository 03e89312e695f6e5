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


def pair_means(plane: Array, known: Array) -> Array:
    """In the order of the `differences`."""
    down = (plane[1:] + plane[:-1])[known[1:] & known[:-1]]
    return np.hstack([down, (plane[:, 1:] + plane[:, :-1])[known[:, 1:] & known[:, :-1]]]) / 2


def steps_of(planes: Array, known: Array) -> Array:
    """(2, bands, rows, columns): the differences down and across, or 0 beside a gap."""
    steps = np.zeros((2, *planes.shape), planes.dtype)
    steps[0, :, :-1] = np.diff(planes, axis=1) * (known[1:] & known[:-1])
    steps[1, :, :, :-1] = np.diff(planes, axis=2) * (known[:, 1:] & known[:, :-1])
    return steps


def contrast(planes: Array, known: Array, side: int) -> Array:
    """The mean square of the differences in each window."""
    squares = np.sum(steps_of(planes, known) ** 2, axis=(0, 1))
    return np.asarray(scipy.ndimage.uniform_filter(squares, side, mode="constant"))


def over_median(values: Array) -> Array:
    return values / np.median(values[values > 0]) if values.any() else values


def robust_variance(samples: Array) -> Array:
    return np.asarray((1.4826 * np.median(abs(samples), axis=1)) ** 2)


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
    """Bands that a pixel lacks follow from its other bands and from its neighbours."""
    cube, live, seen = np.where(known, cube, 0), known.any(axis=(1, 2)), known.any(axis=0)
    if known[live][:, seen].all():
        return cube
    learn = cube_basis if len(cube) >= MANY_BANDS else colour_basis
    basis = learn(cube, known, noise_levels(cube, known))
    values = basis.whitened(cube, known)
    guess = faded(values, known) * (len(cube) < MANY_BANDS)
    for _ in range(_ROUNDS):
        smooth = blurred(faded(guess, np.asarray(seen)), 1)
        fitted = pixel_fit(basis.vectors, basis.priors, (values - smooth) * known, known)
        guess = np.where(known, values, smooth + mix(basis.vectors, fitted))
    mean, noise = (np.array(one, cube.dtype)[:, None, None] for one in (basis.mean, basis.noise))
    return np.where(known, cube, mean + noise * guess)
