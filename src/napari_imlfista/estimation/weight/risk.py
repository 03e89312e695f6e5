"""Stein's estimate of the squared error that a restoration leaves in a part of one volume."""

from functools import partial

import numpy as np

from ...data.streams import drain
from ...kernels.parallel import share_out
from ...model.data_term import DataTerm
from ...model.noise import NoiseModel
from ...model.scene import Scene
from ...regularizers import Regularizer
from ...solver.problem import Problem
from ...solver.run import solve
from ...solver.settings import Solver
from ..finishing.residual import Growth, give_back
from .guide import build_penalty

_SOLVER = Solver(tolerance=2e-3, max_iterations=40)
# The added noise, over the noise itself.
_PROBE = 0.5


class Risk:
    """Of what the instrument would see, over the noise's power. It allows for `give_back`."""

    def __init__(self, scene: Scene, noise: NoiseModel, unit: float) -> None:
        """``noise`` may be that of photons where the scene's likelihood is not."""
        self._scene, self._ranges, self._has_photons = scene, np.array([unit]), noise.has_photons
        values, self._known = scene.only_channel()
        values, random = np.where(self._known, values, 0)[None], np.random.default_rng(0)
        if noise.has_photons:
            drawn = noise.draw(values, np.zeros(0), np.zeros(0), _PROBE, random)
        else:
            drawn = noise.levels[0] * random.choice([-1, 1], values.shape)
        self._probe = drawn * self._known / unit
        self._seen = values / unit

    def __call__(self, regularizer: Regularizer, weight: float) -> float:
        plain = self._scene.data_term(self._ranges, roots=regularizer.takes_roots)
        observed = plain.observed.copy()
        self._scene.crop(observed)[...] += _PROBE * self._probe
        growth = partial(self._scene.noise.growth, ranges=self._ranges)
        calls = [(one, regularizer, weight, growth) for one in (plain, plain.observing(observed))]
        first, second = map(self._scene.crop, share_out(_predicted, calls))
        # With photons this is the thinned volume's error, which is exact however few they are.
        misfit = (second if self._has_photons else first) - self._seen
        total = np.sum(misfit**2 * self._known + self._probe * (2 / _PROBE * (second - first)))
        return float(total / (np.sum(self._probe**2) or 1)) - 1


def _predicted(
    fidelity: DataTerm, regularizer: Regularizer, weight: float, growth: Growth
) -> np.ndarray:
    problem = Problem.of(fidelity, build_penalty(regularizer, fidelity), weight)
    picture = fidelity.picture(drain(solve(problem, _SOLVER)).image).copy()
    # A wave that is given back would hide that the prior has erased its harmonics.
    give_back(picture, DataTerm(fidelity.operator, fidelity.likelihood), growth, seeks_waves=False)
    return fidelity.operator(picture)
