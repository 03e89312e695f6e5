"""Reading a `Grain` from the flattest blocks of a picture."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # Its parts load on first use.

from ...kernels.interrupts import checkpoint
from ...model.grain import Grain
from ...model.noise import BLOCK
from .blocks import Blocks
from .evidence import QUIET, noise_shares
from .spectra import LEAST_BLOCKS, RADIUS, SHAPES, floored, ranked

# Filling in more gaps than this would itself colour the noise.
_LEAST_KNOWN = 0.9
_BINS = 6
# The least share of the variance in each source, and in a source's white part.
_LEAST_SOURCE, _LEAST_WHITE = 0.01, 0.001
# The growth is read in the cosines past one of these radii.
_ABOVE_SHADING, _ABOVE_TEXTURE = 2, 7
# Fitted to real pairs: the noise that a camera's own denoiser hides, over the peak.
_HIDDEN = 0.015
_UNEVEN, _UNEQUAL, _MIXED = 2.5, 1.3, 0.2


def _growth(
    power: np.ndarray, means: np.ndarray, spectrum: np.ndarray, least_radius: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Brightnesses and their variances, unless those are about even. Texture only adds to them."""
    if len(power) < _BINS * LEAST_BLOCKS * 4:
        return None
    parts = np.array_split(np.argsort(means, kind="stable"), _BINS)
    knots = np.array([np.median(means[part]) for part in parts])
    weights = (least_radius < RADIUS) / spectrum
    found = np.array(
        [np.sum(ranked(power[part], spectrum, [(0, 0.2)])[0] * weights) for part in parts]
    )
    lowest = min(np.quantile(means, 0.005), knots[0])
    if not found.min() > 0 or not (span := knots[-1] - lowest):
        return None

    def laws(at: np.ndarray) -> np.ndarray:
        return np.asarray(((at[:, None] - lowest) / span) ** np.arange(3))

    trust = 1 / found
    for _ in range(6):
        factors = scipy.optimize.nnls(laws(knots) * trust[:, None], found * trust)[0]
        fitted = laws(knots) @ factors
        trust = np.where(found > 1.2 * fitted, 0.2, 1) / fitted
    if fitted[-1] < _UNEVEN * fitted[0] or found[-2:].min() < _UNEVEN**0.7 * found[:2].min():
        return None
    knots = np.unique(np.r_[lowest, knots, np.quantile(means, 0.99)])
    return knots, np.maximum(laws(knots) @ factors, fitted[0] / 4)


def _rotation(cosines: np.ndarray) -> np.ndarray | None:
    """To sources that are uncorrelated in these blocks, unless the bands are so already."""
    some = np.moveaxis(cosines[:, :, RADIUS > 1], 1, 0).reshape(cosines.shape[1], -1).astype(float)
    products = some @ some.T
    sizes = np.sqrt(np.diag(products)) + 1e-20
    is_mixed = abs(np.triu(products / np.outer(sizes, sizes), 1)).max() > _MIXED
    return np.linalg.eigh(products)[1].T[::-1] if is_mixed else None


def fit_grain(
    blocks: Blocks, psfs: list[np.ndarray], *, is_flat: bool, is_asked: bool
) -> Grain | None:
    """None where too few blocks are known. Those of a region that ``is_flat`` all count.

    Unless a grain ``is_asked`` for, what could be the scene's texture is left out of it.
    """
    grain = _fit(blocks, psfs, is_flat, is_asked, _ABOVE_SHADING)
    if grain and grain.growth and grain.is_white and not is_asked:
        # A texture is louder where it is bright, but leaves the highest frequencies to the noise.
        return _fit(blocks, psfs, is_flat, is_asked, _ABOVE_TEXTURE)
    return grain


def _fit(
    blocks: Blocks, psfs: list[np.ndarray], is_flat: bool, is_asked: bool, radius: float
) -> Grain | None:
    checkpoint()
    cosines, bands = blocks.cosines, blocks.cosines.shape[1]
    if len(cosines) < LEAST_BLOCKS or blocks.known < _LEAST_KNOWN:
        return None
    means, share = cosines[:, :, 0].mean(axis=1) / BLOCK, 1 if is_flat else QUIET
    power = np.square(cosines).sum(axis=1, keepdims=True)
    spectrum = floored(ranked(power, np.ones((1, BLOCK**2)), [(0, share)])[0])
    growth = None
    # Points make a block both brighter and louder, as if the noise grew.
    plain = ~blocks.are_pointed
    if not is_flat and (found := _growth(power[plain], means[plain], spectrum, radius)) is not None:
        pairs = [found[0] * blocks.unit, found[1] / np.interp(means, *found).mean()]
        growth = _rounded(np.transpose(pairs), 7)
    variances = Grain(growth=growth).variance(means.astype(float) * blocks.unit)
    cosines = cosines / np.sqrt(blocks.known * variances, dtype=np.float32)[:, None, None]
    flattest = np.argsort(power[:, 0, 1:] @ (1 / spectrum[0, 1:]) / variances)
    rotation = _rotation(cosines[flattest[: max(int(share * len(means)), LEAST_BLOCKS)]])
    power = np.square(cosines if rotation is None else rotation.astype(np.float32) @ cosines)
    traits = {"is_mixed": rotation is not None, "grows": growth is not None, "is_asked": is_asked}
    shares, processed = noise_shares(power, share, blocks, psfs, **traits)
    if not (variance := shares.sum() / bands):
        return Grain(level=0)
    # Equal colours leave a source with no noise at all, and a smooth grain some frequencies. No
    # filter can weigh those.
    shares[:, 0] += np.maximum(_LEAST_SOURCE * variance - shares.sum(axis=1), 0)
    shares[:, 0] = np.maximum(shares[:, 0], _LEAST_WHITE * shares.sum(axis=1))
    grain = Grain(level=_rounded(variance**0.5 * blocks.unit), growth=growth)
    if shares.shape[1] == 1 and shares.max() < _UNEQUAL * shares.min():
        return grain
    notable = np.argwhere(shares > 1e-4 * variance)
    terms = _rounded([(s, *SHAPES[k], shares[s, k] / variance) for s, k in notable])
    hidden = _rounded([processed, _HIDDEN * blocks.unit]) if processed else None
    return replace(
        grain, terms=terms, hidden=hidden, mixing=None if rotation is None else _rounded(rotation)
    )


def _rounded(values: Any, digits: int = 4) -> Any:
    """So that a recipe is short."""
    rounded = [float(f"{one:.{digits}g}") for one in np.ravel(values)]
    return rounded if np.ndim(values) else rounded[0]
