"""The data term: a likelihood of what an operator predicts from the unknowns.

Each of the three knows nothing of the others' kinds, so they combine freely.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..kernels import buffers
from ..kernels.parallel import Array, dot
from ..operators.degradation import Degradation
from ..transfer import Transfer
from .likelihood import Likelihood

_RANGE_SAMPLE = 4000

#: Makes a term's coarser version: `DataTerm.pooled` or `DataTerm.decimated`.
Coarsening = Callable[["DataTerm", Transfer], "DataTerm"]


class Unknowns:
    """What is solved for, and how it makes the picture. Here it is the picture itself."""

    #: Whether neighbouring bands are alike, so that coarse levels may merge them.
    has_spectrum: ClassVar[bool] = True
    #: Whether each unknown makes one value of the picture; and whether it does so linearly.
    is_pointwise: ClassVar[bool] = True
    is_linear: ClassVar[bool] = True

    def picture(self, term: "DataTerm", x: Array) -> Array:
        return x

    def of(self, term: "DataTerm", picture: Array) -> Array:
        """The unknowns, from a picture in the `surrogate`'s shape, whose array is taken over."""
        return picture

    def surrogate(self, term: "DataTerm") -> "DataTerm":
        """A term in the unknowns' own shape, from which a solver takes its start and its steps."""
        return term

    def predict(self, term: "DataTerm", x: Array, out: Array | None) -> Array:
        return term.operator.predict(x, out)

    def loss(self, term: "DataTerm", x: Array, predicted: Array) -> float:
        return term.likelihood.total(predicted, term.weights)

    def gradient(self, term: "DataTerm", predicted: Array, out: Array) -> Array:
        if (blur := term.operator.blur) is None:
            return term.likelihood.slope(predicted, term.weights, out)
        return blur.adjoint(term.likelihood.slope(predicted, term.weights, predicted), out)

    def chained(self, x: Array, gradient: Array) -> Array:
        """What `gradient` gave, turned in place into the gradient in the unknowns."""
        return gradient

    def bend(self, term: "DataTerm", new: Array, old: Array, spare: Array) -> float:
        """The Hessian's form on the move between two predictions. ``old`` may be overwritten."""
        move = np.subtract(new, old, out=spare)
        return term.gain * dot(np.multiply(move, term.weights, out=old), move)

    def stiffness(self, term: "DataTerm") -> float:
        return term.likelihood.typical_curvature()

    def lipschitz(self, term: "DataTerm") -> float:
        return term.stiffness * term.operator.norm_squared

    def bound(self, term: "DataTerm", of: Callable[["DataTerm"], Array]) -> Array:
        """A bound on the Hessian in the unknowns, from what gives one in a picture."""
        return of(term)

    def metric(self, term: "DataTerm", x: Array, gradient: Array) -> Array:
        return term.likelihood.metric(x, gradient, *term.sensitivity)

    def feasible(self, term: "DataTerm", bounds: Array) -> Array:
        """The bounds of the unknowns, from (low, high) for each band of the picture."""
        return term.likelihood.feasible(bounds)

    def value_range(self, term: "DataTerm", low: Array, high: Array) -> tuple[Array, Array]:
        """That of the unknowns, from that of the `surrogate`'s values."""
        return low, high

    def few_bands(self, term: "DataTerm", most: int) -> "DataTerm":
        while len(observed := term.observed) > most:
            pairs = np.arange(len(observed)) // 2
            term = term.pooled(Transfer(observed.shape, None, pairs, observed.dtype))
        return term

    def coarsened(self, coarse: "DataTerm", by: Coarsening, transfer: Transfer) -> "Unknowns":
        return self


