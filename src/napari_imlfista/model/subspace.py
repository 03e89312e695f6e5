"""Solving for the coefficients of a spectral basis."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..data.basis import Basis
from ..data.grid import Grid
from ..kernels import buffers
from ..kernels.mixing import mix
from ..kernels.parallel import Array
from ..operators.base import Composition, Mixing, Operator
from ..transfer import Transfer
from .data_term import Coarsening, DataTerm, Parametrization, unbounded
from .gaussian import Gaussian
from .likelihood import Likelihood

# What a value beyond a bound costs, over one as far from the observation.
_SOFT_BOUND = 0.25
_FIT_ITERATIONS = 12
# Stored components are rounded, so their products are not exactly 0.
_ORTHOGONAL = 1e-5


@dataclass(frozen=True, eq=False)
class Subspace:
    """``bands = offset + matrix @ unknowns``, in the solver's units.

    ``priors`` is the noise's variance over that of each unknown.
    """

    matrix: np.ndarray
    offset: np.ndarray
    priors: np.ndarray

    @classmethod
    def of(cls, basis: Basis, ranges: np.ndarray) -> "Subspace":
        noise, weights = np.divide(basis.noise, ranges), np.array(basis.weights)
        matrix = basis.vectors * (noise / np.median(noise))[:, None] / weights
        offset = np.divide(basis.mean, ranges)[:, None, None]
        return cls(matrix, offset, (weights * basis.strengths) ** -2)

    def expand(self, unknowns: np.ndarray) -> np.ndarray:
        bands = mix(self.matrix, unknowns)
        bands += self.offset.astype(bands.dtype)
        return bands

    def coefficients(self, bands: np.ndarray) -> np.ndarray:
        """The unknowns whose `expand` is nearest to these bands."""
        return mix(np.linalg.pinv(self.matrix), bands - self.offset.astype(bands.dtype))

    def term(self, fidelity: DataTerm, bounds: np.ndarray | None = None) -> DataTerm:
        """The same loss as ``fidelity``, whose observed values are taken over."""
        likelihood, mask = fidelity.likelihood, fidelity.mask
        bounds = likelihood.feasible(unbounded(len(self.matrix)) if bounds is None else bounds)
        levels = self.offset.ravel()
        lowered = fidelity.operator.lowered(levels)
        fidelity = replace(fidelity, operator=lowered, likelihood=likelihood.lowered(levels))
        observed, is_free = fidelity.observed, not np.isfinite(bounds).any()
        gram = self.matrix.T @ self.matrix
        operator = fidelity.operator.on_channels(len(gram))
        is_orthogonal = abs(gram - np.diag(np.diag(gram))).max() <= _ORTHOGONAL * gram.max()
        is_shared = (mask is None or len(mask) == 1) and fidelity.operator.is_channelwise
        if is_orthogonal and is_shared and is_free and likelihood.is_quadratic:
            # Mask and operator commute with the basis, so the bands are not needed again.
            projected = mix(np.linalg.pinv(self.matrix), observed)
            rest = likelihood.total(mix(self.matrix, projected))
            own = Gaussian(projected, np.diag(gram).copy(), mask=mask)
            return DataTerm(operator, own, Components(), rest)
        soft_bounds = None if is_free else (bounds - self.offset[:, 0]).astype(observed.dtype)
        # Gershgorin's bound, once each unknown has unit length.
        lengths = np.sqrt(np.diag(gram)) + 1e-30
        precision = fidelity.gain * abs(gram) @ (1 / lengths) * lengths
        fitted = pixel_fit(self.matrix, self.priors, observed, mask)
        guess = Gaussian(fitted, precision, mask=_best_known(likelihood))
        surrogate = DataTerm(operator, guess, Components())
        return replace(
            fidelity, parametrization=Mixture(self.matrix, surrogate, soft_bounds, fidelity.gain)
        )


class Components(Parametrization):
    """Coefficients whose term has been projected on the basis: its bands are the components."""

    has_spectrum = False

    def few_bands(self, term: DataTerm, most: int) -> DataTerm:
        precision: Any = term.likelihood.precision
        leading = Gaussian(term.observed[:most], precision[:most], mask=term.mask)
        operator = term.operator.on_channels(len(leading.observed))
        return replace(term, operator=operator, likelihood=leading)


@dataclass(frozen=True, eq=False)
class Mixture(Components):
    """Coefficients that are mixed into bands whenever the loss is needed, by A @ `Mixing`.

    A prediction of all the bands is too large to keep, so the unknowns stand for it.

    Attributes
    ----------
    stand_in : The `surrogate`. It bounds the curvature, and has a first guess.
    soft_bounds : (low, high) for each band. Passing one costs a square.
    gain : The typical curvature of the bands' loss.
    """

    matrix: Array
    stand_in: DataTerm
    soft_bounds: Array | None
    gain: float
    _scratch: dict[tuple[int, ...], Array] = field(default_factory=dict, init=False)

    is_pointwise = False

    def surrogate(self, term: DataTerm) -> DataTerm:
        return self.stand_in

    def operand(self, term: DataTerm, x: Array) -> Array:
        return mix(self.matrix, x)

    def predict(self, term: DataTerm, x: Array, out: Array | None) -> Array:
        return x

    def loss(self, term: DataTerm, x: Array, predicted: Array) -> float:
        forward, seen = self._forward(term)
        total = super().loss(term, x, forward(x, seen))
        if self.soft_bounds is not None:
            excess = self._excess(term, x)
            squares = float(np.square(excess, out=excess).sum(dtype=float))
            total += self._bound_curvature / 2 * squares
        return total

    def gradient(self, term: DataTerm, predicted: Array, out: Array) -> Array:
        forward, seen = self._forward(term)
        forward(predicted, seen)
        forward.adjoint(term.likelihood.slope(seen, seen), out)
        if self.soft_bounds is not None:
            out += mix(self._bound_curvature * self.matrix.T, self._excess(term, predicted))
        return out

    def curvature_along(self, term: DataTerm, new: Array, old: Array, spare: Array) -> float:
        change = term.gradient(new, spare) - term.gradient(old, buffers.empty_like(old))
        return float(np.sum(change * (new - old), dtype=float))

    def stiffness(self, term: DataTerm) -> float:
        return self.stand_in.stiffness

    def lipschitz(self, term: DataTerm) -> float:
        return term.stiffness * (term.operator.norm_squared + self._bound_curvature / self.gain)

    def bound(self, term: DataTerm, of: Callable[[DataTerm], Array]) -> Array:
        of_bounds, stiffness = self._bound_curvature / self.gain, self.stand_in.band_stiffness
        if term.operator.is_channelwise:
            return of(self.stand_in) + of_bounds * stiffness
        return (of(term).max(axis=0) + of_bounds) * stiffness

    def metric(self, term: DataTerm, x: Array, gradient: Array) -> Array:
        """Gershgorin's bound, from the metric of the bands."""
        bands = DataTerm(term.operator, term.likelihood)
        picture = mix(self.matrix, x)
        if self.soft_bounds is not None:
            np.maximum(picture, self.soft_bounds[:, :1, None], out=picture)
        slope = bands.gradient(bands.predict(picture), buffers.empty_like(picture))
        sizes = abs(self.matrix)
        return mix(
            sizes.T * sizes.sum(axis=1), bands.metric(picture, slope) + self._bound_curvature
        )

    def feasible(self, term: DataTerm, bounds: Array) -> Array:
        return bounds

    def few_bands(self, term: DataTerm, most: int) -> DataTerm:
        leading = replace(
            self, matrix=self.matrix[:, :most], stand_in=self.stand_in.few_bands(most)
        )
        return replace(term, parametrization=leading)

    def coarsened(self, coarse: Likelihood, by: Coarsening, transfer: Transfer) -> Parametrization:
        stand_in = by(self.stand_in, transfer)
        likelihood = replace(stand_in.likelihood, mask=_best_known(coarse))
        return replace(self, stand_in=replace(stand_in, likelihood=likelihood))

    @property
    def _bound_curvature(self) -> float:
        return 0.0 if self.soft_bounds is None else _SOFT_BOUND * self.gain

    def _bands(self, grid: Grid) -> Array:
        if grid.shape not in self._scratch:
            self._scratch[grid.shape] = grid.empty()
        return self._scratch[grid.shape]

    def _forward(self, term: DataTerm) -> tuple[Operator, Array]:
        """The map from the coefficients to the data, and room for what it gives."""
        operator = term.operator
        if operator.is_channelwise:
            # It commutes with the basis, and the components are fewer than the bands.
            mixing = Mixing(self.matrix, operator.range)
            return mixing @ self.stand_in.operator, self._bands(operator.range)
        mixing = Mixing(self.matrix, operator.domain)
        return Composition(operator, mixing, self._bands(operator.domain)), operator.range.empty()

    def _excess(self, term: DataTerm, x: Array) -> Array:
        bands = mix(self.matrix, x, self._bands(term.operator.domain))
        for band, (low, high) in zip(bands, np.asarray(self.soft_bounds), strict=True):
            band -= np.clip(band, low, high)
        return bands


