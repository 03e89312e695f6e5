"""Restoring one part of an image as the whole would be, and adding up what the parts report."""

import math
import uuid
import zlib
from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import Any

import dask.array as da
import numpy as np

from ..data.axes import Layout
from ..data.blocks import Block, Mosaic, Window
from ..data.observation import Observation
from ..data.records import HISTORY_ROW, Step, added_histories
from ..data.streams import drain
from ..estimation.finishing.band_means import moved_means
from ..estimation.flaws.defects import KINDS, defect_notes
from ..estimation.psf.windows import corner_of
from ..estimation.weight.curve import Watcher
from ..estimation.weight.guide import build_penalty
from ..io import marks
from ..operators.estimate_spec import Estimate
from ..operators.psf_field import PsfField
from ..pipeline.cache import Cache
from ..pipeline.chain import Chain
from ..pipeline.choices import Whole
from ..pipeline.estimates import Estimates
from ..pipeline.job import Job
from ..pipeline.optics import is_volume, stated_optics
from ..pipeline.pose import pose, pose_inputs
from ..pipeline.recipe import Recipe, for_bands, for_part
from ..pipeline.result import Result
from ..pipeline.run import Run, loaded
from ..pipeline.stages.flaws import hot_pixel_note, without_hot_pixels
from ..pipeline.stages.psf import as_psf, estimated
from .pool import read_mosaic
from .survey import Survey


def read_sample(source: Observation, blocks: list[Block]) -> Observation:
    """Blocks of one shape, as a stack. Those of a volume are its channels."""
    pictures = (read_mosaic(source, [[block]]) for block in blocks)
    values, unknown = map(np.array, zip(*pictures, strict=True))
    layout = Layout(values.shape, 0 if source.layout.is_volume else 1)
    sample = Observation(values, layout, unknown, spacing=source.spacing)
    return replace(sample, depth_step=source.depth_step, optics=stated_optics(source))


def estimate_on(
    sample: Observation,
    survey: Survey,
    recipe: Recipe,
    cache: Cache | None = None,
    watch: Watcher = lambda _: None,
) -> Estimates:
    """What must be the same in every tile."""
    cache, whole = cache or Cache(), Whole(survey.extremes, survey.thinned, survey.layout.extent)
    notes = list[str]()
    if isinstance(recipe.psf, Estimate) and recipe.psf.grid is not None:
        found = cache(estimated, survey.source, recipe.psf)
        recipe, notes = replace(recipe, **found.settings), found.notes
    if isinstance(field := recipe.psf, PsfField):
        # The sample's blocks lie anywhere, and under the narrowest PSF none is deblurred too far.
        whole_job = Job(survey.source, recipe)
        own = whole_job.psfs
        recipe = replace(recipe, **as_psf(own), boundary=whole_job.scene().boundary)
    estimates = drain(Chain(Job(sample, recipe), cache, whole=whole, watch=watch).estimates())
    estimates = replace(estimates, notes=(*notes, *estimates.notes))
    if (recipe := estimates.recipe).regularizer.needs_guide:
        scene, _ = without_hot_pixels(Job(sample, recipe).scene(), recipe.hot_pixels)
        posed = cache(pose, *pose_inputs(scene, scene.telling_indices(1)[0], recipe))
        penalty = cache(build_penalty, recipe.regularizer, posed.fit)
        estimates = estimates.amended(regularizer=penalty.options)
    estimates = estimates.amended(psf=field) if isinstance(field, PsfField) else estimates
    return estimates.amended(channel_axis=survey.layout.channel_axis)


@dataclass(frozen=True, eq=False)
class TileSetup:
    """All that a tile needs but its values. It is small, and may be sent to another process.

    Attributes
    ----------
    fillers : For each band, its value where the tile knows nothing of it.
    frame : The whole picture's size.
    place : Where the tile lies within its halo.
    """

    recipe: Recipe
    fillers: np.ndarray
    wavelengths: np.ndarray | None
    frame: tuple[int, ...]
    place: Any

    @classmethod
    def of(cls, survey: Survey, recipe: Recipe, mosaic: Mosaic, place: Window) -> "TileSetup":
        """For the tile that is read as this ``mosaic``."""
        first, extent = mosaic[0][0], survey.layout.extent
        if isinstance(recipe.psf, PsfField) and (len(mosaic) > 1 or len(mosaic[0]) > 1):
            raise ValueError(
                "In tiles a field of PSFs takes no wavelets, which join the picture's ends."
            )
        bands, recipe = first.bands, for_part(recipe, corner_of(first).tolist(), extent)
        fillers, wavelengths = survey.fillers(recipe.data_range)[bands], survey.source.wavelengths
        wavelengths = None if wavelengths is None else wavelengths[bands]
        return cls(for_bands(recipe, bands), fillers, wavelengths, survey.layout.plane, place)