@dataclass(frozen=True, eq=False)
class DataTerm:
    """``constant`` is the loss that no choice of the unknowns can change."""

    operator: Degradation
    likelihood: Likelihood
    unknowns: Unknowns = Unknowns()  # noqa: RUF009 (it has no state)
    constant: float = 0.0

    @property
    def observed(self) -> Array:
        return self.likelihood.observed

    @property
    def surrogate(self) -> "DataTerm":
        return self.unknowns.surrogate(self)

    @property
    def has_even_curvature(self) -> bool:
        """Whether one `curvature` holds at every iterate."""
        return self.likelihood.has_even_curvature and self.unknowns.is_linear

    @cached_property
    def weights(self) -> Array:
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
        return self.unknowns.stiffness(self)

    @property
    def gain(self) -> float:
        """The loss's typical second derivative, over the `weights`."""
        return 1.0 if self.has_even_curvature else self.stiffness

    @property
    def band_stiffness(self) -> Array:
        """For each band, or one for all, as a picture of one pixel."""
        precision = self.gain * self.likelihood.precision
        return np.array(precision, self.observed.dtype).reshape(-1, 1, 1)

    @property
    def lipschitz(self) -> float:
        return self.unknowns.lipschitz(self)

    def value_range(self) -> tuple[Array, Array]:
        """The 2nd and 98th percentile of each band's known values, as unknowns, from a sample."""
        observed, operator = self.surrogate.observed, self.surrogate.operator
        bands = observed.reshape(1 if operator.is_volume else len(observed), -1)
        known = None if operator.mask is None else operator.mask.reshape(-1, bands.shape[1])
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
        return self.unknowns.value_range(self, *ranges)

    def picture(self, x: Array) -> Array:
        return self.unknowns.picture(self, x)

    def predict(self, x: Array, out: Array | None = None) -> Array:
        """What `value` and `gradient` take: as a rule Hx. It may be ``x`` itself."""
        return self.unknowns.predict(self, x, out)

    def value(self, x: Array, predicted: Array | None = None) -> float:
        predicted = self.predict(x) if predicted is None else predicted
        return self.unknowns.loss(self, x, predicted) + self.constant

    def gradient(self, predicted: Array, out: Array) -> Array:
        """In the picture, if the unknowns are not linear. A blurred ``predicted`` is spent."""
        return self.unknowns.gradient(self, predicted, out)

    def full_gradient(self, x: Array, predicted: Array, out: Array) -> Array:
        """`gradient`, in the unknowns whatever they are."""
        return self.unknowns.chained(x, self.gradient(predicted, out))

    def curvature(self) -> Array:
        """A diagonal that bounds the Hessian from above."""
        return self.unknowns.bound(self, lambda term: term.operator.diagonal_bound(term.weights))

    def cosine_spectrum(self) -> Array:
        """About the Hessian, in the DCT-II basis. It knows nothing of the mask."""
        return self.unknowns.bound(self, _cosine_spectrum)

    @cached_property
    def sensitivity(self) -> tuple[Array, float]:
        """`curvature` as values and their unit. To save memory, a volume's are bytes."""
        curvature = self.curvature()
        if not self.operator.is_volume or self.operator.blur is None:
            return curvature, 1.0
        unit = float(curvature.max()) / 254 or 1.0
        curvature /= unit
        return np.ceil(curvature, out=curvature).clip(1, 255, out=curvature).astype(np.uint8), unit

    def metric(self, x: Array, gradient: Array) -> Array:
        """A diagonal that bounds the Hessian near ``x``, given what `gradient` gave there."""
        return self.unknowns.metric(self, x, gradient)

    def few_bands(self, most: int) -> "DataTerm":
        """A term that shows the same shapes in at most so many bands."""
        return self.unknowns.few_bands(self, most)

    def observing(self, observed: Array) -> "DataTerm":
        return replace(self, likelihood=replace(self.likelihood, observed=observed))

    @property
    def can_stack(self) -> bool:
        """Whether `stacked_with` applies: the loss is plain, and the bands share one blur."""
        blur, is_plain = self.operator.blur, self.has_even_curvature and self.unknowns.has_spectrum
        return (
            is_plain
            and (blur is None or (len(blur.psfs) == 1 and blur.is_uniform))
            and not self.operator.is_volume
        )

    def stacked_with(self, others: Sequence["DataTerm"]) -> "DataTerm":
        """One term that has the bands of them all. They must have one shape and one blur."""
        terms = [self, *others]

        def joined(parts: list[Array | None], blank: float) -> Array | None:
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
        return self._coarse(operator, observed, DataTerm.pooled, transfer)

    def decimated(self, transfer: Transfer) -> "DataTerm":
        """The paper's coarse term."""
        operator, observed = self.operator.decimated(transfer), transfer.average(self.observed)
        return self._coarse(operator, observed, DataTerm.decimated, transfer)

    def _coarse(
        self, operator: Degradation, observed: Array, by: Coarsening, transfer: Transfer
    ) -> "DataTerm":
        coarse = DataTerm(operator, self.likelihood.coarsened(transfer, observed))
        return replace(coarse, unknowns=self.unknowns.coarsened(coarse, by, transfer))


def _cosine_spectrum(term: DataTerm) -> Array:
    if term.operator.blur is None:
        return term.band_stiffness
    spectrum, stiffness = term.operator.blur.cosine_spectrum(), term.band_stiffness
    return np.multiply(spectrum, stiffness, out=spectrum if len(stiffness) == 1 else None)


def unbounded(bands: int) -> Array:
    return np.tile([-np.inf, np.inf], (bands, 1))
