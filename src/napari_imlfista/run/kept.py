"""What a result has, whatever the solver made of it: its blanks, fillers, and no negative value."""

from dataclasses import dataclass

import numpy as np

from ..auto.plan import Plan
from ..data.axes import Layout
from ..data.observation import Observation
from ..estimation.gaps import between_neighbours


@dataclass(frozen=True, eq=False)
class Kept:
    """Of one piece, in the user's axes and units: the ``values`` that come back ``where``."""

    values: np.ndarray
    where: np.ndarray | None
    non_negative: bool

    @classmethod
    def of(cls, plan: Plan, seen: Observation, index: tuple[int, ...]) -> "Kept":
        layout, key = seen.layout, seen.layout.key(index)
        values = layout.from_planes(seen.planes)[key]
        where = None if seen.blanks is None else layout.from_planes(seen.blanks)[key]
        if plan.give_back and (constant := _constant_bands(values, layout.of_piece)).any():
            if seen.unknown is not None:
                constant = constant & ~layout.from_planes(seen.unknown)[key]
            where = constant if where is None else where | constant
        # A subspace knows better, and the roots' penalties are not least for every constant.
        knows_better = plan.subspace or plan.pairing or plan.regularizer.takes_roots
        if seen.unknown is not None and not knows_better:
            values, where = _with_fillers(plan, seen, index, values, where)
        if where is not None and plan.operator:
            both = np.broadcast_arrays(values, where)
            values, where = (plan.operator.enlarged(one, layout.of_piece) for one in both)
        return cls(values, where, plan.non_negative)

    def into(self, image: np.ndarray) -> np.ndarray:
        """In place. A coarse level's picture has no place for the blanks."""
        if self.non_negative:
            np.maximum(image, 0, out=image)
        if self.where is not None and image.shape == self.values.shape:
            np.copyto(image, self.values, "unsafe", self.where)
        return image


def _with_fillers(
    plan: Plan,
    seen: Observation,
    index: tuple[int, ...],
    values: np.ndarray,
    where: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Any constant would do for a band with no value, so it lies between its neighbours' means."""
    layout = seen.layout.of_piece
    if seen.unknown is None or layout.bands == 1:
        return values, where
    unknown = seen.unknown[index]
    is_empty = unknown.all(axis=(1, 2))
    if is_empty.all() or not is_empty.any():
        return values, where
    sums = seen.planes[index].sum(axis=(1, 2), dtype=float, where=~unknown)
    fillers = between_neighbours(sums, np.count_nonzero(~unknown, axis=(1, 2)))
    if plan.bounds is not None:
        fillers = np.clip(fillers, *plan.bounds)
    empty, levels = (layout.from_planes(one[:, None, None]) for one in (is_empty, fillers))
    empty = empty if where is None else empty & ~where
    values = np.where(empty, levels.astype(seen.dtype), values)
    return values, empty if where is None else empty | where


def _constant_bands(values: np.ndarray, layout: Layout) -> np.ndarray:
    """With the piece's axes. They have no noise to remove."""
    space = tuple(axis for axis in range(values.ndim) if axis != layout.channel_axis)
    some = values[tuple(slice(None, None, 7 if n in space else 1) for n in range(values.ndim))]
    for part in (some, values):
        constant = part.min(space, keepdims=True) == part.max(space, keepdims=True)
        if not constant.any():
            break
    return np.asarray(constant)
