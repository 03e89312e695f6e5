"""Finding the PSF in the picture, off the window's thread, and stretching what was found."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import PushButton, Slider
from napari.layers import Image, Points
from napari.viewer import Viewer
from qtpy.QtWidgets import QLabel, QSizePolicy

from ...estimation.psf.finder import find_psf
from ...estimation.psf.found import Found
from ...explorer.curves import PALETTE
from ...explorer.model import Model
from ...explorer.scales import STRETCHES
from ...explorer.worker import Outcome
from ...operators.encoding import stated_gamma
from ...operators.estimate_spec import Estimate
from ...operators.psf import resized_psf
from ...operators.psf_field import kernels
from ...operators.psf_shape import Shape
from ...recipe.job import Job
from ...settings.declaration import options_of
from ..layers.facts import band_axis, spatial_axes
from ..layers.focus import leave_grid
from ..layers.psf_grid import POINTS_OF
from ..parts.widgets import Form, plain_label, side_by_side
from ..parts.workers import Runner
from .controls import control, log_slider, name_menu, view
from .psf_picture import PsfPicture
from .state import IS_FIELD, Estimated

_TIPS = {
    "length": "Stretch the PSF along its long axis.",
    "width": "Stretch the PSF across its long axis.",
    "angle": "Rotate the PSF. Degrees are anticlockwise from horizontal.",
}
_NO_SHAPE = Shape(1, 1, 0)


class EstimateForm(Form):
    def __init__(self, model: Model[Any], viewer: Viewer, picture: PsfPicture) -> None:
        super().__init__()
        self._model, self._viewer, self._picture = model, viewer, picture
        self._asked: tuple[Any, Any] = (None, None)
        # The worker puts its newest PSF here.
        self._forming: list[np.ndarray] = []
        options = options_of(Estimate)
        kind = partial(model.get, "recipe.psf.kind", options["kind"].default)
        self.kind = name_menu(model, options["kind"].kind.choices, kind, self._choose)
        self.kind.tooltip = options["kind"].help
        self.length, self.grid = (
            control(model, f"recipe.psf.{name}", options[name]) for name in ("size", "grid")
        )
        for field in (self.length, self.grid):
            field.native.setFixedWidth(44)
        self.button = PushButton(text="Estimate", tooltip="Find the PSF now. Run does so too.")
        self.keep = PushButton(text="Keep", tooltip="Add the PSF as a layer.")
        self.status = plain_label()
        self.status.setStyleSheet("font-size: 8pt")
        self.status.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.runner = Runner(self)
        self.add_form(side_by_side(self.kind, self.length, self.grid))
        self.add_form(side_by_side(self.button, self.keep))
        self.button.changed.connect(self._pressed)
        self.keep.changed.connect(self._keep)
        self.runner.ticked.connect(self._show_forming)
        self.runner.finished.connect(self._finished)
        model.watch(self._follow)

    @property
    def points(self) -> Points | None:
        image = self._model.value.image
        own = (
            one
            for one in self._viewer.layers
            if image and one.metadata.get(POINTS_OF) == image.unique_id
        )
        return next(own, None)

    def _choose(self, kind: str) -> None:
        self._model.set({"recipe.psf.grid": None, "recipe.psf.kind": kind})

    def _follow(self) -> None:
        state = self._model.value
        self.grid.native.setVisible(self.kind.value == "points")
        self.keep.enabled = state.found is not None
        if self._asked != (state.recipe.psf, state.image):
            self._asked = (state.recipe.psf, state.image)
            self.runner.abandon()
            self._tell("")

    def _pressed(self) -> None:
        if self.runner.running:
            self.runner.abandon()
            self._tell("Stopped.")
            return
        self._model.set({"estimated": None})
        try:
            if (state := self._model.valid()).image is None:
                raise ValueError("Open an image first.")
            seen = Job(state.observation(), state.full_recipe()).observed
        except ValueError as error:
            self._tell(str(error))
            return
        points, self._forming = None, []
        if (
            state.recipe.psf.kind == "points"
            and (layer := self.points) is not None
            and len(layer.data)
        ):
            points = layer.data[:, spatial_axes(state.image)[-len(seen.layout.extent) :]]
        gamma = stated_gamma(state.recipe.gamma, seen.gamma)
        self.runner.start(
            partial(find_psf, seen, state.recipe.psf, points, gamma), self._forming.append
        )
        self._tell("Estimating…")

    def _show_forming(self) -> None:
        if self._forming:
            newest = self._forming[-1]
            self._forming.clear()
            self._picture.show_psf(newest)

    def _finished(self, outcome: Outcome) -> None:
        if outcome.error is not None:
            self._picture.show_fault(str(outcome.error))
            self._tell(str(outcome.error))
            return
        found: Found = outcome.value
        asked, image = self._asked
        self._model.set({"estimated": Estimated(asked, image, found)})
        text = " ".join(found.notes(asked.kind))
        if found.points:
            self._show_points(image, found.points[0], 3 * float(found.widths[0][-1]))
            text += " Edit the points and estimate again, if need be."
        self._tell(text)

    def _show_points(self, image: Image, points: np.ndarray, size: float) -> None:
        places = np.tile(np.array(image.level_shapes[0][: image.ndim]) // 2, (len(points), 1)) * 1.0
        places[:, spatial_axes(image)[-points.shape[1] :]] = points
        leave_grid(self._viewer)
        if (layer := self.points) is not None:
            layer.data = places
            return
        placement = {
            name: getattr(image, name)
            for name in ("scale", "translate", "rotate", "shear", "units")
        }
        self._viewer.add_points(
            places,
            name="PSF points",
            metadata={POINTS_OF: image.unique_id},
            size=size,
            face_color="transparent",
            border_color=PALETTE[1],
            affine=image.affine.affine_matrix,
            **placement,
        )
        world = image.data_to_world(places[0])[:-2]
        for axis, position in enumerate(world, self._viewer.dims.ndim - image.ndim):
            self._viewer.dims.set_point(axis, position)

    def _keep(self) -> None:
        image, psfs = self._model.value.image, self._model.value.found.psfs
        if (field := self._model.value.found.field) is not None:
            for channel in range(len(psfs)):
                self._viewer.add_image(
                    kernels(field, channel),
                    name="PSF field",
                    rgb=False,
                    colormap="magma",
                    metadata={IS_FIELD: True, "channel_axis": None, "source_id": image.unique_id},
                )
            return
        shape = np.max([psf.shape for psf in psfs], axis=0)
        values = np.array([resized_psf(psf, shape) for psf in psfs])
        axes = [band_axis(image)] * (len(psfs) > 1) + spatial_axes(image)[-len(shape) :]
        self._viewer.add_image(
            values if len(psfs) > 1 else values[0],
            name="PSF",
            rgb=False,
            colormap="magma",
            metadata={"channel_axis": 0 if len(psfs) > 1 else None, "source_id": image.unique_id},
            scale=[image.scale[axis] if axis in range(image.ndim) else 1 for axis in axes],
            units=[image.units[axis] if axis in range(image.ndim) else "pixel" for axis in axes],
        )

    def _tell(self, text: str) -> None:
        self.button.text = "Stop" if self.runner.running else "Estimate"
        self.status.setText(text)
        if self.status.parent() is not None:
            self.status.setVisible(bool(text))


class ShapeForm(Form):
    """Each slider's middle is what was found."""

    def __init__(self, model: Model[Any]) -> None:
        super().__init__()
        self._model = model
        self.sliders = {
            name: log_slider(
                model,
                STRETCHES,
                partial(self._ratio, name),
                partial(self._stretch, name),
                _TIPS[name],
            )
            for name in ("length", "width")
        }
        dial = Slider(min=-90, max=90, readout=False, tooltip=_TIPS["angle"])
        dial.native.layout().setContentsMargins(0, 0, 0, 0)
        self.sliders["angle"] = view(model, dial, self._rotation, self._rotate)
        self.readouts = {name: QLabel() for name in _TIPS}
        for name, tip in _TIPS.items():
            self.readouts[name].setFixedWidth(58)
            self.add(name.capitalize(), tip, self.sliders[name], self.readouts[name])
        self.hide()
        model.watch(self._show)

    def _shapes(self) -> tuple[Shape, Shape]:
        """As it was found, and as it is now."""
        state = self._model.value
        own = state.found and state.estimated.estimate.shape
        return (own, state.estimated.shape or own) if own else (_NO_SHAPE, _NO_SHAPE)

    def _ratio(self, name: str) -> float:
        own, now = (float(getattr(one, name)) for one in self._shapes())
        return now / own

    def _stretch(self, name: str, ratio: float) -> None:
        self._set({name: ratio * getattr(self._shapes()[0], name)})

    def _rotation(self) -> int:
        own, now = self._shapes()
        return round(now.angle - own.angle)

    def _rotate(self, degrees: int) -> None:
        self._set({"angle": self._shapes()[0].angle + degrees})

    def _set(self, changes: dict[str, float]) -> None:
        shape = self._shapes()[1]._replace(**changes)
        self._model.set({"estimated": replace(self._model.value.estimated, shape=shape)})

    def _show(self) -> None:
        shape = self._shapes()[1]
        texts = (f"{shape.length:.1f} px", f"{shape.width:.1f} px", f"{shape.angle:.0f}°")
        for label, text in zip(self.readouts.values(), texts, strict=True):
            label.setText(text)
        if self.parent() is not None:
            self.setVisible(shape is not _NO_SHAPE)
