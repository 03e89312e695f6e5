"""Layers that are made of a cube when asked for, and from then on follow it."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image

from ...explorer.bands.reader import offset_of
from ...explorer.worker import Steps, single_step
from ..parts.widgets import Form, button
from ..parts.workers import Refresher
from .subject import Subject


class OnRequestForm(Form):
    """Its layers follow the controls, and a run, for as long as one is in the viewer."""

    def __init__(self, subject: Subject, role: str, tip: str) -> None:
        super().__init__()
        self._subject, self._role, self._is_asked = subject, role, False
        self.refresher = Refresher(self, self._prepare, milliseconds=60)
        self.show_button = button("Show", tip, self._ask)
        self.refresher.done.connect(self._take)
        subject.changed.connect(self._follow_subject)

    def _offer(self) -> None:
        """Set the controls for the subject's cubes."""
        raise NotImplementedError

    def _work(self) -> Callable[[], Any]:
        """What makes the pictures, off the window's thread."""
        raise NotImplementedError

    def _put_in_layers(self, made: Any) -> None:
        raise NotImplementedError

    def _bring_into_view(self) -> None:
        raise NotImplementedError

    @property
    def _is_wanted(self) -> bool:
        return self._is_asked or bool(self._subject.made(self._role))

    def _follow_subject(self) -> None:
        self.setEnabled(bool(self._subject.cubes))
        if self._subject.cubes:
            self._offer()
            self.refresher.request()
        else:
            self.refresher.cancel()

    def _ask(self) -> None:
        self._is_asked = True
        self.refresher.restart()

    def _prepare(self) -> Callable[[], Steps] | None:
        if not (self._subject.cubes and self._is_wanted):
            return None
        source, work = self._subject.layer, self._work()
        return single_step(lambda: (source, work()))

    def _take(self, done: tuple[Image, Any]) -> None:
        source, made = done
        if source is self._subject.layer and self._is_wanted:
            self._put_in_layers(made)
            if self._is_asked:
                self._is_asked = False
                self._bring_into_view()


def set_step(layer: Image, step: float) -> None:
    """Of a layer that lies flat over the cube: how many of its pixels one of its own spans."""
    if layer.scale[0] != step:
        layer.scale, layer.translate = (step, step), (offset_of(step),) * 2
