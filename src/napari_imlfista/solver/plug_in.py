"""The loop of a plug-in prior: a step towards the data, then a denoiser, at ever less noise.

It is half-quadratic splitting with a fixed schedule. docs/method.md gives the reasons.
"""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy  # Its parts load on first use.

from ..data.axes import Layout
from ..data.grid import cosine_frequencies
from ..kernels import buffers
from ..kernels.cosine import CosineFilter
from ..kernels.mixing import mix
from ..kernels.parallel import Array, dot
from ..model.data_term import DataTerm
from ..model.grain import Grain
from ..regularizers.plug_in import NOTABLE_GAPS, Noisy, PlugIn
from .empty import without_invented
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
_LAGS = 6

# A data step's noise stays so many times below what the denoiser expects. More would build up.
_MARGIN = 1.1
_LEAST_DAMPING = 0.03
_MOST_ITERATIONS, _TOLERANCE = 12, 0.02
# Each frequency has at least this share of the mean variance: if A is the identity, and if not.
_LEAST_POWER = (0.01, 0.1)


def refine(
    problem: Problem,
    prior: PlugIn,
    weight: float,
    measured: Grain,
    ranges: Array,
    image: Array,
    frame: tuple[slice, ...],
    layout: Layout,
    most: int,
) -> Generator[Array, None, None]:
    """The iterates that follow ``image``, the problem's minimiser. Each is a new array."""
    fidelity, missing = problem.fidelity, prior.missing_share or 0.0
    grain = measured.beside_detail()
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
        place = (number, frame, layout)
        return Noisy(moved, image, noise, peak, sigma, variance(), covariance, *place)

    def variance() -> Array:
        if grain.growth is None:
            return np.ones(image.shape[1:], image.dtype)
        light = np.tensordot(ranges / len(ranges), image, 1)
        return grain.variance(scipy.ndimage.uniform_filter(light, _BRIGHTNESS_SIDE))

    def misfit(picture: Array) -> Array:
        slope = fidelity.likelihood.slope(fidelity.predict(picture), buffers.empty_like(picture))
        return np.asarray(slope / stiffness)

    def within_bounds(cleaned: Array) -> Array:
        return problem.clip(np.array(cleaned, image.dtype, order="C"))

    for number, sigma in enumerate(sigmas.tolist()):
        allowed = sigma / (_FIRST_SIGMA * noise * max(1 - missing, 0.01) ** 0.5)
        gain = min(allowed**_ADMITTED, 1 + _MOST_OVERSHOOT * missing**0.5)
        sigma = noise if passes == 1 and is_plain else sigma
        image = within_bounds(prior.denoised(noisy(gain, sigma, number)))
        yield image
    if not prior.is_collaborative or missing > NOTABLE_GAPS:
        return
    if is_direct:
        last = replace(noisy(1, noise, passes), sigma=_FIRST_SIGMA * noise)
        image = within_bounds(prior.finished(last))
    # A camera that hides noise has cleared the empty areas itself.
    if fidelity.parametrization.has_spectrum and measured.hidden is None:
        own = noise**2 * _covariance(grain, ranges / ranges.mean(), _LAGS, 1)
        image = without_invented(image, misfit, variance(), own, is_blurred=is_blurred)
    yield within_bounds(image)


def _schedule(noise: float, loudest: float, contrast: float, lost: float, passes: int) -> Array:
    first = max(_FIRST_SIGMA * noise * loudest, _FIRST_FOR_LOSS * contrast * lost**0.5)
    for_loss = _LAST_FOR_LOSS * lost * contrast * (noise / contrast) ** _LAST_POWER
    last = min(max(_LAST_SIGMA * noise * loudest**0.5 + for_loss, first / 20), first / 1.5)
    return np.geomspace(first, last, passes)


def _covariance(grain: Grain, units: Array, reach: int, scale: int) -> Array:
    return grain.covariance(len(units), reach, scale) / np.outer(units, units)[..., None, None]


