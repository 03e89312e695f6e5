"""All that is estimated of a cube and its sharp picture, once, so that tiles share it."""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # Its parts load on first use.

from ...data.grid import Grid
from ...kernels.blas import one_blas_thread
from ...kernels.mixing import mix
from ...kernels.parallel import Array
from ...operators.footprint import Footprint, enlarged, moved_back
from ...regularizers.matting import denoised
from ..gaps import filled
from ..noise.levels import noise_levels
from .detail import completed, differences, faded, whitening
from .prior import Prior, fitted_prior
from .registration import FARTHEST, Registration
from .response import Response, fitted_response

_MOST_CHANNELS = 6
_LEAST_PAIRS = 24
# A coarse pixel is compared if so much of its footprint has a sharp picture.
_COVERED = 0.9


@dataclass(frozen=True, eq=False)
class Pair:
    """A cube and its sharp picture as (bands, rows, columns), with masks of the same shapes."""

    cube: Array
    known: Array
    sharp: Array
    sharp_known: Array

    @property
    def ratio(self) -> int:
        return int(self.sharp.shape[1] // self.cube.shape[1])


@dataclass(frozen=True, eq=False)
class Pairing:
    """How the two are related. The response and the prior are of standardised values.

    Attributes
    ----------
    shift : How many of its pixels the sharp picture lies too far down, and to the right.
    cube_units, sharp_units : Each band's centre, and its spread.
    guide : Gives the channels of the matting Laplacian.
    """

    footprint: Array
    shift: Array
    cube_units: Array
    sharp_units: Array
    sharp_noise: Array
    response: Response
    guide: Array
    prior: Prior


def standardised(picture: Array, known: Array, units: Array) -> Array:
    out = np.zeros(picture.shape, np.float32)
    for target, band, kept, centre, spread in zip(out, picture, known, *units, strict=True):
        np.divide(band - centre, spread, out=target, where=kept)
    return out


def gapless(sharp: Array, known: Array) -> Array:
    return sharp if known.all() else np.array([filled(band, known) for band in sharp], sharp.dtype)


def registered(sharp: Array, known: Array, shift: Array) -> tuple[Array, Array]:
    """The sharp picture on the cube's ground, and where it is known."""
    if not shift.any():
        return sharp, known
    return moved_back(sharp, tuple(shift)), scipy.ndimage.shift(known, -np.trunc(shift), order=0)


def compared(known: Array, sharp_known: Array, footprint: Footprint) -> Array:
    covered = sharp_known if sharp_known.all() else scipy.ndimage.grey_closing(sharp_known, 3)
    return np.asarray(known & (footprint(covered[None].astype(np.float32))[0] > _COVERED))


def repaired(sharp: Array, known: Array, expected: Array, coarse: Array, agrees: Array) -> Array:
    """Where it is not known, or no longer ``agrees``, it shows only what is ``expected``."""
    ratio = len(known) // len(agrees)
    smooth = enlarged(expected + faded(coarse - expected, agrees, 1.5), ratio)
    return np.asarray(smooth + faded(sharp - smooth, known, 0.6))


@one_blas_thread()
def estimated_pairing(
    pair: Pair,
    *,
    footprint: Array | None = None,
    shift: Array | None = None,
    near: Array | None = None,
    response: Array | None = None,
    noise: Array | None = None,
) -> Pairing:
    """Whatever is not stated is estimated. The shift is sought ``near`` one, or near none."""
    ratio, near = pair.ratio, np.zeros(2) if near is None else near
    live, whole = pair.known.any(axis=(1, 2)), pair.sharp_known.all(axis=0)
    known = pair.known.any(axis=0)
    grid = Grid.of(pair.sharp.shape, np.float32)
    both = compared(known, whole, Footprint(grid, ratio, np.full((ratio, ratio), ratio**-2)))
    _check_overlap(both)
    cube_units, sharp_units = _units(pair.cube, pair.known), _units(pair.sharp, pair.sharp_known)
    cube = completed(standardised(pair.cube, pair.known, cube_units), pair.known)[live]
    raw = gapless(standardised(pair.sharp, pair.sharp_known, sharp_units), whole)
    for name, one, kept in (("cube", cube, both), ("sharp picture", raw, whole)):
        if not differences(one, kept).any():
            raise ValueError(f"The {name} is flat, so there is nothing to match the two by.")
    stated = None if response is None else (response * cube_units[1])[:, live]
    seen = cube if stated is None else mix(stated, cube)

    def matched(weights: Array, moved: Array) -> tuple[Response, Array, Array, Array]:
        operator, (sharp, kept) = Footprint(grid, ratio, weights), registered(raw, whole, moved)
        coarse, agrees = operator(sharp), compared(known, kept, operator)
        _check_overlap(agrees)
        found = fitted_response(cube, coarse, agrees, stated)
        fewer = agrees & ~found.contradicted(cube, coarse, agrees)
        return found, sharp, coarse, fewer if _count_pairs(fewer) >= _LEAST_PAIRS else agrees

    search = Registration(seen, raw, both)
    weights = search.usual_footprint if footprint is None else footprint
    moved = search.rough_shift(weights, near) if shift is None else shift
    weights, moved = search.fitted(footprint, moved, moves=shift is None)
    found, sharp, coarse, agrees = matched(weights, moved)
    if (agrees != both).any():
        search = Registration(seen, raw, agrees)
        weights, moved = search.fitted(footprint, moved, moves=shift is None)
        found, sharp, coarse, agrees = matched(weights, moved)
    if shift is None and not search.is_shifted(weights, moved, near):
        weights, moved = search.fitted(footprint, near, moves=False)
        found, sharp, coarse, agrees = matched(weights, moved)
    is_far = shift is None and abs(moved - near).max() > FARTHEST * ratio
    if is_far or not search.is_evident(weights, moved):
        raise ValueError(
            "The sharp picture does not match the cube. They must show the same ground, the same "
            f"way up, and lie within {FARTHEST} of the cube's pixels of each other."
        )
    operator = Footprint(grid, ratio, weights)
    # Texture looks like noise, but the cube confirms it.
    most = np.mean(differences(coarse - found.expected(cube), agrees) ** 2, axis=1)
    grain = np.minimum(noise_levels(raw, whole), _SLACK*np.sqrt(most / operator.passed().mean())) + 1e-3
    sharp = registered(denoised(raw, grain), whole, moved)[0]
    coarse = operator(sharp)
    levels = None if noise is None else (noise / cube_units[1])[live]
    prior = fitted_prior(cube, coarse, agrees, operator, levels)
    detail = differences(sharp, agrees.repeat(ratio, 0).repeat(ratio, 1))
    guide = whitening(detail, 1e-3 / len(sharp), _MOST_CHANNELS)
    guide /= np.sqrt(_WINDOW * np.mean((guide @ detail) ** 2))
    found = replace(
        found, matrix=_widened(found.matrix, live), cube_metric=_widened(found.cube_metric, live)
    )
    prior = _with_empty_bands(prior, live, cube_units[1])
    return Pairing(weights, moved, cube_units, sharp_units, grain, found, guide, prior)


_WINDOW = 2
_SLACK=1.5


def _count_pairs(known: Array) -> int:
    return differences(known[None], known).shape[1]


def _check_overlap(both: Array) -> None:
    if _count_pairs(both) < _LEAST_PAIRS:
        raise ValueError(
            f"Only {np.count_nonzero(both)} of the cube's pixels have values in both pictures. "
            "Fusion needs at least 4 x 4 of them, side by side."
        )


def _units(picture: Array, known: Array) -> Array:
    live = known.any(axis=(1, 2))
    values = [band[kept].astype(float) for band, kept in zip(picture, known, strict=True)]
    found = [(one.mean(), one.std() or 1e-6 * abs(one[0]) or 1e-30) for one in values if one.size]
    return _between(np.array(found), live).T


def _between(rows: Array, live: Array) -> Array:
    """A row for every band. An empty band's lies between those of its neighbours."""
    bands = np.arange(len(live))
    return np.transpose([np.interp(bands, bands[live], column) for column in rows.T])


def _widened(matrix: Array, live: Array) -> Array:
    wide = np.zeros((len(matrix), len(live)))
    wide[:, live] = matrix
    return wide


def _with_empty_bands(prior: Prior, live: Array, spread: Array) -> Prior:
    def between(rows: Array) -> Array:
        return _between(rows * spread[live, None], live) / spread[:, None]

    mean, noise, white = between(np.transpose([prior.mean, prior.noise, prior.white])).T
    slopes, synthesis = between(prior.slopes), between(prior.synthesis)
    analysis = _widened(prior.analysis, live)
    return Prior(mean, slopes, synthesis, analysis, prior.strengths, noise, white)
