"""The loop of a plug-in prior: a step towards the data, then a denoiser, at ever less noise.

It is half-quadratic splitting with inertia and a fixed schedule, over the levels. docs/method.md
gives the reasons.
"""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import scipy  # Its parts load on first use.

from ..data.axes import Layout
from ..kernels import buffers
from ..kernels.box import box_mean
from ..kernels.parallel import Array, add_scaled
from ..model.grain import Grain
from ..regularizers.plug_in import NOTABLE_GAPS, Noisy, Passes, PlugIn, Task
from ..transfer import Transfer
from .data_step import DataStep
from .empty import without_invented
from .problem import Problem
from .state import Iterate

# Under noise alone, the denoiser's sigma falls between these shares of the noise's own.
_FIRST_SIGMA, _LAST_SIGMA = 1.1, 0.34
# What a blur or gaps have lost adds to both: a share of the contrast, and a power of the noise.
_FIRST_FOR_LOSS, _LAST_FOR_LOSS, _LAST_POWER = 0.15, 0.85, 0.7
# Noise is loud from these shares of the contrast on.
_LOUD_SHAKE, _LOUD_SPECKLE = 0.022, 0.23
# The passes that skip the finest level begin so many times louder.
_LOUDER = 2.0
# Such a loud start helps against loud noise. Past so many times the noise, it only loses detail.
_MOST_OVER_NOISE = 15
# Known values may be overshot by so much, which makes gaps fill sooner.
_MOST_OVERSHOOT = 0.9
# Noise that a pilot has kept is shrunk less, so less is let in than the sigma says.
_ADMITTED = 1.08
# The brightness that sets a pixel's noise is a mean over so many pixels.
_BRIGHTNESS_SIDE = 3
# Behind a blur it is spread over so many, and is no less than what the misfit shows, over a slack.
_SPREAD_SIDE, _SLACK = 13, 1.2
_LAGS = 6
# So many times the contrast above the median.
_GLARE = 10
# A variance that follows the pilot errs, and too low a one costs more than too high a one.
_FOR_GROWTH = 1.15


