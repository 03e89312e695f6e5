"""One pass over the input, for all that must be known of it before any tile is restored."""

import hashlib
import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from operator import add

import numpy as np
from scipy import ndimage

from ..auto.flaws import choose_unmeasured
from ..data.axes import Layout
from ..data.blocks import Block, blocks, cuts
from ..data.observation import NOTHING_KNOWN, Observation, with_fill
from ..estimation.flaws.extremes import Extremes
from ..estimation.flaws.plateaus import Plateaus
from ..estimation.gaps import between_neighbours
from ..recipe.recipe import Recipe
from .events import Progress
from .pool import Cluster, Threads, run_tasks

# A store's fingerprint depends on these two: changing them needs a new store version.
_BLOCK_SIDE = 512
_BLOCK_BANDS = 8

_OVERVIEW_SIDE = 2048
_OVERVIEW_VALUES = 2**23
_SAMPLE_VALUES = 2**21
_SAMPLE_PLANES = 9


@dataclass(frozen=True, eq=False)
class _Summary:
    digest: bytes
    extremes: list[Extremes]
    plateaus: Plateaus
    counts: np.ndarray
    sums: np.ndarray
    gaps: np.ndarray
    detail: float
    middle: tuple[int, int]
    thumbnail: np.ndarray
    holes: np.ndarray


