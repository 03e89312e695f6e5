"""Non-local total variation: weighted differences to each pixel's most similar neighbours."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..kernels.parallel import Array, kernel, spread
from ..settings.checks import check_count
from ..settings.declaration import option
from ..settings.kinds import Count, Positive
from ..transfer import Transfer
from .base import Penalty, Regularizer
from .graph import Graph, build_graph, typical_patch_distance

_SCALE_OVER_TYPICAL_DISTANCE = 4.0
_LEAST_SCALE = 1e-4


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
        return self.neighbours * (1.5 + 3 / bands)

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
        return GraphPenalty(self, shape, guide, graph)


class GraphPenalty(Penalty):
    dual_steps = (7.0, 3.5)
    options: NLTV

    def __init__(self, options: NLTV, shape: tuple[int, ...], guide: Array, graph: Graph) -> None:
        super().__init__(options, shape, guide.dtype, options.neighbours, options.norm)
        self.guide, self.graph = guide, graph
        self.norm_squared = graph.norm_squared

    def differences(self, image: Array, start: int, stop: int, out: Array) -> None:
        _gather(
            image.reshape(len(image), -1),
            self.graph.targets,
            self.graph.weights,
            start * self.shape[2],
            out.reshape(*out.shape[:2], -1),
        )

    def adjoint(self, dual: Array, out: Array) -> Array:
        flat_dual, flat_out = dual.reshape(*dual.shape[:2], -1), out.reshape(len(out), -1)
        strip = 2 * self.options.search_radius * self.shape[2]
        strips = -(-flat_out.shape[1] // strip)
        out.fill(0)
        # Links reach half a strip, so strips of one parity never write to the same pixel.
        for parity in (0, 1):
            arguments = (flat_dual, self.graph.targets, self.graph.weights, flat_out, strip, parity)
            spread(_scatter, (strips + 1 - parity) // 2, 2 * dual.size, *arguments)
        return out

    def diagonal_bound(self) -> Array:
        return 2 * self.graph.degrees.reshape(1, *self.shape[1:])

    def coarsened(self, transfer: Transfer) -> Penalty:
        if not transfer.in_space:
            return GraphPenalty(self.options, transfer.coarse_shape, self.guide, self.graph)
        guide = transfer.average_in_space(self.guide)
        return self.options.penalty(transfer.coarse_shape, self.dtype, guide)


@kernel
def _gather(image: Array, targets: Array, weights: Array, first: int, out: Array) -> None:
    neighbours, bands, pixels = out.shape
    for band in range(bands):
        plane, here = image[band], image[band, first:]
        for k in range(neighbours):
            target, weight, result = targets[k, first:], weights[k, first:], out[k, band]
            for j in range(pixels):
                result[j] = plane[target[j]]
            for j in range(pixels):
                result[j] = weight[j] * (here[j] - result[j])


@kernel
def _scatter(
    dual: Array,
    targets: Array,
    weights: Array,
    out: Array,
    strip: int,
    parity: int,
    start: int,
    stop: int,
) -> None:
    neighbours, bands, pixels = dual.shape
    flows = np.empty(strip, out.dtype)
    for index in range(start, stop):
        first = (2 * index + parity) * strip
        size = min(strip, pixels - first)
        for band in range(bands):
            plane, here = out[band], out[band, first:]
            for k in range(neighbours):
                target, weight, u = targets[k, first:], weights[k, first:], dual[k, band, first:]
                for j in range(size):
                    flows[j] = weight[j] * u[j]
                    here[j] += flows[j]
                for j in range(size):
                    plane[target[j]] -= flows[j]
