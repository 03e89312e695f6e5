"""A colour layer of three bands, which follows the wavelengths that are chosen."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image

from ...data.labels import BandLabels
from ...explorer.bands.pair import KINDS, OBSERVED, RESTORED
from ...explorer.bands.reader import CubeReader, whole_band
from ..layers.focus import bring_into_view, fit_view
from ..layers.marks import flat_placement
from ..parts.widgets import Choice
from .on_request import OnRequestForm, set_step
from .positions import Positions
from .subject import Subject

WHOLE_RANGE = "False colour: whole range"
# The wavelengths, in nanometres, that are shown as red, green and blue.
PRESETS = {
    "True colour": (640.0, 550.0, 460.0),
    "False colour: near infrared": (850.0, 650.0, 550.0),
    "False colour: short-wave infrared": (2200.0, 850.0, 550.0),
}
_ROLE = "composite"
_STRETCH_PERCENTILES = (2, 98)


class CompositeForm(OnRequestForm):
    def __init__(self, subject: Subject) -> None:
        super().__init__(subject, _ROLE, "Add the composite as a layer.")
        self._kinds: list[str] = []
        tips = [f"What is shown as {colour}." for colour in ("red", "green", "blue")]
        self.choice = Positions(tips, self.refresher.request)
        self.preset, self.colours = self.choice.preset, self.choice.boxes
        self.kind = Choice(tip="Which cube the composite is made of.")
        self.add("Composite", "Presets for which the cube has no bands are left out.", self.preset)
        self.add("R, G, B", "The nearest band is used.", *self.colours)
        self.add("Made of", "", self.kind, self.show_button)
        self.kind.currentIndexChanged.connect(self.refresher.request)

    @property
    def layer(self) -> Image | None:
        return next(iter(self._subject.made(_ROLE)), None)

    def _offer(self) -> None:
        subject = self._subject
        if (kinds := [kind for kind in KINDS if kind in subject.cubes]) != self._kinds:
            is_new_result = RESTORED in kinds and RESTORED not in self._kinds
            wanted = RESTORED if is_new_result else self.kind.currentText()
            self._kinds = kinds
            self.kind.clear()
            self.kind.addItems(kinds)
            self.kind.setCurrentText(wanted)
        self.choice.offer(subject.labels, presets_for(subject.labels))

    def _work(self) -> Callable[[], Any]:
        cubes, kind, bands = self._subject.cubes, self.kind.currentText(), self.choice.bands
        picture = partial(compose, cubes[kind], cubes[OBSERVED], self._subject.index, bands)
        return lambda: (kind, bands, *picture())

    def _put_in_layers(self, made: tuple[Any, ...]) -> None:
        (kind, bands, picture, step), source, layer = made, self._subject.layer, self.layer
        if layer is None:
            facts = {"role": _ROLE, "source_id": source.unique_id, "channel_axis": -1}
            layer = Image(
                picture, rgb=True, multiscale=False, metadata=facts, **flat_placement(source)
            )
            self._subject.viewer.add_layer(layer)
        else:
            layer.data = picture
        set_step(layer, step)
        if layer.metadata.get("made_of") != kind:
            layer.name = f"Composite, {kind}"
        layer.metadata.update(made_of=kind, bands=bands)

    def _bring_into_view(self) -> None:
        bring_into_view(viewer := self._subject.viewer, self.layer)
        if viewer.canvas.grid.enabled:
            fit_view(viewer)


def presets_for(labels: BandLabels) -> dict[str, tuple[float, ...]]:
    """The presets that a cube has bands for, as positions along its axis."""
    positions = labels.positions
    within_reach = {name: wanted for name, wanted in PRESETS.items() if labels.reaches(wanted)}
    spread = np.sort(positions)[[-1, len(positions) // 2, 0]]
    return within_reach | {WHOLE_RANGE: tuple(spread.tolist())}


def compose(
    cube: CubeReader, scaled_like: CubeReader, index: tuple[int, ...], bands: list[int]
) -> tuple[np.ndarray, float]:
    """Return a uint8 RGB picture, and how many observed pixels lie between two of its own.

    Each band is stretched as it would be in `scaled_like`, so that composites can be compared.
    Missing values are black.
    """
    channels = []
    for band in bands:
        values, step = whole_band(cube, index, band)
        model = values if scaled_like is cube else whole_band(scaled_like, index, band)[0]
        model = values if np.isnan(model).all() else model
        known = model[~np.isnan(model)]
        low, high = np.percentile(known, _STRETCH_PERCENTILES) if known.size else (0, 1)
        stretched = np.nan_to_num((values - low) / ((high - low) or 1)).clip(0, 1)
        channels.append(np.rint(255 * stretched).astype(np.uint8))
    return np.dstack(channels), step
