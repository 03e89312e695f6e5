"""The adapted step whose metric is the blur's spectrum."""

import numpy as np

from ..kernels import buffers
from ..kernels.cosine import CosineFilter
from ..kernels.parallel import Array, dot
from ..likelihoods.gaussian import Gaussian
from ..operators.blur import Blur
from ..operators.psf import is_mirror_symmetric
from .adapted import AdaptedStep
from .iterates import Point
from .problem import Problem
from .settings import Solver

_RELAXATION = 1.3
# The step of the data term's dual variable, where it has one.
_DATA_DUAL_STEP = 0.3


class CosineStep(AdaptedStep):
    """M is diagonal in the DCT-II basis, where each primal step is solved.

    The spectrum overstates the Hessian of a slanted PSF, and in unseen margins. There the data
    term gets a dual variable too, which lets the primal step use a fraction of the spectrum.
    """

    def __init__(self, problem: Problem, settings: Solver, dual: Array, blur: Blur) -> None:
        super().__init__(problem, settings, dual, problem.penalty.dual_steps[1], 1)
        self._blur, self._filter = blur, CosineFilter(blur.plane, blur.dtype)
        symmetric = all(map(is_mirror_symmetric, blur.psfs))
        is_tight = symmetric and not problem.fit.operator.has_margins
        self._share = 1.0 if is_tight or not problem.fit.is_separable else _DATA_DUAL_STEP
        self._data_dual = None if self._share == 1 else buffers.zeros(dual.shape[1:], dual.dtype)
        self._spectrum = problem.fit.cosine_spectrum()
        self._gains = self._inverse_of_system()

    def tighten(self, new: Point, old: Point, stalled: bool) -> None:
        """Also backtrack: at the border, the spectrum can fall short of the Hessian."""
        super().tighten(new, old, stalled)
        # The old iterate's Hx is needed again, so it is made anew after serving as a buffer.
        move, spare = self._gradient, old.predicted
        curvature = self.problem.fit.bend(new.predicted, spare, move)
        spare = buffers.empty_like(move) if spare is old.image else spare
        spare.fill(0)
        self._filter.subtract(np.subtract(new.image, old.image, out=move), self._spectrum, spare)
        modelled = dot(np.subtract(old.image, new.image, out=move), spare)
        old.refresh()
        if curvature > 1.1 * modelled > 0:
            self._spectrum *= min(curvature / modelled, 2)
            self._gains = self._inverse_of_system()

    def take(self, point: Point) -> None:
        for iteration in range(self._inner_iterations()):
            if iteration:
                point.refresh()
            force = self._data_force(point.predicted)
            self._add_dual_force(point.image, force, _RELAXATION)
            self._filter.subtract(force, self._gains, point.image)

    def _inverse_of_system(self) -> Array:
        system = buffers.empty_like(self._spectrum)
        np.multiply(self._spectrum, self._share / self.dual_step, out=system)
        system += self.problem.penalty.cosine_spectrum()
        return np.divide(1 / self.dual_step, system, out=system)

    def _data_force(self, predicted: Array) -> Array:
        fit = self.problem.fit
        if self._data_dual is None:
            return fit.gradient(predicted, self._gradient)
        assert isinstance(fit.likelihood, Gaussian)
        fit.likelihood.ascend(predicted, fit.weights, self._data_dual, self._share)
        return self._blur.adjoint(predicted, self._gradient)
