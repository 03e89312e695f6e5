"""When to stop."""

from collections import deque
from functools import cache

import numpy as np

from ..regularizers.roughness import RoughnessPenalty
from .problem import Problem

# How far the picture may have moved within the window, over its contrast and the tolerance: as a
# root mean square, and in the middle of any wide gap. By default these leave less than 0.05 dB.
_TYPICAL_MOVE = 20.0
_LARGEST_MOVE = 60.0
_LONGEST_WINDOW = 60
# A hole's values gather speed over the first iterations.
_LEAST_ITERATIONS_FOR_WIDE_GAPS = 20
# So does what a volume's PSF hides. Before then, a lull would pass for the end, and where a run
# stopped would hang on its rounding.
_LEAST_ITERATIONS_FOR_HAZE = 60
# Under the roughness, thin and faint things come last, and hardly show in the objective. These are
# for a cold start, and for a warm one.
_LEAST_ROUGH_ITERATIONS = (80, 40)
# Unseen margins hardly move until the loss's dual variable has built up.
_LEAST_ITERATIONS_FOR_MARGINS = 12
# From a warm start a deblurring's objective first stalls, until the dual variable has caught up.
_LEAST_WARM_ITERATIONS = 8
# The objective may still fall by so many tolerances where it lags behind the picture: in unseen
# margins, in those of a volume's roots, and while that dual variable catches up.
_MARGIN_LAG, _ROOT_MARGIN_LAG, _WARM_LAG = 10, 30, 3
_SAMPLES = 8000
# Of volumes and roots, the contrast is this times the range of the watched values.
_PEAKS = 1.2


@cache
def _places() -> np.ndarray:
    """Random places in the unit cube, roughly in the order of memory."""
    places = np.random.default_rng(0).random((3, _SAMPLES))
    return places[:, np.argsort(places[1])]


def _least_for_haze(problem: Problem, is_warm: bool) -> int:
    if problem.operator.blur is None or not problem.operator.is_volume:
        return 0
    is_rough = isinstance(problem.penalty, RoughnessPenalty)
    return _LEAST_ROUGH_ITERATIONS[is_warm] if is_rough else _LEAST_ITERATIONS_FOR_HAZE


class StoppingRule:
    """Met once the objective is level over a quarter of the run, and the picture over half.

    A slow run changes little from one iteration to the next, so these windows grow with the run.
    The picture is watched at a sample of its pixels, and in its wide gaps: one unfinished hole
    hardly shows in a large picture's objective.
    """

    def __init__(self, problem: Problem, tolerance: float, *, is_warm: bool = False) -> None:
        self.problem, self.tolerance = problem, tolerance
        fit, is_blurred = problem.fit.surrogate, problem.operator.blur is not None
        self._least = max(
            3,
            _LEAST_ITERATIONS_FOR_WIDE_GAPS * problem.is_far_reaching,
            _least_for_haze(problem, is_warm),
            _LEAST_ITERATIONS_FOR_MARGINS * fit.operator.has_margins,
            _LEAST_WARM_ITERATIONS * (is_blurred and is_warm),
        )
        lag = _WARM_LAG if is_blurred and is_warm else 1
        if fit.operator.has_margins:
            has_roots = fit.operator.is_volume and not fit.unknowns.is_linear
            lag = _ROOT_MARGIN_LAG if has_roots else _MARGIN_LAG
        self._fall = lag * tolerance
        top, bottom, left, right = fit.operator.frame
        planes = getattr(fit.operator.blur, "window", (slice(0, len(fit.observed)),))[0]
        bands, rows, columns = (
            (first + shares * (last - first)).astype(np.intp)
            for shares, first, last in zip(
                _places(), (planes.start, top, left), (planes.stop, bottom, right), strict=True
            )
        )
        gaps = fit.operator.wide_gaps[:: 1 + len(fit.operator.wide_gaps) // _SAMPLES]
        spread_out = np.ravel_multi_index((bands, rows, columns), fit.observed.shape)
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
        earlier, resolution = (
            min(self._objectives[: -max(2, done // 4)]),
            self.problem.resolution(objective),
        )
        # A flat picture's objective is nothing but rounding, which a deblurring amplifies.
        is_zero = objective <= 100 * resolution
        return is_zero or max(earlier, objective) - lowest <= self._fall * objective + resolution

    def _has_come_to_rest(self, done: int) -> bool:
        """The picture."""
        problem, operator, unknowns = self.problem, self.problem.operator, self.problem.fit.unknowns
        window, power = min(max(3, done // 2), _LONGEST_WINDOW), 1 if unknowns.is_linear else 2
        now, before = self._samples[-1] ** power, self._samples[-1 - window] ** power
        moves, contrast = abs(now - before), problem.contrast
        if operator.is_volume or not unknowns.is_linear:
            # Most of such a picture is dark, and the observed one shows little of its peaks.
            contrast = float(np.ptp(now)) * _PEAKS
        distance = self.tolerance * contrast + problem.rounding
        typical, largest = np.sqrt(np.mean(moves[:_SAMPLES] ** 2)), moves[_SAMPLES:].max(initial=0)
        if operator.blur is None and operator.mask is not None and unknowns.is_pointwise:
            # The moves are all in the gaps, and so is the error.
            typical /= max(1 - operator.known_share, 0.01) ** 0.5
        return bool(typical <= _TYPICAL_MOVE * distance and largest <= _LARGEST_MOVE * distance)