class DataStep:
    """Solves (AᵀWA + damping) δ = AᵀW(z − Ax), where W is one over the noise's spectrum.

    ``units`` are the bands' data ranges, over their mean.
    """

    def __init__(self, fidelity: DataTerm, grain: Grain, units: Array) -> None:
        self._fidelity, grid = fidelity, fidelity.grid
        self._stiffness = fidelity.surrogate.band_stiffness
        self._filter, self._rotation = CosineFilter(grid.space, grid.dtype), None
        self._gains = np.broadcast_to(fidelity.cosine_spectrum() / self._stiffness, grid.shape)
        if grain.terms is not None:
            power = grain.power(grid.channels, *cosine_frequencies(grid.space))
            mean = power.mean(grid.axes, keepdims=True)
            least = _LEAST_POWER[not fidelity.operator.is_identity] * mean
            self._precision = (1 / np.maximum(power, least + 1e-3)).astype(grid.dtype)
            self._rotation, self._units = grain.rotation(grid.channels), units
            self._gains = self._gains * self._precision
        some = self._gains[:, :: grid.space[0] // 128 + 1, :: grid.space[1] // 128 + 1]
        self._amplitudes = np.sqrt(some)

    def lost_share(self) -> float:
        """Of the frequencies, those that the operator all but removes."""
        squares = self._amplitudes**2 / self._amplitudes[:, :1, :1] ** 2
        return float(np.mean(1 / (1 + 100 * squares)))

    def loudest(self) -> float:
        """The noise at the frequency where it is largest, stripes aside, over its mean."""
        if self._rotation is None:
            return 1.0
        return float(np.quantile(1 / self._precision[:, ::4, ::4], 0.99) ** 0.5)

    def towards_data(self, image: Array, allowed: float) -> Array:
        """As far as lets in no frequency with more than ``allowed`` times the noise."""
        passed, limit = self._amplitudes, _MARGIN / allowed
        damping = max(float(np.max(passed * (limit - passed))), _LEAST_DAMPING * limit**2)
        local = self._fidelity.linearised(image)
        gradient, balance = partial(self._gradient, local), local.surrogate.operator.balance()
        inverse = (1 / (self._gains + damping + local.operator.leak)).astype(image.dtype, order="C")
        first = gradient(image)
        residual, step = -first, np.zeros_like(image)
        direction = self._filtered(residual * balance, inverse) * (balance / self._stiffness)
        size = start = dot(residual, direction)
        for _ in range(_MOST_ITERATIONS):
            if size <= _TOLERANCE**2 * start:
                break
            product = gradient(image + direction) - first
            product += damping * self._stiffness * direction
            if (curvature := dot(direction, product)) <= 0:
                break
            step += size / curvature * direction
            residual -= size / curvature * product
            preferred = self._filtered(residual * balance, inverse) * (balance / self._stiffness)
            size, before = dot(residual, preferred), size
            direction = preferred + size / before * direction
        return image + step

    def _gradient(self, fidelity: DataTerm, image: Array) -> Array:
        out = buffers.empty_like(image)
        if self._rotation is None:
            return fidelity.gradient(fidelity.predict(image), out)
        units = self._units.astype(image.dtype)[:, None, None]
        misfit = fidelity.likelihood.slope(fidelity.predict(image), buffers.empty_like(image))
        misfit = self._filtered(misfit * units, self._precision) * units * fidelity.weights
        return misfit if fidelity.operator.is_identity else fidelity.operator.adjoint(misfit, out)

    def _filtered(self, picture: Array, gains: Array) -> Array:
        """Each source of noise by its own gains."""
        rotation, out = self._rotation, np.zeros_like(picture)
        self._filter.subtract(-picture if rotation is None else mix(-rotation, picture), gains, out)
        return out if rotation is None else mix(rotation.T, out)
