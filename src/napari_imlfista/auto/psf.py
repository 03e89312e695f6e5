"""The PSF: its scale, its faults, its size, and finding it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.axes import Layout
from ..data.observation import Observation
from ..data.streams import drain
from ..estimation.psf.faults import has_pedestal, is_off_centre, passes_through_focus
from ..estimation.psf.finder import find_psf
from ..operators.estimate_spec import Estimate
from ..operators.microscope_spec import Microscope, useful_reach
from ..operators.psf import clean_psf, cut_psf, folded_psf, resampled_psf, without_background
from ..operators.psf_field import with_cells
from ..recipe.defaults import may_mend, mends
from ..recipe.optics import contradictions, listed
from ..recipe.recipe import Recipe
from .case import Context
from .plan import Choice, Psfs
from .stated import AS_SET, choose_boundary, every_kernel, stated_psfs

# Pixel sizes closer than the first share are the same. Past the factor, one of them is a mistake.
_SAME_SIZE, _MOST_RESAMPLING = 0.03, 10
# A PSF up to this long is left whole, however small the image; the second is for a mended volume.
_SMALL_SIDE, _SMALL_MENDED_SIDE = 255, 65
_PEDESTAL = "The PSF stands on a background, as a bead does on a camera's offset"
_THROUGH_FOCUS = (
    "The PSFs look like the planes of one 3-D PSF, but each band is deblurred by its own alone. "
    "For a z stack, give one 3-D array, or the spacing along all three axes."
)


@dataclass(frozen=True, eq=False)
class Blur:
    psf: Choice[Psfs]
    boundary: Choice[str]


#: `for_pictures` or `for_volumes`.
Preparation = Callable[[Choice[Psfs], Recipe, Layout, tuple[int, ...], bool], Blur]


def choose_psf(seen: Observation, recipe: Recipe, context: Context, prepare: Preparation) -> Blur:
    """One that is still to be estimated is none."""
    # Without the other settings, so that a change of those finds it in the cache.
    names = ("psf", "clean_psf", "psf_spacing", "spacing", "boundary")
    own = Recipe(**{name: getattr(recipe, name) for name in names})
    extent = seen.layout.extent if context.whole is None else context.whole.extent
    inputs = (own, seen.layout, seen.spacing, extent, mends(recipe), may_mend(recipe), prepare)
    blur = context.cache(_prepared, *inputs)
    return Blur(blur.psf.warning(*contradictions(seen, recipe)), blur.boundary)


def _prepared(
    asked: Recipe,
    layout: Layout,
    pixel_size: Any,
    extent: tuple[int, ...],
    mend: bool,
    may_clean: bool,
    prepare: Preparation,
) -> Blur:
    """``extent`` is the whole image's, of which the layout may be a sample's."""
    psf = Choice(stated_psfs(asked, layout), AS_SET if asked.psf else "No blur was stated.")
    if psf.value.field is not None:
        psf = _without_pedestal(psf, layout, may_clean)
    if not psf.value.kernels or psf.value.field is not None:
        return Blur(psf, choose_boundary(asked.boundary, psf.value))
    if isinstance(asked.psf, Microscope):
        # One that was computed has the image's scale and size, and no faults.
        psf, mend = psf.warning(*asked.psf.kernels(asked.spacing)[1]), False
    else:
        psf = at_image_scale(psf, layout, asked.spacing or pixel_size, may_clean)
        psf = _without_pedestal(psf, layout, may_clean)
    return prepare(psf, asked, layout, extent, mend)


def for_pictures(
    psf: Choice[Psfs], asked: Recipe, layout: Layout, extent: tuple[int, ...], mend: bool
) -> Blur:
    kernels = psf.value.kernels
    if not isinstance(asked.psf, Microscope) and passes_through_focus(kernels):
        psf = psf.warning(_THROUGH_FOCUS)
    is_large = _is_larger(kernels, extent, _SMALL_SIDE)
    if is_large and max(_light_within(one, extent) for one in kernels) < 0.5:
        raise ValueError(
            f"The PSF throws most of its light farther than this image of {listed(extent, ' x ')} "
            "pixels reaches, so no detail is left to restore. Is its width in pixels?"
        )
    return _within_reach(psf, asked, layout, extent, extent if is_large else None)


def for_volumes(
    psf: Choice[Psfs], asked: Recipe, layout: Layout, extent: tuple[int, ...], mend: bool
) -> Blur:
    if mend and any(map(is_off_centre, psf.value.kernels)):
        why = "The PSF's focus was off its middle, so it was centred."
        psf = with_kernels(psf, layout, list(map(clean_psf, psf.value.kernels)), why)
    is_large = _is_larger(psf.value.kernels, extent, _SMALL_MENDED_SIDE if mend else _SMALL_SIDE)
    reach = tuple(useful_reach(extent)) if mend else extent
    return _within_reach(psf, asked, layout, extent, reach if is_large else None)


def with_kernels(
    psf: Choice[Psfs], layout: Layout, kernels: list[np.ndarray], why: str, pixel_size: Any = None
) -> Choice[Psfs]:
    """By way of a recipe's own form, so that one which stores them repeats the run to the bit."""
    pixel_size = pixel_size or psf.value.pixel_size
    stated: Any = kernels if len(kernels) > 1 else kernels[0]
    if psf.value.field is not None:
        stated = with_cells(psf.value.stored, kernels)
    stored = Recipe(psf=stated, psf_spacing=pixel_size)
    return psf.then(Choice(stated_psfs(stored, layout), why, (why,) * bool(why)))


