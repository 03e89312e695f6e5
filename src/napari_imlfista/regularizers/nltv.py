"""Non-local total variation: weighted differences to each pixel's most similar neighbours."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ..data.grid import Grid
from ..kernels.parallel import Array
from ..settings.checks import check_count
from ..settings.declaration import option
from ..settings.kinds import Count, Positive
from ..transfer import Transfer
from ..transfer.spectral import MOST_COLOUR_BANDS
from . import links
from .base import Penalty, Regularizer, laplacian_spectrum
from .graph import Graph, build_graph, typical_patch_distance
from .local import LocalPenalty

_SCALE_OVER_TYPICAL_DISTANCE = 4.0
_LEAST_SCALE = 1e-4
# DᵀD over ∇ᵀ∇ and the squared search radius on slopes, and over its bound elsewhere.
_SLOPE_GAIN, _USUAL_SHARE = 0.9, 0.7


@dataclass(frozen=True, kw_only=True)
class NLTV(Regularizer):
    """Non-local TV. Similarity is read from a guide: a quick TV restoration of the image."""

    needs_guide = True

    norm: str = option(
        "l2",
        "Norm of a pixel's differences: l1 or l2 band by band, or the nuclear norm of its "
        "neighbours x bands matrix.",
        ("l1", "l2", "nuclear"),
    )
    patch_radius: int = option(
        2, "Patches reach this many pixels from their centre.", kind=Count(0, 15)
    )
    search_radius: int = option(
        3, "Neighbours are sought this many pixels away at most.", kind=Count(1, 30)
    )
    neighbours: int = option(8, "Number of most similar neighbours kept for each pixel.")
    scale: float | None = option(
        None,
        "Root-mean-square difference between two patches, over the data range, at which their "
        "link has faded to 1/e. Unset takes it from the guide.",
        kind=Positive(),
    )
    guide_weight: float | None = option(
        None, "TV weight of the guide. Unset takes it from the noise level.", kind=Positive()
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("neighbours", self.neighbours, 1, (2 * self.search_radius + 1) ** 2 - 1)

    @property
    def couples_bands(self) -> bool:
        # Whatever the norm, all bands share one graph.
        return True

    @property
    def reach(self) -> int:
        return self.search_radius + self.patch_radius

    def extra_copies(self, bands: int) -> float:
        return self.neighbours * (1 + 1 / bands)

    def guided(self, weight: float | None, guide: Array | None = None) -> Self:
        scale = self.scale
        if scale is None and guide is not None:
            scale = max(_SCALE_OVER_TYPICAL_DISTANCE * typical_patch_distance(guide), _LEAST_SCALE)
        return replace(self, guide_weight=weight, scale=scale)

    def penalty(
        self, shape: tuple[int, ...], dtype: np.dtype, guide: Array | None = None
    ) -> Penalty:
        if guide is None or self.scale is None:
            raise ValueError("NLTV needs its guide and its scale before it can be built.")
        graph = build_graph(
            guide, self.patch_radius, self.search_radius, self.neighbours, self.scale
        )
        # Only the next level needs a guide again, and the fine one is large.
        halving = Transfer(Grid.of(guide.shape, guide.dtype), "haar")
        return GraphPenalty(self, shape, halving.average(guide), graph)


class GraphPenalty(LocalPenalty):
    dual_steps = (7.0, 20.0)
    options: NLTV

    def __init__(
        self, options: NLTV, shape: tuple[int, ...], coarse_guide: Array, graph: Graph
    ) -> None:
        super().__init__(options, shape, coarse_guide.dtype, options.neighbours, options.norm)
        self._coarse_guide, self.graph = coarse_guide, graph
        if options.norm == "nuclear" and shape[0] > MOST_COLOUR_BANDS:
            # The bands share one ball, so each has a smaller part of the dual to move.
            self.dual_steps = (7.0, 7.0)
        self.span, self.norm_squared = options.search_radius, graph.norm_squared()

    def differences(self, image: Array, start: int, stop: int, out: Array) -> None:
        links.differences(image, self.graph.links, self.graph.code, start, stop, out)

    def add_adjoint(self, field: Array, origin: int, start: int, stop: int, out: Array) -> None:
        links.add_adjoint(field, self.graph.links, self.graph.code, origin, start, stop, out)

    def add_dual_force(
        self, image: Array, dual: Array, force: Array, step: float, weight: float, relax: float
    ) -> None:
        if self.norm != "l2":
            super().add_dual_force(image, dual, force, step, weight, relax)
            return
        numbers = map(dual.dtype.type, (step, max(weight, 1e-18), relax))
        arrays = (image, dual, force, self.graph.links, self.graph.code)
        self._by_blocks(partial(links.add_dual_force, *arrays, *numbers))

    def diagonal_bound(self) -> Array:
        return 2 * self.graph.degrees().reshape(1, *self.shape[1:])

    def likely_spectrum(self, caution: float) -> Array:
        # The bound is that of the most linked pixel at the highest frequency.
        likely = laplacian_spectrum(self.shape[1:], self.dtype)
        likely *= (1 - caution) * _SLOPE_GAIN * self.span**2
        np.minimum(likely, (1 - caution) * _USUAL_SHARE * self.norm_squared, out=likely)
        likely += caution * self.norm_squared
        return likely

    def coarsened(self, transfer: Transfer) -> Penalty:
        if not transfer.in_space:
            return GraphPenalty(self.options, transfer.coarse.shape, self._coarse_guide, self.graph)
        return self.options.penalty(transfer.coarse.shape, self.dtype, self._coarse_guide)