def _best_known(likelihood: Likelihood) -> np.ndarray | None:
    return None if likelihood.mask is None else likelihood.mask.max(axis=0, keepdims=True)


def pixel_fit(
    matrix: np.ndarray, priors: np.ndarray, values: np.ndarray, mask: np.ndarray | None
) -> np.ndarray:
    """Each pixel's likeliest coefficients on its own. The matrix's columns are orthogonal."""
    if mask is not None and len(mask) > 1:
        has_gaps = np.logical_not(mask.all(axis=0))
        if has_gaps.mean() > 0.3:
            return _fit_with_gaps(matrix, priors, values, mask)
    fitted = mix(matrix.T / (np.sum(matrix**2, axis=0) + priors)[:, None], values)
    if mask is not None and len(mask) == 1:
        fitted *= mask
    elif mask is not None and has_gaps.any():
        some = (one[:, None, has_gaps] for one in (values, mask))
        fitted[:, None, has_gaps] = _fit_with_gaps(matrix, priors, *some)
    return fitted


def _fit_with_gaps(
    matrix: np.ndarray, priors: np.ndarray, values: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """By conjugate gradients, for all pixels at once."""
    diagonal = np.sum(matrix**2 * known.mean(axis=(1, 2))[:, None], axis=0) + priors
    diagonal, priors = (one.astype(values.dtype)[:, None, None] for one in (diagonal, priors))
    scratch = np.multiply(values, known, out=buffers.empty(values.shape, values.dtype))
    residual = mix(matrix.T, scratch)
    direction = residual / diagonal
    fitted, size = np.zeros_like(direction), np.sum(residual * direction, axis=0)
    for _ in range(_FIT_ITERATIONS if known.mean() < 0.9 else 5):
        mix(matrix, direction, scratch)
        product = mix(matrix.T, np.multiply(scratch, known, out=scratch)) + priors * direction
        step = size / np.maximum(np.sum(direction * product, axis=0), 1e-30)
        fitted += step * direction
        residual -= step * product
        size, before = np.sum(residual**2 / diagonal, axis=0), np.maximum(size, 1e-30)
        direction = residual / diagonal + size / before * direction
    return fitted
