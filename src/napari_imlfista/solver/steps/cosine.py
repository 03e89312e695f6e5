"""The adapted step whose metric is a spectrum: the operator's, and the regularizer's."""

from functools import cached_property

import numpy as np

from ...kernels import buffers
from ...kernels.cosine import CosineFilter
from ...kernels.parallel import Array, dot, kernel, over_rows
from ...model.data_term import DataTerm
from ...operators.base import Operator
from ..point import Point
from ..state import State
from .adapted import AdaptedStep, dual_step_for
from .rule import StepRule
from .scaled import ScaledStep

_RELAXATION = 1.3
# The step of the data term's dual variable, if any: for white noise, and for photons.
_DATA_DUAL_STEP, _PHOTON_DUAL_STEP = 0.15, 0.5
# Behind an operator, that variable starts at this share of the loss's slope. All of it would
# overshoot, except near the minimum, where they are equal.
_FIRST_SLOPE = 0.5
# What bounds add to the metric at first, over the dual step: with a large and a small data share.
_RIDGES = (0.2, 0.7)
# A curve around the blur carries each frequency into others, also from where the blur passes none.
# So the spectrum is raised by the first, and while the objective rises, up to the second.
_LEAKS = (1.0, 4.0)
# Under photon noise one spectrum suits the light parts only. After so many rises of the objective,
# those with no inertia counting twice, the dark ones are left to a metric that follows the iterate.
_MOST_SETBACKS = 6
# So soon after a restart, inertia is too weak to raise the objective. Some pixels are swinging, for
# which the regularizer's likely spectrum is too low.
_FIRST_STEPS = 5
_LARGE = 2**25


