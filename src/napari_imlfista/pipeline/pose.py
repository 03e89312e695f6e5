"""The stage that turns one picture or volume, under a finished recipe, into a data term."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.basis import Basis
from ..data.inputs import per_band
from ..estimation.finishing.band_means import band_sums, keep_totals
from ..estimation.finishing.flux import with_lost_light
from ..estimation.finishing.polish import polished
from ..estimation.finishing.rare import add_rare_spectra
from ..estimation.flaws.defects import Defects
from ..estimation.spectra.basis import MANY_BANDS
from ..model.data_term import DataTerm
from ..model.noise import Poisson
from ..model.scene import Bounds, Scene, scaled_bounds
from ..model.subspace import Subspace
from ..regularizers import Roughness
from ..transfer import Transfer
from .job import stated_flaw
from .levels import LevelView
from .recipe import Recipe, camera_of
from .stages.basis import mended

_NOTABLE_LOSS = 0.02


@dataclass(frozen=True, eq=False)
class Posed:
    """A piece of an image, as the solver takes it.

    Attributes
    ----------
    scene : The piece alone, without its defects.
    frame : The piece as it was observed, in the user's axis order.
    bounds : Those of the unknowns. In a subspace they are part of the term.
    """

    scene: Scene
    frame: Scene
    ranges: np.ndarray
    fit: DataTerm
    bounds: np.ndarray | None
    subspace: Subspace | None
    defects: Defects | None

    def view(self, transfers: Sequence[Transfer] = ()) -> LevelView:
        roots = not self.fit.parametrization.is_linear
        return LevelView(self.frame, self.ranges, transfers, self.subspace, roots=roots)

    def finished(self, unknowns: np.ndarray, recipe: Recipe) -> tuple[np.ndarray, np.ndarray]:
        """The result that a minimiser gives, in the user's units and axes; and its `band_sums`."""
        fit, image = self.fit, self.fit.picture(unknowns)
        if (noise := stated_flaw(recipe.polish)) is not None:
            image = polished(image, fit, noise / self.ranges)
        if recipe.keep_flux and self.scene.camera is not None and _takes_light(recipe):
            image = with_lost_light(image.copy() if image is unknowns else image, fit)
        if self.subspace is not None:
            image = self._as_cube(self.subspace.expand(image), recipe)
        sums = band_sums(self.scene, self.scene.crop(self._blurred(image)), self.ranges)
        return LevelView(self.frame, self.ranges, []).image(image, recipe.bounds), sums

    def _as_cube(self, image: np.ndarray, recipe: Recipe) -> np.ndarray:
        if len(image) < MANY_BANDS:
            return image
        camera = camera_of(recipe)
        # A lone photon is far from the mean of a dark band, and still no target.
        noise = np.maximum(recipe.subspace.noise, camera.gain if camera else 0)
        add_rare_spectra(image, self.scene.data_term(self.ranges), noise / self.ranges)
        if camera is not None:
            dark = (camera.offset / self.ranges).astype(image.dtype)[:, None, None]
            np.maximum(image, dark, out=image)
            if recipe.keep_flux:
                keep_totals(
                    image, self.scene, self.scene.crop(self._blurred(image)), self.ranges, dark
                )
        return image

    def _blurred(self, image: np.ndarray) -> np.ndarray:
        return (self.fit.operator if self.subspace is None else self.scene.operator())(image)


def _takes_light(recipe: Recipe) -> bool:
    """The roughness takes at most about its weight, as a share, from faint and bright alike."""
    weight = float(recipe.weight) * np.max(recipe.weight_factors or 1)
    return not isinstance(recipe.regularizer, Roughness) or weight > _NOTABLE_LOSS


def pose_inputs(scene: Scene, index: tuple[int, ...], recipe: Recipe) -> tuple[Any, ...]:
    """The arguments of `pose`. They leave out the weight and the solver."""
    ranges, roots = per_band(recipe.data_range, scene.bands), recipe.regularizer.takes_roots
    basis, has_defects = recipe.subspace or None, bool(recipe.defects)
    camera = camera_of(recipe)
    return scene, index, recipe.spacing, ranges, recipe.bounds, basis, has_defects, camera, roots


def pose(
    whole: Scene,
    index: tuple[int, ...],
    spacing: tuple[float, ...] | None,
    ranges: np.ndarray,
    bounds: Bounds,
    basis: Basis | None,
    has_defects: bool,
    camera: Poisson | None,
    roots: bool,
) -> Posed:
    scene = frame = whole.piece(index, spacing)
    ranges, defects, subspace = ranges[whole.layout.bands_of(index)], None, None
    if basis is not None:
        scene, defects = mended(frame.picture(()), basis, has_defects, camera)
    fit, limits = scene.data_term(ranges, roots=roots), scaled_bounds(bounds, ranges)
    if basis is not None:
        subspace = Subspace.of(basis, ranges)
        fit, limits = subspace.term(fit, limits), None
    return Posed(scene, frame, ranges, fit, limits, subspace, defects)
