"""Holding a film against the data along time: flashes, what lasts, and each frame's mean."""

from collections.abc import Sequence

import numpy as np
import scipy  # Its parts load on first use.

from ...kernels.box import box_mean
from ...kernels.parallel import dot
from ...model.data_term import DataTerm
from ...model.gaussian import Gaussian
from .residual import Growth, give_back

_STRETCH = 8
# In deviations: a flash over the frames beside it, and over the result.
_FLASH, _LACKING = 5.0, 2.5
# Normal noise passes so many deviations at this quantile. Heavier tails raise the bar.
_TAIL, _TAIL_DEVIATIONS = 0.99, 2.33
_BESIDE, _NEARBY = np.ones((1, 3, 3), bool), 11


def give_back_flashes(
    picture: np.ndarray, frames: Sequence[np.ndarray], fidelity: DataTerm, variance: Growth
) -> None:
    """Add the light that neither ``picture`` nor the ``frames`` beside it would give by chance.

    Those show the background so well that a few photons are enough. ``variance`` is the noise's.
    """
    operator, (residual, known) = fidelity.operator, _residual(picture, fidelity)
    brightest = np.max(frames, axis=0)
    nearby = scipy.ndimage.maximum_filter(brightest, _NEARBY, axes=(1, 2))
    usual = [operator(np.minimum(picture, light)) for light in (brightest, nearby)]
    own, support = fidelity.observed - residual, np.zeros(picture.shape, bool)
    lights = fidelity.observed, own, *(np.where(known, light, own) for light in usual)
    for side in (1, 3):
        seen, *expected = (box_mean(light, side, 2) for light in lights)
        # With this mix of the two, an excess of photons is as unlikely as a normal value.
        deviation = np.sqrt(variance(seen)) / (3 * side)
        lacking, excess, new = (
            (seen - light) / (deviation + np.sqrt(variance(light)) * (2 / (3 * side)))
            for light in expected
        )
        bar = max(float(np.quantile(lacking[:, ::2, ::2], _TAIL)) / _TAIL_DEVIATIONS, 1)
        # What cannot have moved there is surely a flash, so less of it need be lacking.
        needed = np.where(new > bar * _FLASH, _LACKING / 2, _LACKING)
        support |= (lacking > bar * needed) & (excess > bar * _FLASH)
    if support.any():
        operator, support = (
            operator.tangent(picture),
            scipy.ndimage.binary_dilation(support, _BESIDE),
        )
        step = operator.adjoint(residual * support, np.empty_like(picture))
        effect = operator(step) * known
        picture += dot(residual, effect) / (dot(effect, effect) or 1) * step


def give_back_in_time(
    film: Sequence[np.ndarray], fidelities: Sequence[DataTerm], growth: Growth
) -> None:
    """Add to the frames what is too faint to show in the residual of any one."""
    frames = np.arange(len(film))
    stretches = np.array_split(frames, count) if (count := len(film) // _STRETCH) > 1 else []
    for stretch in (*stretches, frames):
        _give_back_lasting([film[at] for at in stretch], [fidelities[at] for at in stretch], growth)
    for picture, fidelity in zip(film, fidelities, strict=True):
        residual, known = _residual(picture, fidelity)
        means = residual.sum(axis=(1, 2), dtype=float) / np.maximum(known.sum(axis=(1, 2)), 1)
        picture += means[:, None, None]


def _give_back_lasting(film: list[np.ndarray], fidelities: list[DataTerm], growth: Growth) -> None:
    """What stands out of the mean residual. Past a cut, a frame's own data refuse it."""
    residuals, known = zip(*map(_residual, film, fidelities), strict=True)
    operator, mean = fidelities[0].operator, np.asarray(sum(film) / len(film))
    counts = np.asarray(sum(one.astype(mean.dtype) for one in known))
    observed = operator(mean) + sum(residuals) / np.maximum(counts, 1)
    is_known = (2 * counts > len(film)).astype(mean.dtype)
    if not is_known.any():
        return
    lasting = DataTerm(operator, Gaussian(observed * is_known, mask=is_known))
    give_back(better := mean.copy(), lasting, growth)
    step, effect = better - mean, operator(better) - operator(mean)
    for picture, residual, measured in zip(film, residuals, known, strict=True):
        power = dot(effect * measured, effect) or 1
        own, chance = dot(residual, effect) / power, (np.mean(residual**2) / power) ** 0.5
        picture += step if own > 1 - _LACKING * chance else max(own, 0) * step


def _residual(picture: np.ndarray, fidelity: DataTerm) -> tuple[np.ndarray, np.ndarray]:
    """It is 0 where nothing was measured; and where something was."""
    known = fidelity.likelihood.measured()
    return (fidelity.observed - fidelity.operator(picture)) * known, known
