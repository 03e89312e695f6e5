"""What the option `operator` takes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy  # Its parts load on first use.

from ...data.axes import Layout
from ...data.blocks import Block
from ...data.grid import Grid
from ...data.inputs import mask_window
from ...data.observation import Observation
from ...kernels.parallel import Array
from ..base import Operator


class Sampling(ABC):
    """The step from a picture, after any blur, to its measurements.

    The observation, its flaws, its noise and its tiles all stay on the measured grid. Only the
    unknowns and the result lie on another.
    """

    @property
    def factor(self) -> int:
        """The result's pixels for each measured one, along a row or a column."""
        return 1

    @property
    @abstractmethod
    def words(self) -> str:
        """A sentence on what the result has that was not measured."""

    @abstractmethod
    def layout(self, measured: Layout) -> Layout:
        """The result's. Raises a ValueError if such an image cannot be its measurements."""

    @abstractmethod
    def sampler(self, measured: Grid) -> Operator:
        """The map onto one piece's grid."""

    @abstractmethod
    def measured(self, image: Any, layout: Layout) -> Any:
        """What it makes of a clean image with this layout."""

    def sampled(self, image: Any, measured: Layout) -> Any:
        """`measured` of a result, in the observation's shape."""
        return self.measured(image, self.layout(measured))

    @abstractmethod
    def enlarged(self, values: Any, measured: Layout) -> Any:
        """Measurements, or a mask of them, laid over the result's grid. What was lazy stays so."""

    def block(self, measured: Block) -> Block:
        """The part of the result that lies under a block of the measurements."""
        n = self.factor
        rows, columns = (slice(n * span.start, n * span.stop) for span in measured.spans)
        return replace(measured, rows=rows, columns=columns)

    def for_part(self, corner: Sequence[int]) -> Self:
        """For the measurements from this row and column on."""
        return self

    def stored(self) -> Any:
        """As a recipe holds it."""
        return str(self)

    def check_runs(self) -> None:  # noqa: B027
        """Raise a ValueError if it lacks something that no recipe can store."""


def result_factor(sampling: Any) -> int:
    """The `factor` of the option `operator`, which may be unset."""
    return int(sampling.factor) if sampling else 1


def result_layout(measured: Layout, sampling: Any) -> Layout:
    """Under the option `operator`, which may be unset."""
    return sampling.layout(measured) if sampling else measured


def enlarged(values: Any, measured: Layout, sampling: Any) -> Any:
    return sampling.enlarged(values, measured) if sampling else values


def on_result_grid(seen: Observation, sampling: Any) -> Observation:
    """The measurements as a picture that is registered with the result."""
    if not sampling:
        return seen
    layout, missing = seen.layout, seen.missing
    if missing is not None:
        missing = np.broadcast_to(mask_window(missing, layout), layout.shape)
        missing = sampling.enlarged(missing != 0, layout)
    return replace(
        seen,
        values=sampling.enlarged(seen.values, layout),
        layout=sampling.layout(layout),
        missing=missing,
        spacing=seen.spacing and tuple(step / sampling.factor for step in seen.spacing),
        labels=seen.labels if layout.bands > 1 else None,
        mosaic=None,
    )


def with_nearest_known(values: Array, known: Array | None) -> Array:
    """Planes whose gaps hold the nearest known value. ``known`` may have one plane for all."""
    if known is None:
        return values
    filled, nearest = values.copy(), None
    for number, plane in enumerate(filled):
        if nearest is None or len(known) > 1:
            nearest = scipy.ndimage.distance_transform_edt(
                known[number] == 0, return_distances=False, return_indices=True
            )
        plane[...] = plane[*np.maximum(nearest, 0)]
    return filled
