"""The stage that turns one picture or volume, under a finished recipe, into a data term."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..auto.plan import Plan
from ..data.basis import Basis
from ..data.cache import Cache
from ..estimation.finishing.band_means import band_sums, keep_totals
from ..estimation.finishing.flux import with_lost_light
from ..estimation.finishing.polish import polished
from ..estimation.finishing.rare import add_rare_spectra
from ..estimation.flaws.artifacts import without_defects
from ..estimation.flaws.defects import Defects
from ..estimation.spectra.basis import MANY_BANDS
from ..model.data_term import DataTerm
from ..model.noise import Poisson
from ..model.scene import Bounds, Scene, scaled_bounds
from ..model.subspace import Subspace
from ..model.volume_scene import VolumeScene
from ..pipeline.levels import LevelView
from ..regularizers import Roughness
from ..transfer import Transfer

_NOTABLE_LOSS = 0.02


@dataclass(frozen=True, eq=False)
class Posed:
    """A piece of an image, as the solver takes it.

    Attributes
    ----------
    scene : The piece alone, without its defects.
    frame : The scene that has the user's axis order.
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
        roots = not self.fit.unknowns.is_linear
        return LevelView(self.frame, self.ranges, transfers, self.subspace, roots=roots)

    def finished(self, unknowns: np.ndarray, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        """The result that a minimiser gives, in the user's units and axes; and its `band_sums`."""
        fit, image = self.fit, self.fit.picture(unknowns)
        if (noise := plan.polish) is not None:
            image = polished(image, fit, noise / self.ranges)
        if plan.keep_flux and self.scene.camera is not None and _takes_light(plan):
            image = with_lost_light(image.copy() if image is unknowns else image, fit)
        if self.subspace is not None:
            image = self._as_cube(self.subspace.expand(image), plan)
        sums = band_sums(self.scene, self.scene.crop(self._blurred(image)), self.ranges)
        return LevelView(self.frame, self.ranges, []).image(image, plan.bounds), sums

    def _as_cube(self, image: np.ndarray, plan: Plan) -> np.ndarray:
        if len(image) < MANY_BANDS:
            return image
        camera = plan.noise.camera
        # A lone photon is far from the mean of a dark band, and still no target.
        noise = np.maximum(plan.subspace.noise, camera.gain if camera else 0)
        add_rare_spectra(image, self.scene.fit((), self.ranges), noise / self.ranges)
        if camera is not None:
            dark = (camera.offset / self.ranges).astype(image.dtype)[:, None, None]
            np.maximum(image, dark, out=image)
            if plan.keep_flux:
                keep_totals(
                    image, self.scene, self.scene.crop(self._blurred(image)), self.ranges, dark
                )
        return image

    def _blurred(self, image: np.ndarray) -> np.ndarray:
        blur = self.fit.operator.blur
        if self.subspace is not None and self.scene.psfs:
            blur = self.scene.blur(image.shape[1:])
        return image if blur is None else blur.apply(image, np.empty_like(image))


def _takes_light(plan: Plan) -> bool:
    """The roughness takes at most about its weight, as a share, from faint and bright alike."""
    weight = float(plan.weight) * (1 if plan.weight_factors is None else plan.weight_factors.max())
    return not isinstance(plan.regularizer, Roughness) or weight > _NOTABLE_LOSS


def build_piece(
    plan: Plan, scene: Scene, index: tuple[int, ...], own: Cache, shared: Cache
) -> Posed:
    """The weight and the solver have no part in it, so ``own`` keeps it when those change."""
    ranges, roots = plan.data_range, plan.regularizer.takes_roots
    inputs = (plan.spacing, ranges, plan.bounds, plan.subspace, plan.defects, plan.noise.camera)
    return own(pose, scene, index, *inputs, roots, cache=shared)


def pose(
    frame: Scene,
    index: tuple[int, ...],
    spacing: tuple[float, ...] | None,
    ranges: np.ndarray,
    bounds: Bounds,
    basis: Basis | None,
    has_defects: bool,
    camera: Poisson | None,
    roots: bool,
    *,
    cache: Cache,
) -> Posed:
    scene, defects, subspace = frame, None, None
    if frame.layout.is_volume:
        ranges = ranges[[frame.layout.band_of(index)]]
        scene = frame = VolumeScene.of(frame, index, spacing)
    elif basis is None:
        scene = frame.picture(index)
    else:
        scene, defects = cache(without_defects, frame, index, basis, has_defects, camera)
    fit, limits = scene.fit((), ranges, roots=roots), scaled_bounds(bounds, ranges)
    if basis is not None:
        subspace = Subspace.of(basis, ranges)
        fit, limits = subspace.term(fit, limits), None
    return Posed(scene, frame, ranges, fit, limits, subspace, defects)
