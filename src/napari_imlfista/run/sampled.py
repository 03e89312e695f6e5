"""A piece whose result lies on another grid than its measurements."""

from dataclasses import dataclass, replace

import numpy as np

from ..auto.plan import Plan
from ..data.cache import Cache
from ..data.grid import by_channel
from ..data.observation import Observation
from ..estimation.finishing.review import review
from ..estimation.flaws.artifacts import Cleaned, without_defects
from ..model.scene import Bounds, Scene, scaled_bounds
from ..model.subspace import Subspace
from ..operators.base import Operator, Sampled
from ..operators.geometry import geometry_of
from ..operators.sampling.base import Sampling
from ..operators.sampling.bayer import Bayer, corners_apart, corners_joined
from ..operators.sampling.zoom import Zoom
from .piece import Finished, Piece, Spectra, spectra_of


@dataclass(frozen=True, eq=False)
class SampledPiece(Piece):
    """Its `frame` has the result's grid and no values, and its `scene` the measured grid.

    Attributes
    ----------
    measurements : The scene with the margins that the ``forward`` map of its bands gives.
    """

    measurements: Scene
    forward: Operator

    def finished(self, unknowns: np.ndarray, plan: Plan) -> Finished:
        """What the measurements show beyond doubt is given back there, and then spread."""
        image = self.fidelity.picture(unknowns)
        image = image if self.subspace is None else self.subspace.expand(image)
        scene, ranges, change = self.scene, self.ranges[: self.scene.bands], self.forward(image)
        predicted = self.measurements.crop(change).copy()
        measured = Piece(scene, scene, ranges, scene.data_term(ranges), None, None, self.defects)
        held, sums = measured.held_against_data(predicted.copy(), plan)
        change.fill(0)
        np.subtract(held, predicted, out=self.measurements.crop(change))
        if change.any():
            image = image + self.forward.rough_inverse(change, None)
        floor = plan.bounds[0] if plan.bounds else None
        if isinstance(plan.operator, Zoom) and (floor is not None or plan.non_negative):
            image = plan.operator.above(image, by_channel((floor or 0) / self.ranges, image))
        notes = review(scene, held * ranges.astype(held.dtype)[:, None, None])
        return self.in_units(image, plan), sums, notes


def cleaned(plan: Plan, scene: Scene, cache: Cache) -> Cleaned:
    """Without its artifacts. In a mosaic they are told from the neighbours of their own colour."""
    if not isinstance(plan.operator, Bayer):
        return plan.artifacts.removed_from(scene, cache)
    seen, apart = scene.observation, cache(corners_apart, scene.observation)
    clean = plan.artifacts.removed_from(replace(scene, observation=apart), cache)
    if (left := clean.scene.observation) is apart:
        return replace(clean, scene=scene)
    values, missing, hot, aside = (
        corners_joined(one, seen.layout.plane)
        for one in (left.values, left.missing, clean.hot_pixels, clean.aside)
    )
    seen = replace(seen, values=values, missing=missing, blank=())
    return Cleaned(replace(scene, observation=seen), hot, clean.notes, aside)


def build_sampled(
    plan: Plan, scene: Scene, index: tuple[int, ...], own: Cache, shared: Cache
) -> Piece:
    """As `build_piece`."""
    blur, roots = (plan.psf.kernels, plan.boundary), plan.regularizer.takes_roots
    inputs = (plan.data_range, plan.bounds, roots, spectra_of(plan))
    return own(_piece, scene, index, plan.operator, *blur, *inputs, cache=shared)


def _piece(
    whole: Scene,
    index: tuple[int, ...],
    sampling: Sampling,
    psfs: list[np.ndarray],
    boundary: str,
    ranges: np.ndarray,
    bounds: Bounds,
    roots: bool,
    spectra: Spectra,
    *,
    cache: Cache,
) -> Piece:
    scene, defects = whole.piece(index), None
    layout, geometry = sampling.layout(scene.layout), geometry_of(scene.extent)
    if spectra is not None:
        scene, defects = cache(without_defects, whole, index, *spectra)
    margins = [(0, 0), (0, 0)]
    if psfs and boundary == "unknown":
        reaches = -(-(np.max([psf.shape for psf in psfs], axis=0) // 2) // sampling.factor)
        margins = geometry.margins(scene.extent, tuple((2 * reaches + 1).tolist()), whole.frame)
    measurements = replace(scene, rim=margins)
    fidelity = measurements.data_term(ranges, roots=roots)
    corner = [-before for before, _ in margins]
    forward = sampling.for_part(corner).sampler(fidelity.operator.range)
    if psfs:
        forward = Sampled(forward, geometry.operator(forward.domain, psfs))
    fidelity, ranges = replace(fidelity, operator=forward), np.resize(ranges, layout.bands)
    blank = np.broadcast_to(np.zeros((), scene.dtype), layout.shape)
    frame = Scene(
        Observation(blank, layout, wavelengths=whole.observation.wavelengths),
        [],
        noise=scene.noise,
        rim=[(sampling.factor * before, sampling.factor * after) for before, after in margins],
    )
    limits, subspace = scaled_bounds(bounds, ranges), None
    if spectra is not None:
        subspace = Subspace.of(spectra[0], ranges)
        fidelity, limits = subspace.term(fidelity, limits), None
    return SampledPiece(
        scene, frame, ranges, fidelity, limits, subspace, defects, measurements, forward
    )
