"""An index of two bands, before and after, as layers side by side."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image

from ...explorer.bands.indices import CUSTOM, index_limits, index_map, indices_for
from ...explorer.bands.pair import OBSERVED
from ...explorer.bands.reader import offset_of
from ...explorer.worker import Steps, single_step
from ..layers.focus import side_by_side
from ..layers.marks import flat_placement
from ..parts.widgets import Form, button
from ..parts.workers import Refresher
from .positions import Positions
from .subject import Subject

_ROLE = "index"


class IndexForm(Form):
    """The layers follow the controls, and a run, for as long as one is in the viewer."""

    def __init__(self, subject: Subject) -> None:
        super().__init__()
        self._subject, self._show_next = subject, False
        self.refresher = Refresher(self, self._prepare, milliseconds=60)
        self.choice = Positions(("Band A.", "Band B."), self.refresher.request)
        self.show_button = button("Show", "Put it side by side, before and after.", self._show)
        self.add("Index", "(A − B) / (A + B).", self.choice.preset, self.show_button)
        self.add("A, B", "(A − B) / (A + B), of the physical values.", *self.choice.boxes)
        self.refresher.done.connect(self._put_in_layers)
        subject.changed.connect(self._follow_subject)

    @property
    def layers(self) -> dict[str, Image]:
        """By the kind of cube that each is made of."""
        return {one.metadata["made_of"]: one for one in self._subject.made(_ROLE)}

    def _follow_subject(self) -> None:
        subject = self._subject
        self.setEnabled(bool(subject.cubes))
        if subject.cubes:
            self.choice.offer(subject.labels, indices_for(subject.labels))
        self.refresher.request()

    def _show(self) -> None:
        self._show_next = True
        self.refresher.restart()

    def _prepare(self) -> Callable[[], Steps] | None:
        subject, pair = self._subject, self._subject.pair
        if pair is None or not (self.layers or self._show_next):
            return None
        source, plane, bands = subject.layer, subject.index, self.choice.bands
        name = self.choice.preset.currentText().replace(CUSTOM, "Index")
        return single_step(
            lambda: (source, name, {k: index_map(pair, k, plane, bands) for k in pair.cubes})
        )

    def _put_in_layers(self, made: tuple[Any, ...]) -> None:
        (source, name, maps), layers, viewer = made, self.layers, self._subject.viewer
        if source is not self._subject.layer or not (layers or self._show_next):
            return
        limits = index_limits([values for values, _ in maps.values()])
        for kind in layers.keys() - maps.keys():
            viewer.layers.remove(layers.pop(kind))
        is_on_show = any(layer.visible for layer in layers.values())
        for kind, (values, step) in maps.items():
            if kind not in layers:
                facts = {"role": _ROLE, "source_id": source.unique_id, "made_of": kind}
                layers[kind] = viewer.add_image(
                    values,
                    colormap="viridis",
                    metadata=facts | {"channel_axis": None},
                    visible=is_on_show,
                    **flat_placement(source),
                )
                layers[kind].colorbar.visible = kind == OBSERVED
            layer = layers[kind]
            layer.data, layer.scale, layer.contrast_limits = values, (step, step), limits
            layer.translate = (offset_of(step),) * 2
            layer.name = f"{name}, {kind}"
        if self._show_next:
            self._show_next = False
            side_by_side(viewer, list(layers.values()))