def at_image_scale(psf: Choice[Psfs], layout: Layout, wanted: Any, mend: bool) -> Choice[Psfs]:
    """Resampled, where the PSF and the image state different pixel sizes."""
    kernels, own = psf.value.kernels, psf.value.pixel_size
    if own is None or wanted is None:
        return psf
    # Along z, where either is not stated, they are taken to agree.
    axes = min(len(wanted), max(np.size(own), 2))
    own, wanted = np.broadcast_to(np.ravel(own)[-axes:], axes), wanted[-axes:]
    factors = np.array([1, *np.divide(wanted, own)][-kernels[0].ndim :])
    if abs(factors - 1).max() <= _SAME_SIZE:
        return psf
    sizes = f"The PSF's pixel size is {_size(own)} µm, the image's {_size(wanted)} µm"
    if max(factors.max(), 1 / factors.min()) > _MOST_RESAMPLING:
        return psf.warning(f"{sizes}. One is likely wrong, so the PSF is used as it is.")
    # Resampling would blur the edge that shows a background.
    stands = mend and any(map(has_pedestal, kernels))
    kernels = [resampled_psf(clean_psf(one) if stands else one, factors) for one in kernels]
    done = "cleaned of its background and resampled" if stands else "resampled"
    return with_kernels(psf, layout, kernels, f"{sizes}, so the PSF was {done}.", wanted)


def _size(steps: Any) -> str:
    return " x ".join(f"{step:.3g}" for step in (*steps[:-2], np.mean(steps[-2:])))


def _without_pedestal(psf: Choice[Psfs], layout: Layout, mend: bool) -> Choice[Psfs]:
    if not any(map(has_pedestal, kernels := every_kernel(psf.value))):
        return psf
    if not mend:
        return psf.warning(f"{_PEDESTAL}. Clean it first.")
    if psf.value.field is None:
        kernels = [clean_psf(one) if has_pedestal(one) else one for one in kernels]
    else:
        # The cells share a camera, and a shift between them is part of the blur.
        kernels = list(map(without_background, kernels))
    return with_kernels(psf, layout, kernels, f"{_PEDESTAL}, so it was cleaned.")


def _is_larger(kernels: list[np.ndarray], extent: tuple[int, ...], small: int) -> bool:
    sides = np.maximum([2 * n + 1 for n in extent], small)
    return bool((np.max([one.shape for one in kernels], axis=0) > sides).any())


def _within_reach(
    psf: Choice[Psfs], asked: Recipe, layout: Layout, extent: tuple[int, ...], reach: Any
) -> Blur:
    """It comes last, since what is left of a very wide PSF would look like a background."""
    kernels, boundary = psf.value.kernels, choose_boundary(asked.boundary, psf.value)
    if reach is None:
        return Blur(psf, boundary)
    if boundary.value == "reflect":
        folded = [folded_psf(one, extent) for one in kernels]
        return Blur(with_kernels(psf, layout, folded, ""), boundary)
    kernels = [cut_psf(one, reach) for one in kernels]
    why = (
        f"The PSF is far larger than the image, so it was cut to {listed(kernels[0].shape, ' x ')} "
        f"values, which hold {min(one.sum() for one in kernels):.0%} of its light."
    )
    return Blur(with_kernels(psf, layout, kernels, why), boundary)


def _light_within(psf: np.ndarray, extent: tuple[int, ...]) -> float:
    """Along the axis that keeps the most."""
    profiles = psf.sum(axis=1), psf.sum(axis=0)
    return max(cut_psf(one, (n,)).sum() for one, n in zip(profiles, extent, strict=True))


def estimate_psf(seen: Observation, asked: Estimate, gamma: float | str = 1) -> Choice[Psfs]:
    found = drain(find_psf(seen, asked, gamma=gamma))
    psf = stated_psfs(Recipe(psf=found.as_option()), seen.layout)
    return Choice(psf, found.describe(asked.kind), tuple(found.notes(asked.kind)))
