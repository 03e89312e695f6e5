"""The step towards the data that a plug-in prior takes before each call of its denoiser."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy  # Its parts load on first use.

from ..data.grid import cosine_frequencies, fourier_frequencies
from ..kernels import buffers
from ..kernels.cosine import CosineFilter
from ..kernels.kronecker import reflected
from ..kernels.mixing import mix
from ..kernels.parallel import Array, add_scaled, dot, thread_count
from ..model.data_term import DataTerm
from ..model.grain import Grain
from ..operators.base import Sampled

# A data step's noise stays so many times below what the denoiser expects. More would build up.
_MARGIN = 1.1
_LEAST_DAMPING = 0.03
# Of conjugate gradients: under a curve, and not; and where no spectrum fits.
_ITERATIONS, _FOR_SAMPLES = (4, 3), 6
# Each frequency has at least this share of its source's variance.
_LEAST_POWER = 0.01
# A deblurring amplifies whatever the reading of a quiet source has missed. So there it is a share
# of the mean of all sources.
_LEAST_BEHIND_BLUR = 0.3


class DataStep:
    """Solves (AᵀWA + damping) δ = AᵀW(z − Ax), where W is one over the noise's spectrum.

    ``units`` are the bands' data ranges, over their mean.
    """

    def __init__(self, fidelity: DataTerm, grain: Grain, units: Array) -> None:
        self._fidelity, grid, operator = fidelity, fidelity.grid, fidelity.surrogate.operator
        self._stiffness, self._units = fidelity.surrogate.band_stiffness, units
        self._filter, self._rotation = CosineFilter(grid.space, grid.dtype), None
        # In units of the operator's gain, the noise is that of the picture.
        self._unit = self._stiffness * operator.gain**2
        if operator.has_orthogonal_rows:
            self._gains = np.ones((1, 1, 1), grid.dtype)
        else:
            self._gains = fidelity.cosine_spectrum() / self._unit
        if grain.terms is not None:
            measured = operator.range.space
            self._rotation = grain.rotation(grid.channels)
            self._whiten = CosineFilter(measured, grid.dtype)
            self._precision = self._inverse_power(grain, cosine_frequencies(measured))
            precision = self._precision
            for axis, size in enumerate(grid.space * (measured != grid.space), 1):
                # Frequencies past the measured ones fold back onto those.
                precision = precision.take(reflected(np.arange(size), measured[axis - 1]), axis)
            self._gains = self._gains * precision
        self._gains = np.broadcast_to(self._gains, (len(self._gains), *grid.space))
        some = self._gains[:, :: grid.space[0] // 128 + 1, :: grid.space[1] // 128 + 1]
        # The last move, in a list so that the next solve can take it over.
        self._moves: list[Array] = []
        self._amplitudes, self._frame = np.sqrt(some), None
        is_plain = fidelity.mask is fidelity.likelihood.saturated is grain.terms is None
        has_inverse = fidelity.operator.has_exact_spectrum or operator.has_orthogonal_rows
        self._is_exact = is_plain and has_inverse and fidelity.surrogate is fidelity
        # Filtered, a direction would have a part that no sample sees, and no later step removes.
        self._is_filtered = not (operator.has_orthogonal_rows or isinstance(operator, Sampled))
        if operator.is_skewed:
            psf = operator.psfs[0].astype(grid.dtype)
            sides = zip(grid.space, psf.shape, strict=True)
            self._frame = [scipy.fft.next_fast_len(n + k // 2, real=True) for n, k in sides]
            self._gains = abs(scipy.fft.rfft2(psf, self._frame)[None]) ** 2
            if grain.terms is not None:
                frequencies = [abs(one) for one in fourier_frequencies(tuple(self._frame))]
                self._gains = self._gains * self._inverse_power(grain, frequencies)

    def lost_share(self) -> float:
        """Of the frequencies, those that the operator all but removes."""
        if (operator := self._fidelity.surrogate.operator).is_identity:
            return 0
        squares = self._amplitudes**2 / self._amplitudes[:, :1, :1] ** 2
        unseen = 1 - operator.range.size / operator.domain.size
        return max(float(np.mean(1 / (1 + 100 * squares))), unseen)

    def loudest(self) -> float:
        """The noise at the frequency where it is largest, stripes aside, over its mean."""
        if self._rotation is None:
            return 1.0
        return float(np.quantile(1 / self._precision[:, ::4, ::4], 0.99) ** 0.5)

    def towards_data(self, image: Array, allowed: float) -> Array:
        """As far as lets in no frequency with more than ``allowed`` times the noise. In place."""
        passed, limit = self._amplitudes, _MARGIN / allowed
        damping = max(float(np.max(passed * (limit - passed))), _LEAST_DAMPING * limit**2)
        local = self._fidelity.linearised(image)
        # Under a curve, a longer step would leave the place where it is linear.
        damping = max(damping, local.operator.leak)
        inverse = np.add(self._gains, damping + local.operator.leak, dtype=image.dtype, order="C")
        np.reciprocal(inverse, out=inverse)
        solved = partial(self._preconditioned, inverse, local.surrogate.operator.balance())
        gradient = self._gradient(local, image)
        if self._is_exact:
            image -= solved(gradient)
            return image
        operator, curved = self._fidelity.operator, self._hessian(local, image, gradient)
        iterations = _ITERATIONS[operator.is_linear] if operator.is_registered else _FOR_SAMPLES
        system = (curved, solved, np.broadcast_to(damping * self._unit, (len(image), 1, 1)))
        self._moves.append(_conjugate_gradients(gradient, *system, self._moves, iterations))
        image -= self._moves[0]
        return image

    def _hessian(self, term: DataTerm, image: Array, gradient: Array) -> Callable[[Array], Array]:
        """Its product with a direction: what the gradient gains along that."""
        if term.likelihood.is_quadratic and term.surrogate is term:
            # Zeros that are only read take no memory.
            return partial(
                self._gradient, term.observing(np.zeros(term.observed.shape, image.dtype))
            )
        first = buffers.copy(gradient)
        return lambda direction: add_scaled(self._gradient(term, image + direction), -1, first)

    def _inverse_power(self, grain: Grain, frequencies: list[Array]) -> Array:
        grid = self._fidelity.grid
        power = grain.power(grid.channels, *frequencies)
        if self._fidelity.operator.is_identity:
            least = _LEAST_POWER * power.mean(grid.axes, keepdims=True)
        else:
            least = _LEAST_BEHIND_BLUR * power.mean()
        return np.asarray(1 / np.maximum(power, least + 1e-3), grid.dtype)

    def _gradient(self, fidelity: DataTerm, image: Array) -> Array:
        out = buffers.empty_like(image)
        if self._rotation is None:
            return fidelity.gradient(fidelity.predict(image), out)
        units = self._units.astype(image.dtype)[:, None, None]
        misfit = fidelity.likelihood.slope(fidelity.predict(image), fidelity.operator.range.empty())
        misfit = self._by_source(self._whiten, misfit * units, self._precision)
        misfit *= units * fidelity.weights
        return misfit if fidelity.operator.is_identity else fidelity.operator.adjoint(misfit, out)

    def _preconditioned(self, inverse: Array, balance: Array | float, gradient: Array) -> Array:
        if not self._is_filtered:
            return gradient * (inverse.flat[0] / self._unit)
        by_waves = self._filter if self._frame is None else self._by_fourier
        is_even = np.isscalar(balance)
        solved = self._by_source(by_waves, gradient if is_even else gradient * balance, inverse)
        if not is_even or (self._unit != 1).any():
            solved *= balance / self._unit
        return solved

    def _by_source(
        self, apply: Callable[[Array, Array], Array], picture: Array, gains: Array
    ) -> Array:
        """Each source of noise by its own gains."""
        if self._rotation is None:
            return apply(picture, gains)
        return mix(self._rotation.T, apply(mix(self._rotation, picture), gains))

    def _by_fourier(self, picture: Array, gains: Array) -> Array:
        out, workers = buffers.empty_like(picture), thread_count()
        for number, (band, filtered) in enumerate(zip(picture, out, strict=True)):
            waves = scipy.fft.rfft2(band, self._frame, workers=workers)
            waves *= gains[number % len(gains)]
            whole = scipy.fft.irfft2(waves, self._frame, overwrite_x=True, workers=workers)
            filtered[...] = whole[: len(band), : band.shape[1]]
        return out


def _conjugate_gradients(
    residual: Array,
    curved: Callable[[Array], Array],
    solved: Callable[[Array], Array],
    damping: Array,
    last: list[Array],
    iterations: int,
) -> Array:
    """The move at which a gradient, the ``residual``, and the damping of the move cancel.

    The first direction is any ``last`` move, so that the iterations of all passes add up.
    """
    direction, move, size = last.pop() if last else None, None, np.inf
    for _ in range(iterations):
        if move is not None or direction is None:
            preferred = solved(residual)
            size, before = dot(residual, preferred), size
            if direction is not None and 0 < before < np.inf:
                add_scaled(preferred, size / before, direction)
            direction = preferred
        product = curved(direction)
        for band, factor in enumerate(damping.ravel().tolist()):
            add_scaled(product[band], factor, direction[band])
        length = dot(residual, direction) / (dot(direction, product) or np.inf)
        add_scaled(residual, -length, product)
        del product
        move = length * direction if move is None else add_scaled(move, length, direction)
    assert move is not None
    return move
