"""When to stop."""

from .problem import Problem

TUNE = {"rms": 10.0, "peak": 1000.0}


class StoppingRule:
    """Met when both the objective and the picture have settled over the last quarter of the run.

    A slow run changes little from one iteration to the next, so the window grows with the run.
    The largest move counts too: one unfinished hole is invisible in a large picture's objective.
    """

    def __init__(self, problem: Problem, tolerance: float, objective: float) -> None:
        self.problem, self.tolerance = problem, tolerance
        self._objectives = [objective]
        self._moves: list[tuple[float, float]] = []

    def is_met_after(self, objective: float, move: tuple[float, float]) -> bool:
        """``move`` is the root mean square and the largest change of the last iteration."""
        self._objectives.append(objective)
        self._moves.append(move)
        window = max(2, len(self._moves) // 4)
        if self.tolerance == 0 or len(self._moves) < window:
            return False
        recent = self._objectives[-window - 1 :]
        typical, largest = map(sum, zip(*self._moves[-window:], strict=True))
        allowed = self.tolerance * objective + self.problem.resolution(objective)
        distance = self.tolerance * self.problem.contrast
        return (
            max(recent) - min(recent) <= allowed
            and typical <= TUNE["rms"] * distance
            and largest <= TUNE["peak"] * distance
        )
