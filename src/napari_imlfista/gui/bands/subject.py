"""The cube under inspection: its observed, restored and reference values, as layers change."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from napari.viewer import Viewer
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QWidget

from ...data.labels import BandLabels
from ...explorer.bands.pair import OBSERVED, REFERENCE, RESTORED, Pair
from ...explorer.bands.reader import CubeReader
from ...explorer.worker import Steps
from ...recipe.recipe import Recipe
from ..layers.contrast import contrast_in
from ..layers.edits import is_laid_out
from ..layers.facts import band_axis, file_of, full_data, mask_of, reference_of, values_of
from ..layers.screen import labels_of, move_slider, plane_index, slider_index
from ..layers.watch import LayerWatch
from ..parts.workers import Refresher


class Subject(QObject):
    """`cubes` has a reader for each kind that there is, and is empty where there are no bands.

    `changed` comes with other values, and `moved` when only the band on show has changed.
    """

    changed = Signal()
    moved = Signal()

    def __init__(self, viewer: Viewer, parent: QObject) -> None:
        super().__init__(parent)
        self.viewer = viewer
        self.layer: Any = None
        self.restored: Image | None = None
        self.cubes: dict[str, CubeReader] = {}
        self.problem = ""
        self.pair: Pair | None = None
        self._reference: Image | None = None
        self._result: Image | None = None
        self._filled: Any = None
        self._index: tuple[int, ...] = ()
        self._watch = LayerWatch(viewer, self._layer_changed, until=self)
        self._watch.also(viewer.dims.events.point, self._sliders_moved)

    def choose(self, layer: Image | None, reference: Image | None, result: Image | None) -> None:
        """With no ``result`` given, that of the layer's last run is taken, or a saved one."""
        self.layer, self._reference, self._result = layer, reference, result
        self.cubes, self.problem = {}, ""
        axis = None if layer is None else band_axis(layer)
        if layer is not None and axis is not None and is_laid_out(layer):
            data, clean, self._filled = values_of(layer), reference_of(layer, reference), None
            self.cubes[OBSERVED] = self._as_stored = CubeReader(data, axis, mask_of(layer))
            if clean is not None and (factor := self._fineness(clean.shape)):
                gaps = reference and mask_of(reference)
                self.cubes[REFERENCE] = CubeReader(clean, axis, gaps, step=1 / factor)
            elif clean is not None:
                self.problem = f"The reference has shape {clean.shape}, the cube {data.shape}."
        self._find_restored()

    @property
    def labels(self) -> BandLabels:
        return self.pair.labels if self.pair else BandLabels.of(0)

    @property
    def positions(self) -> np.ndarray:
        return self.labels.positions

    @property
    def band(self) -> int | None:
        """The band on show. A colour picture shows them all."""
        if not self.cubes or self.layer.rgb:
            return None
        return slider_index(self.viewer, self.layer)[self._axis]

    @property
    def index(self) -> tuple[int, ...]:
        """The plane on show, where the cube is one of a stack."""
        seen = self.cubes.get(OBSERVED)
        return () if seen is None else plane_index(self.viewer, self.layer, seen.layout)

    def made(self, role: str) -> list[Image]:
        """The layers in this role that were made of the cube."""
        mark = role, self.layer and self.layer.unique_id
        facts = ((one, one.metadata) for one in self.viewer.layers)
        return [one for one, it in facts if (it.get("role"), it.get("source_id")) == mark]

    def go_to(self, band: int) -> None:
        if self.band is not None:
            move_slider(self.viewer, self.layer, self._axis, band)

    @property
    def _axis(self) -> Any:
        return self.cubes[OBSERVED].layout.channel_axis

    def _fineness(self, shape: tuple[int, ...]) -> int:
        """By how much a cube of this shape is finer than the observed one. 0 if it does not fit."""
        layout = self.cubes[OBSERVED].layout
        if len(shape) != len(layout.shape):
            return 0
        factor = shape[axis := layout.plane_axes[0]] // layout.shape[axis]
        sides = (n * factor if k in layout.plane_axes else n for k, n in enumerate(layout.shape))
        return factor if tuple(sides) == tuple(shape) else 0

    def _own_result(self) -> Image | None:
        def rank(layer: Image) -> int:
            facts = layer.metadata
            if facts.get("role") == RESTORED and facts.get("source_id") == self.layer.unique_id:
                return 2
            is_saved = "recipe" in facts and file_of(layer) and layer is not self.layer
            return int(bool(is_saved) and self._fineness(values_of(layer).shape) > 0)

        images = [one for one in reversed(self.viewer.layers) if isinstance(one, Image)]
        return max(filter(rank, images), key=rank, default=None)

    def _find_restored(self) -> None:
        self.restored = self.pair = None
        self.cubes.pop(RESTORED, None)
        if self.cubes:
            is_chosen = self._result is not None and self._result in self.viewer.layers
            self.restored = self._result if is_chosen else self._own_result()
            self._read_restored()
            self._pair_up(self.restored.metadata if self.restored else {})
            contrast_in(self.viewer).pair(self.layer, self.restored)
        self._index = self.index
        self.changed.emit()

    def _read_restored(self) -> None:
        if self.restored is None:
            return
        data, layout = full_data(self.restored), self.cubes[OBSERVED].layout
        data = data[..., :3] if self.restored.rgb and data.shape[-1] == 4 else data
        # While tiles are being restored, the layer holds an overview with larger pixels.
        step = max(1, round(self.restored.scale[-1] / self.layer.scale[-1]))
        is_overview = self.restored is not self._result and data.shape[:-2] == layout.shape[:-2]
        if factor := self._fineness(data.shape):
            self.cubes[RESTORED] = CubeReader(data, self._axis, step=1 / factor)
        elif is_overview or (self.restored.rgb and self.restored is not self._result):
            self.cubes[RESTORED] = CubeReader(data, self._axis, step=step)
        elif self.restored is self._result:
            self.problem = f"The result has shape {data.shape}, the cube {layout.shape}."
        if RESTORED not in self.cubes:
            self.restored = None

    def _pair_up(self, facts: dict[str, Any]) -> None:
        """A run may have taken more values as missing than the file does, such as painted ones."""
        if (filled := facts.get("filled")) is not self._filled:
            layout, self._filled = self._as_stored.layout, filled
            if factor := filled is not None and self._fineness(filled.shape):
                axes = range(len(layout.shape))
                steps = (factor if axis in layout.plane_axes else 1 for axis in axes)
                filled = filled[tuple(slice(None, None, step) for step in steps)]
            self.cubes[OBSERVED] = self._as_stored.without(filled if factor else None)
        try:
            recipe = Recipe.from_dict(facts["recipe"])
        except (KeyError, TypeError, ValueError):  # Another plugin's entry need not be ours.
            recipe = None
        is_running = facts.get("role") == RESTORED and "filled" not in facts
        defects = facts.get("defects") if facts.get("role") == RESTORED else None
        self.pair = Pair(
            dict(self.cubes),
            self._as_stored,
            labels_of(self.layer),
            recipe,
            defects,
            not is_running,
        )

    def _layer_changed(self, what: str, layer: Layer) -> None:
        if self.layer is None or what in ("name", "visible"):
            return
        if self.layer not in self.viewer.layers:
            self.choose(None, None, None)
            return
        if layer is self.layer or layer is self._reference:
            self.choose(self.layer, self._reference, self._result)
        elif (
            layer is self.restored
            or layer.metadata.get("role") == RESTORED
            or "recipe" in layer.metadata
        ):
            self._find_restored()

    def _sliders_moved(self) -> None:
        # napari changes its sliders before it says that a layer is gone.
        if not self.cubes or self.layer not in self.viewer.layers:
            return
        if self.index == self._index:
            self.moved.emit()
        else:
            self._index = self.index
            self.changed.emit()


class SubjectTab(QWidget):
    """While it can be seen, it works something out of the subject off the window's thread."""

    def __init__(self, subject: Subject, milliseconds: int = 300) -> None:
        super().__init__()
        self._subject = subject
        self.refresher = Refresher(self, self._prepare_if_seen, milliseconds)
        self.refresher.done.connect(self._draw)
        subject.changed.connect(self.refresher.request)

    def showEvent(self, event: Any) -> None:
        self.refresher.request()
        super().showEvent(event)

    def _prepare_if_seen(self) -> Callable[[], Steps] | None:
        return self._prepare() if self.isVisible() else None

    def _prepare(self) -> Callable[[], Steps] | None:
        raise NotImplementedError

    def _draw(self, found: Any) -> None:
        raise NotImplementedError
