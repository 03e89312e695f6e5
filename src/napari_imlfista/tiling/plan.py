"""How an image is cut into tiles, and how far past its edges each must see."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..data.axes import Layout
from ..data.blocks import Block, Mosaic, Window, blocks, cuts
from ..pipeline.halo import halo_of
from ..pipeline.recipe import Recipe
from .survey import Survey

_VALUES_PER_TILE = 2**21
_VALUES_PER_CHUNK = 2**18
_TYPICAL_HALO = 64
_MOST_FOR_GAPS = 256


@dataclass(frozen=True, eq=False)
class Plan:
    """Tiles of one shape. `halo` is the part of their halos that is the same everywhere."""

    survey: Survey
    shape: tuple[int, ...]
    halo: tuple[int, ...]
    period: int

    @classmethod
    def of(cls, survey: Survey, shape: tuple[int, ...], recipe: Recipe) -> "Plan":
        known = survey.counts[survey.counts > 0].mean() / math.prod(
            survey.layout.shape_without_bands
        )
        return cls(survey, shape, halo_of(recipe, survey.layout, known), recipe.regularizer.period)

    @staticmethod
    def sample(survey: Survey, *, several: bool) -> list[Block]:
        """Blocks of one shape, to choose settings on."""
        return survey.sample(several=several)

    @staticmethod
    def tile_shape(layout: Layout, tile: int, recipe: Recipe) -> tuple[int, ...]:
        """(bands, rows, columns). Bands are shared out evenly unless the recipe couples them."""
        rows, columns = layout.plane
        bands = layout.bands
        if not (recipe.regularizer.couples_bands or recipe.subspace):
            side = tile + 2 * _TYPICAL_HALO
            most = max(_VALUES_PER_TILE // (min(side, rows) * min(side, columns)), 1)
            bands = math.ceil(bands / math.ceil(bands / most))
        return bands, min(tile, rows), min(tile, columns)

    def chunk_shape(self) -> tuple[int, ...]:
        """Chunks that no two tiles share, thin enough that showing one band reads little else."""
        bands, rows, columns = self.shape
        most = max(_VALUES_PER_CHUNK // (rows * columns), 1)
        depth = max(n for n in range(1, min(most, bands) + 1) if bands % n == 0)
        chunk = next(iter(replace(self, shape=(depth, rows, columns))))
        return tuple(part.stop for part in chunk.window(self.survey.layout))

    def __len__(self) -> int:
        return math.prod(self.survey.layout.stack) * math.prod(map(len, self._cuts()))

    def __iter__(self) -> Iterator[Block]:
        return blocks(self.survey.layout, *self._cuts())

    def _cuts(self) -> list[list[slice]]:
        layout = self.survey.layout
        return [cuts(*pair) for pair in zip((layout.bands, *layout.plane), self.shape, strict=True)]

    def with_halo(self, tile: Block) -> tuple[Mosaic, Window]:
        """What is read and solved to get a tile, and the tile's rows and columns in that."""
        gap = max(self.survey.gap(block) for row in self._grown(tile, 0)[0] for block in row)
        return self._grown(tile, min(_for_gap(gap), _MOST_FOR_GAPS))

    def largest(self) -> tuple[int, ...]:
        """A bound on the (bands, rows, columns) of a tile with its halo."""
        extra = min(_for_gap(self.survey.gap()), _MOST_FOR_GAPS) + self.period - 1
        sides = zip(self.shape[1:], self.halo, self.survey.layout.plane, strict=True)
        return self.shape[0], *(min(side + 2 * (halo + extra), n) for side, halo, n in sides)

    def notes(self, recipe: Recipe) -> tuple[str, ...]:
        notes = []
        if not (self.survey.counts.all() or recipe.subspace):
            notes.append("A band has no known value, so its result is only a filler.")
        one_piece = tuple(self.shape[1:]) == self.survey.layout.plane
        if not one_piece and _for_gap(self.survey.gap()) > _MOST_FOR_GAPS:
            notes.append(
                "Some gaps are wider than a tile can see across, so their filling may show seams. "
                "Where a tile sees no known value of a band, it takes that band's mean."
            )
        return tuple(notes)

    def _grown(self, tile: Block, extra: int) -> tuple[Mosaic, Window]:
        sides = zip(tile.spans, self.halo, self.survey.layout.extent, strict=True)
        grown = (spans(part, halo + extra, length, self.period) for part, halo, length in sides)
        (*depth, rows, columns), place = zip(*grown, strict=True)
        planes = [whole for [whole] in depth]
        mosaic = [[Block(tile.index, tile.bands, r, c, *planes) for c in columns] for r in rows]
        return mosaic, place


def spans(part: slice, halo: int, length: int, period: int) -> tuple[list[slice], slice]:
    """The pieces of an axis that hold a part and its halo, and the part's place once joined.

    A `period` above 1 is that of a periodic, decimated transform. To be the same as in the whole
    picture it needs the same grid, and at one end of the axis it needs the other end too.
    """
    start, stop = part.start - halo, part.stop + halo
    if period > 1 and (start < 0 or stop > length):
        stop, start = (stop, start + length) if start < 0 else (stop - length, start)
        head, tail = slice(0, -(-stop // period) * period), slice(start // period * period, length)
        if head.stop >= tail.start:
            return [slice(0, length)], part
        cut = 0 if part.start < head.stop else tail.start - head.stop
        return [head, tail], slice(part.start - cut, part.stop - cut)
    start, stop = max(start // period * period, 0), min(-(-stop // period) * period, length)
    return [slice(start, stop)], slice(part.start - start, part.stop - start)


def _for_gap(gap: int) -> int:
    # A hole that a tile's edge just touches reaches twice its radius further.
    return min(4 * gap, 2 * gap + 16)