class Survey:
    """What the input holds.

    Attributes
    ----------
    overview, step : Every `step`-th row and column.
    extremes, plateaus : The ends of each band's range, and what is constant. Both see any blanks.
    counts : The number of known values in each band.
    """

    def __init__(self, source: Observation) -> None:
        self.source = source
        self.layout = layout = source.layout
        self.rows, self.columns = (_even_cuts(n) for n in layout.plane)
        self.step = _overview_step(layout)
        shape = [*layout.stack, *(-(-n // self.step) for n in layout.plane)]
        if layout.channel_axis is not None:
            shape.insert(layout.channel_axis, layout.bands)
        self.overview = np.zeros(shape, np.float32)
        self._holes = np.zeros(shape, bool)
        self.extremes = [Extremes({})] * layout.bands
        self.plateaus = Plateaus()
        self.counts = np.zeros(layout.bands, np.int64)
        grid = (*layout.stack, len(self.rows), len(self.columns))
        # Kept by block and summed later, so that the order in which blocks end has no effect.
        self._sums = np.zeros((*grid, layout.bands))
        self._gaps = np.zeros((*grid, layout.bands), np.int32)
        self._detail = np.zeros((*grid, layout.bands))
        self._middles = np.zeros((*grid, layout.bands, 2), np.int32)
        self._digest = 0

    def run(self, pool: Threads | Cluster) -> Generator[Progress, None, "Survey"]:
        source, bands = self.source, cuts(self.layout.bands, _BLOCK_BANDS)
        total = self._detail[..., 0].size * len(bands)
        tasks = (
            (block, [[block]], partial(_examine, block, self.step, source.fill, source.blank))
            for block in blocks(self.layout, bands, self.rows, self.columns)
        )
        done = 0
        with closing(run_tasks(pool, tasks)) as outcomes:
            for outcome in outcomes:
                if outcome is not None:
                    self._add(*outcome)
                    done += 1
                yield Progress("Reading the image", done, total)
        if not self.counts.any():
            raise ValueError(NOTHING_KNOWN)
        return self

    def _add(self, block: Block, found: _Summary) -> None:
        place = (*block.index, self.rows.index(block.rows), self.columns.index(block.columns))
        self._digest ^= int.from_bytes(found.digest)
        self.extremes[block.bands] = map(add, self.extremes[block.bands], found.extremes)
        self.plateaus += found.plateaus
        self.counts[block.bands] += found.counts
        self._sums[place][block.bands] = found.sums
        self._gaps[place][block.bands] = found.gaps
        self._detail[place][block.bands.start] = found.detail
        self._middles[place][block.bands.start] = found.middle
        window = block.thinned(self.step)[1].window(self.layout)
        self.overview[window] = block.placed(found.thumbnail, self.layout)
        self._holes[window] = block.placed(found.holes, self.layout)

    @cached_property
    def thinned(self) -> Observation:
        """The overview with its mask."""
        axis, wavelengths = self.layout.channel_axis, self.source.wavelengths
        return replace(
            Observation.of(self.overview, self._holes, axis, wavelengths), stride=self.step
        )

    @property
    def fingerprint(self) -> str:
        """A hash of the known values and their places, whatever the chunking or the file."""
        return f"{self._digest:064x}"

    def with_blanks(self, asked: Recipe) -> Observation:
        """The source without any blanks that it shows, so that no sample is taken of those."""
        fill, blank = choose_unmeasured(asked, self.layout, self.extremes, lambda: self.plateaus)
        own = (it for it in fill.value if it in (*blank.value, *self.source.fill))
        return with_fill(self.source, tuple(own), blank.value)

    def fillers(self) -> np.ndarray:
        """Each band's mean known value. One with none gets its neighbours', as in `restore`."""
        return between_neighbours(self._sums.reshape(-1, self.layout.bands).sum(0), self.counts)

    def gap(self, near: Block | None = None) -> int:
        """How far a missing value can be from a known one of its band, near a block or anywhere."""
        gaps, live = self._gaps, self.counts > 0
        if near is not None:
            rows, columns = _touched(self.rows, near.rows), _touched(self.columns, near.columns)
            gaps, live = gaps[near.index][..., rows, columns, near.bands], live[near.bands]
        return int(gaps[..., live].max(initial=0))

    def sample(self, *, several: bool) -> list[Block]:
        """A window with much detail, to choose settings on; in one picture or in several."""
        detail = self._detail.sum(axis=-1)
        # The busiest block may be an oddity, and the median one may be background.
        ranked = np.argsort(detail, axis=None, kind="stable")[-int(np.count_nonzero(detail)) :]
        place = tuple(map(int, np.unravel_index(ranked[3 * len(ranked) // 4], detail.shape)))
        middle = self._middles[place][self._detail[place].argmax()].tolist()
        varied = np.argwhere(detail[..., *place[-2:]] > 1e-200).tolist()
        layout, frames = self.layout, min(self.layout.frames, 2)
        varied = varied if (several or frames > 1) and varied else [list(place[:-2])]
        count = min(len(varied), _SAMPLE_PLANES) // frames or 1
        indices = [tuple(varied[(2 * n + 1) * len(varied) // (2 * count)]) for n in range(count)]
        if frames > 1:
            # Each with its neighbour, since their difference shows the noise.
            starts = [min(index[layout.time_place or 0], layout.frames - 2) for index in indices]
            indices = [
                layout.at_time(index, slice(at, at + 2))
                for index, at in zip(indices, starts, strict=True)
            ]
        side = max(math.isqrt(_SAMPLE_VALUES // (layout.bands * count * frames)), 64)
        rows, columns = (
            _centred(at, side, n) for at, n in zip(middle, self.layout.plane, strict=True)
        )
        return [Block(index, slice(0, self.layout.bands), rows, columns) for index in indices]


def _examine(
    block: Block,
    step: int,
    fill: tuple[float, ...],
    blank: tuple[float, ...],
    values: np.ndarray,
    unknown: np.ndarray,
) -> _Summary:
    place = (*block.index, block.bands.start, block.rows.start, block.columns.start)
    digest = hashlib.sha256(repr(place).encode())
    digest.update(values.astype(values.dtype.newbyteorder("<"), copy=False).data)
    digest.update(np.packbits(unknown).data)
    extremes, plateaus = list(map(Extremes.of, values, unknown)), Plateaus.of(values, unknown)
    # Blanks are not filled in, so they need no halo.
    gaps, thumbnail = _gaps(unknown), values[block.thinned(step)[0]].copy()
    blanks = Observation(values, Layout(values.shape, 0), unknown, fill, blank=blank).blanks
    if blanks is not None:
        values, unknown = np.where(blanks, 0, values), unknown | blanks
    counts = np.array([plane.size - np.count_nonzero(plane) for plane in unknown])
    detail = 0.0
    for plane, holes in zip(values[:, ::4, ::4], unknown[:, ::4, ::4], strict=True):
        known = plane[~holes]
        if known.size:
            detail += float(known.std(dtype=np.float64)) * known.size / plane.size
    return _Summary(
        digest=digest.digest(),
        extremes=extremes,
        plateaus=plateaus,
        counts=counts,
        sums=values.sum(axis=(1, 2), dtype=np.float64),
        gaps=gaps,
        # Enough to rank a flat block of known values above one that has none.
        detail=detail + 1e-300 * int(counts.sum()),
        middle=_middle(block, np.logical_not(unknown.all(axis=0))),
        thumbnail=thumbnail,
        holes=unknown[block.thinned(step)[0]].copy(),
    )


def _middle(block: Block, known: np.ndarray) -> tuple[int, int]:
    """A known pixel amid the others, if there is any: the block's own centre may be in a gap."""
    row = _halfway(known.sum(axis=1))
    return block.rows.start + row, block.columns.start + _halfway(known[row])


def _halfway(counts: np.ndarray) -> int:
    return int(np.argmax(np.cumsum(counts) > counts.sum() / 2))


def _gaps(unknown: np.ndarray) -> np.ndarray:
    gaps = np.zeros(len(unknown), np.int32)
    for band, plane in enumerate(unknown):
        if plane.all():
            gaps[band] = max(plane.shape)
        elif band and np.array_equal(plane, unknown[band - 1]):
            gaps[band] = gaps[band - 1]
        elif plane.any():
            gaps[band] = ndimage.distance_transform_cdt(plane).max()
    return gaps


def _even_cuts(length: int) -> list[slice]:
    # A sliver at the end could be all missing, and would pass for a wide gap.
    count = -(-length // _BLOCK_SIDE)
    return [slice(*ends) for ends in pairwise(length * i // count for i in range(count + 1))]


def _overview_step(layout: Layout) -> int:
    for_size = math.ceil(math.sqrt(math.prod(layout.shape) / _OVERVIEW_VALUES))
    return max(for_size, -(-max(layout.plane) // _OVERVIEW_SIDE))


def _touched(parts: list[slice], span: slice) -> slice:
    hit = [i for i, part in enumerate(parts) if part.start < span.stop and span.start < part.stop]
    return slice(hit[0], hit[-1] + 1)


def _centred(middle: int, side: int, length: int) -> slice:
    start = max(min(middle - side // 2, length - side), 0)
    return slice(start, min(start + side, length))