class Refinement:
    """Of the minimiser of a ``problem``. ``transfers`` lead to the levels that it may use.

    A film's frame is denoised ``jointly`` with others, and yields None while it waits for them.
    """

    def __init__(
        self,
        problem: Problem,
        prior: PlugIn,
        weight: float,
        measured: Grain,
        ranges: Array,
        frame: tuple[slice, ...],
        layout: Layout,
        transfers: Sequence[Transfer],
        jointly: Callable[[Noisy], Generator[None, None, Array]] | None = None,
    ) -> None:
        self._jointly = jointly
        self._seen: Array | None = None
        self._problem, self._prior, self._measured, self._ranges = problem, prior, measured, ranges
        self._frame, self._layout, self._transfers = frame, layout, transfers
        fidelity, grain = problem.fidelity, measured.beside_detail()
        is_blurred, units = not fidelity.operator.is_identity, ranges / ranges.mean()
        self._grain, self._missing = grain, prior.missing_share or 0.0
        self._noise = prior.noise_for(weight / problem.operator.gain**2, is_blurred)
        self._task: Task = (
            "blur" if is_blurred else "gaps" if self._missing > NOTABLE_GAPS else "noise"
        )
        loudness = self._noise / (prior.contrast or 1)
        if not problem.operator.is_registered:
            self._task = "mosaic" if problem.operator.is_mosaic else "samples"
        elif problem.operator.is_skewed and loudness > _LOUD_SHAKE:
            self._task = "shake"
        elif self._task == "noise" and grain.growth and loudness > _LOUD_SPECKLE:
            self._task = "speckle"
        is_direct = not is_blurred and (prior.is_collaborative or grain.terms is None)
        self._step = None if is_direct else DataStep(fidelity, grain, units)
        self._stiffness = fidelity.surrogate.band_stiffness
        if not fidelity.parametrization.has_spectrum:
            # Components are white, each with the noise that its precision gives it.
            units = np.sqrt(np.broadcast_to(self._stiffness.ravel(), problem.grid.channels))
        elif not (is_direct and grain.terms):
            units = np.ones(problem.grid.channels)
        self._covariance = cache(partial(_covariance, grain if is_direct else Grain(), units))
        self._passes = prior.passes(self._task, problem.grid.channels, is_white=grain.terms is None)

    def iterates(self, image: Array, most: int) -> Generator[Iterate | None, None, Array]:
        """Those that follow ``image``, in at ``most`` so many passes. Each is a new array."""
        passes = replace(self._passes, fine=min(self._passes.fine, most))
        if not (self._noise and passes.fine):
            return image
        # TV fills each colour of a mosaic alone, and the patches would learn its zippers.
        sigmas, image = self._sigmas(passes), self._problem.operator.resampled(image)
        self._seen = self._seen_variance(image)
        loud = len(sigmas) - passes.fine
        peak, before = max(float(image.max()), -float(image.min()), *sigmas), image
        top = float(np.median(image[:, ::8, ::8])) + _GLARE * (self._prior.contrast or 1)
        glare = top if peak > top else None
        for number, sigma in enumerate(sigmas, -loud):
            left, led = passes.fine - 1 - number, buffers.copy(image)
            if passes.inertia and number > 1:
                add_scaled(add_scaled(led, passes.inertia, image), -passes.inertia, before)
            before = image
            moved = self._towards_data(led, sigma)
            told = self._noise if passes.fine == 1 and self._task in ("noise", "speckle") else sigma
            noisy = Noisy(
                image=moved,
                pilot=image,
                task=self._task,
                peak=peak,
                sigma=passes.caution * told,
                variance=self._variance(image),
                covariance=self._covariance,
                scale=1,
                number=number + loud,
                is_last=not left,
                frame=self._frame,
                layout=self._layout,
            )
            del led, moved
            if number >= 0:
                image = yield from self._denoised(noisy)
            if self._transfers and (number < 0 or (left % 2 == 0 and passes.fine > 1)):
                noisy = replace(noisy, pilot=image, sigma=passes.coarse_caution * sigma)
                noisy, smoothing = _below(glare, noisy), passes.smoothing * (number >= 0)
                change = yield from self._correction(noisy, 0, smoothing, left)
                image = add_scaled(change, 1, image)
                del change
            del noisy
            image = self._problem.clip(image)
            if not left and self._may_have_invented:
                del before
                image = self._problem.clip(self._without_invented(image))
            if number >= 0:
                yield Iterate(0, number, math.nan, image, left=left)
        return image

    def _denoised(self, noisy: Noisy) -> Generator[None, None, Array]:
        jointly = self._jointly
        image = self._prior.denoised(noisy) if jointly is None else (yield from jointly(noisy))
        return np.asarray(image, noisy.pilot.dtype, "C")

    def _sigmas(self, passes: Passes) -> list[float]:
        noise, contrast, step = self._noise, self._prior.contrast or 1.0, self._step
        loudest = step.loudest() if step else 1.0
        lost = 1 - (1 - self._missing) * (1 - (step.lost_share() if step else 0))
        first = max(_FIRST_SIGMA * noise * loudest, _FIRST_FOR_LOSS * contrast * lost**0.5)
        for_loss = _LAST_FOR_LOSS * lost * contrast * (noise / contrast) ** _LAST_POWER
        last = min(max(_LAST_SIGMA * noise * loudest**0.5 + for_loss, first / 20), first / 1.5)
        most = max(first, _MOST_OVER_NOISE * noise)
        first, last = min(passes.first * first, most), passes.last * last
        loud = np.geomspace(
            min(_LOUDER * first, most), first, passes.coarse * bool(self._transfers)
        )
        return [*loud.tolist(), *np.geomspace(first, last, passes.fine).tolist()]

    def _towards_data(self, image: Array, sigma: float) -> Array:
        """In place, with as much of the data's noise as the denoiser expects."""
        if self._step is not None:
            return self._step.towards_data(image, sigma / self._noise)
        allowed = sigma / (_FIRST_SIGMA * self._noise * max(1 - self._missing, 0.01) ** 0.5)
        gain = min(allowed**_ADMITTED, 1 + _MOST_OVERSHOOT * self._missing**0.5)
        fidelity = self._problem.fidelity
        slope = fidelity.gradient(fidelity.predict(image), buffers.empty_like(image))
        if (self._stiffness != 1).any():
            slope /= self._stiffness
        return add_scaled(image, -gain, slope)

    def _correction(
        self, noisy: Noisy, level: int, smoothing: float, left: int
    ) -> Generator[Iterate | None, None, Array]:
        """What the levels below this one change in the pilot: a patch there sees further."""
        transfer = self._transfers[level]
        start, variance = transfer.average(noisy.pilot), noisy.variance
        coarse = replace(
            noisy,
            image=transfer.average(noisy.image),
            pilot=start,
            variance=variance[:: transfer.factors[0], :: transfer.factors[1]],
            scale=2 * noisy.scale,
            frame=transfer.coarse_window(noisy.frame),
        )
        better = yield from self._denoised(coarse)
        if level + 1 < len(self._transfers):
            coarse = replace(coarse, pilot=better)
            better = better + (yield from self._correction(coarse, level + 1, smoothing, left))
        yield Iterate(level + 1, 0, math.nan, better, left=left + 1)
        # The finer level knows better in the upper half of what this one holds.
        change = scipy.ndimage.gaussian_filter(better - start, smoothing, truncate=2.5, axes=(1, 2))
        return transfer.prolong(change)

    def _variance(self, image: Array) -> Array:
        if self._grain.growth is None:
            variance = np.broadcast_to(image.dtype.type(1), image.shape[1:])
        else:
            light = np.tensordot((self._ranges / len(self._ranges)).astype(image.dtype), image, 1)
            variance = _FOR_GROWTH * self._grain.variance(box_mean(light, _BRIGHTNESS_SIDE, 2))
        if self._seen is None:
            return variance
        # A deblurring spreads the noise of a bright place into the dark around it.
        around = variance if self._grain.growth is None else box_mean(variance, _SPREAD_SIDE, 2)
        return np.asarray(np.maximum(np.maximum(variance, around), self._seen))

    def _seen_variance(self, start: Array) -> Array | None:
        """Behind a blur the misfit's finest grain is noise alone, whatever the model expects."""
        operator, fidelity = self._problem.operator, self._problem.fidelity
        if not (operator.psfs and operator.is_registered and fidelity.parametrization.has_spectrum):
            return None
        squares = sum((band - box_mean(band, 3, 2)) ** 2 for band in self._misfit(start))
        passed = np.pad(np.full((3, 3), -1 / 9), _LAGS)
        passed[_LAGS + 1, _LAGS + 1] += 1
        lags = np.trace(self._own_covariance())
        expected = _SLACK * float(np.vdot(passed, scipy.ndimage.convolve(passed, lags)))
        return box_mean(np.asarray(squares / expected), _SPREAD_SIDE, 2)

    def _misfit(self, picture: Array) -> Array:
        fidelity = self._problem.fidelity
        slope = fidelity.likelihood.slope(fidelity.predict(picture), buffers.empty_like(picture))
        return np.asarray(np.divide(slope, self._stiffness, out=slope))

    def _own_covariance(self) -> Array:
        """That of the noise in the data."""
        units = self._ranges / self._ranges.mean()
        return self._noise**2 * _covariance(self._grain, units, _LAGS, 1)

    @property
    def _may_have_invented(self) -> bool:
        """A camera that hides noise has cleared the empty areas itself.

        In a film, detail is true that one frame alone would not show.
        """
        if self._jointly is not None:
            return False
        is_dense = self._missing <= NOTABLE_GAPS and self._problem.operator.is_registered
        is_picture = is_dense and self._problem.fidelity.parametrization.has_spectrum
        return self._prior.is_collaborative and is_picture and self._measured.hidden is None

    def _without_invented(self, image: Array) -> Array:
        noise = (self._variance(image), self._own_covariance())
        is_blurred = not self._problem.operator.is_identity
        return without_invented(image, self._misfit, *noise, is_blurred=is_blurred)


def _below(glare: float | None, noisy: Noisy) -> Noisy:
    """On a coarse level, a lamp would ring far into the picture."""
    if glare is None:
        return noisy
    seen = np.where(noisy.pilot < glare, noisy.image, glare)
    return replace(noisy, image=seen, pilot=np.minimum(noisy.pilot, glare))


def _covariance(grain: Grain, units: Array, reach: int, scale: int) -> Array:
    return grain.covariance(len(units), reach, scale) / np.outer(units, units)[..., None, None]
