"""The PSF: its scale, its faults, and finding it."""

from typing import Any

import numpy as np

from ...data.observation import Observation
from ...data.streams import drain
from ...estimation.psf.faults import has_pedestal, is_off_centre, passes_through_focus
from ...estimation.psf.finder import find_psf
from ...operators.estimate_spec import Estimate
from ...operators.microscope_spec import Microscope, useful_reach
from ...operators.psf import clean_psf, cut_psf, folded_psf, resampled_psf
from ..decision import Decision
from ..job import Job
from ..optics import listed
from ..recipe import Recipe

# Pixel sizes closer than the first share are the same. Past the factor, one of them is a mistake.
_SAME_SIZE, _MOST_RESAMPLING = 0.03, 10
# A PSF up to this long is left whole, however small the image; the second is for a mended volume.
_SMALL_SIDES = (255, 65)
_PEDESTAL = "The PSF stands on a background, as a bead does on a camera's offset"
_THROUGH_FOCUS = (
    "The PSFs look like the planes of one 3-D PSF, but each band is deblurred by its own alone. "
    "For a z stack, give one 3-D array, or the spacing along all three axes."
)


def narrowed(job: Job) -> Job:
    """With no other settings than those that `prepared` reads."""
    names = ("psf", "clean_psf", "psf_spacing", "spacing", "boundary")
    return Job(job.observation, Recipe(**{name: getattr(job.recipe, name) for name in names}))


def prepared(job: Job, mend: bool, extent: tuple[int, ...]) -> Decision:
    """``extent`` is the whole image's, of which the job may hold a sample."""
    scaled = at_image_scale(job, mend)
    checked = _checked(job := job.with_settings(**scaled.settings), mend)
    # Last, since what is left of a very wide PSF would look like a background.
    cut = _within_reach(job.with_settings(**checked.settings), extent, mend)
    settings = scaled.settings | checked.settings | cut.settings
    return Decision(settings, scaled.notes + checked.notes + cut.notes)


def _within_reach(job: Job, extent: tuple[int, ...], mend: bool) -> Decision:
    is_trimmed = mend and len(extent) == 3 and not isinstance(job.recipe.psf, Microscope)
    sides = np.maximum([2 * n + 1 for n in extent], _SMALL_SIDES[is_trimmed])
    if (np.max([psf.shape for psf in job.psfs], axis=0) <= sides).all():
        return Decision()
    if len(extent) == 2 and max(_light_within(psf, extent) for psf in job.psfs) < 0.5:
        raise ValueError(
            f"The PSF throws most of its light farther than this image of {listed(extent, ' x ')} "
            "pixels reaches, so no detail is left to restore. Is its width in pixels?"
        )
    if (boundary := job.scene().boundary) == "reflect":
        psfs = [folded_psf(psf, extent) for psf in job.psfs]
        return Decision(as_psf(psfs) | {"boundary": boundary})
    psfs = [cut_psf(psf, tuple(useful_reach(extent)) if is_trimmed else extent) for psf in job.psfs]
    note = (
        f"The PSF is far larger than the image, so it was cut to {listed(psfs[0].shape, ' x ')} "
        f"values, which hold {min(psf.sum() for psf in psfs):.0%} of its light."
    )
    return Decision(as_psf(psfs) | {"boundary": boundary}, [note])


def _light_within(psf: np.ndarray, extent: tuple[int, ...]) -> float:
    """Along the axis that keeps the most."""
    profiles = psf.sum(axis=1), psf.sum(axis=0)
    return max(cut_psf(one, (n,)).sum() for one, n in zip(profiles, extent, strict=True))


def at_image_scale(job: Job, mend: bool) -> Decision:
    """Resampled, where the PSF and the image state different pixel sizes."""
    own, wanted = job.recipe.psf_spacing, job.recipe.spacing or job.observation.spacing
    if own is None or wanted is None or not job.psfs or isinstance(job.recipe.psf, Microscope):
        return Decision()
    # Along z, where either is not stated, they are taken to agree.
    axes = min(len(wanted), max(np.size(own), 2))
    own, wanted = np.broadcast_to(np.ravel(own)[-axes:], axes), wanted[-axes:]
    factors = np.array([1, *np.divide(wanted, own)][-job.psfs[0].ndim :])
    if abs(factors - 1).max() <= _SAME_SIZE:
        return Decision()
    sizes = f"The PSF's pixel size is {_size(own)} µm, the image's {_size(wanted)} µm"
    if max(factors.max(), 1 / factors.min()) > _MOST_RESAMPLING:
        return Decision(notes=[f"{sizes}. One is likely wrong, so the PSF is used as it is."])
    # Resampling would blur the edge that shows a background.
    stands = mend and any(map(has_pedestal, job.psfs))
    psfs = [resampled_psf(clean_psf(psf) if stands else psf, factors) for psf in job.psfs]
    done = "cleaned of its background and resampled" if stands else "resampled"
    return Decision(as_psf(psfs) | {"psf_spacing": wanted}, [f"{sizes}, so the PSF was {done}."])


def _checked(job: Job, mend: bool) -> Decision:
    """Faults that are not mended are named."""
    psfs, recipe, notes = job.psfs, job.recipe, []
    if isinstance(recipe.psf, Microscope):
        return Decision(notes=recipe.psf.kernels(recipe.spacing)[1])
    if any(stands := list(map(has_pedestal, psfs))):
        notes.append(f"{_PEDESTAL}{', so it was cleaned.' if mend else '. Clean it first.'}")
        if mend:
            psfs = [clean_psf(psf) if on else psf for psf, on in zip(psfs, stands, strict=True)]
    if not job.observation.layout.is_volume:
        notes += [_THROUGH_FOCUS] * passes_through_focus(psfs)
    elif mend and any(map(is_off_centre, psfs)):
        psfs = list(map(clean_psf, psfs))
        notes.append("The PSF's focus was off its middle, so it was centred.")
    return Decision({} if psfs is job.psfs else as_psf(psfs), notes)


def estimated(seen: Observation, asked: Estimate) -> Decision:
    found = drain(find_psf(seen, asked))
    return Decision({"psf": found.as_option(), "clean_psf": False}, found.notes(asked.kind))


def as_psf(psfs: list[np.ndarray]) -> dict[str, Any]:
    return {"psf": psfs if len(psfs) > 1 else psfs[0], "clean_psf": False}


def _size(steps: Any) -> str:
    return " x ".join(f"{step:.3g}" for step in (*steps[:-2], np.mean(steps[-2:])))
