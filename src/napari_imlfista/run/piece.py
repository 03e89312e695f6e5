"""One picture or volume under a plan: its data term, and the result that a minimiser gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..auto.cube import lone_shares
from ..auto.plan import Plan
from ..data.basis import Basis
from ..data.cache import Cache
from ..data.grid import by_channel
from ..estimation.finishing.band_means import band_sums, keep_totals
from ..estimation.finishing.flux import with_lost_light
from ..estimation.finishing.lines import give_back_bands, give_back_lines
from ..estimation.finishing.polish import polished
from ..estimation.finishing.rare import Residual, add_rare_spectra
from ..estimation.finishing.residual import give_back
from ..estimation.finishing.review import review
from ..estimation.flaws.artifacts import without_defects
from ..estimation.flaws.defects import Defects, Removal
from ..estimation.flaws.spikes import rules_out_spikes
from ..estimation.spectra.basis import MANY_BANDS
from ..model.camera import Poisson
from ..model.data_term import DataTerm
from ..model.scene import Bounds, Scene, scaled_bounds
from ..model.subspace import Subspace
from ..regularizers import Roughness
from ..transfer import Transfer
from .levels import LevelView

#: In a subspace, what `without_defects` takes.
Spectra = tuple[Basis, Removal, Poisson | None] | None
#: A result in the user's units and axes, its `band_sums`, and the notes of its `review`.
Finished = tuple[np.ndarray, np.ndarray, list[str]]

_NOTABLE_LOSS = 0.02


@dataclass(frozen=True, eq=False)
class Piece:
    """A piece of an image, as the solver takes it.

    Attributes
    ----------
    scene : The piece alone, without its defects.
    frame : The piece as it was observed, in the user's axis order.
    bounds : Those of the unknowns. In a subspace they are part of the fidelity.
    """

    scene: Scene
    frame: Scene
    ranges: np.ndarray
    fidelity: DataTerm
    bounds: np.ndarray | None
    subspace: Subspace | None
    defects: Defects | None

    def view(self, transfers: Sequence[Transfer] = ()) -> LevelView:
        roots = not self.fidelity.parametrization.is_linear
        return LevelView(self.frame, self.ranges, transfers, self.subspace, roots=roots)

    def finished(self, unknowns: np.ndarray, plan: Plan) -> Finished:
        """The result that a minimiser gives."""
        fidelity, image = self.fidelity, self.fidelity.picture(unknowns)
        if plan.polish is not None:
            image = polished(image, fidelity, plan.polish / self.ranges)
        if plan.keep_flux and self.scene.noise.has_photons and _takes_light(plan):
            image = with_lost_light(image.copy() if image is unknowns else image, fidelity)
        if self.subspace is not None:
            image = self.subspace.expand(image)
        if plan.give_back and image is unknowns:
            image = image.copy()
        image, sums = self.held_against_data(image, plan)
        picture = self.in_units(image, plan)
        restored = self.frame.layout.to_picture(picture)
        return picture, sums, review(self.scene, restored, is_hazy=fidelity.operator.is_hazy)

    def in_units(self, image: np.ndarray, plan: Plan) -> np.ndarray:
        """Of a picture of the bands: the user's units and axes."""
        return LevelView(self.frame, self.ranges, []).image(image, plan.bounds)

    def held_against_data(self, image: np.ndarray, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        """A picture of the bands, changed in place, and its `band_sums`."""
        if plan.subspace is not None and plan.subspace.bands >= MANY_BANDS:
            self._finish_cube(image, plan.subspace, plan)
        elif plan.give_back:
            self.give_back(image, plan)
        sums = band_sums(self.scene, self._predicted(image), self.ranges)
        if self.defects is not None:
            self.defects.doubts.put_back(self.scene.crop(image), self.ranges)
        return image, sums

    def give_back(self, image: np.ndarray, plan: Plan, frames: Sequence[np.ndarray] = ()) -> None:
        """In a film, the ``frames`` are those beside it."""
        # Under a denoiser the scene has no camera. A volume always has its own channel's.
        noise = self.scene.noise if self.scene.noise.has_photons else plan.noise
        growth = partial(noise.growth, ranges=self.ranges)
        is_plain = self.subspace is None and self.fidelity.parametrization.is_linear
        fidelity = self.fidelity if is_plain else self.scene.data_term(self.ranges)
        give_back(image, fidelity, growth, frames=frames)
        if (camera := self.scene.noise.camera) is not None:
            np.maximum(image, by_channel(camera.offset / self.ranges, image), out=image)

    def _finish_cube(self, image: np.ndarray, basis: Basis, plan: Plan) -> None:
        def by_band(values: Any) -> np.ndarray:
            return np.asarray(values / self.ranges, image.dtype)[:, None, None]

        camera, fidelity = plan.noise.camera, self.scene.data_term(self.ranges)
        # A lone photon is far from the mean of a dark band, and still no target.
        noise = np.maximum(basis.noise, camera.gain if camera else 0)
        residual = Residual.of(image, fidelity, noise / self.ranges)
        add_rare_spectra(image, residual, fidelity.operator.psfs)
        if plan.give_back:
            # Among cosmic rays, a point is what is left of one.
            has_rays = self.defects is not None and self.defects.impulses.size > 0
            has_points = not (has_rays or rules_out_spikes(self.scene.psfs))
            give_back_bands(image, residual, lone_shares(plan))
            photons = (by_band(camera.gain), by_band(camera.dark_level)) if camera else None
            give_back_lines(image, residual, photons, has_points=has_points)
        if camera is not None:
            np.maximum(image, dark := by_band(camera.offset), out=image)
            if plan.keep_flux:
                keep_totals(image, self.scene, self._predicted(image), self.ranges, dark)

    def _predicted(self, image: np.ndarray) -> np.ndarray:
        is_own = self.subspace is None
        operator = self.fidelity.operator if is_own else self.scene.forward(self.ranges)
        return self.scene.crop(operator(image))


def _takes_light(plan: Plan) -> bool:
    """The roughness takes at most about its weight, as a share, from faint and bright alike."""
    weight = plan.weight * (1 if plan.weight_factors is None else plan.weight_factors.max())
    return not isinstance(plan.regularizer, Roughness) or weight > _NOTABLE_LOSS


def build_piece(
    plan: Plan, scene: Scene, index: tuple[int, ...], own: Cache, shared: Cache
) -> Piece:
    """The weight and the solver have no part in it, so ``own`` keeps it when those change."""
    inputs = (plan.spacing, plan.data_range, plan.bounds, plan.regularizer.takes_roots)
    return own(_piece, scene, index, *inputs, spectra_of(plan), cache=shared)


def spectra_of(plan: Plan) -> Spectra:
    return (plan.subspace, plan.defects, plan.noise.camera) if plan.subspace else None


def _piece(
    whole: Scene,
    index: tuple[int, ...],
    spacing: tuple[float, ...] | None,
    ranges: np.ndarray,
    bounds: Bounds,
    roots: bool,
    spectra: Spectra,
    *,
    cache: Cache,
) -> Piece:
    frame, ranges = whole.piece(index, spacing), ranges[whole.layout.bands_of(index)]
    limits = scaled_bounds(bounds, ranges)
    if spectra is None:
        return Piece(frame, frame, ranges, frame.data_term(ranges, roots=roots), limits, None, None)
    scene, defects = cache(without_defects, whole, index, *spectra)
    subspace = Subspace.of(spectra[0], ranges)
    fidelity = subspace.term(scene.data_term(ranges), limits)
    return Piece(scene, frame, ranges, fidelity, None, subspace, defects)
