"""From a run's steps to arrays with the source's axes, ready for layers. No Qt."""

import numpy as np

from ...data.records import Step
from .job import LayerJob
from .trace import Frame, image_of


class Pictures:
    """The newest picture of each level. In a stack, planes are filled in as their turn comes."""

    def __init__(self, job: LayerJob) -> None:
        self._job = job
        self._layout = job.observation.layout
        self._shown: dict[int, Step] = {}
        self.arrays: dict[int, np.ndarray] = {}
        self.scales: dict[int, tuple[float, ...]] = {}

    def update(self, frame: Frame) -> set[int]:
        """Take in a frame, and return the levels that it changed.

        Level 0 has the source's shape: until the first fine step, it is a coarse level enlarged.
        """
        changed = set()
        if not frame.step.index:
            # Going back to a moment at which these levels had not begun.
            for level in self._shown.keys() - frame.levels.keys() - {0}:
                del self._shown[level]
                self.arrays[level] = np.zeros_like(self.arrays[level])
                changed.add(level)
        for level, step in (frame.levels | {0: frame.finest}).items():
            if self._shown.get(level) is not step:
                self._shown[level] = step
                self.scales[level] = step.scale if level else (1, 1)
                self._store(level, step.index, self._picture(step, enlarge=level == 0))
                changed.add(level)
        return changed

    def finish(self, frame: Frame, restored: np.ndarray) -> None:
        """Use the finished image for the last frame, which saves building it again."""
        self._shown[0], self.arrays[0], self.scales[0] = frame.finest, restored, (1, 1)

    def _picture(self, step: Step, *, enlarge: bool) -> np.ndarray:
        picture = image_of(step)
        if step.level == 0:
            return picture
        axes = list(range(picture.ndim))
        if self._layout.channel_axis is not None and not self._layout.is_volume:
            band_axis = axes.pop(max(self._layout.channel_axis - len(self._layout.stack), 0))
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
        if level not in self.arrays and level == 0:
            self.arrays[0] = np.array(self._job.image, dtype=picture.dtype)
        elif level not in self.arrays:
            sides = iter(picture.shape)
            shape = [
                next(sides) if isinstance(part, slice) else size
                for part, size in zip(key, self._layout.shape, strict=True)
            ]
            self.arrays[level] = np.zeros(shape, picture.dtype)
        self.arrays[level][key] = picture
