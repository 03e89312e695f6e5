"""Restoring one part of an image as the whole would be, and adding up what the parts report."""

import itertools
import math
import uuid
import zlib
from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import Any

import dask.array as da
import numpy as np

from ..auto.case import Context, Whole
from ..auto.fusion import plan_fusion
from ..auto.plan import Choice, Plan
from ..auto.psf import estimate_psf
from ..auto.resolve import resolve
from ..auto.stated import AS_SET, choose_boundary, stated_psfs
from ..data.axes import Layout
from ..data.blocks import Block, Mosaic, Window
from ..data.cache import Cache
from ..data.grid import as_planes
from ..data.observation import Observation, with_fill
from ..data.records import Step, added_histories, history_of
from ..data.streams import drain
from ..estimation.finishing.band_means import moved_means
from ..estimation.flaws.artifacts import hot_pixel_note
from ..estimation.flaws.defects import KINDS, defect_notes
from ..estimation.psf.windows import corner_of
from ..estimation.weight.curve import Watcher
from ..estimation.weight.guide import build_penalty
from ..io import marks
from ..operators.estimate_spec import Estimate
from ..operators.psf import as_option
from ..operators.psf_field import PsfField
from ..operators.sampling.base import Sampling, result_factor
from ..operators.sampling.fusion import Fusion
from ..recipe.job import Job
from ..recipe.optics import stated_optics
from ..recipe.recipe import Recipe
from ..run.piece import build_piece
from ..run.result import Result
from ..run.run import Run
from .pool import read_mosaic
from .survey import Survey


def read_sample(source: Observation, blocks: list[Block]) -> Observation:
    """Blocks of one shape, as a stack. Those of a volume are its channels; a film's have frames."""
    pictures = (read_mosaic(source, [[block]]) for block in blocks)
    values, unknown = map(np.array, zip(*pictures, strict=True))
    layout = Layout(values.shape, values.ndim - len(source.layout.extent) - 1)
    if source.layout.channel_axis is None and not source.layout.is_volume:
        values, unknown = values[..., 0, :, :], unknown[..., 0, :, :]
        layout = Layout(values.shape, None)
    sample = Observation(values, layout, unknown, spacing=source.spacing, gamma=source.gamma)
    time = 1 if len(layout.stack) > 1 else None
    return replace(
        sample, depth_step=source.depth_step, optics=stated_optics(source), named_time=time
    )


def _read_block(source: Observation, block: Block) -> tuple[np.ndarray, np.ndarray]:
    return read_mosaic(source, [[block]])


def resolve_on(
    sample: Observation,
    survey: Survey,
    recipe: Recipe,
    cache: Cache | None = None,
    watch: Watcher = lambda _: None,
) -> Plan:
    """The plan of every tile."""
    cache, layout, field = cache or Cache(), survey.layout, None
    if isinstance(recipe.psf, Estimate) and recipe.psf.grid is not None:
        field = cache(estimate_psf, survey.source, recipe.psf)
    elif isinstance(recipe.psf, PsfField):
        field = Choice(stated_psfs(recipe, layout), AS_SET)
    if field is not None:
        # The sample's blocks lie anywhere, and under the narrowest PSF none is deblurred too far.
        boundary, kernels = choose_boundary(recipe.boundary, field.value), field.value.kernels
        narrowest = as_option(kernels)
        recipe = replace(recipe, psf=narrowest, clean_psf=False, boundary=boundary.value)
    overview = replace(survey.thinned, layout=replace(layout, shape=survey.overview.shape))
    whole = Whole(survey.extremes, survey.plateaus, overview, layout.extent)
    context = Context(cache=cache, whole=whole, watch=watch)
    if isinstance(recipe.operator, Fusion):
        # It takes its own sample, of both pictures.
        return plan_fusion(Job(survey.source.with_blanks_known(), recipe), context, _read_block)
    plan = resolve(sample, replace(recipe, time_axis="auto"), context)
    if plan.regularizer.needs_guide:
        scene = plan.artifacts.removed_from(
            plan.scene(with_fill(sample, plan.fill, plan.blank)), cache.large
        ).scene
        piece = build_piece(plan, scene, scene.representative_indices(1)[0], cache, cache.large)
        plan = replace(
            plan, regularizer=cache(build_penalty, plan.regularizer, piece.fidelity).options
        )
    if field is None:
        return plan
    reasons = {**plan.reasons, "psf": field.reason, "boundary": boundary.reason}
    return replace(plan, psf=field.value, reasons=reasons, notes=field.warnings + plan.notes)


_STORED_HISTORY = ("seconds", "objective", "v_cycle", "change")


