"""What is observed: the image, its band axis, its blur and its missing values."""

import math
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.viewer import Viewer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QLabel

from napari_imlfista.data.axes import Layout, resolve_channel_axis
from napari_imlfista.data.inputs import broadcast_mask
from napari_imlfista.gui.forms.blur import PsfForm
from napari_imlfista.gui.layers.band_layout import is_laid_out, set_band_axis
from napari_imlfista.gui.layers.facts import (
    band_axis,
    full_data,
    has_alpha,
    is_own_picture,
    stored_array,
    without_alpha,
)
from napari_imlfista.gui.parts.widgets import Choice, Form, LayerChoice

# A new layer this small is more likely a PSF than the next thing to restore.
_LARGEST_LIKELY_PSF = 128
_MOST_VALUES_TO_COUNT = 100_000_000


class ImageForm(Form):
    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        self.image = LayerChoice(viewer, is_own_picture)
        self.bands = Choice()
        self.psf = PsfForm(viewer)
        self.missing = LayerChoice(viewer, lambda layer: isinstance(layer, Labels), "NaN, no-data")
        self.missing_count = QLabel()
        self.missing_count.setToolTip("How many values are missing.")
        self.reference = LayerChoice(viewer, is_own_picture, "The image's own, if any")
        self._watched: list[Any] = []
        self._psf_was_preloaded = False
        self._replacing_layer = False

        self.add("Image", "The layer to restore.", self.image)
        self._bands_row = self.add(
            "Bands",
            "The axis that runs over colours or bands, from the file or guessed. "
            "Other axes before the picture's are a stack, restored plane by plane.",
            self.bands,
        )
        self.add_form(self.psf)
        self.add(
            "Missing",
            "NaN and a file's no-data values always count as missing. "
            "Paint a Labels layer and choose it here to mark more.",
            self.missing,
            self.missing_count,
        )

        self._recount = QTimer(self)
        self._recount.setSingleShot(True)
        self._recount.setInterval(100)
        self._recount.timeout.connect(self._count_missing)
        self.image.changed.connect(self._image_chosen)
        self.bands.currentIndexChanged.connect(self._band_axis_chosen)
        self.missing.changed.connect(self._mask_chosen)
        self.psf.changed.connect(self._psf_edited)
        self.reference.changed.connect(self.announce)
        viewer.layers.events.inserted.connect(self._follow_new_layer)
        if (active := viewer.layers.selection.active) and is_own_picture(active):
            self.image.set_value(active)
        self._image_chosen()

    def layer(self) -> Image:
        """The chosen layer, first laid out with its bands before its rows if it needs to be."""
        layer = self.image.value()
        if layer is None:
            raise ValueError("Open an image first. File > Open Sample > IML FISTA has some.")
        if not is_laid_out(layer):
            self.set_band_axis(band_axis(layer))
        return self.image.value()

    def set_band_axis(self, axis: Any) -> None:
        layer = self.image.value()
        axis = resolve_channel_axis(full_data(layer).shape, axis)
        given = self.missing.value()
        self._replacing_layer = True
        try:
            if isinstance(given, np.ndarray) and given.shape == full_data(layer).shape:
                # As metadata, the mask is turned together with the image.
                layer.metadata["missing"] = given
                self.missing.set_value(None)
            self.image.set_value(set_band_axis(self._viewer, layer, axis))
        finally:
            self._replacing_layer = False
        self._list_band_axes()
        self._mask_chosen()

    def missing_values(self, layer: Image) -> Any:
        """What `restore` gets as `missing`: the layer's own mask and the painted one."""
        chosen = self.missing.value()
        own = without_alpha(layer, stored_array(layer, "missing"))
        if not isinstance(chosen, Labels):
            return own if chosen is None else chosen
        painted = np.asarray(full_data(chosen)) != 0
        if own is None:
            return painted
        layout = _layout_of(layer)
        return broadcast_mask(painted, layout) | own

    def clean_image(self, layer: Image) -> Any:
        """The reference to measure against, or None."""
        chosen = self.reference.value()
        if isinstance(chosen, Image):
            clean = without_alpha(chosen, full_data(chosen))
        else:
            own = stored_array(layer, "reference")
            clean = without_alpha(layer, own if chosen is None else chosen)
        shape = _layout_of(layer).shape
        if clean is not None and tuple(clean.shape) != shape:
            raise ValueError(f"The reference has shape {clean.shape}, but the image has {shape}.")
        return clean

    def _follow_new_layer(self, event: Any) -> None:
        layer = event.value
        if self._replacing_layer or not is_own_picture(layer) or "source_id" in layer.metadata:
            return
        if max(full_data(layer).shape) > _LARGEST_LIKELY_PSF:
            self.image.set_value(layer)

    def _image_chosen(self) -> None:
        if self._replacing_layer:
            return
        layer = self.image.value()
        self.missing.set_value(None)
        self.reference.set_value(None)
        known_psf = None if layer is None else layer.metadata.get("psf")
        if known_psf is not None or self._psf_was_preloaded:
            try:
                self.psf.set_value(known_psf)
            except ValueError:  # Another plugin's "psf" entry need not be one of ours.
                known_psf = None
            self._psf_was_preloaded = known_psf is not None
        self._list_band_axes()
        self._mask_chosen()

    def _psf_edited(self) -> None:
        self._psf_was_preloaded = False
        self.changed.emit()

    def _list_band_axes(self) -> None:
        layer = self.image.value()
        shape: tuple[int, ...] = () if layer is None else full_data(layer).shape
        self.show_row(self._bands_row, len(shape) > 2)
        self.bands.blockSignals(True)
        self.bands.clear()
        if len(shape) > 2:
            self.bands.addItem("None: a stack of grey planes")
            self.bands.addItems([f"Axis {axis}: {n} bands" for axis, n in enumerate(shape)])
            if layer.rgb and (shape[-1] == 3 or has_alpha(layer)):
                colours = "RGB" if shape[-1] == 3 else "RGB and transparency"
                self.bands.setItemText(len(shape), f"Axis {len(shape) - 1}: {colours}")
                if shape[-1] == 4:
                    self.bands.addItem(f"Axis {len(shape) - 1}: 4 bands")
            axis = band_axis(layer)
            self.bands.setCurrentIndex(0 if axis is None else axis + 1)
        self.bands.blockSignals(False)

    def _band_axis_chosen(self, entry: int) -> None:
        layer = self.image.value()
        ndim = full_data(layer).ndim
        if entry > ndim:
            layer.metadata["alpha"] = False
        self.set_band_axis(None if entry == 0 else min(entry, ndim) - 1)

    def _mask_chosen(self) -> None:
        for event in self._watched:
            event.disconnect(self._count_soon)
        image, labels = self.image.value(), self.missing.value()
        self._watched = [] if image is None else [image.events.data]
        if isinstance(labels, Labels):
            self._watched += [labels.events.paint, labels.events.set_data]
        for event in self._watched:
            event.connect(self._count_soon)
        self._count_missing()
        self.changed.emit()

    def _count_soon(self) -> None:
        self._recount.start()

    def _count_missing(self) -> None:
        layer = self.image.value()
        try:
            text = "" if layer is None else self._describe_missing(layer)
        except ValueError:
            text = "wrong shape"
        self.missing_count.setText(text)

    def _describe_missing(self, layer: Image) -> str:
        layout = _layout_of(layer)
        total = math.prod(layout.shape)
        if not isinstance(full_data(layer), np.ndarray) or total > _MOST_VALUES_TO_COUNT:
            return "not counted"
        data, mask = without_alpha(layer, full_data(layer)), self.missing_values(layer)
        unknown = np.isnan(data) if data.dtype.kind == "f" else np.False_
        if mask is not None:
            unknown = unknown | broadcast_mask(mask, layout)
        count = np.count_nonzero(unknown)
        return f"{count:,} ({100 * count / total:.3g}%)" if count else "none"


def _layout_of(layer: Image) -> Layout:
    shape = tuple(full_data(layer).shape)
    return Layout.of((*shape[:-1], 3) if has_alpha(layer) else shape, band_axis(layer))
