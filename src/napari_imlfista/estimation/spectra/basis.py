"""Learning a spectral basis and its rank from a degraded picture."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.

from ...data.basis import Basis
from ...kernels.interrupts import checkpoint
from ...model.subspace import pixel_fit
from ..gaps import filled
from .covariance import Covariance
from .factors import Factors, refined, residuals, unshared_variance
from .shared_noise import LIKENESS, likeness, with_shared_noise

#: With fewer bands, the others say too little of one band's noise, and no component is dropped.
MANY_BANDS = 8
_MOST_FIRST_RANK, _MOST_REFINED_RANK = 8, 32
# Past this rank, components go while all that they could mend is this share of the error.
_CHEAP_RANK, _NEGLIGIBLE = 12, 0.02
# Below so many times the edge, they also need neighbouring pixels that correlate.
_CLEAR = 6
# Gaps in up to this share of the values are filled, which allows the whole covariance.
_FEW_GAPS = 0.06
_LEAST_VALUES = 8
# A band that the others predict so much better than is usual was interpolated from them.
_COPIED = 0.15
# The share that counts as all; and how much a scene's weak components correlate between neighbours.
_ALL_WHITE, _SCENE_LIKENESS = 0.9, 0.4
# By chance, the noise of an empty band is read as this share of its variance.
_BY_CHANCE = 0.8
_WEAKEST = 0.1
# Over a band's spread. It keeps the components of a clean cube within what float32 resolves.
_LEAST_NOISE = 1e-3
# A component's weight falls with this power of its strength. From 0.25 to 0.8 it matters little.
_WEIGHT_EXPONENT = 0.4
# Colours are told apart by how they change between squares of this side.
_COLOUR_LAG = 4
_DIGITS = 7
_FILL_REACH = 0.6

# From standardised values, their mask and their noise's variance.
_Learner = Callable[[np.ndarray, np.ndarray, np.ndarray], Factors]


def colour_basis(
    picture: np.ndarray, known: np.ndarray, noise: np.ndarray, rank: int | None = None
) -> Basis:
    """From a (bands, rows, columns) picture of a few bands, its mask and its noise."""
    return _learn(picture, known, noise, partial(_colour_factors, rank=rank), None)


def cube_basis(
    picture: np.ndarray,
    known: np.ndarray,
    noise: np.ndarray,
    rank: int | None = None,
    *,
    is_stated: bool = False,
    positions: np.ndarray | None = None,
) -> Basis:
    """Unless it ``is_stated``, a band's noise is what the others leave of it, ``noise`` at most.

    ``positions`` place the bands in the spectrum.
    """
    learner = partial(_cube_factors, rank=rank, is_stated=is_stated)
    return _learn(picture, known, noise, learner, positions)


def rough_basis(
    picture: np.ndarray, known: np.ndarray, rank: int, positions: np.ndarray | None
) -> Basis:
    """To find defects by: at most this rank, and all that a band has for itself is noise."""

    def learner(values: np.ndarray, known: np.ndarray, most: np.ndarray) -> Factors:
        factors = _cube_factors(values, known, most, None, False)
        return replace(factors, loadings=factors.loadings[:, :rank])

    return _learn(picture, known, None, learner, positions)


def _learn(
    picture: np.ndarray,
    known: np.ndarray,
    noise: np.ndarray | None,
    learner: _Learner,
    positions: np.ndarray | None,
) -> Basis:
    mean, spread = _centre_and_spread(picture, known)
    levels, loadings = np.ones(len(picture)), np.zeros((len(picture), 1))
    if (live := np.flatnonzero(spread > 0)).size:
        known, unit = known[live], spread[live]
        values = np.where(known, picture[live] - mean[live, None, None], 0) / unit[:, None, None]
        variance = np.full(len(live), np.inf) if noise is None else (noise[live] / unit) ** 2
        factors = learner(values, known, np.maximum(variance, _LEAST_NOISE**2))
        mean[live] += unit * factors.mean
        levels[:] = np.median(unit * factors.variance**0.5)
        levels[live] = unit * factors.variance**0.5
        loadings = np.zeros((len(picture), factors.loadings.shape[1]))
        loadings[live] = unit[:, None] * factors.loadings
    seen = np.flatnonzero(~np.isnan(spread))
    return as_basis(np.column_stack([mean, levels, loadings])[seen], seen, len(picture), positions)


def as_basis(rows: np.ndarray, seen: np.ndarray, bands: int, positions: np.ndarray | None) -> Basis:
    """From the mean, the noise and the loadings of the bands ``seen``. Others lie between these."""
    positions = np.arange(bands) if positions is None else positions
    order = np.argsort(positions[seen])
    table = np.transpose(
        [np.interp(positions, positions[seen][order], one[order]) for one in rows.T]
    )
    table[seen] = rows
    whitened = table[:, 2:] / table[:, 1:2]
    vectors, strengths = Factors(table[:, 0], whitened, np.ones(bands)).whitened()
    strengths = np.maximum(strengths, min(_WEAKEST, _WEAKEST * strengths[0]) or _WEAKEST)
    weights = (strengths[0] / strengths) ** _WEIGHT_EXPONENT
    numbers: Any = (table[:, 0], table[:, 1], vectors.T.round(_DIGITS), strengths, weights)
    return Basis(*numbers)


def _centre_and_spread(picture: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spread is NaN for a band with too few known values to learn from."""
    centre, spread = np.zeros(len(picture)), np.full(len(picture), np.nan)
    least = min(_LEAST_VALUES, known.sum(axis=(1, 2)).max())
    for band, (plane, kept) in enumerate(zip(picture, known, strict=True)):
        checkpoint()
        if len(values := plane[kept].astype(float)) >= max(least, 1):
            centre[band], size = np.median(values), np.ptp(values)
            spread[band] = size and size * np.std(values / size)
    return centre, spread


