"""What a forward map must provide, what it may offer, and what it gets for nothing."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..data.grid import Grid
from ..kernels.mixing import mix
from ..kernels.parallel import Array, dot
from ..transfer import Transfer

_MOST_POWER_ITERATIONS, _POWER_TOLERANCE = 100, 1e-4
# The power iteration comes to the norm from below, and a step that is too long diverges.
_NORM_MARGIN = 1.05


class Operator(ABC):
    """A linear map A from arrays on the grid ``domain`` to arrays on the grid ``range``.

    Those two, `apply` and `adjoint` are all that a subclass must give. The rest lets the solver
    take longer steps, or keep fewer copies.
    """

    domain: Grid
    range: Grid

    is_identity = False
    #: The one exception is a blur of the light behind codes. See `tangent`.
    is_linear = True
    #: Whether the range is the domain and Ax looks like x, so that the data are a first guess.
    is_registered = False
    #: Whether ``out`` may be the input itself.
    works_in_place = False
    #: Whether it maps each channel alone, and all alike. It then takes any number of them.
    is_channelwise = False
    #: Whether it is the same wherever its grid lies, so that it suits other crops of an image.
    is_shift_invariant = False
    #: Whether each value's light spreads so far that no gap is out of sight, and smooth errors
    #: hardly show in the data.
    is_hazy = False
    #: Whether the `cosine_spectrum` is that of AᵀA, and no mere bound.
    has_exact_spectrum = False
    #: Whether it is one blur with no mirror symmetry, of which cosines give only a loose bound.
    is_skewed = False
    #: Its typical singular value, of those that are not 0. A picture's noise is the data's over it.
    gain = 1.0
    #: Whether AAᵀ is the square of that, times the identity.
    has_orthogonal_rows = False
    #: Whether it sees one colour at each pixel.
    is_mosaic = False
    #: About the gain of AᵀA at frequencies where the `cosine_spectrum` has none.
    leak = 0.0
    #: Any point spread functions, one for all channels or one for each, in the domain's pixels.
    psfs: Sequence[Array] = ()

    @abstractmethod
    def apply(self, x: Array, out: Array) -> Array:
        """Write Ax to ``out``, and return it."""

    @abstractmethod
    def adjoint(self, y: Array, out: Array) -> Array:
        """Write Aᵀy to ``out``, and return it."""

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        """Ax. The identity gives ``x`` itself, and leaves ``out`` alone."""
        return self.apply(x, self.range.empty() if out is None else out)

    def __matmul__(self, inner: "Operator") -> "Operator":
        if self.domain.shape != inner.range.shape:
            raise ValueError(
                f"An operator on {self.domain.shape} cannot follow one that gives "
                f"{inner.range.shape}."
            )
        if self.is_identity or inner.is_identity:
            return inner if self.is_identity else self
        return Composition(self, inner)

    @cached_property
    def norm_squared(self) -> float:
        """An upper bound on ‖A‖². Here it is an estimate by the power iteration, with a margin."""
        vector = np.random.default_rng(0).random(self.domain.shape).astype(self.domain.dtype)
        vector /= math.sqrt(dot(vector, vector))
        image, norm = self.range.empty(), 0.0
        for _ in range(_MOST_POWER_ITERATIONS):
            self.adjoint(self.apply(vector, image), vector)
            norm, before = math.sqrt(dot(vector, vector)), norm
            if norm <= (1 + _POWER_TOLERANCE) * before:
                break
            vector /= norm
        return _NORM_MARGIN * norm or 1.0

    def rough_inverse(self, y: Array, known: Array | None) -> Array:
        """A picture that about explains ``y``, of which only what is ``known`` counts."""
        if self.is_registered:
            return y
        # The best constant, and then the best steps down the gradient of the squared misfit.
        direction, misfit, weights = self.domain.ones(), y.copy(), 1 if known is None else known
        guess = np.zeros_like(direction)
        for _ in range(3):
            change = self(direction)
            weighted = change * weights
            size = dot(weighted, misfit) / (dot(weighted, change) or 1)
            guess += size * direction
            misfit -= size * change
            direction = self.preconditioned(self.adjoint(misfit * weights, direction))
        return guess

    def preconditioned(self, gradient: Array) -> Array:
        """A direction that leads sooner to the least squares."""
        return gradient

    def resampled(self, x: Array) -> Array:
        """A picture with the same samples, and an interpolation between them if it has one."""
        return x

    def tangent(self, x: Array) -> "Operator":
        """The derivative at ``x``."""
        return self

    def balance(self) -> Array | float:
        """Factors on each value, after which the `cosine_spectrum` suits all places."""
        return 1.0

    def lowered(self, levels: Array) -> "Operator":
        """Of a blur: the same, for values that are less by each band's level."""
        return self

    def coarsen(self, transfer: Transfer) -> "Operator":
        """On the next level. Its range is either this one's, as in A·P, or the coarse grid."""
        return self @ Interpolation(transfer)

    def galerkin(self, transfer: Transfer) -> "Operator":
        """What V-cycles take for `coarsen`: the paper's R A Rᵀ, where that differs."""
        return self.coarsen(transfer)

    def on_channels(self, channels: int) -> "Operator":
        """The same map of so many channels, or a typical one if it is not `is_channelwise`."""
        if not self.is_channelwise:
            raise NotImplementedError(f"{type(self).__name__} takes no other number of channels.")
        other = copy.copy(self)
        other.domain = self.domain.with_channels(channels)
        other.range = self.range.with_channels(channels)
        return other

    @property
    def halo(self) -> tuple[int, ...] | None:
        """How far a value reaches along each axis of the domain. None allows no tiles."""
        return None

    @property
    def has_diagonal_bound(self) -> bool:
        return type(self).diagonal_bound is not Operator.diagonal_bound

    def diagonal_bound(self, weights: Array) -> Array:
        """A diagonal above Aᵀ diag(weights) A. Either may have one channel, or one row."""
        row = (*[1] * len(self.domain.space), self.domain.space[-1])
        return np.full(row, self.norm_squared * weights.max(), self.domain.dtype)

    @property
    def has_cosine_spectrum(self) -> bool:
        return type(self).cosine_spectrum is not Operator.cosine_spectrum

    def cosine_spectrum(self) -> Array:
        """A new array of about the gain of AᵀA at each DCT-II frequency of the domain."""
        return np.full([1] * len(self.domain.shape), self.norm_squared, self.domain.dtype)

    def fourier_spectrum(self) -> Array | float:
        """The same at each frequency of one channel's ``rfftn``."""
        return self.norm_squared


