"""What the controller and the views need of any run."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...data.records import WeightCurve
from ...recipe.recipe import Recipe
from ...run.result import Result
from ..curves import Curves
from ..record import LayerJob, Record, measures_of, residual_for
from ..softness import seems_blurred
from ..worker import Steps
from .trace import Frame


@dataclass(frozen=True, eq=False)
class Picture:
    """Values with the result's axes, and where they lie on it.

    Attributes
    ----------
    values : A list holds the same picture at falling resolutions.
    step : How many of the result's pixels one of its own spans.
    origin, index : The row and the column of its corner, and the plane of a stack that it is in.
    store : Where it is read from.
    """

    values: Any
    step: tuple[float, ...] = (1, 1)
    origin: tuple[float, ...] = (0, 0)
    index: tuple[int, ...] | None = None
    store: Path | None = None


class RunState(ABC):
    """`steps`, `add` and `conclude` are for the worker's thread, and the rest for the view's.

    Attributes
    ----------
    is_live : Whether a control started it, so that it gives way to anything.
    stale : The levels whose pictures have changed. The view takes out those that it draws.
    result : Once it has ended. That of a stopped run holds its last iterate.
    """

    def __init__(self, job: LayerJob, *, is_live: bool) -> None:
        self.job, self.is_live = job, is_live
        self.stale: set[int] = set()
        self.has_drawn = self.is_stopped = False
        self.result: Result | None = None

    @abstractmethod
    def steps(self) -> Steps: ...

    @abstractmethod
    def add(self, item: Any) -> None: ...

    def conclude(self, result: Result) -> Record:
        """Measure the result."""
        return Record(
            self.job,
            result,
            self.is_stopped,
            measures_of(self.job, result),
            is_warm=self.is_warm,
            is_live=self.is_live,
            residual=residual_for(self.job, result),
            removed=result.removed,
            setup_seconds=self.setup_seconds,
            seems_blurred=seems_blurred(self.job.observation, result),
        )

    @abstractmethod
    def has_news(self) -> bool: ...

    @abstractmethod
    def take_news(self) -> None:
        """Bring the pictures up to what the worker has added."""

    @abstractmethod
    def picture(self, level: int) -> Picture: ...

    @abstractmethod
    def finish(self, result: Result | None) -> None:
        """Take the last picture, and set `result`. A run that was stopped is given none."""

    @abstractmethod
    def status(self) -> str: ...

    @abstractmethod
    def notes(self) -> tuple[str, ...]: ...

    @abstractmethod
    def curves(self) -> Curves: ...

    @abstractmethod
    def resolved(self) -> Recipe | None:
        """The recipe with all that was chosen, once that is known."""

    def progress(self) -> float:
        return 0

    def without_result(self) -> str:
        """What to say of an end that leaves none."""
        return "Stopped before the first picture."

    @property
    def has_begun(self) -> bool:
        """Whether there is something to keep. Until then, stopping just drops the run."""
        return False

    @property
    def is_warm(self) -> bool:
        return False

    @property
    def setup_seconds(self) -> float:
        return 0

    @property
    def is_under_way(self) -> bool:
        """Whether its first iterations, which a slow start shows one by one, are over."""
        return True

    @property
    def search(self) -> WeightCurve | None:
        """The search for the weight, while it is under way."""
        return None

    @property
    def frames(self) -> Sequence[Frame]:
        """The moments that one can go back to."""
        return ()

    @property
    def levels(self) -> Collection[int] | None:
        """Those that have a picture, once no more can come."""
        return None
