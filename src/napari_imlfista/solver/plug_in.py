"""The loop of a plug-in prior: a step towards the data, then a denoiser, at ever less noise.

It is half-quadratic splitting with a fixed schedule. docs/method.md gives the reasons.
"""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy  # Its parts load on first use.

from ..data.axes import Layout
from ..kernels import buffers
from ..kernels.parallel import Array
from ..model.grain import Grain
from ..regularizers.plug_in import NOTABLE_GAPS, Noisy, PlugIn
from .data_step import DataStep
from .problem import Problem

# Under noise alone, the denoiser's sigma falls between these shares of the noise's own.
_FIRST_SIGMA, _LAST_SIGMA = 1.1, 0.34
# What a blur or gaps have lost adds to both: a share of the contrast, and a power of the noise.
_FIRST_FOR_LOSS, _LAST_FOR_LOSS, _LAST_POWER = 0.15, 0.85, 0.7
# Known values may be overshot by so much, which makes gaps fill sooner.
_MOST_OVERSHOOT = 0.9
# Noise that a pilot has kept is shrunk less, so less is let in than the sigma says.
_ADMITTED = 1.08
# The brightness that sets a pixel's noise is a mean over so many pixels.
_BRIGHTNESS_SIDE = 3


def refine(
    problem: Problem,
    prior: PlugIn,
    weight: float,
    grain: Grain,
    ranges: Array,
    image: Array,
    frame: tuple[slice, ...],
    layout: Layout,
    most: int,
) -> Generator[Array, None, None]:
    """The iterates that follow ``image``, the problem's minimiser. Each is a new array."""
    fidelity, missing = problem.fidelity, prior.missing_share or 0.0
    is_blurred, units = not fidelity.operator.is_identity, ranges / ranges.mean()
    if not ((noise := prior.noise_for(weight, is_blurred)) and most):
        return
    is_plain = not is_blurred and missing <= NOTABLE_GAPS
    is_direct = not is_blurred and (prior.is_collaborative or grain.terms is None)
    step = None if is_direct else DataStep(fidelity, grain, units)
    stiffness = fidelity.surrogate.band_stiffness
    lost = 1 - (1 - missing) * (1 - (step.lost_share() if step and is_blurred else 0))
    passes = min(prior.passes(is_plain=is_plain, is_white=grain.terms is None), most)
    loudest = step.loudest() if step else 1.0
    sigmas = _schedule(noise, loudest, prior.contrast or 1.0, lost, passes)
    if not fidelity.parametrization.has_spectrum:
        # Components are white, each with the noise that its precision gives it.
        units = np.sqrt(np.broadcast_to(stiffness.ravel(), len(image)))
    elif not (is_direct and grain.terms):
        units = np.ones(len(image))
    peak = max(float(abs(image).max()), *sigmas.tolist())
    covariance = partial(_covariance, grain if is_direct else Grain(), units)

    def noisy(gain: float, sigma: float, number: int) -> Noisy:
        if step is not None:
            moved = step.towards_data(image, sigma / noise)
        else:
            moved = fidelity.gradient(fidelity.predict(image), buffers.empty_like(image))
            moved *= -gain / stiffness
            moved += image
        variance = np.ones(image.shape[1:], image.dtype)
        if grain.growth is not None:
            light = np.tensordot(ranges / len(ranges), image, 1)
            variance = grain.variance(scipy.ndimage.uniform_filter(light, _BRIGHTNESS_SIDE))
        return Noisy(moved, image, noise, peak, sigma, variance, covariance, number, frame, layout)

    def within_bounds(cleaned: Array) -> Array:
        return problem.clip(np.array(cleaned, image.dtype, order="C"))

    for number, sigma in enumerate(sigmas.tolist()):
        allowed = sigma / (_FIRST_SIGMA * noise * max(1 - missing, 0.01) ** 0.5)
        gain = min(allowed**_ADMITTED, 1 + _MOST_OVERSHOOT * missing**0.5)
        sigma = noise if passes == 1 and is_plain else sigma
        image = within_bounds(prior.denoised(noisy(gain, sigma, number)))
        yield image
    if is_plain and is_direct:
        last = prior.finished(replace(noisy(1, noise, passes), sigma=_FIRST_SIGMA * noise))
        if last is not None:
            yield within_bounds(last)


def _schedule(noise: float, loudest: float, contrast: float, lost: float, passes: int) -> Array:
    first = max(_FIRST_SIGMA * noise * loudest, _FIRST_FOR_LOSS * contrast * lost**0.5)
    for_loss = _LAST_FOR_LOSS * lost * contrast * (noise / contrast) ** _LAST_POWER
    last = min(max(_LAST_SIGMA * noise * loudest**0.5 + for_loss, first / 20), first / 1.5)
    return np.geomspace(first, last, passes)


def _covariance(grain: Grain, units: Array, reach: int, scale: int) -> Array:
    return grain.covariance(len(units), reach, scale) / np.outer(units, units)[..., None, None]
