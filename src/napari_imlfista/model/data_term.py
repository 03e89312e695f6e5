"""The data term: a likelihood of what an operator predicts from the unknowns.

The likelihood, the operator and the parametrization know nothing of each other's kinds, so they
combine freely.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..data.grid import Grid, by_channel
from ..kernels import buffers
from ..kernels.parallel import Array, dot
from ..operators.base import Operator
from ..transfer import Transfer
from .coverage import Coverage
from .likelihood import Likelihood

_RANGE_SAMPLE = 4000

#: Makes a term's coarser version: `DataTerm.pooled` or `DataTerm.decimated`.
Coarsening = Callable[["DataTerm", Transfer], "DataTerm"]


class Parametrization:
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

    def operand(self, term: "DataTerm", x: Array) -> Array:
        """What the term's operator is applied to."""
        return self.picture(term, x)

    def surrogate(self, term: "DataTerm") -> "DataTerm":
        """A term in the unknowns' own shape, from which a solver takes its start and its steps."""
        return term

    def predict(self, term: "DataTerm", x: Array, out: Array | None) -> Array:
        return term.operator(x, out)

    def loss(self, term: "DataTerm", x: Array, predicted: Array) -> float:
        return term.likelihood.total(predicted)

    def gradient(self, term: "DataTerm", predicted: Array, out: Array) -> Array:
        if term.operator.is_identity:
            return term.likelihood.slope(predicted, out)
        return term.operator.adjoint(term.likelihood.slope(predicted, predicted), out)

    def chained(self, x: Array, gradient: Array) -> Array:
        """What `gradient` gave, turned in place into the gradient in the unknowns."""
        return gradient

    def curvature_along(self, term: "DataTerm", new: Array, old: Array, spare: Array) -> float:
        """The Hessian's form on the move between two predictions. ``old`` may be overwritten."""
        move = np.subtract(new, old, out=spare if spare.shape == new.shape else None)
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
        while (grid := term.operator.domain).channels > most:
            term = term.pooled(Transfer(grid, None, np.arange(grid.channels) // 2))
        return term

    def coarsened(
        self, coarse: Likelihood, by: Coarsening, transfer: Transfer
    ) -> "Parametrization":
        return self


@dataclass(frozen=True, eq=False)
class DataTerm:
    """``constant`` is the loss that no choice of the unknowns can change."""

    operator: Operator
    likelihood: Likelihood
    parametrization: Parametrization = Parametrization()  # noqa: RUF009 (it has no state)
    constant: float = 0.0

    @property
    def observed(self) -> Array:
        return self.likelihood.observed

    @property
    def mask(self) -> Array | None:
        return self.likelihood.mask

    @property
    def weights(self) -> Array:
        return self.likelihood.weights

    @property
    def grid(self) -> Grid:
        """That of the unknowns."""
        return self.surrogate.operator.domain

    @cached_property
    def coverage(self) -> Coverage:
        return Coverage(self.operator, self.mask)

    @cached_property
    def guess(self) -> Array:
        """A picture in the operator's domain that roughly explains the data. Not to be changed."""
        return self.operator.rough_inverse(self.observed, self.mask)

    @property
    def surrogate(self) -> "DataTerm":
        return self.parametrization.surrogate(self)

    @property
    def has_even_curvature(self) -> bool:
        """Whether one `curvature` holds at every iterate."""
        return self.likelihood.has_even_curvature and self.parametrization.is_linear

    @cached_property
    def stiffness(self) -> float:
        """The loss's second derivative in the unknowns: a bound on it, if that is even."""
        return self.parametrization.stiffness(self)

    @property
    def gain(self) -> float:
        """The loss's typical second derivative, over the `weights`."""
        return 1.0 if self.has_even_curvature else self.stiffness

    @property
    def band_stiffness(self) -> Array:
        """For each band, or one for all, as a picture of one pixel."""
        precision = self.gain * self.likelihood.precision
        return by_channel(np.array(precision, self.observed.dtype), self.operator.domain)

    @property
    def lipschitz(self) -> float:
        return self.parametrization.lipschitz(self)

    def value_range(self) -> tuple[Array, Array]:
        """The 2nd and 98th percentile of each band's known values, as unknowns, from a sample."""
        guess, mask = self.surrogate.guess, self.surrogate.coverage.mask
        bands = guess.reshape(len(guess), -1)
        known = None if mask is None else mask.reshape(len(mask), -1)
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
        return self.parametrization.value_range(self, *ranges)

    def picture(self, x: Array) -> Array:
        return self.parametrization.picture(self, x)

    def predict(self, x: Array, out: Array | None = None) -> Array:
        """What `value` and `gradient` take: as a rule Ax. It may be ``x`` itself."""
        return self.parametrization.predict(self, x, out)

    def value(self, x: Array, predicted: Array | None = None) -> float:
        predicted = self.predict(x) if predicted is None else predicted
        return self.parametrization.loss(self, x, predicted) + self.constant

    def gradient(self, predicted: Array, out: Array) -> Array:
        """In the picture, if the unknowns are not linear. ``predicted`` may be spent."""
        return self.parametrization.gradient(self, predicted, out)

    def full_gradient(self, x: Array, predicted: Array, out: Array) -> Array:
        """`gradient`, in the unknowns whatever they are."""
        return self.parametrization.chained(x, self.gradient(predicted, out))

    def curvature(self) -> Array:
        """A diagonal that bounds the Hessian from above."""
        return self.parametrization.bound(
            self, lambda term: term.operator.diagonal_bound(term.weights)
        )

    def cosine_spectrum(self) -> Array:
        """About the Hessian, in the DCT-II basis. It knows nothing of the mask."""
        return self.parametrization.bound(self, _cosine_spectrum)

    @cached_property
    def sensitivity(self) -> tuple[Array, float]:
        """`curvature` as values and their unit. In haze they are even enough for bytes."""
        curvature = self.curvature()
        if not self.operator.is_hazy:
            return curvature, 1.0
        unit = float(curvature.max()) / 254 or 1.0
        curvature /= unit
        return np.ceil(curvature, out=curvature).clip(1, 255, out=curvature).astype(np.uint8), unit

    def metric(self, x: Array, gradient: Array) -> Array:
        """A diagonal that bounds the Hessian near ``x``, given what `gradient` gave there."""
        return self.parametrization.metric(self, x, gradient)

    def few_bands(self, most: int) -> "DataTerm":
        """A term that shows the same shapes in at most so many bands."""
        return self.parametrization.few_bands(self, most)

    def observing(self, observed: Array) -> "DataTerm":
        return replace(self, likelihood=replace(self.likelihood, observed=observed))

    def linearised(self, x: Array) -> "DataTerm":
        """With a linear operator, and the same value and gradient at ``x``."""
        if self.operator.is_linear:
            return self
        picture = self.parametrization.operand(self, x)
        tangent = self.operator.tangent(picture)
        observed = self.observed - self.operator(picture) + tangent(picture)
        return replace(self.observing(observed), operator=tangent)

    @property
    def can_stack(self) -> bool:
        """Whether `stacked_with` applies: the loss is plain, and one operator suits all."""
        is_plain = self.has_even_curvature and self.parametrization.has_spectrum
        return is_plain and self.operator.is_channelwise and self.operator.is_shift_invariant

    def stacked_with(self, others: Sequence["DataTerm"]) -> "DataTerm":
        """One term that has the bands of them all. They must have one operator."""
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
        mask = joined([term.mask for term in terms], 1)
        full = joined([term.likelihood.saturated for term in terms], False)
        likelihood = replace(self.likelihood, observed=observed, saturated=full, mask=mask)
        return DataTerm(self.operator.on_channels(len(observed)), likelihood)

    def pooled(self, transfer: Transfer) -> "DataTerm":
        """The coarse term whose minimiser is near this one's: known values are averaged."""
        operator = self.operator.coarsen(own := transfer.on(self.operator.domain))
        return self._coarse(operator, self.likelihood.pooled, DataTerm.pooled, own)

    def decimated(self, transfer: Transfer) -> "DataTerm":
        """The paper's coarse term."""
        operator = self.operator.galerkin(own := transfer.on(self.operator.domain))
        return self._coarse(operator, self.likelihood.decimated, DataTerm.decimated, own)

    def _coarse(
        self,
        operator: Operator,
        coarse_likelihood: Callable[[Transfer], Likelihood],
        by: Coarsening,
        transfer: Transfer,
    ) -> "DataTerm":
        if operator.range.shape == self.operator.range.shape:
            # All the data stay, and a coarse level's objective is nu times less than the fine one.
            likelihood = replace(self.likelihood, precision=self.likelihood.precision / transfer.nu)
        else:
            likelihood = coarse_likelihood(transfer)
        return DataTerm(
            operator, likelihood, self.parametrization.coarsened(likelihood, by, transfer)
        )


def _cosine_spectrum(term: DataTerm) -> Array:
    spectrum, stiffness = term.operator.cosine_spectrum(), term.band_stiffness
    return np.multiply(spectrum, stiffness, out=spectrum if len(stiffness) == 1 else None)


def unbounded(bands: int) -> Array:
    return np.tile([-np.inf, np.inf], (bands, 1))
