"""The layers that the Compare tab makes, and how they are put on view."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image
from napari.viewer import Viewer
from scipy.linalg import block_diag

from ...explorer.compare.runs import ListedRun
from ...explorer.record import LayerJob
from ...explorer.runs.state import Picture
from ..layers.facts import band_axis
from ..layers.focus import side_by_side
from ..layers.marks import set_visible
from ..layers.sampled import is_in_colour, laid_out, result_layer, result_placement
from ..layers.screen import CAPTIONS

_ROLES = ("run", "sweep")
#: A run and one of its levels, or a role.
Key = tuple[ListedRun, int] | str


class Stage:
    """A layer that the user renames is theirs: it is never removed or replaced again."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        # For each key: the layer, and the name it was given.
        self._made: dict[Key, tuple[Image, str]] = {}
        viewer.layers.events.removed.connect(self._forget)

    def get(self, key: Key) -> Image | None:
        layer, name = self._made.get(key, (None, None))
        return layer if layer is not None and layer.name == name else None

    def add(self, key: Key, layer: Image) -> Image:
        self.remove(key)
        self._made[key] = (layer, layer.name)
        self._viewer.add_layer(layer)
        # napari has changed the name, if it was taken.
        self._made[key] = (layer, layer.name)
        return layer

    def remove(self, key: Key) -> None:
        if (layer := self.get(key)) is not None:
            self._viewer.layers.remove(layer)
        self._made.pop(key, None)

    def is_shown(self, run: ListedRun) -> bool:
        layer = self.get((run, 0))
        return layer is not None and layer.visible

    def keep(self, runs: Sequence[ListedRun]) -> None:
        """Remove the layers of all other runs."""
        for key in list(self._made):
            if isinstance(key, tuple) and (key[0] not in runs or key[0].picture is None):
                self.remove(key)

    def give_up(self, runs: Sequence[ListedRun]) -> None:
        """Leave the layers of these runs to the user."""
        self._made = {key: made for key, made in self._made.items() if key[0] not in runs}

    def show_runs(self, runs: Sequence[ListedRun]) -> None:
        """Show these runs side by side; a single one goes beside its observed image.

        Any coarse levels follow.
        """
        sources = [key[0].job.layer for key in self._made if isinstance(key, tuple)]
        self.keep(runs)
        if not runs and sources and not any(layer.visible for layer in self._viewer.layers):
            set_visible(sources[0], True)
        if runs:
            keys = [(run, 0) for run in runs] + [(run, k) for run in runs for k in run.coarse]
            layers = [self.get(key) or self.add(key, _run_layer(*key)) for key in keys]
            side_by_side(self._viewer, [runs[0].job.layer] * (len(runs) == 1) + layers)

    def show_sweep(
        self, runs: Sequence[ListedRun], stack: np.ndarray, setting: str, captions: list[str]
    ) -> None:
        self.show_runs([])
        layer = self.add("sweep", _sweep_layer(runs[0].job, stack, setting, captions))
        side_by_side(self._viewer, [runs[0].job.layer, layer])
        self._viewer.dims.set_current_step(self._viewer.dims.ndim - layer.ndim, len(runs) // 2)

    def make_way(self) -> None:
        """Leave the canvas to a run of the Restore tab."""
        for layer in self._viewer.layers:
            if layer.metadata.get("role") in _ROLES:
                set_visible(layer, False)

    def _forget(self, event: Any) -> None:
        self._made = {key: made for key, made in self._made.items() if made[0] is not event.value}


def _run_layer(run: ListedRun, level: int) -> Image:
    job, facts = run.job, {"weight": run.weight}
    picture = run.coarse[level] if level else Picture(run.picture)
    name = f"{run.title}, level {level}" if level else run.title
    values, place = laid_out(job, picture.values), result_placement(job, picture.step)
    return result_layer(job, values, name=name, role="run", metadata=facts, **place)


def _sweep_layer(job: LayerJob, stack: np.ndarray, setting: str, captions: list[str]) -> Image:
    source, place = job.layer, result_placement(job)
    axis = source.ndim if is_in_colour(job) else band_axis(source)
    shear = np.asarray(source.shear)
    return result_layer(
        job,
        laid_out(job, stack),
        name=f"Sweep of {setting}",
        role="sweep",
        metadata={"channel_axis": None if axis is None else axis + 1, CAPTIONS: captions},
        scale=(1, *place["scale"]),
        translate=(0, *place["translate"]),
        rotate=block_diag(1, source.rotate),
        shear=np.pad(shear, (source.ndim, 0)) if shear.ndim == 1 else block_diag(1, shear),
        affine=block_diag(1, source.affine.affine_matrix),
        units=("pixel", *source.units),
        axis_labels=(str(-source.ndim - 1), *source.axis_labels),
    )
