"""How an image is cut into tiles, and how far past its edges each must see."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..auto.film import joins_frames
from ..auto.plan import Plan
from ..data.axes import Layout
from ..data.blocks import Block, Mosaic, Window, blocks, cuts
from ..data.clips import Spans, clips_of, helping
from ..estimation.weight.volume import WINDOW, busiest_window
from ..operators.sampling.base import Sampling, result_factor, result_layout
from ..operators.sampling.fusion import Fusion
from ..run.halo import halo_of
from .survey import Survey

_VALUES_PER_TILE = 2**21
_VALUES_PER_CHUNK = 2**18
_TYPICAL_HALO = 64
_MOST_FOR_GAPS = 256
_MOST_VOXELS = 2**22


@dataclass(frozen=True, eq=False)
class Tiles:
    """Tiles of one shape. `halo` is the part of their halos that is the same everywhere."""

    survey: Survey
    shape: tuple[int, ...]
    halo: tuple[int, ...]
    period: int
    sampling: Sampling | None

    @classmethod
    def of(cls, survey: Survey, shape: tuple[int, ...], plan: Plan) -> "Tiles":
        known = survey.counts[survey.counts > 0].mean() / math.prod(
            survey.layout.shape_without_bands
        )
        halo = halo_of(plan, survey.layout, known)
        kind = FilmTiles if joins_frames(plan, survey.layout) else cls
        return kind(survey, shape, halo, plan.regularizer.period, plan.operator)

    @property
    def factor(self) -> int:
        return result_factor(self.sampling)

    def in_result(self, tile: Block) -> Block:
        return self.sampling.block(tile) if self.sampling else tile

    @staticmethod
    def sample(survey: Survey, *, several: bool) -> list[Block]:
        """Blocks of one shape, to choose settings on."""
        return survey.sample(several=several)

    @staticmethod
    def tile_shape(layout: Layout, tile: int, plan: Plan) -> tuple[int, ...]:
        """(bands, rows, columns). Bands are shared out evenly unless the plan couples them."""
        rows, columns = layout.plane
        bands, tile = layout.bands, -(-tile // result_factor(plan.operator))
        if not (plan.regularizer.couples_bands or plan.subspace or plan.operator):
            side = tile + 2 * _TYPICAL_HALO
            most = max(_VALUES_PER_TILE // (min(side, rows) * min(side, columns)), 1)
            bands = math.ceil(bands / math.ceil(bands / most))
        return bands, min(tile, rows), min(tile, columns)

    def chunk_shape(self) -> tuple[int, ...]:
        """Chunks that no two tiles share, thin enough that showing one band reads little else."""
        first = self.in_result(next(iter(self)))
        bands, rows, columns = (first.planes or first.bands).stop, *first.shape[1:]
        most = max(_VALUES_PER_CHUNK // (rows * columns), 1)
        depth = slice(0, max(n for n in range(1, min(most, bands) + 1) if bands % n == 0))
        chunk = replace(first, planes=depth) if first.planes else replace(first, bands=depth)
        chunk = replace(chunk, index=self.survey.layout.at_time(chunk.index, 0))
        layout = result_layout(self.survey.layout, self.sampling)
        return tuple(part.stop for part in chunk.window(layout))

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
        return self._grown(tile, min(self._for_gap(gap), _MOST_FOR_GAPS))

    def largest(self) -> tuple[int, ...]:
        """A bound on the (bands, rows, columns) of a tile with its halo."""
        extra = min(self._for_gap(self.survey.gap()), _MOST_FOR_GAPS) + self.period - 1
        sides = zip(self.shape[1:], self.halo, self.survey.layout.plane, strict=True)
        return self.shape[0], *(min(side + 2 * (halo + extra), n) for side, halo, n in sides)

    def notes(self, plan: Plan) -> tuple[str, ...]:
        notes = []
        if not (self.survey.counts.all() or plan.subspace or plan.pairing):
            notes.append("A band has no known value, so its result is only a filler.")
        one_piece = tuple(self.shape[1:]) == self.survey.layout.plane
        if not one_piece and self._for_gap(self.survey.gap()) > _MOST_FOR_GAPS:
            notes.append(
                "Some gaps are wider than a tile can see across, so their filling may show seams. "
                "Where a tile sees no known value of a band, it takes that band's mean."
            )
        return tuple(notes)

    def _for_gap(self, gap: int) -> int:
        """A hole that a tile's edge just touches reaches twice its radius further."""
        # A sharp picture fills any hole by itself.
        return 0 if isinstance(self.sampling, Fusion) else min(4 * gap, 2 * gap + 16)

    def _grown(self, tile: Block, extra: int) -> tuple[Mosaic, Window]:
        sides = zip(tile.spans, self.halo, self.survey.layout.extent, strict=True)
        grown = (spans(part, halo + extra, length, self.period) for part, halo, length in sides)
        (*depth, rows, columns), place = zip(*grown, strict=True)
        planes = [whole for [whole] in depth]
        mosaic = [[Block(tile.index, tile.bands, r, c, *planes) for c in columns] for r in rows]
        return mosaic, place


class FilmTiles(Tiles):
    """A tile holds the frames of a clip, and its halo those that help."""

    def __len__(self) -> int:
        return super().__len__() // self.survey.layout.frames * len(self._clips)

    def __iter__(self) -> Iterator[Block]:
        layout = self.survey.layout
        for film, (own, _) in product(np.ndindex(layout.at_time(layout.stack, 1)), self._clips):
            for spans in product(*self._cuts()):
                yield Block(layout.at_time(film, own), *spans)

    @cached_property
    def _clips(self) -> list[Spans]:
        return clips_of(self.survey.layout.frames)

    def with_halo(self, tile: Block) -> tuple[Mosaic, Window]:
        """It takes a single frame too."""
        layout, own = (
            self.survey.layout,
            tile.window(self.survey.layout)[self.survey.layout.time_axis or 0],
        )
        wide = next((wide for it, wide in self._clips if it == own), helping(own, layout.frames))
        mosaic, place = super().with_halo(replace(tile, index=layout.at_time(tile.index, wide)))
        return mosaic, (slice(own.start - wide.start, own.stop - wide.start), slice(None), *place)

    def largest(self) -> tuple[int, ...]:
        return max(wide.stop - wide.start for _, wide in self._clips), *super().largest()


class VolumeTiles(Tiles):
    """`shape` and `halo` are along (z, rows, columns). A tile holds one channel.

    It has unknown edges of its own, beyond its halo.
    """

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
    def tile_shape(layout: Layout, tile: int, plan: Plan) -> tuple[int, ...]:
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

    def notes(self, plan: Plan) -> tuple[str, ...]:
        return ()


def tiles_for(layout: Layout) -> type[Tiles]:
    return VolumeTiles if layout.is_volume else Tiles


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
