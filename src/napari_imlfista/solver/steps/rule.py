"""What the loop asks of a step."""

from abc import ABC, abstractmethod
from typing import Any

from ...kernels.parallel import Array
from ..point import Point
from ..state import State


class StepRule(ABC):
    #: Whether the step must start within the bounds, where the loss is defined.
    needs_feasible_point = False
    has_dual = True

    def __init__(self, state: State) -> None:
        self.problem, self.settings = state.problem, state.settings
        if self.has_dual and state.dual is None:
            state.dual = self.problem.penalty.zero_dual()
        self._dual: Any = state.dual if self.has_dual else None

    @property
    def dual(self) -> Array:
        """The regularizer's dual variable. Each prox starts from the last one's."""
        return self._dual

    @abstractmethod
    def take(self, point: Point) -> None:
        """Move the point's image from y to the next iterate. Its Ax is left out of date."""

    @abstractmethod
    def tightened(self, state: State) -> "StepRule":
        """The rule to go on with, now that the objective has risen: Algorithm 2."""
