"""The step towards the data that comes between two calls of a denoiser."""

import numpy as np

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
# No frequency is taken to have less than this share of the mean variance: with no blur, with one.
_LEAST_POWER = (0.01, 0.1)


class DataStep:
    """Solves (HᵀWH + damping) δ = HᵀW(z − Hx), where W is one over the noise's spectrum.

    ``units`` are the bands' data ranges, over their mean.
    """

    def __init__(self, fit: DataTerm, grain: Grain, units: Array) -> None:
        self._fit, like = fit, fit.surrogate.observed
        self._stiffness = fit.surrogate.band_stiffness
        self._filter, self._rotation = CosineFilter(like.shape[1:], like.dtype), None
        self._gains = np.broadcast_to(fit.cosine_spectrum() / self._stiffness, like.shape)
        if grain.terms is not None:
            angles = (np.pi * np.arange(n) / n for n in like.shape[1:])
            power = grain.power(len(like), *angles)
            least = _LEAST_POWER[fit.operator.blur is not None] * power.mean(
                axis=(1, 2), keepdims=True
            )
            self._precision = (1 / np.maximum(power, least + 1e-3)).astype(like.dtype)
            self._rotation, self._units = grain.rotation(len(like)), units
            self._gains = self._gains * self._precision
        some = self._gains[:, :: len(like[0]) // 128 + 1, :: like.shape[2] // 128 + 1]
        self._amplitudes = np.sqrt(some)

    def lost_share(self) -> float:
        """Of the frequencies, those that the blur all but removes."""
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
            if (bend := dot(direction, product)) <= 0:
                break
            step += size / bend * direction
            residual -= size / bend * product
            preferred = self._filtered(residual, inverse) / self._stiffness
            size, before = dot(residual, preferred), size
            direction = preferred + size / before * direction
        return image + step

    def _gradient(self, image: Array) -> Array:
        fit, out = self._fit, buffers.empty_like(image)
        if self._rotation is None:
            return fit.gradient(fit.predict(image), out)
        units = self._units.astype(image.dtype)[:, None, None]
        misfit = fit.likelihood.slope(fit.predict(image), fit.weights, buffers.empty_like(image))
        misfit = self._filtered(misfit * units, self._precision) * units * fit.weights
        return misfit if fit.operator.blur is None else fit.operator.blur.adjoint(misfit, out)

    def _filtered(self, picture: Array, gains: Array) -> Array:
        """Each source of noise by its own gains."""
        rotation, out = self._rotation, np.zeros_like(picture)
        self._filter.subtract(-picture if rotation is None else mix(-rotation, picture), gains, out)
        return out if rotation is None else mix(rotation.T, out)
