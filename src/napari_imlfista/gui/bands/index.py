"""An index of two bands, before and after, as layers side by side."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image

from ...explorer.bands.indices import CUSTOM, index_limits, index_map, indices_for
from ...explorer.bands.pair import OBSERVED
from ..layers.focus import side_by_side
from ..layers.marks import flat_placement
from .on_request import OnRequestForm, set_step
from .positions import Positions
from .subject import Subject

_ROLE = "index"


class IndexForm(OnRequestForm):
    def __init__(self, subject: Subject) -> None:
        super().__init__(subject, _ROLE, "Put it side by side, before and after.")
        self.choice = Positions(("Band A.", "Band B."), self.refresher.request)
        self.add("Index", "(A − B) / (A + B).", self.choice.preset, self.show_button)
        self.add("A, B", "(A − B) / (A + B), of the physical values.", *self.choice.boxes)

    @property
    def layers(self) -> dict[str, Image]:
        """By the kind of cube that each is made of."""
        return {one.metadata["made_of"]: one for one in self._subject.made(_ROLE)}

    def _offer(self) -> None:
        self.choice.offer(self._subject.labels, indices_for(self._subject.labels))

    def _work(self) -> Callable[[], Any]:
        pair, plane, bands = self._subject.pair, self._subject.index, self.choice.bands
        assert pair is not None
        name = self.choice.preset.currentText().replace(CUSTOM, "Index")
        return lambda: (name, {kind: index_map(pair, kind, plane, bands) for kind in pair.cubes})

    def _put_in_layers(self, made: tuple[Any, ...]) -> None:
        (name, maps), layers = made, self.layers
        source, viewer = self._subject.layer, self._subject.viewer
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
            layer.data, layer.contrast_limits, layer.name = values, limits, f"{name}, {kind}"
            set_step(layer, step)

    def _bring_into_view(self) -> None:
        side_by_side(self._subject.viewer, list(self.layers.values()))
