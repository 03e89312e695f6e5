"""Sharpening a cube, or a tile of one, under a `Pairing`.

Each component x of the remainder r minimises ½‖Ax − r‖²_Q + ½ xᵀLx / strength. Q is the inverse of
the covariance that the noise and the white detail give r, so the system is well conditioned however
clean the cube is. Conjugate gradients solve it.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np
import scipy  # Its parts load on first use.

from ..auto.plan import Plan
from ..data.grid import Grid, by_channel
from ..estimation.fusion.detail import completed, faded
from ..estimation.fusion.pairing import (
    Pair,
    Pairing,
    compared,
    gapless,
    registered,
    repaired,
    standardised,
)
from ..kernels.cosine import CosineFilter
from ..kernels.mixing import mix
from ..kernels.parallel import Array, add_scaled, dot
from ..model.scene import Scene
from ..operators.footprint import Footprint, enlarged
from ..operators.sampling.fusion import Fusion, read_block
from ..regularizers.matting import MattingLaplacian, denoised
from ..solver.settings import Solver
from ..solver.state import Iterate, Solution

ALGORITHM = "conjugate gradients"
# The picture still moves where the objective hardly does, so that must settle so much more closely.
_STRICTER = 0.1
# In deviations of the noise; and as a share of the footprint's largest gain.
_SURE, _DAMPING = 3.0, 0.05
_FREE = 9
_ALONE = "There the cube alone was used, and the result is less sharp."
_NOT_COVERED = f"The sharp picture does not cover all of the cube. {_ALONE}"
_CONTRADICTED = (
    f"In places the cube contradicts the sharp picture, as under a cloud in one of them. {_ALONE}"
)


class Sharpening:
    """One pair's problem, in standardised values."""

    def __init__(self, pair: Pair, pairing: Pairing) -> None:
        self._pairing, self._prior, self._known = pairing, pairing.prior, pair.known
        self._dtype, self._seen, self.notes = pair.cube.dtype, pair.seen, list[str]()
        cube = completed(standardised(pair.cube, pair.known, pairing.cube_units), pair.known)
        grid = Grid.of(pair.sharp.shape, np.float32)
        self._operator = operator = Footprint(grid, pair.ratio, pairing.footprint)
        self._sharp, coarse = self._trusted(pair, cube)
        # The fewer channels guide the remainder, the more it relies on being smooth.
        bending = (pair.ratio * len(pairing.guide)) ** -2.0
        self._laplacian = MattingLaplacian(mix(pairing.guide, self._sharp), bending=bending)
        remainder = cube - mix(self._prior.slopes, coarse) - self._each(self._prior.mean)
        self._remainder = completed(remainder, pair.known)
        self._cosines = CosineFilter(self._seen.shape, cube.dtype)
        self._passed = operator.passed().astype(np.float32)
        noise, white = self._prior.component_noise, self._prior.component_white
        self._precision = 1 / (self._each(white) * self._passed + self._each(noise))
        self._target = mix(self._prior.analysis, self._remainder) * self._seen
        # Deep in a gap the remainder is held at 0, or it would take long to settle.
        self._held = self._seen | ~scipy.ndimage.maximum_filter(self._seen, _FREE)

    @classmethod
    def of(cls, plan: Plan, scene: Scene) -> "Sharpening":
        fusion, pairing = plan.operator, plan.pairing
        assert isinstance(fusion, Fusion)
        assert pairing is not None
        cube = np.ma.getdata(scene.planes).astype(scene.dtype, copy=False)
        window = tuple(slice(0, n) for n in scene.extent)
        sharp = fusion.under(window, read_block, plan.fill + plan.blank)
        prior, weight = pairing.prior, plan.weight
        prior = replace(prior, strengths=prior.strengths / weight, white=prior.white / weight)
        known = np.broadcast_to(scene.measured(), cube.shape)
        return cls(Pair(cube, known, *sharp), replace(pairing, prior=prior))

    def _trusted(self, pair: Pair, cube: Array) -> tuple[Array, Array]:
        """The sharp picture on the cube's ground, with nothing contradicted; and that, coarse."""
        pairing, operator, ratio, kept = self._pairing, self._operator, pair.ratio, pair.whole
        if (self._seen & ~kept.reshape(len(self._seen), ratio, -1, ratio).any(axis=(1, 3))).any():
            self.notes.append(_NOT_COVERED)
        sharp = gapless(standardised(pair.sharp, pair.sharp_known, pairing.sharp_units), kept)
        sharp, kept = registered(denoised(sharp, pairing.sharp_noise), kept, pairing.shift)
        coarse, agrees = operator(sharp), compared(self._seen, kept, operator)
        if (ignored := pairing.response.contradicted(cube, coarse, agrees)).any():
            self.notes.append(_CONTRADICTED)
            kept = kept & ~ignored.repeat(ratio, 0).repeat(ratio, 1)
        if kept.all():
            return sharp, coarse
        expected = pairing.response.sharp.expected(faded(cube, self._seen))
        sharp = repaired(sharp, kept, expected, coarse, agrees & ~ignored)
        return sharp, operator(sharp)

    def iterates(self, solver: Solver) -> Generator[Iterate, None, Solution]:
        """Their images are the components."""
        strengths, operator = self._prior.strengths, self._operator
        # Each component's equations are multiplied by its strength.
        gains = self._each(strengths) * self._precision

        def normal(x: Array, target: Array | float, out: Array) -> Array:
            pull = self._filtered(operator(x) - target, gains)
            return operator.add_adjoint(pull, self._laplacian.apply(x, out))

        x = enlarged(faded(self._target, self._seen, 1.5), operator.ratio)
        slope, product = normal(x, self._target, np.empty_like(x)), np.empty_like(x)
        pull = self._filtered(misfit := operator(x) - self._target, gains)
        objectives = (_dots(x, self._laplacian.apply(x, product)) + _dots(misfit, pull)) / 2
        direction, before = np.zeros_like(x), np.ones(len(x))
        objective, has_settled = np.inf, False
        for iteration in range(solver.max_iterations + 1):
            last, objective = objective, float(np.sum(objectives / strengths))
            yield Iterate(0, iteration, objective, x)
            has_settled = last - objective < _STRICTER * solver.tolerance * (abs(objective) + 1)
            if has_settled or iteration == solver.max_iterations:
                break
            sizes = _dots(slope, slope)
            direction *= self._each(sizes / before)
            direction -= slope
            before = sizes + 1e-30
            steps = sizes / (_dots(direction, normal(direction, 0.0, product)) + 1e-30)
            x = x.copy()
            for k, step in enumerate(steps):
                add_scaled(x[k : k + 1], step, direction[k : k + 1])
                add_scaled(slope[k : k + 1], step, product[k : k + 1])
            objectives -= steps * sizes / 2
        return Solution(x, converged=has_settled)

    def cube(self, components: Array) -> Array:
        """The fine cube in the user's units, with the white detail that the data ask for."""
        prior, operator, (centre, spread) = self._prior, self._operator, self._pairing.cube_units
        white = self._each(prior.component_white)
        pull = self._filtered(self._target - operator(components), white * self._precision)
        components = operator.add_adjoint(pull, components.copy())
        # Where the scene is rougher than the prior allows, what stands out of the noise is added.
        left = self._target - operator(components)
        bar = self._each(_SURE**2 * prior.component_noise)
        excess = left * np.maximum(1 - bar / (left**2 + 1e-30), 0)
        pull = self._filtered(excess, 1 / (self._passed + _DAMPING * self._passed.max())[None])
        operator.add_adjoint(pull, components)
        left = (self._remainder - mix(prior.synthesis, operator(components))) * self._known
        white = self._each(prior.white)
        pull = self._filtered(left, white / (white * self._passed + self._each(prior.noise)))
        matrix = np.hstack([prior.slopes, prior.synthesis])
        fine = operator.add_adjoint(pull, mix(matrix, np.concatenate([self._sharp, components])))
        fine = fine.astype(self._dtype, copy=False)
        fine *= by_channel(spread, fine).astype(fine.dtype)
        fine += by_channel(centre + spread * prior.mean, fine).astype(fine.dtype)
        return fine

    def _filtered(self, coarse: Array, gains: Array) -> Array:
        return np.asarray(self._cosines(coarse * self._held, gains) * self._held)

    def _each(self, values: Array) -> Array:
        return by_channel(values, self._operator.domain).astype(np.float32)


def _dots(first: Array, second: Array) -> Array:
    return np.array([dot(a[None], b[None]) for a, b in zip(first, second, strict=True)])
