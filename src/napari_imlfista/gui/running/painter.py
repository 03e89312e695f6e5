"""Draws a run's pictures in its layers."""

from typing import Any

import numpy as np
from napari.viewer import Viewer

from ...data.records import Step
from ...explorer.record import LayerJob, Record
from ...explorer.runs.preview import PreviewRun
from ...explorer.runs.state import Picture, RunState
from ...explorer.runs.trace import correction_of
from ...explorer.runs.whole import WholeRun
from ...explorer.shading import limits_of_result
from ..layers.channels import IS_VOLUME, channel_on_show, one_channel
from ..layers.edits import LEFT_OUT, left_out_of
from ..layers.facts import spatial_axes
from ..layers.sampled import result_placement
from .live_layers import (
    CORRECTION,
    DISAGREEMENT,
    PREVIEW,
    REMOVED,
    RESIDUAL,
    RESTORED,
    Key,
    LiveLayers,
)


class Painter:
    def __init__(self, viewer: Viewer) -> None:
        self._viewer, self.layers = viewer, LiveLayers(viewer)
        self.shows_correction = False
        self._corrected: Step | None = None

    def begin(self, run: RunState) -> None:
        self.layers.begin(run.job, is_live=run.is_live)
        self._corrected = None

    def draw(self, run: RunState, *, everything: bool) -> bool:
        """Return whether that took a new layer. Short of `everything`, it adds at most one."""
        layers, is_whole = self.layers, isinstance(run, WholeRun)
        # The first picture waits for no grid and the last for no new layer: napari is slow at both.
        added = run.result is not None or (run.has_drawn and layers.arrange())
        for level in sorted(run.stale, key=lambda level: (level > 0, -level)):
            key = _key(run, level)
            if layers.is_new(key):
                if added and level and not everything:
                    continue
                added = True
            picture, is_result = run.picture(level), run.result is not None and not level
            layer = layers.show(key, picture.values, is_result, **self._looks(run.job, picture))
            if layer is not None and picture.store is not None:
                layer.metadata["store"] = picture.store
            if layer is not None:
                layer.metadata[IS_VOLUME] = run.job.depth_axis is not None
            run.stale.discard(level)
        if (levels := run.levels) is not None:
            layers.keep_levels(levels)
        if run.levels is not None and not is_whole:
            layers.remove(RESIDUAL)
            layers.remove(DISAGREEMENT)
        if everything or not is_whole:
            layers.arrange()
        self.draw_correction(run)
        return added

    def draw_correction(self, run: RunState) -> None:
        frame = run.shown if isinstance(run, WholeRun) and run.frames else None
        if frame is None or not self.shows_correction:
            self.layers.remove(CORRECTION)
            self._corrected = None
        elif frame.corrected is not self._corrected:
            self._corrected = step = frame.corrected
            change = None if step is None else correction_of(step)
            change = np.zeros_like(run.picture(0).values) if change is None else change
            self.layers.show_signed(CORRECTION, change)

    def finish(self, run: RunState, record: Record) -> None:
        """What there was no time for, what is known only at the end, and the result's facts."""
        layers, is_on_top = self.layers, self.layers.on_top == RESIDUAL
        # Beside a reference, the measures say more than the residual.
        residual = record.residual if record.job.reference is None or is_on_top else None
        signed = {REMOVED: record.removed, RESIDUAL: residual}
        keys = [_key(run, level) for level in run.stale]
        with layers.batch(keys + [key for key, it in signed.items() if it is not None]):
            self.draw(run, everything=True)
            if record.removed is None:
                layers.remove(REMOVED)
            else:
                layers.show_signed(REMOVED, record.removed)
            if residual is None:
                layers.remove(RESIDUAL)
                layers.remove(DISAGREEMENT)
            else:
                layers.show_residual(residual, may_add=not run.is_live)
        if (layer := self.layers.get(RESTORED)) is None:
            return
        result = record.result
        if not record.stopped:
            layer.metadata.update(
                recipe=record.result.stored_recipe.to_dict(), weight=result.weight
            )
            layer.metadata["defects"] = result._defects_by_band
        layer.metadata = layer.metadata | {
            "filled": result.filled,
            LEFT_OUT: left_out_of(run.job.layer),
        }

    def _looks(self, job: LayerJob, picture: Picture) -> dict[str, Any]:
        source = job.layer
        looks = result_placement(job, picture.step, picture.origin)
        if picture.index:
            axes = spatial_axes(source)[:-2]
            looks["translate"][axes] += np.asarray(source.scale)[axes] * picture.index
        if job.depth_axis is not None:
            values = one_channel(source, picture.values, channel_on_show(self._viewer, source))
            limits = limits_of_result(values, source.contrast_limits, is_volume=True)
            looks["contrast_limits"] = limits
        return looks


def _key(run: RunState, level: int) -> Key:
    return ("coarse", level) if level else PREVIEW if isinstance(run, PreviewRun) else RESTORED
