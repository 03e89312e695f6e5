"""What the dock needs of a run, whole or in tiles."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...data.records import WeightCurve
from ...pipeline.result import Result
from ..parts.worker import Steps
from .job import LayerJob, Record
from .live_layers import REMOVED, RESIDUAL, Key, LiveLayers, signed_limits
from .plot import Curves
from .trace import Frame


class LiveRun(ABC):
    """`steps`, `add` and `conclude` are for the worker's thread; the rest for the window's."""

    def __init__(self, job: LayerJob, layers: LiveLayers) -> None:
        self.job, self._layers = job, layers
        #: Signed pictures that are known only at the end.
        self.leftovers: dict[Key, np.ndarray | None] = {}
        self.shows_correction = False

    @abstractmethod
    def steps(self) -> Steps: ...

    @abstractmethod
    def add(self, item: Any) -> None: ...

    @abstractmethod
    def conclude(self, result: Result, stopped: bool) -> Record:
        """Measure the result."""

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
            if (values := self.leftovers.get(key)) is None:
                self._layers.remove(key)
            else:
                self._layers.show(key, values, contrast_limits=signed_limits(values), gamma=1)

    @abstractmethod
    def progress(self) -> float: ...

    @abstractmethod
    def notes(self) -> tuple[str, ...]: ...

    @abstractmethod
    def curves(self) -> Curves: ...

    @abstractmethod
    def status(self) -> str: ...

    def stopped_early(self) -> str:
        """What to say of a stop before it `has_begun`."""
        return "Stopped before the first picture."
