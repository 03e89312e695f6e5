"""Data terms whose unknowns are the coefficients of a spectral basis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data.basis import Basis
from ..kernels import buffers
from ..kernels.mixing import mix
from ..operators.blur import make_blur
from ..operators.degradation import Degradation
from ..transfer import Transfer
from .data_term import DataTerm
from .gaussian import Gaussian

# What a value beyond a bound costs, over one as far from the observation.
_FENCE = 0.25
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

    def term(self, fit: DataTerm, bounds: np.ndarray | None = None) -> DataTerm:
        """The same loss as ``fit``, whose observed values are taken over."""
        observed, (blur, mask) = fit.observed, (fit.operator.blur, fit.operator.mask)
        observed -= self.offset.astype(observed.dtype)
        gram, shape = self.matrix.T @ self.matrix, (self.matrix.shape[1], *observed.shape[1:])
        is_orthogonal = abs(gram - np.diag(np.diag(gram))).max() <= _ORTHOGONAL * gram.max()
        is_shared = (mask is None or len(mask) == 1) and (blur is None or len(blur.psfs) == 1)
        if is_orthogonal and is_shared and bounds is None and fit.likelihood.is_quadratic:
            # Mask and blur commute with the basis, so the bands are not needed again.
            projected = mix(np.linalg.pinv(self.matrix), observed)
            likelihood = Gaussian(projected, np.diag(gram).copy())
            rest = fit.loss(mix(self.matrix, projected))
            return ComponentTerm(Degradation(shape, blur, mask), likelihood, rest)
        guess = pixel_fit(self.matrix, self.priors, observed, mask)
        if blur is not None and len(blur.psfs) == 1:
            fit = replace(fit, operator=replace(fit.operator, blur=None))
        elif blur is not None:
            blur = make_blur([blur.psfs[len(blur.psfs) // 2]], blur.plane, blur.dtype)
        fence = None if bounds is None else (bounds - self.offset[:, 0]).astype(observed.dtype)
        # Gershgorin's bound, once each unknown has unit length.
        lengths = np.sqrt(np.diag(gram)) + 1e-30
        stand_in = Gaussian(guess, abs(gram) @ (1 / lengths) * lengths)
        operator = Degradation(shape, blur, _best_known(fit))
        return MixedTerm(operator, stand_in, bands=fit, matrix=self.matrix, fence=fence)


@dataclass(frozen=True, eq=False)
class ComponentTerm(DataTerm):
    """Its bands are components. ``rest`` is the loss that no choice of them can change."""

    rest: float = 0.0

    has_spectrum = False

    def loss(self, predicted: np.ndarray) -> float:
        return super().loss(predicted) + self.rest

    def few_bands(self, most: int) -> DataTerm:
        operator = replace(self.operator, shape=self.observed[:most].shape)
        precision: Any = self.likelihood.precision
        leading = Gaussian(self.observed[:most], precision[:most])
        return replace(self, operator=operator, likelihood=leading)


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedTerm(ComponentTerm):
    """The loss of ``bands``, at the bands that the unknowns make.

    The operator and the likelihood only stand in for it: they bound its curvature, and give a
    first guess. A blur that all bands share is the operator's; any other is that of ``bands``.
    """

    bands: DataTerm
    matrix: np.ndarray
    #: (low, high) for each band.
    fence: np.ndarray | None

    is_separable = False

    def predict(self, image: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return image

    def loss(self, predicted: np.ndarray) -> float:
        total = self.bands.loss(self.bands.predict(self._mixed(predicted)))
        if self.fence is not None:
            excess = self._excess(predicted)
            total += _FENCE / 2 * float(np.square(excess, out=excess).sum(dtype=float))
        return total

    def gradient(self, predicted: np.ndarray, out: np.ndarray) -> np.ndarray:
        slope = self.bands.gradient(self.bands.predict(self._mixed(predicted)), self._scratch)
        if self._shares_blur and self.operator.blur is not None:
            self.operator.blur.adjoint(mix(self.matrix.T, slope), out)
        else:
            mix(self.matrix.T, slope, out)
        if self.fence is not None:
            out += mix(_FENCE * self.matrix.T, self._excess(predicted))
        return out

    def bend(self, new: np.ndarray, old: np.ndarray, spare: np.ndarray) -> float:
        change = self.gradient(new, spare) - self.gradient(old, buffers.empty_like(old))
        return float(np.sum(change * (new - old), dtype=float))

    @property
    def loose_share(self) -> float:
        # A gap in one band loosens every component.
        return 1.0

    @property
    def lipschitz(self) -> float:
        blurring = self.operator if self._shares_blur else self.bands.operator
        return self.stiffness * (blurring.norm_squared + self._fencing)

    def curvature(self) -> np.ndarray:
        if self._shares_blur:
            return super().curvature() + self._fencing * self._precision
        most = self.bands.curvature().max(axis=0) + self._fencing
        return np.ascontiguousarray(np.broadcast_to(most * self._precision, self.observed.shape))

    def cosine_spectrum(self) -> np.ndarray:
        if self._shares_blur:
            return super().cosine_spectrum() + self._fencing * self._precision
        return (self.bands.cosine_spectrum().max(axis=0) + self._fencing) * self._precision

    def few_bands(self, most: int) -> DataTerm:
        leading: Any = super().few_bands(most)
        return replace(leading, matrix=self.matrix[:, :most])

    def pooled(self, transfer: Transfer) -> DataTerm:
        return self._coarsened(super().pooled(transfer), self.bands.pooled(transfer))

    def decimated(self, transfer: Transfer) -> DataTerm:
        return self._coarsened(super().decimated(transfer), self.bands.decimated(transfer))

    def _coarsened(self, stand_in: DataTerm, bands: DataTerm) -> DataTerm:
        operator = replace(stand_in.operator, mask=_best_known(bands))
        return replace(self, operator=operator, likelihood=stand_in.likelihood, bands=bands)

    @property
    def _shares_blur(self) -> bool:
        return self.bands.operator.blur is None

    @property
    def _fencing(self) -> float:
        return 0.0 if self.fence is None else _FENCE

    @cached_property
    def _scratch(self) -> np.ndarray:
        return buffers.empty_like(self.bands.observed)

    def _mixed(self, image: np.ndarray) -> np.ndarray:
        blurred = self.operator.predict(image) if self._shares_blur else image
        return mix(self.matrix, blurred, self._scratch)

    def _excess(self, image: np.ndarray) -> np.ndarray:
        bands, fence = mix(self.matrix, image, self._scratch), np.asarray(self.fence)
        for band, (low, high) in zip(bands, fence, strict=True):
            band -= np.clip(band, low, high)
        return bands


def _best_known(fit: DataTerm) -> np.ndarray | None:
    return None if fit.operator.mask is None else fit.operator.mask.max(axis=0, keepdims=True)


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
