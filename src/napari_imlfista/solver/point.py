"""An iterate's buffers."""

import weakref

from ..kernels import buffers
from ..kernels.parallel import Array, kernel, over_rows
from ..model.data_term import DataTerm


class Point:
    """An image x together with Ax, so that an iteration applies A only once each way."""

    def __init__(self, fidelity: DataTerm, image: Array, predicted: Array | None = None) -> None:
        self.fidelity, self.image = fidelity, image
        predicted = fidelity.predict(image) if predicted is None else predicted
        self._predicted = None if predicted is image else predicted
        self._loans: list[weakref.ref[Array]] = []

    @property
    def predicted(self) -> Array:
        return self.image if self._predicted is None else self._predicted

    def copy(self) -> "Point":
        predicted = None if self._predicted is None else buffers.copy(self._predicted)
        return Point(self.fidelity, buffers.copy(self.image), predicted)

    def refresh(self) -> None:
        """Bring Ax up to date after a change of the image."""
        self.fidelity.predict(self.image, self._predicted)

    def lend(self) -> Array:
        """A view that nothing will overwrite. It costs a copy only if it is kept for long."""
        view = self.image.view()
        self._loans.append(weakref.ref(view))
        return view

    def spare(self) -> Array:
        """Somewhere to put the gradient. It is where Ax is, if that will do."""
        is_free = self._predicted is not None and self.fidelity.operator.works_in_place
        return self.predicted if is_free else buffers.empty_like(self.image)

    def hand_over(self, spare: Array) -> None:
        """Let the caller keep what `spare` gave."""
        if spare is self._predicted:
            self._predicted = buffers.empty_like(spare)

    def move_to(self, spare: Array) -> None:
        """Take what `spare` gave for the image, with no copy. Ax is left out of date."""
        if spare is self._predicted:
            self._predicted = self.image
        self.image = spare

    def reclaim(self) -> None:
        """Make the image safe to write to."""
        if any(loan() is not None for loan in self._loans):
            self.image = buffers.copy(self.image)
        self._loans.clear()

    def lead(self, previous: Array, inertia: float, bounds: Array) -> None:
        """Go on past this iterate, short of the bounds, and leave the iterate in ``previous``."""
        over_rows(_lead, self.image, previous, inertia, bounds)

    def extrapolate(self, current: "Point", inertia: float) -> None:
        """Turn this previous iterate into ``current + inertia * (current - self)``."""
        self.reclaim()
        over_rows(_extrapolate, self.image, current.image, inertia)
        if self._predicted is not None:
            over_rows(_extrapolate, self._predicted, current.predicted, inertia)


@kernel
def _extrapolate(previous: Array, current: Array, inertia: float, start: int, stop: int) -> None:
    for row in range(start, stop):
        for j in range(previous.shape[1]):
            previous[row, j] = current[row, j] + inertia * (current[row, j] - previous[row, j])


@kernel
def _lead(
    image: Array, previous: Array, inertia: float, bounds: Array, start: int, stop: int
) -> None:
    half = image.dtype.type(0.5)
    for row in range(start, stop):
        low, high = bounds[row * len(bounds) // len(image)]
        for j in range(image.shape[1]):
            x = image[row, j]
            # Light that is thrown down to nothing is slow to come back.
            move = min(max(inertia * (x - previous[row, j]), half * (low - x)), high - x)
            image[row, j], previous[row, j] = x + move, x