class TileRun(Run):
    """A run on a tile with its halo, which takes over ``values`` and ``unknown``."""

    def __init__(self, setup: TileSetup, values: np.ndarray, unknown: np.ndarray) -> None:
        # With nothing known any constant is a minimiser, and the band's mean surprises least.
        is_lost, is_3d = unknown.all(axis=(1, 2)), is_volume(setup.recipe)
        is_lost &= is_lost.all() or not (setup.recipe.subspace or is_3d)
        for band in np.flatnonzero(is_lost):
            values[band], unknown[band] = setup.fillers[0 if is_3d else band], False
        layout = Layout(values.shape, None if is_3d else 0)
        seen = Observation(values, layout, unknown, wavelengths=setup.wavelengths)
        super().__init__(loaded(Job(seen, setup.recipe)))
        self.setup, self.hot_pixels = setup, 0

    def steps(self) -> Generator[Step, None, Result]:
        self.stopwatch.start()
        scene = replace(self.job.scene(), frame=self.setup.frame)
        return self.solve(Estimates(self.job.recipe), scene)

    def _sum_up(self) -> None:
        """The tally does so for the whole image."""

    def _count_hot_pixels(self, spikes: np.ndarray) -> None:
        self.hot_pixels = int(spikes[..., *self.setup.place].sum())


def restore_tile(
    setup: TileSetup, values: np.ndarray, unknown: np.ndarray
) -> tuple[np.ndarray, dict[str, Any]]:
    """The tile's values and its record."""
    run = TileRun(setup, values, unknown)
    result = drain(run.steps())
    flaws = None if result.filled is None else (result.filled & ~unknown)[..., *setup.place]
    restored = np.ascontiguousarray(result.image[..., *setup.place])
    defects = run.defects_by_band(setup.place, setup.frame)
    return restored, {
        "checksum": checksum(restored),
        "converged": bool(result.converged),
        "levels": int(result.levels),
        "algorithm": result.algorithm,
        "notes": list(result.notes),
        "hot_pixels": run.hot_pixels,
        "band_sums": run.band_sums.tolist(),
        "defects": defects.tolist() if defects.any() else 0,
        "flaws": None if flaws is None else marks.packed(flaws, np.inf),
        **{name: result.history[name].tolist() for name in ("seconds", "objective", "v_cycle")},
    }


def checksum(picture: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(picture, picture.dtype.newbyteorder("<")).data)


@dataclass
class Tally:
    """The finished tiles. ``flaws`` has the marks of those that filled in any, by their corner."""

    band_sums: np.ndarray
    defects: np.ndarray
    flaws: dict[tuple[int, ...], tuple[Block, dict[str, Any]]] = field(default_factory=dict)
    done: set[int] = field(default_factory=set)
    converged: int = 0
    levels: int = 1
    algorithm: str = ""
    hot_pixels: int = 0
    notes: dict[str, None] = field(default_factory=dict)
    history: np.recarray = field(default_factory=lambda: np.zeros(1, HISTORY_ROW).view(np.recarray))

    @classmethod
    def of(cls, bands: int) -> "Tally":
        return cls(np.zeros((bands, 4)), np.zeros((bands, len(KINDS))))

    def add(self, tile: Block, layout: Layout, record: dict[str, Any]) -> None:
        self.band_sums[tile.bands] += record.get("band_sums", 0)
        self.defects[tile.bands] += record.get("defects", 0) / np.array(
            [*[math.prod(layout.stack)] * 2, 1, 1]
        )
        if record.get("flaws"):
            self.flaws[tuple(span.start for span in tile.window(layout))] = tile, record["flaws"]
        self.done.add(record["tile"])
        self.converged += record["converged"]
        self.levels = max(self.levels, record["levels"])
        self.algorithm = record.get("algorithm", self.algorithm)
        self.hot_pixels += record.get("hot_pixels", 0)
        self.notes |= dict.fromkeys(record["notes"])
        self.history = added_histories([self.history, record])

    def all_notes(self) -> list[str]:
        notes = [hot_pixel_note(self.hot_pixels)] * (self.hot_pixels > 0) + list(self.notes)
        return notes + defect_notes(self.defects) + moved_means(self.band_sums)

    def filled(self, source: Observation, first: Block) -> da.Array:
        """Lazy, with a chunk for each tile."""

        def block(block_info: Any) -> np.ndarray:
            window = tuple(slice(*span) for span in block_info[None]["array-location"])
            filled = source.unknown_within(window)
            if found := self.flaws.get(tuple(span.start for span in window)):
                tile, record = found
                filled = filled | tile.placed(marks.bits(record), source.layout)
            return filled

        shape = tuple(span.stop for span in first.window(source.layout))
        chunks = da.core.normalize_chunks(shape, source.layout.shape)
        name, meta = f"filled-{uuid.uuid4().hex}", np.empty((0,) * len(shape), bool)
        return da.map_blocks(block, chunks=chunks, name=name, meta=meta)

    def reason(self) -> str:
        total = len(self.done)
        if self.converged == total:
            return "The one tile converged." if total == 1 else f"All {total} tiles converged."
        return f"{total - self.converged} of {total} tiles stopped before they had converged."
