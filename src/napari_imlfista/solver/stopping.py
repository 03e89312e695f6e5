"""When to stop."""

from collections import deque
from functools import cache

import numpy as np

from .problem import Problem
from .schedule import schedule_for

# How far the picture may have moved within the window, over its contrast and the tolerance: as a
# root mean square, and in the middle of any wide gap. By default these leave less than 0.05 dB.
_TYPICAL_MOVE = 20.0
_LARGEST_MOVE = 60.0
_LONGEST_WINDOW = 60
# A hole's values gather speed over the first iterations.
_LEAST_ITERATIONS_FOR_WIDE_GAPS = 20
# Unseen margins hardly move until the loss's dual variable has built up.
_LEAST_ITERATIONS_FOR_MARGINS = 12
# From a warm start a deblurring's objective first stalls, until the dual variable has caught up.
# That takes so many iterations, and this share of a cold run's.
_LEAST_WARM_ITERATIONS, _WARM_SHARE = 8, 0.4
# Meanwhile it may still fall by so many tolerances.
_WARM_LAG = 3
_SAMPLES = 8000
# Of a picture that is mostly dark, the contrast is this times the range of the watched values.
_PEAKS = 1.2


@cache
def _places(axes: int) -> np.ndarray:
    """Random places in the unit cube, roughly in the order of memory."""
    places = np.random.default_rng(0).random((3, _SAMPLES))
    places = places[:, np.argsort(places[1])]
    # Any further axis is the channels', which each get a stretch of them.
    return np.vstack([*[np.arange(_SAMPLES) / _SAMPLES] * (axes - 3), places])


class StoppingRule:
    """Met once the objective is level over a quarter of the run, and the picture over half.

    A slow run changes little from one iteration to the next, so these windows grow with the run.
    The picture is watched at a sample of its pixels, and in its wide gaps: one unfinished hole
    hardly shows in a large picture's objective. A warm run has the ``cold_effort`` of its start.
    """

    def __init__(self, problem: Problem, tolerance: float, cold_effort: int | None = None) -> None:
        is_warm = cold_effort is not None
        self.problem, self.tolerance = problem, tolerance
        coverage, schedule, grid = problem.coverage, schedule_for(problem), problem.grid
        is_linear = problem.fidelity.parametrization.is_linear
        stalls = is_warm and not problem.operator.is_identity
        self._least = max(
            3,
            _LEAST_ITERATIONS_FOR_WIDE_GAPS * problem.is_far_reaching,
            problem.penalty.least_iterations_in_haze[is_warm] * problem.operator.is_hazy,
            _LEAST_ITERATIONS_FOR_MARGINS * coverage.has_margins,
            max(_LEAST_WARM_ITERATIONS, int(_WARM_SHARE * (cold_effort or 0))) * stalls,
        )
        lag = _WARM_LAG if stalls else 1
        if coverage.has_margins:
            lag = schedule.margin_lags[not is_linear]
        self._fall = lag * tolerance
        self._is_mostly_dark = schedule.is_mostly_dark or not is_linear
        box = (slice(0, grid.channels), *coverage.frame)
        places = tuple(
            (span.start + shares * (span.stop - span.start)).astype(np.intp)
            for shares, span in zip(_places(len(box)), box, strict=True)
        )
        gaps = coverage.wide_gaps[:: 1 + len(coverage.wide_gaps) // _SAMPLES]
        spread_out = np.ravel_multi_index(places, grid.shape)
        self._watched = np.concatenate([spread_out, gaps])
        self._objectives: list[float] = []
        self._samples: deque[np.ndarray] = deque(maxlen=_LONGEST_WINDOW + 1)

    def is_met_by(self, image: np.ndarray, objective: float) -> bool:
        """To be asked of every iterate in turn, the start first."""
        if self.tolerance == 0:
            return False
        self._objectives.append(objective)
        self._samples.append(image.take(self._watched))
        done = len(self._objectives) - 1
        return done >= self._least and self._has_levelled(done) and self._has_come_to_rest(done)

    def _has_levelled(self, done: int) -> bool:
        """The objective. Inertia makes it waver, so progress is that of its lowest value."""
        objective, lowest = self._objectives[-1], min(self._objectives)
        earlier = min(self._objectives[: -max(2, done // 4)])
        resolution = self.problem.resolution(objective)
        # A flat picture's objective is nothing but rounding, which a deblurring amplifies.
        is_zero = objective <= 100 * resolution
        return is_zero or max(earlier, objective) - lowest <= self._fall * objective + resolution

    def _has_come_to_rest(self, done: int) -> bool:
        """The picture."""
        problem, parametrization = self.problem, self.problem.fidelity.parametrization
        window = min(max(3, done // 2), _LONGEST_WINDOW)
        power = 1 if parametrization.is_linear else 2
        now, before = self._samples[-1] ** power, self._samples[-1 - window] ** power
        moves, contrast = abs(now - before), problem.contrast
        if self._is_mostly_dark:
            contrast = float(np.ptp(now)) * _PEAKS
        distance = self.tolerance * contrast + problem.rounding
        typical, largest = np.sqrt(np.mean(moves[:_SAMPLES] ** 2)), moves[_SAMPLES:].max(initial=0)
        is_inpainting = problem.operator.is_identity and not problem.is_denoising
        if is_inpainting and parametrization.is_pointwise:
            # The moves are all in the gaps, and so is the error.
            typical /= max(1 - problem.coverage.known_share, 0.01) ** 0.5
        return bool(typical <= _TYPICAL_MOVE * distance and largest <= _LARGEST_MOVE * distance)
