"""The cube under inspection: its observed, restored and reference values, as layers change."""

from typing import Any

import numpy as np
from napari.layers import Image, Layer
from napari.viewer import Viewer
from qtpy.QtCore import QObject, Signal

from ..layers.band_layout import is_laid_out
from ..layers.facts import band_axis, full_data, mask_of, reference_of, values_of
from ..layers.slider import move_slider, slider_index, wavelengths_of
from ..layers.watch import LayerWatch
from .cube import CubeReader

OBSERVED, RESTORED, REFERENCE = KINDS = ("observed", "restored", "reference")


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
        self._reference: Image | None = None
        self._filled: Any = None
        self._index: tuple[int, ...] = ()
        self._watch = LayerWatch(viewer, self._layer_changed, until=self)
        self._watch.also(viewer.dims.events.point, self._sliders_moved)

    def choose(self, layer: Image | None, reference: Image | None) -> None:
        self.layer, self._reference = layer, reference
        self.cubes, self.problem = {}, ""
        axis = None if layer is None else band_axis(layer)
        if layer is not None and axis is not None and is_laid_out(layer):
            data, clean, self._filled = values_of(layer), reference_of(layer, reference), None
            self.cubes[OBSERVED] = self._as_stored = CubeReader(data, axis, mask_of(layer))
            if clean is not None and clean.shape == data.shape:
                self.cubes[REFERENCE] = CubeReader(clean, axis, reference and mask_of(reference))
            elif clean is not None:
                self.problem = f"The reference has shape {clean.shape}, the cube {data.shape}."
        self._find_restored()

    @property
    def wavelengths(self) -> np.ndarray | None:
        return wavelengths_of(self.layer) if self.cubes else None

    @property
    def positions(self) -> np.ndarray:
        """Where each band lies along a plot: its wavelength, or else its number."""
        wavelengths = self.wavelengths
        return np.arange(self.cubes[OBSERVED].layout.bands) if wavelengths is None else wavelengths

    @property
    def band(self) -> int | None:
        """The band on show. A colour picture shows them all."""
        if not self.cubes or self.layer.rgb:
            return None
        return slider_index(self.viewer, self.layer)[self._axis]

    @property
    def index(self) -> tuple[int, ...]:
        """The plane on show, where the cube is one of a stack."""
        if not self.cubes:
            return ()
        position = slider_index(self.viewer, self.layer)[:-2]
        return tuple(at for axis, at in enumerate(position) if axis != self._axis)

    def go_to(self, position: float) -> None:
        """Show the band nearest to a wavelength (or number)."""
        if self.band is not None:
            nearest = int(np.abs(self.positions - position).argmin())
            move_slider(self.viewer, self.layer, self._axis, nearest)

    @property
    def _axis(self) -> Any:
        return self.cubes[OBSERVED].layout.channel_axis

    def _find_restored(self) -> None:
        self.restored = None
        self.cubes.pop(RESTORED, None)
        for layer in self.viewer.layers if self.cubes else ():
            facts = layer.metadata
            if facts.get("role") == RESTORED and facts.get("source_id") == self.layer.unique_id:
                self.restored = layer
        if self.restored is not None:
            data = full_data(self.restored)
            data = data[..., :3] if self.restored.rgb and data.shape[-1] == 4 else data
            # While tiles are being restored, the layer holds an overview with larger pixels.
            step = max(1, round(self.restored.scale[-1] / self.layer.scale[-1]))
            cube, layout = CubeReader(data, self._axis, step=step), self.cubes[OBSERVED].layout
            if (cube.layout.bands, cube.layout.stack) == (layout.bands, layout.stack):
                self.cubes[RESTORED] = cube
        self._mark_filled()
        self._index = self.index
        self.changed.emit()

    def _mark_filled(self) -> None:
        """A run may have taken more values as missing than the file does, such as painted ones."""
        filled = None if self.restored is None else self.restored.metadata.get("filled")
        if self.cubes and filled is not self._filled:
            self.cubes[OBSERVED], self._filled = self._as_stored.without(filled), filled

    def _layer_changed(self, what: str, layer: Layer) -> None:
        if self.layer is None or what in ("name", "visible"):
            return
        if self.layer not in self.viewer.layers:
            self.choose(None, None)
            return
        if layer is self.layer or layer is self._reference:
            self.choose(self.layer, self._reference)
        elif layer is self.restored or layer.metadata.get("role") == RESTORED:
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