class Identity(Operator):
    is_identity = is_registered = works_in_place = is_channelwise = is_shift_invariant = True
    has_cosine_spectrum = has_exact_spectrum = True
    norm_squared = 1.0

    def __init__(self, grid: Grid) -> None:
        self.domain = self.range = grid

    def apply(self, x: Array, out: Array) -> Array:
        np.copyto(out, x)
        return out

    def adjoint(self, y: Array, out: Array) -> Array:
        return self.apply(y, out)

    def __call__(self, x: Array, out: Array | None = None) -> Array:
        return x

    def coarsen(self, transfer: Transfer) -> Operator:
        return Identity(transfer.coarse)

    @property
    def halo(self) -> tuple[int, ...]:
        return (0,) * len(self.domain.space)

    def diagonal_bound(self, weights: Array) -> Array:
        return weights


class Composition(Operator):
    """``outer @ inner``. What passes between them goes to ``scratch``, or to a new array."""

    def __init__(self, outer: Operator, inner: Operator, scratch: Array | None = None) -> None:
        self.outer, self.inner, self._scratch = outer, inner, scratch
        self.domain, self.range = inner.domain, outer.range
        self.is_channelwise = outer.is_channelwise and inner.is_channelwise
        self.psfs, self.gain, self.is_mosaic = inner.psfs, outer.gain * inner.gain, outer.is_mosaic

    def apply(self, x: Array, out: Array) -> Array:
        return self.outer.apply(self.inner(x, self._scratch), out)

    def adjoint(self, y: Array, out: Array) -> Array:
        between = self.outer.domain.empty() if self._scratch is None else self._scratch
        return self.inner.adjoint(self.outer.adjoint(y, between), out)

    def on_channels(self, channels: int) -> Operator:
        return self.outer.on_channels(channels) @ self.inner.on_channels(channels)

    @property
    def halo(self) -> tuple[int, ...] | None:
        outer, inner = self.outer.halo, self.inner.halo
        if outer is None or inner is None or self.inner.range.space != self.domain.space:
            return None
        return tuple(a + b for a, b in zip(outer, inner, strict=True))

    @property
    def has_diagonal_bound(self) -> bool:
        return self.outer.has_diagonal_bound and self.inner.has_diagonal_bound

    def diagonal_bound(self, weights: Array) -> Array:
        return self.inner.diagonal_bound(self.outer.diagonal_bound(weights))


class Sampled(Composition):
    """Samples, ``outer``, of a blurred picture."""

    def on_channels(self, channels: int) -> Operator:
        if not self.outer.is_channelwise:
            return super().on_channels(channels)
        return Sampled(self.outer.on_channels(channels), self.inner.on_channels(channels))

    def rough_inverse(self, y: Array, known: Array | None) -> Array:
        return self.outer.rough_inverse(y, known)

    def resampled(self, x: Array) -> Array:
        return self.outer.resampled(x)

    @cached_property
    def norm_squared(self) -> float:
        return self.outer.norm_squared * self.inner.norm_squared

    def cosine_spectrum(self) -> Array:
        return self.inner.cosine_spectrum() * self.outer.cosine_spectrum()


class Interpolation(Operator):
    """P, from a transfer's coarse grid to its fine one."""

    def __init__(self, transfer: Transfer) -> None:
        self.domain, self.range, self._transfer = transfer.coarse, transfer.fine, transfer

    def apply(self, x: Array, out: Array) -> Array:
        return self._transfer.interpolate(x, out)

    def adjoint(self, y: Array, out: Array) -> Array:
        np.copyto(out, self._transfer.interpolate_adjoint(y))
        return out


class Mixing(Operator):
    """From the coefficients of a basis, the columns of ``matrix``, to the bands of a grid."""

    def __init__(self, matrix: Array, bands: Grid) -> None:
        self.domain, self.range, self.matrix = bands.with_channels(matrix.shape[1]), bands, matrix

    def apply(self, x: Array, out: Array) -> Array:
        return mix(self.matrix, x, out)

    def adjoint(self, y: Array, out: Array) -> Array:
        return mix(self.matrix.T, y, out)
