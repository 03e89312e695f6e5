"""When to stop."""

from collections import deque
from functools import cache

import numpy as np

from .problem import Problem

# How far the picture may have moved within the window, over its contrast and the tolerance: as a
# root mean square, and in the middle of any wide gap. By default these leave less than 0.05 dB.
_TYPICAL_MOVE = 20.0
_LARGEST_MOVE = 60.0
_LONGEST_WINDOW = 60
# A hole's values gather speed over the first iterations.
_LEAST_ITERATIONS_FOR_WIDE_GAPS = 20
# So does what a volume's PSF hides: in roots, and in the light itself.
_LEAST_ITERATIONS_FOR_HAZE = (20, 60)
# Quasi-Newton steps have lulls there, so the rule must hold so many times in a row.
_STREAK_FOR_HAZY_ROOTS = 4
# Unseen margins hardly move until the loss's dual variable has built up.
_LEAST_ITERATIONS_FOR_MARGINS = 12
# From a warm start a deblurring's objective first stalls, until the dual variable has caught up.
_LEAST_WARM_ITERATIONS = 8
_SAMPLES = 8000
# Of volumes and roots, the contrast is this times the range of the watched values.
_PEAKS = 1.2


@cache
def _places() -> np.ndarray:
    """Random places in the unit cube, roughly in the order of memory."""
    places = np.random.default_rng(0).random((3, _SAMPLES))
    return places[:, np.argsort(places[1])]


class StoppingRule:
    """Met once the objective has settled for a quarter of the run, and the picture for half.

    A slow run changes little from one iteration to the next, so these windows grow with the run.
    The picture is watched at a sample of its pixels, and in its wide gaps: one unfinished hole
    hardly shows in a large picture's objective.
    """

    def __init__(self, problem: Problem, tolerance: float, *, is_warm: bool = False) -> None:
        self.problem, self.tolerance, self._is_warm = problem, tolerance, is_warm
        fit = problem.fit.surrogate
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
        self._streak = 0
        self._objectives: list[float] = []
        self._samples: deque[np.ndarray] = deque(maxlen=_LONGEST_WINDOW + 1)

    def is_met_by(self, image: np.ndarray, objective: float) -> bool:
        """To be asked of every iterate in turn, the start first."""
        if self.tolerance == 0:
            return False
        self._objectives.append(objective)
        self._samples.append(image.take(self._watched))
        fit = self.problem.fit
        is_hazy = fit.operator.is_volume and fit.operator.blur is not None
        self._streak = self._streak + 1 if self._has_settled(objective, is_hazy) else 0
        return self._streak >= (
            _STREAK_FOR_HAZY_ROOTS if is_hazy and not fit.unknowns.is_linear else 1
        )

    def _has_settled(self, objective: float, is_hazy: bool) -> bool:
        done, fit = len(self._objectives) - 1, self.problem.fit
        least = _LEAST_ITERATIONS_FOR_HAZE[fit.unknowns.is_linear] if is_hazy else 3
        least = max(
            least, _LEAST_WARM_ITERATIONS * (self._is_warm and fit.operator.blur is not None)
        )
        least = max(least, _LEAST_ITERATIONS_FOR_MARGINS * self.problem.operator.has_margins)
        if done < (_LEAST_ITERATIONS_FOR_WIDE_GAPS if self.problem.is_far_reaching else least):
            return False
        # Inertia makes the objective waver, so progress is that of its lowest value.
        earlier, lowest = min(self._objectives[: -max(2, done // 4)]), min(self._objectives)
        # Unseen margins go on lowering the objective long after the picture has settled.
        patience = 30 if is_hazy and not fit.unknowns.is_linear else 10
        allowed = (
            self.tolerance * objective * (patience if self.problem.operator.has_margins else 1)
        )
        resolution = self.problem.resolution(objective)
        # A flat picture's objective is nothing but rounding, which a deblurring amplifies.
        is_zero = objective <= 100 * resolution
        if not is_zero and max(earlier, objective) - lowest > allowed + resolution:
            return False
        window = min(max(3, done // 2), _LONGEST_WINDOW)
        moves = abs(self._samples[-1] - self._samples[-1 - window])
        contrast = self.problem.contrast
        if not fit.unknowns.is_linear:
            moves = abs(self._samples[-1] ** 2 - self._samples[-1 - window] ** 2)
        if fit.operator.is_volume or not fit.unknowns.is_linear:
            # Most of such a picture is dark, and the observed one shows little of its peaks.
            contrast = (
                float(np.ptp(self._samples[-1] ** (1 if fit.unknowns.is_linear else 2))) * _PEAKS
            )
        distance = self.tolerance * contrast + self.problem.rounding
        typical, largest = np.sqrt(np.mean(moves[:_SAMPLES] ** 2)), moves[_SAMPLES:].max(initial=0)
        if (
            fit.operator.blur is None
            and fit.operator.mask is not None
            and fit.unknowns.is_pointwise
        ):
            # The moves are all in the gaps, and so is the error.
            typical /= max(1 - fit.operator.known_share, 0.01) ** 0.5
        return bool(typical <= _TYPICAL_MOVE * distance and largest <= _LARGEST_MOVE * distance)
