"""What the dock needs of a run: whole, in tiles, or of a region."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...data.records import WeightCurve
from ...explorer.curves import Curves
from ...explorer.trace import Frame
from ...explorer.worker import Steps
from ...pipeline.result import Result
from .job import LayerJob, Record
from .live_layers import REMOVED, RESIDUAL, Key, LiveLayers, signed_limits
from .measures import measure


class LiveRun(ABC):
    """`steps`, `add` and `conclude` are for the worker's thread; the rest for the window's."""

    def __init__(self, job: LayerJob, layers: LiveLayers, *, is_live: bool = False) -> None:
        self.job, self._layers, self.is_live = job, layers, is_live
        #: Signed pictures that are known only at the end.
        self.leftovers: dict[Key, np.ndarray | None] = {}
        self.shows_correction = self.has_drawn = False

    @abstractmethod
    def steps(self) -> Steps: ...

    @abstractmethod
    def add(self, item: Any) -> None: ...

    def conclude(self, result: Result, stopped: bool) -> Record:
        """Measure the result."""
        measures, residual = measure(self.job, result)
        # Beside a reference, the measures say more.
        shown = residual if self.job.reference is None else None
        self.leftovers = {RESIDUAL: shown, REMOVED: result.removed}
        return Record(self.job, result, stopped, measures, is_live=self.is_live, residual=residual)

    @property
    @abstractmethod
    def has_begun(self) -> bool:
        """Whether there is something to keep. Until then, stopping just drops the run."""

    @property
    @abstractmethod
    def search(self) -> WeightCurve | None:
        """The search for the weight, while it is under way."""

    @property
    def frames(self) -> Sequence[Frame]:
        """The moments that one can go back to."""
        return ()

    @abstractmethod
    def has_news(self) -> bool: ...

    @abstractmethod
    def draw(self, *, everything: bool) -> bool:
        """Draw the newest pictures, and return whether that took a new layer.

        Short of `everything`, at most one layer is added, to keep the window responsive.
        """

    @abstractmethod
    def finish(self, result: Result | None) -> Result | None:
        """Show the last picture. A stopped run has no `result`, and gets one from its last step."""

    def brightness_of(self, values: np.ndarray) -> dict[str, Any]:
        """Light that is gathered from a whole volume would burn out on the source's scale."""
        if not self.job.observation.layout.is_volume:
            return {}
        low, high = self.job.layer.contrast_limits
        brightest = float(np.nanquantile(values.flat[:: values.size // 200_003 | 1], 0.9999))
        return {"contrast_limits": (low, max(brightest, high))}

    def draw_the_rest(self) -> None:
        """After the run, what there was no time for."""
        for key in (REMOVED, RESIDUAL):
            if (values := self.leftovers.get(key)) is not None:
                self._layers.show(key, values, contrast_limits=signed_limits(values), gamma=1)
            elif key == REMOVED or key != self._layers.on_top:
                self._layers.remove(key)

    @abstractmethod
    def progress(self) -> float: ...

    @abstractmethod
    def notes(self) -> tuple[str, ...]: ...

    @abstractmethod
    def curves(self) -> Curves: ...

    @abstractmethod
    def status(self) -> str: ...

    def without_result(self) -> str:
        """What to say of an end that leaves none."""
        return "Stopped before the first picture."
