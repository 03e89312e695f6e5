"""Showing the solver's levels as the user sees the source: registered, and in its units."""

from collections.abc import Sequence

import numpy as np

from ..kernels import buffers
from ..kernels.kronecker import Kronecker
from ..kernels.mixing import mix
from ..likelihoods.scene import Bounds, Scene
from ..likelihoods.subspace import Subspace
from ..transfer import Transfer
from ..transfer.spatial import linear_interpolation


class LevelView:
    """One level's place in the source. ``transfers`` lead from the finest level down to it."""

    def __init__(
        self,
        scene: Scene,
        ranges: np.ndarray,
        transfers: Sequence[Transfer],
        subspace: Subspace | None = None,
    ) -> None:
        self.scene, self._subspace = scene, subspace
        self.bands = np.arange(scene.layout.bands)
        self._factors, self._offsets = np.ones(2, int), np.zeros(2)
        for transfer in transfers:
            if transfer.in_bands:
                self.bands, ranges = transfer.groups[self.bands], transfer.merge(ranges)
            self._offsets += self._factors * [transfer.down.offset, transfer.across.offset]
            self._factors *= [transfer.down.factor, transfer.across.factor]
        self._ranges = ranges.astype(scene.dtype)[:, None, None]
        self._plane = -(-np.array(scene.layout.plane) // self._factors)
        rows, columns = (scene.layout.plane / self._plane).tolist()
        self.scale: tuple[float, float] = (rows, columns)

    def image(
        self, picture: np.ndarray, bounds: Bounds = None, *, is_move: bool = False
    ) -> np.ndarray:
        """A new array, in the source's axis order."""
        picture = self.scene.crop(picture) if self._factors.max() == 1 else self._register(picture)
        if (subspace := self._subspace) is not None:
            picture = mix(subspace.matrix, picture) if is_move else subspace.expand(picture)
        shape = self.scene.layout.from_picture(picture).shape
        image = buffers.empty(shape, picture.dtype)
        with np.errstate(over="ignore"):
            np.multiply(picture, self._ranges, out=self.scene.layout.to_picture(image))
        # Scaling back can round a value on a bound to just beyond it.
        return image if bounds is None else np.clip(image, *bounds, out=image)

    def _register(self, picture: np.ndarray) -> np.ndarray:
        """Resample so that the pixels tile the source's frame, whatever the filters' lag."""
        matrices = []
        for axis, (margin, _) in enumerate(self.scene.margins):
            centres = (np.arange(self._plane[axis]) + 0.5) * self.scale[axis] - 0.5 + margin
            positions = (centres - self._offsets[axis]) / self._factors[axis]
            matrices.append(linear_interpolation(positions, picture.shape[axis + 1]))
        return Kronecker(matrices[0], matrices[1], picture.dtype)(picture)
