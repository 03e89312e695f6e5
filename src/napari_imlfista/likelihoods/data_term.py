"""The data term: a likelihood of what an operator predicts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..kernels import buffers
from ..kernels.parallel import dot
from ..operators.degradation import Degradation
from ..transfer import Transfer
from .base import Likelihood

_RANGE_SAMPLE = 4000


@dataclass(frozen=True, eq=False)
class DataTerm:
    operator: Degradation
    likelihood: Likelihood

    #: Whether neighbouring bands are alike, so that coarse levels may merge them.
    has_spectrum: ClassVar[bool] = True
    #: Whether the loss is the likelihood's own, value by value, so that it has a prox.
    is_separable: ClassVar[bool] = True
    #: Whether `predict` is linear, and whether one `curvature` holds at every image.
    is_linear: ClassVar[bool] = True
    has_even_curvature: ClassVar[bool] = True

    @property
    def observed(self) -> np.ndarray:
        return self.likelihood.observed

    @cached_property
    def weights(self) -> np.ndarray:
        """The mask times the precision. It may have one band or one row, which kernels repeat."""
        (bands, rows, columns), mask = self.observed.shape, self.operator.mask
        weights = np.ones((1, 1, columns), self.observed.dtype) if mask is None else mask
        if isinstance(precision := self.likelihood.precision, np.ndarray):
            weights = np.broadcast_to(weights, (bands, rows, columns)) * precision[:, None, None]
        elif precision != 1:
            weights = weights * precision
        return np.ascontiguousarray(weights, None if weights is mask else self.observed.dtype)

    @cached_property
    def stiffness(self) -> float:
        """The loss's second derivative in the unknowns: a bound on it, if that is even."""
        return self.likelihood.typical_curvature()

    @property
    def _precision(self) -> np.ndarray:
        precision = self.gain * self.likelihood.precision
        return np.array(precision, self.observed.dtype).reshape(-1, 1, 1)

    @property
    def gain(self) -> float:
        """The loss's typical second derivative, over the `weights`."""
        return 1.0 if self.has_even_curvature else self.stiffness

    @property
    def loose_share(self) -> float:
        """The share of the unknowns that gaps leave free to move."""
        return 1 - self.operator.known_share

    @property
    def lipschitz(self) -> float:
        return self.stiffness * self.operator.norm_squared

    def value_range(self) -> tuple[np.ndarray, np.ndarray]:
        """The 2nd and 98th percentile of each band's known values, from a sample of them."""
        mask = self.operator.mask
        bands = self.observed.reshape(1 if self.operator.is_volume else len(self.observed), -1)
        known = None if mask is None else mask.reshape(-1, bands.shape[1])
        ranges = np.zeros((2, len(bands)))
        for index, band in enumerate(bands):
            for stride in (band.size // _RANGE_SAMPLE | 1, 1):
                values = band[::stride]
                if known is not None:
                    values = values[known[index % len(known), ::stride] > 0]
                if values.size >= 20:
                    break
            if values.size:
                ranges[:, index] = np.sort(values)[[values.size // 50, -1 - values.size // 50]]
        return ranges[0], ranges[1]

    def predict(self, image: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """What `loss` and `gradient` take. It may be ``image`` itself."""
        return self.operator.predict(image, out)

    def loss(self, predicted: np.ndarray) -> float:
        return self.likelihood.total(predicted, self.weights)

    def value(self, image: np.ndarray, predicted: np.ndarray | None = None) -> float:
        return self.loss(self.predict(image) if predicted is None else predicted)

    def gradient(self, predicted: np.ndarray, out: np.ndarray) -> np.ndarray:
        """From Hx. Where there is a blur, ``predicted`` is overwritten."""
        if (blur := self.operator.blur) is None:
            return self.likelihood.slope(predicted, self.weights, out)
        return blur.adjoint(self.likelihood.slope(predicted, self.weights, predicted), out)

    def curvature(self) -> np.ndarray:
        """A diagonal that bounds the Hessian from above."""
        return self.operator.diagonal_bound(self.weights)

    @cached_property
    def sensitivity(self) -> tuple[np.ndarray, float]:
        """`curvature` as values and their unit. To save memory, a volume's are bytes."""
        curvature = self.curvature()
        if not self.operator.is_volume or self.operator.blur is None:
            return curvature, 1.0
        unit = float(curvature.max()) / 254 or 1.0
        curvature /= unit
        return np.ceil(curvature, out=curvature).clip(1, 255, out=curvature).astype(np.uint8), unit

    def metric(self, image: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """A diagonal that bounds the Hessian near this image, given what `gradient` gave there."""
        return np.multiply(*self.sensitivity, dtype=image.dtype)

    def chained(self, image: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """What `gradient` gave, turned in place into the gradient in the unknowns."""
        return gradient

    def picture(self, unknowns: np.ndarray) -> np.ndarray:
        return unknowns

    def unknowns(self, picture: np.ndarray) -> np.ndarray:
        """The inverse of `picture`, whose array it takes over."""
        return picture

    def feasible(self, bounds: np.ndarray) -> np.ndarray:
        """The bounds of the unknowns, from (low, high) for each band of the picture."""
        return bounds

    def cosine_spectrum(self) -> np.ndarray:
        """About the Hessian, in the DCT-II basis. It knows nothing of the mask."""
        if self.operator.blur is None:
            return self._precision
        spectrum, precision = self.operator.blur.cosine_spectrum(), self._precision
        return np.multiply(spectrum, precision, out=spectrum if len(precision) == 1 else None)

    def bend(self, new: np.ndarray, old: np.ndarray, spare: np.ndarray) -> float:
        """The Hessian's form on the move between two predictions. ``old`` may be overwritten."""
        move = np.subtract(new, old, out=spare)
        return self.gain * dot(np.multiply(move, self.weights, out=old), move)

    def few_bands(self, most: int) -> "DataTerm":
        """A term that shows the same shapes in at most so many bands."""
        if len(self.observed) <= most:
            return self
        pairs = np.arange(len(self.observed)) // 2
        merged = self.pooled(Transfer(self.observed.shape, None, pairs, self.observed.dtype))
        return merged.few_bands(most)

    def observing(self, observed: np.ndarray) -> "DataTerm":
        return replace(self, likelihood=replace(self.likelihood, observed=observed))

    @property
    def can_stack(self) -> bool:
        """Whether `stacked_with` applies: the loss is plain, and the bands share one blur."""
        blur = self.operator.blur
        is_shared = blur is None or len(blur.psfs) == 1
        return type(self) is DataTerm and is_shared and not self.operator.is_volume

    def stacked_with(self, others: Sequence["DataTerm"]) -> "DataTerm":
        """One term that has the bands of them all. They must have one shape and one blur."""
        terms = [self, *others]

        def joined(parts: list[np.ndarray | None], blank: float) -> np.ndarray | None:
            if not (given := [part for part in parts if part is not None]):
                return None
            whole = buffers.empty((len(terms), *self.observed.shape), given[0].dtype)
            for place, part in zip(whole, parts, strict=True):
                place[...] = blank if part is None else part
            return whole.reshape(-1, *whole.shape[2:])

        observed = joined([term.observed for term in terms], 0)
        assert observed is not None
        mask = joined([term.operator.mask for term in terms], 1)
        full = joined([term.likelihood.saturated for term in terms], False)
        operator = replace(self.operator, shape=observed.shape, mask=mask)
        return DataTerm(operator, replace(self.likelihood, observed=observed, saturated=full))

    def pooled(self, transfer: Transfer) -> "DataTerm":
        """The coarse term whose minimiser is near this one's: known values are averaged."""
        operator, mask = self.operator.pooled(transfer), self.operator.mask
        if mask is None or operator.mask is None:
            observed = transfer.average(self.observed)
        else:
            known = np.multiply(self.observed, mask, out=buffers.empty_like(self.observed))
            observed = transfer.pool(known)
            observed /= np.maximum(operator.mask, 1e-12)
        return self._coarse(operator, self.likelihood.coarsened(transfer, observed))

    def decimated(self, transfer: Transfer) -> "DataTerm":
        """The paper's coarse term."""
        likelihood = self.likelihood.coarsened(transfer, transfer.average(self.observed))
        return self._coarse(self.operator.decimated(transfer), likelihood)

    def _coarse(self, operator: Degradation, likelihood: Likelihood) -> "DataTerm":
        return DataTerm(operator, likelihood)
