"""What a regularizer must provide, and what it gets for that."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar, Self

import numpy as np

from ..data.grid import cosine_frequencies
from ..kernels import buffers
from ..kernels.parallel import spread
from ..operators.base import Operator
from ..settings.declaration import check_options, option
from ..transfer import Transfer
from . import norms
from .tv_sweeps import Sweeps

__all__ = ["Penalty", "Regularizer", "option"]

# Dx is made this many values at a time, so that it is still in cache when g reads it.
_STRIP_VALUES = 1 << 18


class Regularizer(ABC):
    """A regularizer's options and needs. Subclasses are frozen dataclasses of ``option`` fields."""

    #: Whether `penalty` needs a guide: a quick TV restoration, at `guide_weight` if that is set.
    needs_guide: ClassVar[bool] = False
    guide_weight: float | None = None
    #: Whether D acts on the square root of the light, which takes photon noise.
    takes_roots: ClassVar[bool] = False
    #: Whether `fitted` can give a 3-D penalty.
    takes_volumes: ClassVar[bool] = False
    #: The share of its PSF's reach that a volume's tile needs as a halo.
    halo_share: ClassVar[float] = 0.6

    def __post_init__(self) -> None:
        check_options(self)

    @property
    @abstractmethod
    def couples_bands(self) -> bool:
        """Whether a band's result depends on the others."""

    @property
    @abstractmethod
    def reach(self) -> int:
        """How many pixels D spans."""

    @property
    def period(self) -> int:
        """Above 1, D is decimated and periodic, and a tile must meet the whole picture's grid."""
        return 1

    def extra_copies(self, bands: int) -> float:
        """The memory that it takes beyond TV's, in copies of the picture."""
        return 0.0

    def guided(self, weight: float | None, guide: np.ndarray | None = None) -> Self:
        """With this `guide_weight`, and whatever else is unset filled in from the guide."""
        return self

    @abstractmethod
    def penalty(
        self, shape: tuple[int, ...], dtype: np.dtype, guide: np.ndarray | None = None
    ) -> "Penalty":
        """g∘D on pictures of this (bands, rows, columns) shape."""

    def fitted(self, operator: Operator) -> "Penalty":
        """g∘D on this operator's domain, which may be a volume."""
        return self.penalty(operator.domain.shape, operator.domain.dtype)

    def check_runs(self) -> None:  # noqa: B027
        """Raise a ValueError if it lacks something that no recipe can store."""

    def check_takes_volumes(self) -> None:
        if not self.takes_volumes:
            raise ValueError(
                f"{type(self).__name__} is 2-D. For a volume, the regularizer is auto, "
                "roughness, sparse, hessian or tv."
            )


