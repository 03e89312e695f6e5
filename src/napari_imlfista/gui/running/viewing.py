"""Judging by eye: the layout of the layers, the wipe, the flip, and a picture laid on top."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from napari.viewer import Viewer
from qtpy.QtCore import QObject, Signal

from ...explorer.controller import Controller
from ...explorer.findings import MENDED, RESIDUAL, painters
from ...explorer.worker import Steps, single_step
from ..layers.marks import to_pixels
from ..layers.watch import LayerWatch
from ..parts.widgets import Choice, button
from ..parts.workers import Refresher
from .live_layers import GRID_VIEWS, RESULT_ALONE, VIEWS, WIPE, LiveLayers

FLIP_KEY = "H"
# A press within so many pixels of the screen from the divider takes hold of it.
_REACH = 10
_TIP = (
    "Show the input minus the blurred result, in deviations of the noise.\n"
    "Pink marks where the data disagree with the result."
)


class Viewing(QObject):
    """`changed` comes when another picture lies on top, or none."""

    changed = Signal()

    def __init__(
        self, viewer: Viewer, controller: Controller[Any], layers: LiveLayers, parent: QObject
    ) -> None:
        super().__init__(parent)
        self._viewer, self._controller, self._layers = viewer, controller, layers
        #: One of the findings' pictures.
        self.on_top: str | None = None
        #: The share of the columns that show the input in a wipe.
        self.divider = 0.5
        tip = (
            "How the layers are laid out. In a wipe, drag the white line.\n"
            f"Hold {FLIP_KEY} to see the input in the result's place."
        )
        self.view = Choice(VIEWS, tip)
        self.residual = button("Residual", _TIP, partial(self.toggle, RESIDUAL), is_toggle=True)
        self._painter = Refresher(self, self._prepare, milliseconds=0)

        self.view.currentTextChanged.connect(self._view_chosen)
        self._painter.done.connect(self._lay_on_top)
        self._painter.failed.connect(controller.complain)
        controller.ended.connect(lambda *_: self._painter.restart())
        controller.state_changed.connect(self._follow_state)
        controller.model.watch(self._follow_image)
        self._watch = LayerWatch(viewer, self._layer_changed, until=self)
        self._bind()
        self._follow_state()

    def can_show(self, name: str | None) -> bool:
        record = self._controller.record
        if record is None or self._controller.run is None:
            return False
        return name in painters(record.result, record.residual)

    def toggle(self, name: str) -> None:
        self._put_on_top(None if name == self.on_top else name)

    def flip(self, _: object = None) -> Iterator[None]:
        """The input takes the result's place until this goes on."""
        self._leave_grid()
        self._layers.cover(1)
        yield
        self._wipe()

    def _bind(self) -> None:
        viewer, grab, flip = self._viewer, self._grab_divider, self.flip
        viewer.mouse_drag_callbacks.append(grab)
        if is_free := not any(str(key) == FLIP_KEY for key in viewer.keymap):
            viewer.bind_key(FLIP_KEY, flip)

        def release() -> None:
            viewer.mouse_drag_callbacks.remove(grab)
            if is_free:
                viewer.bind_key(FLIP_KEY, None)

        self.destroyed.connect(release)

    def _leave_grid(self) -> None:
        if self.view.currentText() in GRID_VIEWS:
            self.view.setCurrentText(RESULT_ALONE)

    def _view_chosen(self, view: str) -> None:
        if view in GRID_VIEWS:
            self._put_on_top(None)
        self._layers.set_view(view)
        self._wipe()

    def _wipe(self) -> None:
        is_wiping = self.view.currentText() == WIPE
        self._layers.cover(self.divider if is_wiping else None)

    def _grab_divider(self, viewer: Viewer, event: Any) -> Iterator[None]:
        source, camera = self._layers.source, viewer.scene.camera
        if source is None or self.view.currentText() != WIPE or viewer.dims.ndisplay != 2:
            return
        columns = source.level_shapes[0][source.ndim - 1]

        def share() -> float:
            return float((to_pixels(source, [event.position])[0, 1] + 0.5) / columns)

        on_screen = columns * abs(source.scale[-1]) * camera.zoom
        if abs(share() - self.divider) * on_screen > _REACH:
            return
        pans, camera.mouse_pan = camera.mouse_pan, False
        yield
        while event.type == "mouse_move":
            self.divider = min(max(share(), 0), 1)
            self._wipe()
            yield
        camera.mouse_pan = pans

    def _put_on_top(self, name: str | None) -> None:
        self.on_top = name
        if name is None:
            self._painter.cancel()
            self._layers.put_on_top(None)
        else:
            self._painter.restart()
        self._follow_state()
        self.changed.emit()

    def _prepare(self) -> Callable[[], Steps] | None:
        if (record := self._controller.record) is None or self.on_top is None:
            return None
        painted = painters(record.result, record.residual)
        if self.on_top not in painted.keys() & {one.picture for one in record.findings.values()}:
            self._put_on_top(None)
            return None
        return single_step(painted[self.on_top])

    def _lay_on_top(self, values: np.ndarray) -> None:
        if self.on_top is None or self._layers.source is None:
            return
        key = self.on_top.lower(), 0
        if self.on_top == MENDED:
            self._layers.show_marks(key, values)
        elif self.on_top == RESIDUAL and (record := self._controller.record) and record.residual:
            self._layers.show_residual(record.residual)
        else:
            self._layers.show_signed(key, values)
        self._leave_grid()
        self._layers.put_on_top(key)

    def _follow_state(self) -> None:
        self.residual.setChecked(self.on_top == RESIDUAL)
        if not self._controller.busy:
            self.residual.setEnabled(self.can_show(RESIDUAL) or self.on_top == RESIDUAL)
            residual = (record := self._controller.record) and record.residual
            self.residual.setToolTip(f"{_TIP}\n{residual.words}" if residual else _TIP)

    def _follow_image(self) -> None:
        """Another image's first run shows its result, not what lay on top of the last."""
        if self.on_top and self._controller.settings.image is not self._layers.source:
            self._put_on_top(None)

    def _layer_changed(self, what: str, _: object) -> None:
        if what == "removed" and self.on_top and self._layers.source is None:
            self._put_on_top(None)