def _colour_factors(
    values: np.ndarray, known: np.ndarray, variance: np.ndarray, rank: int | None
) -> Factors:
    whole = _filled(values, known)
    means, lag = scipy.ndimage.uniform_filter(whole, _COLOUR_LAG, axes=(1, 2)), _COLOUR_LAG
    lags = (means - np.roll(means, lag, axis) for axis in (1, 2))
    changes = np.hstack([one[:, lag:, lag:].reshape(len(one), -1) for one in lags])
    covariance = Covariance(changes / max(2 * changes.shape[1], 1) ** 0.5, variance * (1 - lag**-2))
    return Factors.of(whole.mean(axis=(1, 2)), covariance, variance, rank)


def _cube_factors(
    values: np.ndarray,
    known: np.ndarray,
    most: np.ndarray,
    rank: int | None,
    is_stated: bool,
) -> Factors:
    bands, seen = len(values), known.any(axis=0)
    picture = _filled(values, known)
    whole, mask = picture[:, seen], known[:, seen]
    share, pixels = float(mask.mean()), mask.shape[1]
    checkpoint()
    mean, covariance = whole.mean(axis=1), Covariance.of(whole)
    edge = 2 * np.sqrt(bands / pixels) / share + bands / (pixels * share)
    edge *= 1.1 + 0.3 * (1 - share)
    if share < 1:
        start = np.minimum(unshared_variance(covariance, pixels), most)
        count = int(np.clip(share * bands / 3, 2, _MOST_FIRST_RANK))
        start = np.maximum(start, np.median(start))
        first = Factors.of(mean, replace(covariance, added=start), start, count)
        first = refined(first, whole, mask, 8, np.full(bands, np.inf))
        # The weaker components are in what the first ones leave, for each pair of bands.
        checkpoint()
        left = residuals(first, whole, mask) * pixels**0.5 / mask.sum(axis=1, keepdims=True)
        mean, unshared = first.mean, first.variance
        covariance = Covariance(np.hstack([first.loadings, left]), unshared - np.sum(left**2, 1))
        if 1 - share < _FEW_GAPS:
            rough = _rough(mean, covariance, unshared, edge)
            completed = np.where(mask, whole, _fitted(whole, mask, rough))
            covariance = Covariance.of(completed, unshared * (1 - mask.mean(axis=1)))
    if 1 - share < _FEW_GAPS:
        unshared = unshared_variance(covariance, pixels)
    if not is_stated and (unshared > most).any():
        # The bound is read where the picture is quietest, which uneven noise makes too low.
        rough = _rough(mean, covariance, unshared, edge)
        most = np.maximum(most, unshared * _white_share(picture, known, rough))
        # Where it is too low by chance, an empty band's noise would become a component.
        is_empty = np.minimum(most / unshared, unshared) > _BY_CHANCE
        most = np.where(is_empty, np.maximum(most, unshared), most)
    variance = most if is_stated else _without_copies(unshared, most)
    variance = np.maximum(variance, _LEAST_NOISE**2)
    if not is_stated and 1 - share < _FEW_GAPS:
        variance = with_shared_noise(picture, covariance, variance, most, pixels)
    factors = Factors.of(mean, covariance, variance, rank)
    factors = factors if rank else _coherent(_above(factors, edge), picture, edge)
    if 1 - share < _FEW_GAPS or factors.loadings.shape[1] > _MOST_REFINED_RANK:
        return factors
    factors = refined(factors, whole, mask, 3, variance)
    factors = replace(factors, variance=variance) if is_stated else factors
    return factors if rank else _above(factors, edge)


