"""How volumes are cut into tiles. Each tile has unknown edges of its own, beyond its halo."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from ..data.axes import Layout
from ..data.blocks import Block, Mosaic, Window, cuts
from ..estimation.weight.volume import WINDOW, busiest_window
from ..pipeline.recipe import Recipe
from .plan import Plan
from .survey import Survey

_MOST_VOXELS = 2**22


def plans_for(layout: Layout) -> type[Plan]:
    return VolumePlan if layout.is_volume else Plan


class VolumePlan(Plan):
    """`shape` and `halo` are along (z, rows, columns). A tile holds one channel."""

    @staticmethod
    def sample(survey: Survey, *, several: bool) -> list[Block]:
        """The busiest window of each channel, at the middle time point."""
        layout, thinned, windows = survey.layout, survey.thinned, list[Block]()
        time = tuple(n // 2 for n in layout.stack[:-1])
        steps, sides = np.array([1, survey.step, survey.step]), np.minimum(WINDOW, layout.extent)
        for band in range(layout.bands):
            at: Any = (*time, slice(None), band)
            unknown = None if thinned.unknown is None else thinned.unknown[at]
            window = busiest_window(thinned.planes[at], unknown, -(-sides // steps))
            starts = np.minimum([span.start for span in window] * steps, layout.extent - sides)
            planes, rows, columns = map(slice, starts.tolist(), (starts + sides).tolist())
            windows.append(Block(time, slice(band, band + 1), rows, columns, planes))
        return windows

    @staticmethod
    def tile_shape(layout: Layout, tile: int, recipe: Recipe) -> tuple[int, ...]:
        """Even parts of each axis. The longest side is cut further until a tile is small enough."""
        extent = np.array(layout.extent)
        parts = -(-extent // tile)
        while math.prod(sides := (-(-extent // parts)).tolist()) > _MOST_VOXELS:
            parts[np.argmax(sides)] += 1
        return tuple(sides)

    def __len__(self) -> int:
        return math.prod(self.survey.layout.pieces) * math.prod(map(len, self._cuts()))

    def __iter__(self) -> Iterator[Block]:
        layout = self.survey.layout
        for time in np.ndindex(layout.stack[:-1]):
            for band, planes, rows, columns in product(cuts(layout.bands, 1), *self._cuts()):
                yield Block(time, band, rows, columns, planes)

    def _cuts(self) -> list[list[slice]]:
        return list(map(cuts, self.survey.layout.extent, self.shape))

    def with_halo(self, tile: Block) -> tuple[Mosaic, Window]:
        return self._grown(tile, 0)

    def largest(self) -> tuple[int, ...]:
        sides = zip(self.shape, self.halo, self.survey.layout.extent, strict=True)
        return tuple(min(side + 2 * halo, n) for side, halo, n in sides)

    def notes(self, recipe: Recipe) -> tuple[str, ...]:
        return ()
