"""A layer for the user to draw on."""

from typing import Any

from napari.layers import Image, Points, Shapes
from napari.viewer import Viewer

from .focus import leave_grid
from .marks import flat_placement, raise_to_top


class Drawing:
    """A Points or Shapes layer for the user to draw on, made when it is first asked for.

    It is hidden while layers are side by side, where it would get an empty cell of its own.
    """

    def __init__(self, viewer: Viewer, kind: type[Points] | type[Shapes], name: str) -> None:
        self._viewer, self._kind, self._name = viewer, kind, name
        viewer.canvas.grid.events.enabled.connect(self._follow_grid)

    @property
    def layer(self) -> Any:
        mine = (one for one in self._viewer.layers if one.metadata.get("drawing") == self._name)
        return next(mine, None)

    def begin(self, over: Image, mode: str, **style: Any) -> Any:
        """Select the layer, on top of the others, with the tool `mode` in hand."""
        leave_grid(self._viewer)
        layer = self.layer
        if layer is None:
            style |= flat_placement(over)
            layer = self._kind(ndim=2, name=self._name, metadata={"drawing": self._name}, **style)
            self._viewer.add_layer(layer)
        raise_to_top(self._viewer, layer)
        layer.visible = True
        self._viewer.layers.selection.active = layer
        layer.mode = mode
        return layer

    def begin_rectangle(self, over: Image, colour: str, width: float) -> None:
        style = {"face_color": "transparent", "edge_color": colour, "edge_width": width}
        self.begin(over, "add_rectangle", opacity=1, **style)

    def remove(self) -> None:
        if (layer := self.layer) is not None:
            self._viewer.layers.remove(layer)

    def _follow_grid(self) -> None:
        if (layer := self.layer) is not None:
            layer.visible = not self._viewer.canvas.grid.enabled