def _rough(mean: np.ndarray, covariance: Covariance, variance: np.ndarray, edge: float) -> Factors:
    """The factors that stand out, if the noise has this variance."""
    return _above(Factors.of(mean, covariance, variance), edge)


def _fitted(spectra: np.ndarray, known: np.ndarray, factors: Factors) -> np.ndarray:
    """The likeliest spectra, given their known values."""
    (vectors, strengths), noise = factors.whitened(), np.sqrt(factors.variance)[:, None]
    values = (spectra - factors.mean[:, None]) / noise
    fitted = pixel_fit(vectors, strengths**-2, values[:, None], known[:, None])[:, 0]
    return np.asarray(factors.mean[:, None] + noise * (vectors @ fitted))


def _white_share(picture: np.ndarray, known: np.ndarray, factors: Factors) -> np.ndarray:
    """At least how much of what the factors leave of each band is new from pixel to pixel."""
    spectra, mask = (one.reshape(len(one), -1) for one in (picture, known))
    left = (picture - _fitted(spectra, mask, factors).reshape(picture.shape)) * known
    products, powers = np.zeros((2, len(left)))
    for axis in (1, 2):
        products += np.sum(left * np.roll(left, 1, axis), axis=(1, 2))
        powers += np.sum(left**2 * np.roll(known, 1, axis), axis=(1, 2))
    return _ALL_WHITE - np.maximum(products / (powers + 1e-30), 0) / _SCENE_LIKENESS


def _without_copies(unshared: np.ndarray, most: np.ndarray) -> np.ndarray:
    ratios = unshared / most
    usual = np.median(ratios)
    is_copied = (ratios < _COPIED**2 * usual) & np.isfinite(most)
    return np.where(
        is_copied, min(usual, 1) * np.where(is_copied, most, 0), np.minimum(unshared, most)
    )


def _above(factors: Factors, edge: float) -> Factors:
    """The components that noise alone would not give; at least one."""
    vectors, strengths = factors.whitened()
    powers = strengths[strengths**2 > edge] ** 2
    errors = powers / (1 + powers)
    mendable = np.cumsum((powers * errors)[::-1])[::-1]
    worthwhile = np.count_nonzero(mendable > _NEGLIGIBLE * errors.sum())
    rank = max(worthwhile, min(len(powers), _CHEAP_RANK), 1)
    loadings = np.sqrt(factors.variance)[:, None] * (vectors * strengths)[:, :rank]
    return replace(factors, loadings=loadings)


def _coherent(factors: Factors, picture: np.ndarray, edge: float) -> Factors:
    """Photon noise, which is uneven, passes the edge too. But its maps show nothing."""
    vectors, strengths = factors.whitened()
    if (first := max(int(np.sum(strengths**2 > _CLEAR * edge)), _CHEAP_RANK)) >= len(strengths):
        return factors
    maps = np.tensordot(vectors[:, first:].T / np.sqrt(factors.variance), picture, 1)
    gains = np.cumsum(likeness(maps) - LIKENESS)
    return replace(factors, loadings=factors.loadings[:, : first + np.argmax([0, *gains])])


def _filled(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    return np.array([filled(*band, _FILL_REACH) for band in zip(values, known, strict=True)])
