"""A layer of the angle between each pixel's observed and restored spectrum."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from ...explorer.worker import Steps, single_step
from ..layers.focus import bring_into_view
from ..layers.marks import flat_placement, remove_role
from ..parts.workers import Refresher
from .subject import Subject

_ROLE = "spectral angle"


class AngleMap(QObject):
    def __init__(self, subject: Subject, tell: Callable[[str], None]) -> None:
        super().__init__(subject)
        self._subject, self._tell = subject, tell
        self.refresher = Refresher(self, self._prepare, milliseconds=0)
        self.refresher.done.connect(self._show)

    def _prepare(self) -> Callable[[], Steps] | None:
        if (pair := self._subject.pair) is None:
            return None
        source, angles = self._subject.layer, partial(pair.angles, self._subject.index)
        return single_step(lambda: (source, *angles()))

    def _show(self, made: tuple[Any, np.ndarray, int]) -> None:
        (source, angles, step), viewer = made, self._subject.viewer
        if source is not self._subject.layer or np.isnan(angles).all():
            return
        remove_role(viewer, _ROLE)
        layer = viewer.add_image(
            angles,
            name="Spectral angle",
            colormap="magma",
            contrast_limits=(0, float(np.nanmax(angles)) or 1),
            metadata={"role": _ROLE, "source_id": source.unique_id, "channel_axis": None},
            **flat_placement(source),
        )
        layer.scale = (step, step)
        bring_into_view(viewer, layer)
        row, column = step * np.array(np.unravel_index(np.nanargmax(angles), angles.shape))
        self._tell(
            f"The median spectral angle is {np.nanmedian(angles):.2g}°, and the largest is "
            f"{np.nanmax(angles):.2g}° at row {row} and column {column}."
        )