@dataclass(frozen=True, eq=False)
class TileSetup:
    """All that a tile needs but its values. It is small, and may be sent to another process.

    Attributes
    ----------
    fillers : For each band, its value where the tile knows nothing of it.
    whole : The whole image's layout.
    place : Where the tile lies within its halo. A film's begins with its frames and bands.
    """

    plan: Plan
    fillers: np.ndarray
    wavelengths: np.ndarray | None
    whole: Layout
    place: Any

    @classmethod
    def of(cls, survey: Survey, plan: Plan, mosaic: Mosaic, place: Window) -> "TileSetup":
        """For the tile that is read as this ``mosaic``."""
        if plan.psf.field is not None and (len(mosaic) > 1 or len(mosaic[0]) > 1):
            raise ValueError(
                "In tiles a field of PSFs takes no wavelets, which join the picture's ends."
            )
        first, wavelengths = mosaic[0][0], survey.source.wavelengths
        own = replace(plan.for_part(corner_of(first).tolist(), first.bands), notes=())
        if isinstance(own.operator, Fusion):
            own = replace(own, operator=own.operator.holding(first.shape[1:], _read_block))
        wavelengths = None if wavelengths is None else wavelengths[first.bands]
        fillers = survey.fillers()[first.bands]
        return cls(own, fillers, wavelengths, survey.layout, place)

    def without_halo(self, image: np.ndarray, layout: Layout) -> np.ndarray:
        """The tile's planes, from a picture with the layout of its run's result."""
        if layout.time_axis is not None:
            return np.asarray(image[self.place])
        n = result_factor(self.plan.operator)
        place = (slice(n * span.start, n * span.stop) for span in self.place)
        return as_planes(layout.to_picture(image)[:, *place])


class TileRun(Run):
    """A run on a tile with its halo, which takes over ``values`` and ``unknown``."""

    def __init__(self, setup: TileSetup, values: np.ndarray, unknown: np.ndarray) -> None:
        layout = setup.whole.of_block(values.shape)
        is_film = layout.time_axis is not None
        super().__init__(clips=[(setup.place[0], slice(None))] if is_film else None)
        values, unknown = (
            it.reshape(layout.frames, -1, *layout.extent) for it in (values, unknown)
        )
        # With nothing known any constant is a minimiser, and the band's mean surprises least.
        is_lost = np.asarray(unknown.all(axis=tuple(range(2, unknown.ndim))))
        is_lost &= is_lost.all(axis=1, keepdims=True) | (not setup.plan.subspace)
        is_lost &= not setup.plan.pairing
        for frame, band in np.argwhere(is_lost):
            values[frame, band], unknown[frame, band] = setup.fillers[band], False
        values, unknown = values.reshape(layout.shape), unknown.reshape(layout.shape)
        self.seen = Observation(values, layout, unknown, wavelengths=setup.wavelengths)
        self.setup = setup

    def steps(self) -> Generator[Step, None, Result]:
        self.stopwatch.start()
        return self.solve(self.setup.plan, self.seen, Cache(), self.setup.whole.plane)

    def _sum_up(self) -> None:
        """The tally does so for the whole image."""

    def _count_hot_pixels(self, found: np.ndarray) -> None:
        self.hot_pixels = int(found[..., *self.setup.place].sum())


def restore_tile(
    setup: TileSetup, values: np.ndarray, unknown: np.ndarray
) -> tuple[np.ndarray, dict[str, Any]]:
    """The tile's values and its record."""
    run = TileRun(setup, values, unknown)
    result = drain(run.steps())
    place: Any = (..., *setup.place)
    flaws = None if run.filled is None else (run.filled.reshape(values.shape) & ~unknown)[place]
    restored = np.ascontiguousarray(setup.without_halo(result.image, result.layout))
    defects = run.defects_by_band(setup.place[-2:], setup.whole.plane)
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
        # JSON has no NaN.
        **{
            name: [None if math.isnan(it) else it for it in result.history[name].tolist()]
            for name in _STORED_HISTORY
        },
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
    history: np.recarray = field(default_factory=history_of)

    @classmethod
    def of(cls, bands: int) -> "Tally":
        return cls(np.zeros((bands, 4)), np.zeros((bands, len(KINDS))))

    def add(self, tile: Block, layout: Layout, record: dict[str, Any]) -> None:
        self.band_sums[tile.bands] += record["band_sums"]
        self.defects[tile.bands] += record["defects"] / np.array(
            [*[math.prod(layout.stack)] * 2, 1, 1]
        )
        if record["flaws"]:
            self.flaws[tuple(span.start for span in tile.window(layout))] = tile, record["flaws"]
        self.done.add(record["tile"])
        self.converged += record["converged"]
        self.levels = max(self.levels, record["levels"])
        self.algorithm = record["algorithm"] or self.algorithm
        self.hot_pixels += record["hot_pixels"]
        self.notes |= dict.fromkeys(record["notes"])
        rows = zip(itertools.count(), *(record[name] for name in _STORED_HISTORY), strict=False)
        self.history = added_histories([self.history, history_of(rows)])

    def all_notes(self) -> list[str]:
        notes = [hot_pixel_note(self.hot_pixels)] * (self.hot_pixels > 0) + list(self.notes)
        return notes + defect_notes(self.defects) + moved_means(self.band_sums)

    def filled(self, source: Observation, first: Block, sampling: Sampling | None) -> da.Array:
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
        filled: da.Array = da.map_blocks(block, chunks=chunks, name=name, meta=meta)
        return sampling.enlarged(filled, source.layout) if sampling else filled

    def reason(self) -> str:
        total = len(self.done)
        if self.converged == total:
            return "The one tile converged." if total == 1 else f"All {total} tiles converged."
        return f"{total - self.converged} of {total} tiles stopped before they had converged."
