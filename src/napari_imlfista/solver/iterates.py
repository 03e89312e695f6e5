"""Iterates: the record that the solver yields, and the buffers that hold them."""

import weakref
from dataclasses import dataclass

import numpy as np

from ..degradation import DataFit
from ..parallel import kernel, over_rows


@dataclass(frozen=True, eq=False)
class Iterate:
    """An iterate in the solver's units. Its image stays as it is for as long as anyone holds it."""

    level: int
    iteration: int
    objective: float
    image: np.ndarray
    correction: np.ndarray | None = None


class Point:
    """An image x together with Hx, so that an iteration blurs only once each way."""

    def __init__(
        self, fit: DataFit, image: np.ndarray, predicted: np.ndarray | None = None
    ) -> None:
        self.fit, self.image = fit, image
        self._blurred = None
        if fit.blur is not None:
            self._blurred = fit.predict(image) if predicted is None else predicted
        self._loans: list[weakref.ref[np.ndarray]] = []

    @property
    def predicted(self) -> np.ndarray:
        return self.image if self._blurred is None else self._blurred

    def copy(self) -> "Point":
        blurred = None if self._blurred is None else self._blurred.copy()
        return Point(self.fit, self.image.copy(), blurred)

    def refresh(self) -> None:
        """Bring Hx up to date after a change of the image."""
        self.fit.predict(self.image, self._blurred)

    def lend(self) -> np.ndarray:
        """A view that nothing will overwrite. It costs a copy only if it is kept for long."""
        view = self.image.view()
        self._loans.append(weakref.ref(view))
        return view

    def extrapolate(self, current: "Point", inertia: float) -> tuple[float, float]:
        """Turn this previous iterate into ``current + inertia * (current - self)``.

        Returns the root mean square and the largest size of ``current - self`` within the frame.
        """
        if any(loan() is not None for loan in self._loans):
            self.image = self.image.copy()
        self._loans.clear()
        frame, height = np.array(self.fit.frame), self.image.shape[1]
        if self._blurred is not None:
            over_rows(_extrapolate, self._blurred, current.predicted, inertia, 0 * frame, height)
        parts = over_rows(_extrapolate, self.image, current.image, inertia, frame, height)
        squares, peaks = zip(*parts, strict=True)
        return (sum(squares) / self.image.size) ** 0.5, max(peaks)


@kernel
def _extrapolate(
    previous: np.ndarray,
    current: np.ndarray,
    inertia: float,
    frame: np.ndarray,
    height: int,
    start: int,
    stop: int,
) -> tuple[float, float]:
    top, bottom, left, right = frame
    # Sums and maxima are kept column by column, which vectorises.
    squares, peaks = np.zeros((2, previous.shape[1]), previous.dtype)
    for row in range(start, stop):
        counted = previous.dtype.type(top <= row % height < bottom)
        for j in range(previous.shape[1]):
            change = current[row, j] - previous[row, j]
            previous[row, j] = current[row, j] + inertia * change
            squares[j] += counted * change * change
            peaks[j] = max(peaks[j], counted * abs(change))
    total, peak = 0.0, 0.0
    for j in range(left, right):
        total, peak = total + squares[j], max(peak, peaks[j])
    return total, peak