class Penalty(ABC):
    """g∘D for one shape of picture.

    Dx has the shape (components, bands, *space). g adds up a norm of each pixel's components
    x bands matrix; ``norm`` names it, from ``norms.NORMS``.
    """

    #: How many derivatives D takes. The weight of a level twice as coarse is 2**order less.
    order: ClassVar[int] = 1
    #: The dual step over weight / contrast, in the diagonal and in the cosine metric.
    #: Any positive value converges; these were the fastest over a range of pictures.
    dual_steps: tuple[float, float] = (7.0, 26.0)
    #: Whether D is a fixed stencil, so that a coarse level's dual variable suits a finer one.
    is_stencil: ClassVar[bool] = False
    #: Whether D divides by the steps of its grid, so that one weight suits every level.
    has_steps: ClassVar[bool] = False
    #: Whether DDᵀ is the identity, so that one dual step gives the exact prox.
    is_orthogonal: ClassVar[bool] = False
    #: Whether D keeps within each plane of rows and columns, as the cosine metric needs.
    is_planar = True
    #: Whether g∘D has a gradient, for quasi-Newton steps by `add_slope` and `curvature_at`.
    is_smooth: ClassVar[bool] = False
    #: Whether it needs no dual variable, since it can `descend` with its `curvature`.
    has_explicit_step: ClassVar[bool] = False
    #: Whether it heeds `background_weights`: what each value adds to the weight, if any does.
    takes_background_weights: ClassVar[bool] = False
    background_weights: np.ndarray | None = None
    #: What a hazy operator hides gathers speed slowly, and a lull would pass for the end. So a run
    #: takes at least so many iterations: from a cold start, and from a warm one.
    least_iterations_in_haze: ClassVar[tuple[int, int]] = (60, 60)
    #: The share of the usual iterations that the coarse levels of a volume need.
    coarse_share: ClassVar[float] = 1.0
    #: The least unknown that it takes.
    lowest: ClassVar[float] = -np.inf
    #: The solver's inner loops, where each can run in one pass over the picture.
    fused: Sweeps | None = None
    #: An upper bound on ‖D‖².
    norm_squared: float

    def __init__(
        self,
        options: Regularizer,
        shape: tuple[int, ...],
        dtype: np.dtype,
        components: int,
        norm: str,
    ) -> None:
        self.options, self.shape, self.dtype = options, shape, dtype
        self.components, self.norm = components, norm

    @abstractmethod
    def differences(self, image: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
        """Write rows ``start:stop`` of Dx to ``out``."""

    @abstractmethod
    def adjoint(self, dual: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write Dᵀu to ``out``, and return it."""

    def diagonal_bound(self) -> np.ndarray:
        """A diagonal above DᵀD, as a picture that may have one band or one row."""
        return np.full((1, 1, self.shape[-1]), self.norm_squared, self.dtype)

    def cosine_spectrum(self) -> np.ndarray:
        """A bound on DᵀD that is diagonal in the DCT-II basis, in the same form."""
        return np.full((1, 1, self.shape[-1]), self.norm_squared, self.dtype)

    def likely_spectrum(self, caution: float) -> np.ndarray:
        """What most pixels keep under. As ``caution`` goes from 0 to 1 it becomes the bound."""
        return self.cosine_spectrum()

    def under(self, weight: float) -> "Penalty":
        """As it stands in an objective with this weight."""
        return self

    def coarsened(self, transfer: Transfer) -> "Penalty":
        return self.options.penalty(transfer.coarse.shape, self.dtype)

    def break_ties(self, image: np.ndarray, weights: np.ndarray) -> None:  # noqa: B027
        """Give one fixed value to any unknown pixel that g∘D alone leaves a range of values."""

    def add_slope(self, image: np.ndarray, weight: float, out: np.ndarray) -> float:
        """Add the gradient of weight·g∘D to ``out``, and return g∘D."""
        raise NotImplementedError

    def curvature_at(self, frequencies: Sequence[np.ndarray], weight: float) -> np.ndarray:
        """A bound on the Hessian of weight·g∘D, at these angular frequencies along each axis."""
        raise NotImplementedError

    def curvature(self, weight: float) -> np.ndarray:
        """A diagonal above the Hessian of weight·g∘D."""
        raise NotImplementedError

    def descend(
        self,
        roots: np.ndarray,
        gradient: np.ndarray,
        curvature: np.ndarray,
        bounds: np.ndarray,
        weight: float,
    ) -> None:
        """Turn the data term's ``gradient`` in the light into the roots after a step."""
        raise NotImplementedError

    def zero_dual(self) -> np.ndarray:
        return buffers.zeros((self.components, *self.shape), self.dtype)

    def value(self, image: np.ndarray) -> float:
        def part(start: int, stop: int) -> float:
            return sum(norms.total(d, self.norm) for _, d in self._strips(image, start, stop))

        return sum(spread(part, self.shape[1], 3 * image.size * self.components))

    def ascend(
        self, image: np.ndarray, dual: np.ndarray, step: float, weight: float, relax: float = 1.0
    ) -> None:
        """Move u ``relax`` of the way to the prox of (weight·g)* at u + step·Dx."""

        def part(start: int, stop: int) -> None:
            for row, differences in self._strips(image, start, stop):
                norms.ascend(dual, row, differences, self.norm, step, weight, relax)

        spread(part, self.shape[1], 4 * dual.size)

    def add_dual_force(
        self,
        image: np.ndarray,
        dual: np.ndarray,
        force: np.ndarray,
        step: float,
        weight: float,
        relax: float,
    ) -> None:
        """`ascend`, and add Dᵀ(2u⁺ − u) to ``force``, where u⁺ is that prox."""
        leading = buffers.copy(dual)
        self.ascend(image, dual, step, weight, relax)
        leading *= 1 - 2 / relax
        leading += 2 / relax * dual
        force += self.adjoint(leading, buffers.empty_like(force))

    @property
    def _strip_height(self) -> int:
        return max(1, _STRIP_VALUES // (self.components * self.shape[0] * self.shape[2]))

    def _strips(self, image: np.ndarray, start: int, stop: int) -> Iterator[tuple[int, np.ndarray]]:
        bands, _, width = self.shape
        row_values = self.components * bands * width
        height = min(self._strip_height, stop - start)
        scratch = buffers.empty((height * row_values,), self.dtype)
        for row in range(start, stop, height):
            rows = min(height, stop - row)
            strip = scratch[: rows * row_values].reshape(self.components, bands, rows, width)
            self.differences(image, row, row + rows, strip)
            yield row, strip


def laplacian_spectrum(plane: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """The eigenvalues of ∇ᵀ∇ in the DCT-II basis."""
    down, across = ((2 - 2 * np.cos(angles)).astype(dtype) for angles in cosine_frequencies(plane))
    return (down[:, None] + across)[None]
