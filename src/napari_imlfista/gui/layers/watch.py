"""Listen to every layer of a viewer, until a widget is destroyed."""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtCore import QObject

T = TypeVar("T")

_CHANGES = ("data", "metadata", "name", "scale", "visible")


_of_viewers: dict[tuple[int, Any], Any] = {}


def one_for(viewer: Viewer, make: Callable[[Viewer], T]) -> T:
    """The viewer's own, which is made at the first call and goes with it."""
    if (key := (id(viewer), make)) not in _of_viewers:
        _of_viewers[key] = make(viewer)
        weakref.finalize(viewer, _of_viewers.pop, key)
    return _of_viewers[key]


class LayerWatch:
    """Calls ``tell(what, layer)``, where `what` is "inserted", "removed" or one of `_CHANGES`.

    The layer list passes on its layers' events too, but not always: napari can take a temporary
    list of the same layers for it, and then never connects the real one.
    """

    def __init__(
        self, viewer: Viewer, tell: Callable[[str, Layer], None], until: QObject | None = None
    ) -> None:
        self._layers, self._tell = viewer.layers, tell
        self._connections: list[tuple[Any, Callable[..., Any]]] = []
        self.also(self._layers.events.inserted, self._inserted)
        self.also(self._layers.events.removed, self._removed)
        for layer in self._layers:
            self._listen(layer)
        if until is not None:
            until.destroyed.connect(lambda: self._close())

    def also(self, event: Any, callback: Callable[..., Any]) -> None:
        """Connect to another of napari's events, for just as long."""
        event.connect(callback)
        self._connections.append((event, callback))

    def _listen(self, layer: Layer, listen: bool = True) -> None:
        for name in _CHANGES:
            event = getattr(layer.events, name)
            (event.connect if listen else event.disconnect)(self._changed)

    def _inserted(self, event: Any) -> None:
        self._listen(event.value)
        self._tell("inserted", event.value)

    def _removed(self, event: Any) -> None:
        self._listen(event.value, False)
        self._tell("removed", event.value)

    def _changed(self, event: Any) -> None:
        self._tell(event.type, event.source)

    def _close(self) -> None:
        for event, callback in self._connections:
            event.disconnect(callback)
        for layer in self._layers:
            self._listen(layer, False)
