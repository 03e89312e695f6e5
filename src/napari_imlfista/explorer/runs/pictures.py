"""From a run's steps to arrays with the result's axes, ready for layers."""

from collections.abc import Collection

import numpy as np

from ...data.records import Step
from ...recipe.job import Job
from .trace import Frame, image_of


class Pictures:
    """The newest picture of each level. In a stack, planes are filled in as they are reached.

    What has not been reached shows the observed image, or the picture of the run ``before``.
    """

    def __init__(self, job: Job, before: "Pictures | None" = None) -> None:
        self._job, self._layout = job, job.result_layout
        self._shown: dict[int, Step] = {}
        self.arrays: dict[int, np.ndarray] = {}
        self.scales: dict[int, tuple[float, ...]] = {}
        self._finished: np.ndarray | None = None
        if before is not None and before._layout == self._layout:
            self.arrays, self.scales = dict(before.arrays), dict(before.scales)
            self._finished = before._finished

    def update(self, frame: Frame) -> set[int]:
        """Take in a frame, and return the levels that it changed.

        Level 0 has the result's shape: until the first fine step, it is a coarse level enlarged.
        """
        changed = set()
        if not frame.step.index:
            # Going back to a moment at which these levels had not begun.
            for level in self._shown.keys() - frame.levels.keys() - {0}:
                del self._shown[level]
                self.arrays[level] = self._unreached(self.arrays[level].shape, self.arrays[level])
                changed.add(level)
        for level, step in (frame.levels | {0: frame.finest}).items():
            if self._shown.get(level) is not step:
                self._shown[level] = step
                self.scales[level] = step.scale if level else (1, 1)
                self._store(level, step.index, self._picture(step, enlarge=level == 0))
                changed.add(level)
        return changed

    def keep_only(self, levels: Collection[int]) -> None:
        """Forget the other coarse levels, which a run before had."""
        self.arrays = {k: picture for k, picture in self.arrays.items() if not k or k in levels}

    def finish(self, last: Frame | None, restored: np.ndarray) -> None:
        """Use the finished image for the last frame, which saves building it again."""
        self.arrays[0], self.scales[0], self._finished = restored, (1, 1), restored
        if last is not None:
            self._shown[0] = last.finest

    def _picture(self, step: Step, *, enlarge: bool) -> np.ndarray:
        picture = image_of(step)
        if step.level == 0:
            return picture
        axes = list(range(picture.ndim))
        if picture.ndim > len(self._layout.extent):
            band_axis = axes.pop(max((self._layout.channel_axis or 0) - len(self._layout.stack), 0))
            # Merged bands are repeated, so that the viewer's slider means the same at each level.
            if picture.shape[band_axis] != len(step.bands):
                picture = picture.take(step.bands, band_axis)
        if enlarge:
            for axis, size in reversed(list(zip(axes, self._layout.extent, strict=True))):
                picture = picture.take(np.arange(size) * picture.shape[axis] // size, axis)
        return picture

    def _store(self, level: int, index: tuple[int, ...], picture: np.ndarray) -> None:
        if not index:
            self.arrays[level] = picture
            return
        key = self._layout.key(index)
        sides = iter(picture.shape)
        shape = tuple(
            next(sides) if isinstance(part, slice) else size
            for part, size in zip(key, self._layout.shape, strict=True)
        )
        if level not in self.arrays or self.arrays[level].shape != shape:
            self.arrays[level] = self._unreached(shape, picture)
        elif self.arrays[level] is self._finished:
            self.arrays[level], self._finished = self.arrays[level].copy(), None
        self.arrays[level][key] = picture

    def _unreached(self, shape: tuple[int, ...], like: np.ndarray) -> np.ndarray:
        sides = zip(shape, self._layout.shape, strict=True)
        nearest = np.ix_(*((2 * np.arange(side) + 1) * full // (2 * side) for side, full in sides))
        return np.asarray(self._job.shown.values)[nearest].astype(like.dtype, copy=False)
