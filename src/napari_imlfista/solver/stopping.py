"""When to stop."""

from .problem import Problem

# How far the picture may still move, over its contrast and the tolerance: as a root mean square,
# and, in a wide gap, at any one pixel. At the default tolerance these leave less than 0.05 dB.
_TYPICAL_MOVE = 25.0
_LARGEST_MOVE = 400.0


class StoppingRule:
    """Met once the objective has settled for a quarter of the run, and the picture for half.

    A slow run changes little from one iteration to the next, so these windows grow with the run.
    """

    def __init__(self, problem: Problem, tolerance: float, objective: float) -> None:
        self.problem, self.tolerance = problem, tolerance
        self._objectives = [objective]
        self._moves: list[tuple[float, float]] = []

    def is_met_after(self, objective: float, move: tuple[float, float]) -> bool:
        """``move`` is the root mean square and the largest change of the last iteration."""
        self._objectives.append(objective)
        self._moves.append(move)
        done, fit = len(self._moves), self.problem.fit
        if self.tolerance == 0 or done < 3:
            return False
        recent = self._objectives[-max(2, done // 4) - 1 :]
        # Unseen margins go on lowering the objective long after the picture has settled.
        allowed = self.tolerance * objective * (10 if fit.has_margins else 1)
        if max(recent) - min(recent) > allowed + self.problem.resolution(objective):
            return False
        typical, largest = map(sum, zip(*self._moves[-max(3, done // 2) :], strict=True))
        distance = self.tolerance * self.problem.contrast
        if typical > _TYPICAL_MOVE * distance:
            return False
        # One unfinished hole hardly shows in a large picture's objective, or in its mean square.
        return fit.blur is not None or largest <= _LARGEST_MOVE * distance or not fit.has_wide_gaps
