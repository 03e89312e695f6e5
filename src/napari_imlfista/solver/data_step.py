"""The step towards the data that comes between two calls of a denoiser."""

import numpy as np

from ..data.grid import cosine_frequencies
from ..kernels import buffers
from ..kernels.cosine import CosineFilter
from ..kernels.mixing import mix
from ..kernels.parallel import Array, dot
from ..model.data_term import DataTerm
from ..model.grain import Grain

# The step's noise stays so many times below what the denoiser expects. Any more would build up.
_MARGIN = 1.1
_LEAST_DAMPING = 0.03
_MOST_ITERATIONS, _TOLERANCE = 12, 0.02
# Each frequency has at least this share of the mean variance: if A is the identity, and if not.
_LEAST_POWER = (0.01, 0.1)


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
        inverse = (1 / (self._gains + damping)).astype(image.dtype, order="C")
        first = self._gradient(image)
        residual, step = -first, np.zeros_like(image)
        direction = self._filtered(residual, inverse) / self._stiffness
        size = start = dot(residual, direction)
        for _ in range(_MOST_ITERATIONS):
            if size <= _TOLERANCE**2 * start:
                break
            product = self._gradient(image + direction) - first
            product += damping * self._stiffness * direction
            if (curvature := dot(direction, product)) <= 0:
                break
            step += size / curvature * direction
            residual -= size / curvature * product
            preferred = self._filtered(residual, inverse) / self._stiffness
            size, before = dot(residual, preferred), size
            direction = preferred + size / before * direction
        return image + step

    def _gradient(self, image: Array) -> Array:
        fidelity, out = self._fidelity, buffers.empty_like(image)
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
