"""All that is estimated of a cube and its sharp picture, once, so that tiles share it."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy  # Its parts load on first use.

from ...data.grid import Grid
from ...kernels.blas import one_blas_thread
from ...kernels.mixing import mix
from ...kernels.parallel import Array
from ...operators.footprint import Footprint, behind, enlarged, moved_back
from ...regularizers.matting import denoised
from ..gaps import filled
from ..noise.levels import noise_levels
from .detail import completed, differences, faded, robust_variance, whitening
from .prior import Prior, fitted_prior
from .registration import FARTHEST, Registration
from .response import Response, fitted_response

_MOST_CHANNELS = 6
# Over the sharp picture's spread, and over the mean power of its components.
_LEAST_NOISE, _WEAKEST = 1e-3, 1e-3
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

    @property
    def seen(self) -> Array:
        """The cube's pixels that have any band."""
        return np.asarray(self.known.any(axis=0))

    @property
    def whole(self) -> Array:
        """The sharp pixels that have all of their bands, but for any that are empty."""
        live = self.sharp_known.any(axis=(1, 2))
        return np.asarray(self.sharp_known[live].all(axis=0) & live.any())


@dataclass(frozen=True, eq=False)
class Stated:
    """What need not be estimated. Unless the shift ``is_exact``, a better one is sought near it."""

    footprint: Array | None = None
    shift: Array = field(default_factory=lambda: np.zeros(2))
    is_exact: bool = False
    response: Array | None = None
    noise: Array | None = None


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

    @property
    def noise(self) -> Array:
        """Its deviation in each of the cube's bands, in their units."""
        return np.asarray(np.sqrt(self.prior.noise) * self.cube_units[1])

    @property
    def spectral_response(self) -> Array:
        """In the pictures' units. Bands that are alike share their weight in no telling way."""
        scales = np.outer(self.sharp_units[1], 1 / self.cube_units[1])
        return np.asarray(scales * self.response.sharp.matrix)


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
def estimated_pairing(pair: Pair, stated: Stated) -> Pairing:
    """From a pair that is small enough to be its own sample."""
    live, whole = np.asarray(pair.known.any(axis=(1, 2))), pair.whole
    known, grid = pair.seen, Grid.of(pair.sharp.shape, np.float32)
    both = compared(known, whole, Footprint(grid, pair.ratio, behind(np.ones((1, 1)), pair.ratio)))
    _check_overlap(both)
    cube_units, sharp_units = _units(pair.cube, pair.known), _units(pair.sharp, pair.sharp_known)
    cube = completed(standardised(pair.cube, pair.known, cube_units), pair.known)[live]
    sharp = gapless(standardised(pair.sharp, pair.sharp_known, sharp_units), whole)
    for name, one, kept in (("cube", cube, both), ("sharp picture", sharp, whole)):
        if not differences(one, kept).any():
            raise ValueError(f"The {name} is flat, so there is nothing to match the two by.")
    if stated.response is not None:
        stated = replace(stated, response=(stated.response * cube_units[1])[:, live])
    if stated.noise is not None:
        stated = replace(stated, noise=(stated.noise / cube_units[1])[live])
    operator, shift, response, agrees, noise = _matched(cube, known, sharp, whole, both, stated)
    fine = registered(denoised(sharp, noise), whole, shift)[0]
    prior = fitted_prior(cube, operator(fine), agrees, operator, stated.noise)
    detail = differences(fine, agrees.repeat(pair.ratio, 0).repeat(pair.ratio, 1))
    guide = whitening(detail, _WEAKEST / len(fine), _MOST_CHANNELS)
    # A window's variance is about twice that of the differences in it.
    guide /= np.sqrt(2 * np.mean((guide @ detail) ** 2))
    response = response.with_empty_bands(live)
    prior = _with_empty_bands(prior, live, cube_units[1])
    return Pairing(operator.weights, shift, cube_units, sharp_units, noise, response, guide, prior)


def _matched(
    cube: Array, known: Array, sharp: Array, whole: Array, both: Array, stated: Stated
) -> tuple[Footprint, Array, Response, Array, Array]:
    """The footprint, the shift, the response, where the two agree, and the picture's noise."""
    ratio, grid = len(whole) // len(known), Grid.of(sharp.shape, np.float32)
    seen = cube if stated.response is None else mix(stated.response, cube)
    levels = noise_levels(sharp, whole)
    guess = Registration(seen, sharp, both, stated.footprint, stated.shift)
    if moves := not stated.is_exact:
        guess.search()
    for is_last in (False, True):
        guess.refine(moves=moves)
        if is_last:
            guess.prefer(stated.shift)
        operator = Footprint(grid, ratio, guess.footprint)
        moved, kept = registered(sharp, whole, guess.shift)
        coarse, agrees = operator(moved), compared(known, kept, operator)
        _check_overlap(agrees)
        response = fitted_response(cube, coarse, agrees, stated.response)
        fewer = agrees & ~response.contradicted(cube, coarse, agrees)
        agrees = fewer if _count_pairs(fewer) >= _LEAST_PAIRS else agrees
        # Texture looks like noise, but the cube confirms it. Only what it does not can be noise.
        prior = fitted_prior(cube, coarse, agrees, operator, stated.noise)
        misfit = robust_variance(differences(coarse - response.sharp.expected(cube), agrees))
        most = np.maximum(misfit - response.sharp.matrix**2 @ prior.noise, misfit / 30)
        most = np.sqrt(most / operator.passed().mean())
        guess.compare(agrees, np.minimum(levels, most))
    if abs(guess.shift - stated.shift).max() > FARTHEST * ratio or not guess.is_evident:
        raise ValueError(
            "The sharp picture does not match the cube. They must show the same ground, the same "
            f"way up, and lie within {FARTHEST} of the cube's pixels of each other."
        )
    return operator, guess.shift, response, agrees, np.minimum(levels, 1.5 * most) + _LEAST_NOISE


def _count_pairs(known: Array) -> int:
    return differences(known[None], known).shape[1]


def _check_overlap(both: Array) -> None:
    if _count_pairs(both) < _LEAST_PAIRS:
        raise ValueError(
            f"Only {np.count_nonzero(both)} of the cube's pixels have values in both pictures. "
            "Fusion needs at least 4 x 4 of them, side by side."
        )


def _units(picture: Array, known: Array) -> Array:
    """By medians: a cloud would else hide the ground in the bands where it is brightest."""
    found = []
    for band, kept in zip(picture, known, strict=True):
        if (values := band[kept].astype(float)).size:
            centre = np.median(values)
            spread = max(1.4826 * np.median(abs(values - centre)), values.std() / 50)
            found.append((centre, spread or 1e-6 * abs(centre) or 1e-30))
    return _between(np.array(found), np.asarray(known.any(axis=(1, 2)))).T


def _between(rows: Array, live: Array) -> Array:
    """A row for every band. An empty band's lies between those of its neighbours."""
    bands = np.arange(len(live))
    return np.transpose([np.interp(bands, bands[live], column) for column in rows.T])


def _with_empty_bands(prior: Prior, live: Array, spread: Array) -> Prior:
    def between(rows: Array) -> Array:
        return _between(rows * spread[live, None], live) / spread[:, None]

    mean, noise, white = between(np.transpose([prior.mean, prior.noise, prior.white])).T
    slopes, synthesis = between(prior.slopes), between(prior.synthesis)
    analysis = prior.analysis @ np.eye(len(live))[live]
    return Prior(mean, slopes, synthesis, analysis, prior.strengths, noise, white)
