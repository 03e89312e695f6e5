"""What is taken out of an image before it is restored: values to ignore, patterns to subtract.

Each step goes through a cache that the estimates share with the solve, so it is done once.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...data.basis import Basis
from ...data.cache import Cache
from ...data.observation import Observation
from ...model.camera import Poisson
from ...model.grain import Grain
from ...model.noise import NoiseModel
from ...model.scene import Scene
from ..spectra.sampling import with_few_gaps_filled
from .defects import Defects, Removal, find_defects
from .outliers import find_outliers
from .ripples import ripples_in
from .spikes import find_spikes
from .stripes import column_offsets

_TO_KEEP = "If that belongs to the scene, set defects to false."


@dataclass(frozen=True, eq=False)
class Artifacts:
    """How to know them in the image, or in any part of it.

    Attributes
    ----------
    impulses, ripples, stripes, set_aside : As a `Grain` states them.
    hot_pixels : By how much one passes its neighbours, in each band.
    """

    impulses: Any = None
    ripples: Any = None
    stripes: Any = None
    hot_pixels: np.ndarray | None = None
    set_aside: Any = None

    @classmethod
    def of(cls, noise: NoiseModel, hot_pixels: np.ndarray | None = None) -> "Artifacts":
        grain = noise.grain or Grain()
        return cls(grain.outliers, grain.ripples, grain.stripes, hot_pixels, grain.set_aside)

    def removed_from(self, scene: Scene, cache: Cache) -> "Cleaned":
        seen, full, notes, hot = scene.observation, scene.saturation, list[str](), None
        if self.impulses is not None:
            seen, impulses = cache(_without_impulses, seen, self.impulses)
            if impulses is not None:
                notes.append("Impulses, such as salt and pepper, were taken as missing.")
        if self.ripples is not None:
            seen = cache(_without_ripples, seen, full, self.ripples)
            notes.append(f"{ripple_words(self.ripples).capitalize()} was removed. {_TO_KEEP}")
        aside = None
        if self.set_aside is not None:
            seen, whole = cache(_without_ripples, seen, full, self.set_aside), seen
            aside = np.nan_to_num(whole.values - seen.values)
        if self.stripes is not None:
            seen = cache(_without_stripes, seen, full, self.stripes)
            notes.append(f"Stripes of about {max(self.stripes):.2g} were removed. {_TO_KEEP}")
        if self.hot_pixels is not None:
            seen, hot = cache(_without_hot_pixels, seen, self.hot_pixels)
        return Cleaned(replace(scene, observation=seen), hot, tuple(notes), aside)


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A scene without its artifacts, a mask of any hot pixels, and notes on the others.

    What was only set ``aside`` has the image's shape, and is to be added to the result.
    """

    scene: Scene
    hot_pixels: np.ndarray | None
    notes: tuple[str, ...]
    aside: np.ndarray | None


def ripple_words(ripples: Any) -> str:
    periods = 1 / np.hypot(*np.reshape(ripples, (-1, 2)).T)
    return f"a ripple with a period of {' and '.join(f'{n:.3g}' for n in periods)} pixels"


def hot_pixel_note(count: int | np.integer) -> str:
    return f"{count} hot or cold pixels stand out from their neighbours, and were taken as missing."


def _without_impulses(seen: Observation, limits: Any) -> tuple[Observation, np.ndarray | None]:
    return _without(seen, find_outliers(Scene(seen, []), limits))


def _without_hot_pixels(seen: Observation, heights: Any) -> tuple[Observation, np.ndarray | None]:
    return _without(seen, find_spikes(Scene(seen, []), heights))


def _without(seen: Observation, found: np.ndarray) -> tuple[Observation, np.ndarray | None]:
    return (seen.without(found), seen.layout.from_planes(found)) if found.any() else (seen, None)


def _without_ripples(seen: Observation, full: np.ndarray | None, ripples: Any) -> Observation:
    copy, planes = _editable(seen, full)
    for plane, known in planes:
        plane -= ripples_in(plane, known, ripples) * known
    return copy


def _without_stripes(seen: Observation, full: np.ndarray | None, stripes: Any) -> Observation:
    copy, planes = _editable(seen, full)
    for plane, known in planes:
        plane -= column_offsets(plane.T, known.T, stripes[0])[:, None] * known
        plane -= column_offsets(plane, known, stripes[1]) * known
    return copy


def _editable(
    seen: Observation, saturation: np.ndarray | None
) -> tuple[Observation, list[tuple[np.ndarray, np.ndarray]]]:
    """A copy, and each of its planes with the mask of what was measured."""
    measured = Scene(seen, [], saturation=saturation).measured()
    missing = None if seen.unknown is None else seen.layout.from_planes(seen.unknown)
    copy = replace(seen, values=np.array(seen.values, seen.dtype), missing=missing)
    return copy, [(copy.planes[at], measured[at]) for at in np.ndindex(measured.shape[:-2])]


def without_defects(
    scene: Scene, index: tuple[int, ...], basis: Basis, removal: Removal, camera: Poisson | None
) -> tuple[Scene, Defects | None]:
    """One picture without the defects of its bands, and what those were. They take a basis."""
    left = picture = scene.picture(index)
    if basis.ignored:
        ignored = np.isin(np.arange(basis.bands), basis.ignored)[:, None, None]
        left = left.without(np.broadcast_to(ignored, left.planes.shape))
    defects = find_defects(left, basis, removal, None, camera) if removal else None
    left = left if defects is None else defects.with_doubts.removed_from(left)
    return with_few_gaps_filled(left, picture.unknown, basis), defects