class CosineStep(AdaptedStep):
    """M is diagonal in the DCT-II basis, where each primal step is solved.

    A spectrum that is not exact overstates the Hessian, as any does in unseen margins. There the
    data term gets a dual variable too, which lets the primal step use a fraction of the spectrum.
    The loss of photons always has one, since its curvature has no bound.

    Bounds have a dual as well, and each step is clipped. That is safe only if M is near enough to
    a multiple of the identity, so a ridge is added to it, and grows when the objective rises.
    """

    def __init__(self, state: State) -> None:
        problem = state.problem
        fidelity, gain, iterations = problem.fidelity, problem.penalty.dual_steps[1], 1
        if fidelity.operator.is_identity:
            gain, iterations = 0.7 * gain, 2
        elif problem.coverage.mask is None and problem.penalty.fused:
            gain *= 1.5
        super().__init__(state, dual_step_for(problem, gain), iterations)
        dual, self._setbacks = self.dual, 0
        self._filter = CosineFilter(dual.shape[2:], dual.dtype)
        self._share, self._spectrum = _data_share(fidelity), fidelity.cosine_spectrum()
        measured = fidelity.operator.range.shape
        self._data_dual = None if self._share == 1 else buffers.zeros(measured, dual.dtype)
        is_led = fidelity.has_even_curvature and not fidelity.operator.is_identity
        self._first_slope = 1.0 if state.is_warm else _FIRST_SLOPE * is_led
        self._bound_dual, self._caution = None, 0.0
        if problem.is_bounded:
            self._bound_dual = buffers.zeros(dual.shape[1:], dual.dtype)
        self._ridge = problem.is_bounded * _RIDGES[self._share <= _DATA_DUAL_STEP] * self.dual_step
        self._leak = 0.0 if fidelity.operator.is_linear else _LEAKS[0]
        self._gains = buffers.empty((len(self._spectrum), *dual.shape[2:]), dual.dtype)
        self._invert_system()
        # In a large problem memory counts for more than a copy: the force takes the place of Ay.
        operator = fidelity.operator
        can_share = operator.is_registered and operator.is_channelwise and not operator.is_identity
        is_large = len(dual) > 3 or problem.grid.size > _LARGE
        self._is_lean = is_large and fidelity.parametrization.is_pointwise and can_share

    @cached_property
    def _gradient(self) -> Array:
        return self.problem.grid.empty()

    @cached_property
    def _on_one_channel(self) -> Operator:
        return self.problem.operator.on_channels(1)

    def tightened(self, state: State) -> StepRule:
        super().tightened(state)
        self._setbacks += 1 if state.inertia else 2
        if self._setbacks >= _MOST_SETBACKS and not self.problem.fidelity.has_even_curvature:
            return ScaledStep(state)
        if 0 < self._leak < _LEAKS[1]:
            self._leak *= 1.3 if state.since_restart <= _FIRST_STEPS else 1
            self._invert_system()
        elif not self.problem.operator.is_identity and self._backtracked(state.x, state.previous):
            self._invert_system()
        elif state.since_restart <= _FIRST_STEPS:
            self._caution = min(2 * self._caution + 0.1, 1)
            if not state.inertia:
                self._ridge = min(2 * self._ridge, 4 * self.problem.stiffness)
            self._invert_system()
        return self

    def _backtracked(self, new: Point, old: Point) -> bool:
        """At the border, the spectrum can fall short of the Hessian."""
        # An Ax is made anew after serving as a buffer.
        move, spare = new.predicted if self._is_lean else self._gradient, old.predicted
        fidelity = self.problem.fidelity
        curvature = fidelity.parametrization.curvature_along(fidelity, new.predicted, spare, move)
        if spare is old.image or spare.shape != move.shape:
            spare = buffers.empty_like(move)
        spare.fill(0)
        self._filter.subtract(np.subtract(new.image, old.image, out=move), self._spectrum, spare)
        modelled = dot(np.subtract(old.image, new.image, out=move), spare)
        old.refresh()
        if self._is_lean:
            new.refresh()
        if is_short := curvature > 1.1 * modelled > 0:
            self._spectrum *= min(curvature / modelled, 2)
        return is_short

    def take(self, point: Point) -> None:
        if self._first_slope and self._data_dual is not None:
            self.problem.fidelity.likelihood.slope(point.predicted, self._data_dual)
            self._data_dual *= self._first_slope
            self._first_slope = 0.0
        for iteration in range(self._inner_iterations()):
            if iteration:
                point.refresh()
            force = self._data_force(point.predicted)
            self._add_dual_force(point.image, force, _RELAXATION)
            if self._bound_dual is not None:
                over_rows(_add, force, self._bound_dual)
            self._filter.subtract(force, self._gains, point.image)
            if self._bound_dual is not None:
                over_rows(_clip, point.image, self._bound_dual, self.problem.bounds, self._softest)

    def _invert_system(self) -> None:
        system = np.multiply(self._spectrum, self._share / self.dual_step, out=self._gains)
        system += self.problem.penalty.likely_spectrum(self._caution)
        if self._leak:
            stiffness = self.problem.fidelity.surrogate.band_stiffness
            system += self._leak * self._share / self.dual_step * stiffness[: len(system)]
        if self._bound_dual is not None:
            system += self._ridge / self.dual_step
            self._softest = float(system.min()) * self.dual_step
        np.divide(1 / self.dual_step, system, out=system)

    def _data_force(self, predicted: Array) -> Array:
        fidelity = self.problem.fidelity
        if not fidelity.parametrization.is_pointwise:
            return fidelity.gradient(predicted, self._gradient)
        if fidelity.operator.is_identity:
            # Here Ax is the image itself, which must stay.
            return self._slope(predicted, self._gradient)
        slope = self._slope(predicted, predicted)
        if not self._is_lean:
            return fidelity.operator.adjoint(slope, self._gradient)
        spare = self._on_one_channel.domain.empty()
        for channel in slope[:, None]:
            np.copyto(channel, self._on_one_channel.adjoint(channel, spare))
        return slope

    def _slope(self, predicted: Array, out: Array) -> Array:
        """The loss's, or the dual variable that stands for it."""
        fidelity = self.problem.fidelity
        if self._data_dual is None:
            return fidelity.likelihood.slope(predicted, out)
        if out is not predicted:
            np.copyto(out, predicted)
        fidelity.likelihood.ascend(out, self._data_dual, self._share * fidelity.gain)
        return out


def _data_share(fidelity: DataTerm) -> float:
    """The share of the spectrum that the primal step uses. Below 1, the loss has a dual."""
    operator, coverage = fidelity.operator, fidelity.coverage
    is_denoising = operator.is_identity and fidelity.mask is None
    if is_denoising or not fidelity.parametrization.is_pointwise:
        return 1.0
    if operator.is_identity:
        return min(1.3 * coverage.known_share + 1e-4, _DATA_DUAL_STEP)
    if not fidelity.has_even_curvature:
        return _PHOTON_DUAL_STEP
    return 1.0 if operator.has_exact_spectrum and not coverage.has_margins else _DATA_DUAL_STEP


@kernel
def _add(force: Array, more: Array, start: int, stop: int) -> None:
    for row in range(start, stop):
        for j in range(force.shape[1]):
            force[row, j] += more[row, j]


@kernel
def _clip(image: Array, dual: Array, bounds: Array, step: float, start: int, stop: int) -> None:
    """The dual gathers what is cut off, and so learns the force that the bounds exert."""
    for row in range(start, stop):
        low, high = bounds[row * len(bounds) // len(image)]
        for j in range(image.shape[1]):
            free = image[row, j] + dual[row, j] / step
            image[row, j] = held = min(max(free, low), high)
            dual[row, j] = step * (free - held)
