"""Every control that states the problem, read as a job or a recipe and set from either."""

from dataclasses import fields
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.viewer import Viewer
from qtpy.QtWidgets import QLineEdit, QSpinBox

import napari_imlfista as iml
from napari_imlfista.data.axes import resolve_channel_axis
from napari_imlfista.gui.forms.controls import LABEL_WIDTH
from napari_imlfista.gui.forms.image import ImageForm
from napari_imlfista.gui.forms.method import RegularizerForm, SolverForm, WeightForm
from napari_imlfista.gui.layers.facts import band_axis, full_data, without_alpha
from napari_imlfista.gui.parts.widgets import Choice, Fold, Form, NumberEdit
from napari_imlfista.gui.running.job import Job
from napari_imlfista.pipeline.recipe import BOUNDARIES, FLAWS

_HISTORY_MEGABYTES = 512
_DEFAULT_TILE = 512
_RECIPE_OPTIONS = ("psf", "boundary", "regularizer", "weight", "noise", "data_range", "bounds")
_OPTIONS = (*_RECIPE_OPTIONS, "solver", "tile", *FLAWS)
_IMAGE_OPTIONS = ("image", "missing", "reference", "channel_axis", "wavelengths")


class SettingsPanel(Form):
    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        # The file behind the mask in use, with that mask, if a recipe named one.
        self._mask_file: tuple[str, Any] | None = None
        self._flaws: dict[str, Any] = dict.fromkeys(FLAWS)
        self.observed = ImageForm(viewer)
        self.regularizer = RegularizerForm()
        self.weight = WeightForm()
        self.solver = SolverForm()
        self.advanced = Fold(
            "Advanced",
            "Settings that seldom need to change.",
            self.regularizer.options,
            self._expert_form(),
            self.solver.options,
        )
        for form in (self.observed, self.regularizer, self.weight, self.solver):
            self.add_form(form)
            form.changed.connect(self.announce)
        self.add_form(self.advanced)
        self.observed.image.changed.connect(self.weight.forget_chosen_weight)

    def _expert_form(self) -> Form:
        self.boundary = Choice(BOUNDARIES)
        self.noise = NumberEdit("The noise", "estimated", several=True)
        self.low = NumberEdit("The low bound", "low")
        self.high = NumberEdit("The high bound", "high")
        self.data_range = NumberEdit("The data range", "largest value", several=True)
        self.history = _spin_box(0, 65536, _HISTORY_MEGABYTES, " MB")
        self.tile = _spin_box(0, 16384, 0, " pixels")
        self.tile.setSpecialValueText("when needed")
        self.store = QLineEdit()
        self.store.setPlaceholderText("in the cache folder")
        form = Form(LABEL_WIDTH)
        form.add(
            "Boundary",
            "What lies past the frame: its mirror image (reflect), or an unknown scene, which "
            "avoids ringing on real photographs. Auto picks by the PSF's symmetry.",
            self.boundary,
        )
        form.add(
            "Noise",
            "The noise's standard deviation in the image's units, if you know it: one number, "
            "or one for each band. It guides the automatic weight.",
            self.noise,
        )
        form.add(
            "Bounds",
            "Keep the result between these values, in the image's units. "
            "A low bound of 0 means non-negative.",
            self.low,
            self.high,
        )
        form.add(
            "Data range",
            "The image is divided by this before the weight applies: one number, or one per band.",
            self.data_range,
        )
        form.add(
            "Reference",
            "A clean image to measure the result against: SNR, PSNR, SSIM and spectral angle.",
            self.observed.reference,
        )
        form.add(
            "History",
            "Memory for earlier iterates, to go back to. Past it, they are thinned out.",
            self.history,
        )
        form.add(
            "Tiles",
            "Restore in tiles of this side. Lazy layers, and those too large for memory, "
            f"always go in tiles ({_DEFAULT_TILE} pixels unless set here).",
            self.tile,
        )
        form.add("Tile store", "The Zarr folder that a tiled result is written to.", self.store)
        self.boundary.currentIndexChanged.connect(self.announce)
        for edit in (self.noise, self.low, self.high, self.data_range):
            edit.textChanged.connect(self.announce)
        return form

    @property
    def tile_side(self) -> int:
        return self.tile.value() or _DEFAULT_TILE

    def job(self) -> Job:
        layer = self.observed.layer()
        axis = band_axis(layer)
        image = without_alpha(layer, full_data(layer))
        wavelengths = layer.metadata.get("wavelengths")
        if axis is None or np.size(wavelengths) != image.shape[axis]:
            wavelengths = None
        options = self._options() | {
            "missing": self.observed.missing_values(layer),
            "channel_axis": axis,
            "wavelengths": wavelengths,
        }
        reference = self.observed.clean_image(layer)
        return Job(layer, image, options, reference, self.observed.psf.spec())

    def recipe(self) -> "iml.Recipe":
        """The settings that carry over to another image."""
        options = self._options()
        options["psf"] = self.observed.psf.spec() or options["psf"]
        if self._mask_file and self._mask_file[1] is self.observed.missing.value():
            options["mask"] = self._mask_file[0]
        return iml.Recipe(**options, tile=self.tile.value() or None)

    def set_recipe(self, recipe: "iml.Recipe") -> None:
        given = recipe.options()
        options = {name: getattr(recipe, name) for name in _OPTIONS}
        layer = self.observed.image.value()
        if layer is not None:
            options |= {name: given[name] for name in ("missing", "wavelengths") if name in given}
            # A recipe counts the axes of a file, and a reader has already laid those out.
            if "channel_axis" in given and "cube" not in layer.metadata:
                options["channel_axis"] = given["channel_axis"]
        self.set_options(**options)
        if recipe.clean_psf:
            self.observed.psf.set_value(recipe.psf, clean=True)
        if recipe.mask is not None and layer is not None:
            self._mask_file = (recipe.mask, self.observed.missing.value())

    def set_options(self, **options: Any) -> None:
        """Set the controls from any of `restore`'s arguments, `reference` and `tile`."""
        if unknown := set(options) - {*_OPTIONS, *_IMAGE_OPTIONS}:
            raise ValueError(
                f"There is no control for {', '.join(sorted(unknown))}. "
                f"The controls are: {', '.join(_IMAGE_OPTIONS + _OPTIONS)}."
            )
        # A recipe checks the values, so that a bad one leaves every control as it was.
        plain = {field.name for field in fields(iml.Recipe)}
        checked = iml.Recipe(
            **{k: v for k, v in options.items() if k in plain and not isinstance(v, Image)}
        )
        self.blockSignals(True)
        try:
            self._set_image_options(options)
            if "psf" in options:
                self.observed.psf.set_value(options["psf"])
            setters = {
                "boundary": self.boundary.setCurrentText,
                "regularizer": self.regularizer.set_value,
                "weight": self.weight.set_value,
                "noise": self.noise.set_value,
                "data_range": self.data_range.set_value,
                "bounds": self._set_bounds,
                "solver": self.solver.set_value,
                "tile": lambda side: self.tile.setValue(side or 0),
            }
            self._flaws |= {name: getattr(checked, name) for name in FLAWS if name in options}
            for name in options.keys() & setters.keys():
                setters[name](getattr(checked, name))
        finally:
            self.blockSignals(False)
            self.changed.emit()

    def _set_image_options(self, options: dict[str, Any]) -> None:
        observed = self.observed
        if (image := options.get("image")) is not None:
            if not isinstance(image, Image):
                image = self._viewer.add_image(image, name="image")
            elif image not in self._viewer.layers:
                self._viewer.add_layer(image)
            observed.image.set_value(image)
            if observed.image.value() is not image:
                raise ValueError(f"{image.name!r} is a by-product of a run; choose another layer.")
        if not options.keys() & set(_IMAGE_OPTIONS):
            return
        layer = observed.image.value()
        if layer is None:
            raise ValueError("Open an image first: these settings describe one.")
        if "missing" in options:
            mask = options["missing"]
            if mask is layer.metadata.get("missing"):
                mask = None
            observed.missing.set_value(_as_array(mask, Labels))
        if "reference" in options:
            observed.reference.set_value(_as_array(options["reference"], Image))
        if (wavelengths := options.get("wavelengths")) is not None:
            layer.metadata = layer.metadata | {"wavelengths": np.asarray(wavelengths, dtype=float)}
        if (axis := options.get("channel_axis", "auto")) != "auto":
            observed.set_band_axis(resolve_channel_axis(full_data(layer).shape, axis))

    def _set_bounds(self, bounds: tuple[float | None, float | None] | None) -> None:
        for edit, bound in zip((self.low, self.high), bounds or (None, None), strict=True):
            edit.set_value(bound)

    def _options(self) -> dict[str, Any]:
        bounds = (self.low.value(), self.high.value())
        return {
            "psf": self.observed.psf.value(),
            "boundary": self.boundary.currentText(),
            "regularizer": self.regularizer.value(),
            "weight": self.weight.value(),
            "noise": self.noise.value(),
            "data_range": self.data_range.value(),
            "bounds": None if bounds == (None, None) else bounds,
            "solver": self.solver.value(),
            **self._flaws,
        }


def _as_array(value: Any, layer_type: type) -> Any:
    is_ready = value is None or isinstance(value, layer_type) or hasattr(value, "shape")
    return value if is_ready else np.asarray(value)


def _spin_box(least: int, most: int, value: int, suffix: str) -> QSpinBox:
    box = QSpinBox()
    box.setRange(least, most)
    box.setSingleStep(128)
    box.setValue(value)
    box.setSuffix(suffix)
    return box
