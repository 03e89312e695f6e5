"""Holding a result against the data: what the residual shows beyond doubt is given back.

The test is a multiresolution support. The residual is standardised, matched with the blur and
averaged at each scale. A place counts where it stands out from all others at that scale, so noise
of any spectrum sets its own bar. A faint pattern all over the frame stands out among frequencies.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
import scipy  # Its parts load on first use.

from ...kernels import buffers
from ...kernels.box import box_mean
from ...kernels.interrupts import checkpoint
from ...kernels.parallel import add_scaled, dot
from ...model.data_term import DataTerm
from ...operators.base import Operator
from ..flaws.stripes import STOPPED
from ..noise.camera import step_between
from .waves import significant_waves

#: From the light to the noise's variance there, up to a factor.
Growth = Callable[[np.ndarray], np.ndarray]

#: In deviations. Noise alone reaches this at one place in 25 million.
SIGNIFICANT = 5.5
# Next to such a place, so many deviations belong to the same feature.
_ATTACHED, _GROWTH = 2.0, 2
# The sides of the squares or cubes over which the residual is averaged.
_SIDES = (1, 3, 7)
_MOST_ROUNDS = 4
# The noise's level is read in blocks of about so many values, and a scale's in a sample.
_BLOCK_VALUES, _SAMPLE = 256, 30_000
_MEDIAN_TO_DEVIATION = 1.4826
# A deviation is read from this quantile of the sizes, so that heavy tails raise it. For normal
# noise that lies at so many deviations.
_TAIL, _TAIL_DEVIATIONS = 0.9, 1.645
_LEAST_STEPS, _LIGHT_SIDE = 0.8, 5
# Noise is read apart between these quantiles of the brightness.
_BRIGHTNESSES = np.array([0, 0.2, 0.4, 0.6, 0.75, 0.87, 0.95, 0.985, 1])


def give_back(
    picture: np.ndarray,
    fidelity: DataTerm,
    growth: Growth,
    *,
    seeks_waves: bool = True,
    frames: Sequence[np.ndarray] = (),
) -> None:
    """Add to ``picture`` what it lacks. ``fidelity`` is in it, and any ``frames`` are beside it."""
    operator, predicted = fidelity.operator, fidelity.operator(picture)
    scores = np.subtract(fidelity.observed, predicted, order="C")
    weights = _weights(scores, predicted, fidelity, growth)
    del predicted
    operator = operator.tangent(picture)
    scores *= weights
    sample = _noisy_places(fidelity.observed, weights)

    def move(step: np.ndarray) -> None:
        """From a pull to a step, in place, and along that as far as fits the data best."""
        for band, own in zip(step, weights, strict=True):
            # Unknown values take steps as long as the quietest known ones.
            band /= np.where(own > 0, own, own.max() + 1e-30)
        effect = operator.apply(step, buffers.empty_like(scores))
        effect *= weights
        length = dot(scores, effect) / (dot(effect, effect) or 1)
        add_scaled(picture, length, step)
        add_scaled(scores, -length, effect)

    if operator.is_identity:
        _complete_points(picture, scores, weights, frames)
    if seeks_waves and (waves := significant_waves(scores, SIGNIFICANT, _ATTACHED)) is not None:
        step = np.array(_pulls(waves, operator), picture.dtype, order="C")
        # What the blur stops is not the scene's, and would be amplified without bound.
        if np.linalg.norm(step) > STOPPED * np.linalg.norm(waves):
            move(step)
        del step, waves
    pulls: np.ndarray | None = None
    for side in _SIDES:
        least = _white_deviation(operator.psfs, side, picture.ndim - 1)
        for _ in range(_MOST_ROUNDS):
            checkpoint()
            pulls = _pulls(scores, operator) if pulls is None else pulls
            means = _averaged(pulls, side)
            if (support := _support(means, sample, least)) is None:
                del means
                break
            pulls = None
            means *= support if side == 1 else _averaged(support[None].astype(means.dtype), 3)
            move(means)
            del means


def disagreement(scores: np.ndarray, observed: np.ndarray, slack: float, most: float) -> np.ndarray:
    """The places at which a standardised (bands, *space) residual is significant at some scale.

    A scale's deviation is taken as at most ``slack`` times that of white noise, and as at ``most``
    so much. Otherwise a poor result would excuse itself.
    """
    sample, found = _noisy_places(observed, abs(scores)), np.zeros(scores.shape[1:], bool)
    for side in _SIDES:
        checkpoint()
        least = _white_deviation((), side, found.ndim)
        support = _support(_averaged(scores, side), sample, least, min(slack * least, most))
        found |= False if support is None else support
    return found


def _complete_points(
    picture: np.ndarray, scores: np.ndarray, weights: np.ndarray, frames: Sequence[np.ndarray]
) -> None:
    """A point of which the result has a part is significant by its whole height."""
    places = np.nonzero(abs(scores) > _ATTACHED)
    signs, heights = np.sign(scores[places]), np.full(len(places[0]), np.inf)
    for axis, shift in product(range(1, picture.ndim), (-1, 1)):
        beside = list(places)
        beside[axis] = (places[axis] + shift) % picture.shape[axis]
        np.minimum(heights, signs * (picture[places] - picture[*beside]), out=heights)
    for frame in frames:
        np.minimum(heights, signs * (picture[places] - frame[places]), out=heights)
    is_point = heights * weights[places] + abs(scores[places]) > SIGNIFICANT
    points = tuple(along[is_point] for along in places)
    picture[points] += scores[points] / weights[points]
    scores[points] = 0


def _white_deviation(psfs: Sequence[np.ndarray], side: int, axes: int) -> float:
    """Of standard white noise, at a scale. A residual may lack what the result has taken up."""
    kernel = psfs[0] if psfs else np.ones([1] * axes)
    return float(np.linalg.norm(_averaged(np.pad(kernel, side // 2)[None], side)))


def _by_band(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)


def _pulls(scores: np.ndarray, operator: Operator) -> np.ndarray:
    return scores if operator.is_identity else operator.adjoint(scores, operator.domain.empty())


def _averaged(values: np.ndarray, side: int) -> np.ndarray:
    """A new array, made a band at a time to spare memory."""
    means = buffers.empty_like(values)
    for band, mean in zip(values, means, strict=True):
        mean[...] = box_mean(band, side, band.ndim, mirrors=False)
    return means


def _weights(
    residual: np.ndarray, predicted: np.ndarray, fidelity: DataTerm, growth: Growth
) -> np.ndarray:
    """One over each value's deviation; 0 where it was not measured."""
    weights = fidelity.likelihood.measured().astype(residual.dtype, order="C")
    # With the value itself in it, or a lone photon in the dark would pass for a spot.
    weights /= np.sqrt(growth(np.maximum(predicted, fidelity.observed)))
    for band, light, seen, own in zip(residual, predicted, fidelity.observed, weights, strict=True):
        checkpoint()
        own /= _deviation_by_light(band * own, light, own > 0)
        own /= _local_deviation(abs(band) * own, own > 0)
        if step := step_between(seen.ravel()[:: seen.size // _SAMPLE | 1]):
            # Where values are counts, a few steps are chance, however rare they are.
            np.minimum(own, 1 / (_LEAST_STEPS * step), out=own)
    return weights


def _deviation_by_light(residual: np.ndarray, light: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Over the typical one, and at least that. Speckle and a gamma curve follow no camera's law."""
    # Averaged, or bright points would have a class of their own and set its bar.
    light = box_mean(light, _LIGHT_SIDE, light.ndim)
    some = np.s_[:: residual.size // _SAMPLE | 1]
    kept = known.ravel()[some]
    sizes, lights = abs(residual.ravel()[some][kept]), light.ravel()[some][kept]
    order = np.argsort(lights)
    ranks = np.split(order, (_BRIGHTNESSES[1:-1] * len(order)).astype(int))
    found = [(np.median(lights[at]), np.quantile(sizes[at], _TAIL)) for at in ranks if len(at) > 30]
    knots, tails = np.array(found or [(0, 0)]).T
    if not (typical := np.median(tails) or tails.max()):
        return np.ones(1, residual.dtype)
    return np.asarray(np.interp(light, knots, np.maximum(tails / typical, 1)), residual.dtype)


def _local_deviation(sizes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """That of the block, or of the typical block if that is more: noise may vary with place."""
    side = round(_BLOCK_VALUES ** (1 / sizes.ndim))
    counts = [max(n // side, 1) for n in sizes.shape]
    sides = [min(side, n) for n in sizes.shape]

    def blocks(values: np.ndarray) -> np.ndarray:
        whole = values[tuple(slice(n * size) for n, size in zip(counts, sides, strict=True))]
        split = whole.reshape(np.column_stack([counts, sides]).ravel())
        order = [*range(0, split.ndim, 2), *range(1, split.ndim, 2)]
        return split.transpose(order).reshape(*counts, -1)

    # Unknown values are 0, and so come first.
    ordered, seen = np.sort(blocks(sizes)), blocks(known).sum(axis=-1, keepdims=True)
    medians = np.take_along_axis(ordered, ordered.shape[-1] - 1 - seen // 2, -1)[..., 0]
    typical = np.median(medians[medians > 0]) if medians.any() else 1e-3 * sizes.max() or 1
    places = (
        np.minimum(np.arange(n) // side, count - 1)
        for n, count in zip(sizes.shape, counts, strict=True)
    )
    return np.asarray(_MEDIAN_TO_DEVIATION * np.maximum(medians, typical)[np.ix_(*places)])


def _noisy_places(observed: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A sample of a band's flat indices. What is unknown or constant says nothing of noise."""
    values, known = _by_band(observed), _by_band(weights)
    places = np.arange(0, values.shape[1], values.shape[1] // _SAMPLE | 1)
    following = values.take(places + 1, axis=1, mode="wrap")
    is_noisy = (values[:, places] != following) & (known[:, places] > 0)
    return places[is_noisy.any(axis=0)] if is_noisy.any() else places


def _support(
    means: np.ndarray, sample: np.ndarray, least: float, most: float = np.inf
) -> np.ndarray | None:
    """The places that stand out in a band or in the bands' sum, with their skirts."""
    highest = np.zeros(means.shape[1:], means.dtype)
    for band in [*means, means.sum(axis=0) / len(means) ** 0.5] if len(means) > 1 else means:
        sizes = abs(band)
        sizes /= np.clip(np.quantile(sizes.ravel()[sample], _TAIL) / _TAIL_DEVIATIONS, least, most)
        np.maximum(highest, sizes, out=highest)
    if not (seeds := highest > SIGNIFICANT).any():
        return None
    return np.asarray(scipy.ndimage.binary_dilation(seeds, None, _GROWTH, highest > _ATTACHED))
