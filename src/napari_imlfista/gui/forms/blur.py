"""The blur: a built-in PSF or a measured one, with its picture."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from napari.layers import Image, Layer
from napari.viewer import Viewer
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QCheckBox, QDoubleSpinBox, QLabel, QSizePolicy

import napari_imlfista as iml
from napari_imlfista.gui.layers.facts import band_axis, full_data, has_alpha, is_own_picture
from napari_imlfista.gui.parts.widgets import Choice, Form, LayerChoice, side_by_side
from napari_imlfista.io.side_files import MAX_PSF_SIDE, parse_psf

NO_BLUR, MEASURED = "None", "From a layer"
_PICTURE_SIDE = 52
# For each kind: (label, tooltip, least, most, default, decimals) of its parameters.
_PARAMETERS = {
    "Gaussian": (
        ("size", "Side of the PSF, in pixels.", 1, MAX_PSF_SIDE, 20, 0),
        ("σ", "Standard deviation, in pixels.", 0.01, 999, 3.6, 2),
    ),
    "Disk": (("radius", "Radius of the defocus disk, in pixels.", 0.01, 999, 3, 2),),
    "Motion": (
        ("length", "Length of the streak, in pixels.", 1, 999, 15, 1),
        ("angle", "Degrees anticlockwise from horizontal.", -360, 360, 0, 1),
    ),
}


class PsfForm(Form):
    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self.kind = Choice([NO_BLUR, *_PARAMETERS, MEASURED])
        self.layer = LayerChoice(viewer, _could_be_psf, "Choose…")
        self.layer.setToolTip("The layer that holds the PSF: one picture, or one for each band.")
        self.clean = QCheckBox("Clean")
        self.clean.setToolTip(
            "Clean and centre a measured PSF: take off its background and negative values, and "
            "move its centre of mass to the middle."
        )
        self.parameters = {
            kind: [_spin_box(*parameter) for parameter in parameters]
            for kind, parameters in _PARAMETERS.items()
        }
        self.picture = QLabel()
        self.picture.setFixedSize(_PICTURE_SIDE, _PICTURE_SIDE)
        self.picture.setAlignment(Qt.AlignmentFlag.AlignCenter)
        # A spec may have more digits than its spin boxes; it stands until one of them is edited.
        self._exact_spec: str | None = None

        self._pages = {kind: side_by_side(*boxes) for kind, boxes in self.parameters.items()}
        self._pages[MEASURED] = side_by_side(self.layer, self.clean)
        column = Form()
        for widget in (self.kind, *self._pages.values()):
            column.add_form(widget)
        self.kind.setToolTip("The point spread function (PSF) that blurred the image.")
        self.add("Blur", self.kind.toolTip(), column, self.picture)

        self.kind.currentIndexChanged.connect(self._edited)
        self.layer.changed.connect(self._edited)
        self.clean.toggled.connect(self._edited)
        for boxes in self.parameters.values():
            for box in boxes:
                box.valueChanged.connect(self._edited)
        self._show()

    def spec(self) -> str | None:
        """The built-in PSF as a recipe writes it, such as "disk:3"."""
        kind = self.kind.currentText()
        if kind not in self.parameters:
            return None
        numbers = ",".join(f"{box.value():g}" for box in self.parameters[kind])
        return self._exact_spec or f"{kind.lower()}:{numbers}"

    def value(self) -> np.ndarray | list[np.ndarray] | None:
        if spec := self.spec():
            return parse_psf(spec)
        if self.kind.currentText() == NO_BLUR:
            return None
        chosen = self.layer.value()
        if chosen is None:
            raise ValueError("Choose the layer that holds the PSF, or set Blur to None.")
        psf = _kernels_of(chosen) if isinstance(chosen, Image) else chosen
        if not self.clean.isChecked():
            return psf
        return list(map(iml.clean_psf, psf)) if isinstance(psf, list) else iml.clean_psf(psf)

    def set_value(self, psf: Any, *, clean: bool = False) -> None:
        """Take None, a spec, a layer, a 2-D array or a list of them."""
        if psf is None:
            self.kind.setCurrentText(NO_BLUR)
        elif isinstance(psf, str) and not clean:
            self._set_spec(psf)
        elif not self._is_current(psf) or clean:
            self.layer.set_value(_as_choice(parse_psf(psf) if isinstance(psf, str) else psf))
            self.clean.setChecked(clean)
            self.kind.setCurrentText(MEASURED)

    def _is_current(self, psf: Any) -> bool:
        spec = self.spec()
        return bool(spec and isinstance(psf, np.ndarray) and np.array_equal(psf, parse_psf(spec)))

    def _set_spec(self, spec: str) -> None:
        parse_psf(spec)
        name, _, numbers = spec.partition(":")
        kind = name.strip().capitalize()
        values = [*map(float, numbers.split(",")), 0.0]  # A streak's angle may be left out.
        self.blockSignals(True)
        for box, value in zip(self.parameters[kind], values, strict=False):
            box.setValue(value)
        self.kind.setCurrentText(kind)
        self.blockSignals(False)
        self._exact_spec = spec
        self._show()
        self.changed.emit()

    def _edited(self) -> None:
        self._exact_spec = None
        self._show()
        self.changed.emit()

    def _show(self) -> None:
        kind = self.kind.currentText()
        for name, page in self._pages.items():
            page.setVisible(name == kind)
        self.picture.setVisible(kind != NO_BLUR)
        try:
            psf = self.value()
        except ValueError as error:
            self.picture.setText("?")
            self.picture.setToolTip(str(error))
            return
        if psf is not None:
            first = psf[0] if isinstance(psf, list) else psf
            self.picture.setPixmap(_pixmap(first))
            self.picture.setToolTip("The PSF in use: {} x {} pixels.".format(*first.shape))


def _spin_box(
    label: str, tip: str, least: float, most: float, default: float, decimals: int
) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setDecimals(decimals)
    box.setRange(least, most)
    box.setSingleStep(0.1 if decimals > 1 else 1)
    box.setValue(default)
    box.setPrefix(f"{label} ")
    box.setToolTip(tip)
    box.setKeyboardTracking(False)
    box.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
    box.setStyleSheet("padding: 2px 4px; min-width: 50px")
    box.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    return box


def _could_be_psf(layer: Layer) -> bool:
    return is_own_picture(layer) and max(full_data(layer).shape) <= MAX_PSF_SIDE


def _as_choice(psf: Any) -> Any:
    if isinstance(psf, Image):
        return psf
    plain = iml.Recipe(psf=psf).psf
    return list(map(np.array, plain)) if np.ndim(plain[0]) == 2 else np.array(plain)


def _kernels_of(layer: Image) -> np.ndarray | list[np.ndarray]:
    data, axis = full_data(layer), band_axis(layer)
    if data.ndim - (axis is not None) != 2:
        raise ValueError(
            f"The PSF layer {layer.name!r} has shape {data.shape}: a PSF is one 2-D picture, or "
            "one for each band."
        )
    values = np.array(data[..., :3] if has_alpha(layer) else data)
    if axis is None:
        return values
    kernels = np.moveaxis(values, axis, 0)
    return kernels[0] if (kernels == kernels[0]).all() else list(kernels)


def _pixmap(psf: np.ndarray) -> QPixmap:
    stride = max(1, max(psf.shape) // (4 * _PICTURE_SIDE))
    values = np.nan_to_num(np.real(psf[::stride, ::stride]).astype(float), posinf=0, neginf=0)
    low = min(values.min(), 0)
    colours = colormaps["magma"]((values - low) / ((values.max() - low) or 1), bytes=True)
    rows, columns = values.shape
    pixels = colours.tobytes()
    image = QImage(pixels, columns, rows, 4 * columns, QImage.Format.Format_RGBA8888)
    fitted = image.scaled(_PICTURE_SIDE, _PICTURE_SIDE, Qt.AspectRatioMode.KeepAspectRatio)
    return QPixmap.fromImage(fitted.copy())
