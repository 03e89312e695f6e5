"""Showing the solver's levels as the user sees the source: registered, and in its units."""

from collections.abc import Sequence

import numpy as np

from ..data.grid import by_channel
from ..kernels import buffers
from ..kernels.mixing import mix
from ..model.scene import Bounds, Scene
from ..model.subspace import Subspace
from ..transfer import Transfer
from ..transfer.pair import Separable
from ..transfer.spatial import linear_interpolation


class LevelView:
    """One level's place in the source. ``transfers`` lead from the finest level down to it."""

    def __init__(
        self,
        scene: Scene,
        ranges: np.ndarray,
        transfers: Sequence[Transfer],
        subspace: Subspace | None = None,
        *,
        roots: bool = False,
    ) -> None:
        self.scene, self._subspace = scene, subspace
        self.bands, axes = np.arange(scene.bands), len(scene.extent)
        self._factors, self._offsets = np.ones(axes, int), np.zeros(axes)
        dark = scene.noise.camera.offset / ranges if roots and scene.noise.camera else 0 * ranges
        for transfer in transfers:
            if transfer.in_bands:
                self.bands = transfer.groups[self.bands]
                ranges, dark = transfer.merge(ranges), transfer.merge(dark)
            self._offsets += self._factors * [axis.offset for axis in transfer.axes]
            self._factors *= transfer.factors
        self._ranges = by_channel(ranges.astype(scene.dtype), scene.grid)
        self._dark = by_channel(dark.astype(scene.dtype), scene.grid) if roots else None
        self._extent = -(-np.array(scene.extent) // self._factors)
        self.scale: tuple[float, ...] = tuple((scene.extent / self._extent).tolist())

    def image(self, unknowns: np.ndarray, bounds: Bounds = None) -> np.ndarray:
        """A new array, in the source's axis order."""
        picture = self._registered(unknowns)
        if self._subspace is not None:
            picture = self._subspace.expand(picture)
        elif self._dark is not None:
            picture = np.square(picture)
            picture += self._dark
        image = self._in_units(picture)
        # Scaling back can round a value on a bound to just beyond it.
        return image if bounds in (None, (None, None)) else np.clip(image, *bounds, out=image)

    def change(self, move: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        """What a move of the unknowns does to the `image`."""
        picture = self._registered(move if self._dark is None else 2 * unknowns * move)
        subspace = self._subspace
        return self._in_units(picture if subspace is None else mix(subspace.matrix, picture))

    def _in_units(self, picture: np.ndarray) -> np.ndarray:
        image = buffers.empty(self.scene.layout.from_picture(picture).shape, picture.dtype)
        with np.errstate(over="ignore"):
            np.multiply(picture, self._ranges, out=self.scene.layout.to_picture(image))
        return image

    def _registered(self, picture: np.ndarray) -> np.ndarray:
        """Resample so that the pixels tile the source's frame, whatever the filters' lag."""
        if self._factors.max() == 1:
            return self.scene.crop(picture)
        matrices = []
        for axis, (margin, _) in enumerate(self.scene.margins, -len(self.scale)):
            centres = (np.arange(self._extent[axis]) + 0.5) * self.scale[axis] - 0.5 + margin
            positions = (centres - self._offsets[axis]) / self._factors[axis]
            matrices.append(linear_interpolation(positions, picture.shape[axis]))
        return Separable(matrices, picture.dtype)(picture)
