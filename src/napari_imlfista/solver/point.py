"""An iterate's buffers."""

import weakref

from ..kernels import buffers
from ..kernels.parallel import Array, kernel, over_rows
from ..model.data_term import DataTerm


class Point:
    """An image x together with Hx, so that an iteration blurs only once each way."""

    def __init__(self, fit: DataTerm, image: Array, predicted: Array | None = None) -> None:
        self.fit, self.image = fit, image
        predicted = fit.predict(image) if predicted is None else predicted
        self._blurred = None if predicted is image else predicted
        self._loans: list[weakref.ref[Array]] = []

    @property
    def predicted(self) -> Array:
        return self.image if self._blurred is None else self._blurred

    def copy(self) -> "Point":
        blurred = None if self._blurred is None else buffers.copy(self._blurred)
        return Point(self.fit, buffers.copy(self.image), blurred)

    def refresh(self) -> None:
        """Bring Hx up to date after a change of the image."""
        self.fit.predict(self.image, self._blurred)

    def lend(self) -> Array:
        """A view that nothing will overwrite. It costs a copy only if it is kept for long."""
        view = self.image.view()
        self._loans.append(weakref.ref(view))
        return view

    def spare(self) -> Array:
        """Somewhere to put the gradient. It is where Hx is, if that will do."""
        blur = self.fit.operator.blur
        is_free = self._blurred is not None and (blur is None or blur.works_in_place)
        return self.predicted if is_free else buffers.empty_like(self.image)

    def hand_over(self, spare: Array) -> None:
        """Let the caller keep what `spare` gave."""
        if spare is self._blurred:
            self._blurred = buffers.empty_like(spare)

    def move_to(self, spare: Array) -> None:
        """Take what `spare` gave for the image, with no copy. Hx is left out of date."""
        if spare is self._blurred:
            self._blurred = self.image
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
        if self._blurred is not None:
            over_rows(_extrapolate, self._blurred, current.predicted, inertia)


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
