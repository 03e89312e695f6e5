"""A run's automatic choices in plain words, each with a picture that shows it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from ..estimation.flaws.artifacts import hot_pixel_note
from ..estimation.flaws.defects import defect_notes
from ..recipe.recipe import Recipe
from ..regularizers import name_of, offered
from ..run.residual import Residual
from ..run.result import Result

#: The names of the pictures. `MENDED` is a mask, and the others are differences.
RESIDUAL, CHANGE, OUTSIDE, MENDED, REMOVED = PICTURES = (
    "Residual",
    "Change",
    "Outside the subspace",
    "Mended",
    "Removed",
)
TITLES = {
    "operator": "Sampling",
    "noise": "Noise",
    "gamma": "Light",
    "regularizer": "Prior",
    "weight": "Weight",
    "subspace": "Subspace",
    "hot_pixels": "Hot pixels",
    "fill": "No data",
    "blank": "Not measured",
    "saturation": "Saturation",
    "defects": "Bands",
}
_PRIORS = {
    "auto": "chosen from the image, with its coupling and its subspace",
    "tv": "total variation, for flat areas and sharp edges",
    "hessian": "second derivatives, for smooth shading",
    "nltv": "non-local TV, for texture that repeats, band by band",
    "nuclear-nltv": "non-local TV on all bands at once, for texture that they share",
    "wavelet": "few wavelet coefficients, for detail at many scales",
    "patches": "groups of similar patches, for photographs and any kind of noise",
    "denoiser": "your own function",
    "own": "your own regularizer",
    "roughness": "Good's roughness, for fluorescence: it smooths faint and bright light alike",
    "sparse": "for bright objects on a dark background, under photon noise",
}
#: What a note says where it names something that was kept, and the button that then removes it.
KEPT, REMOVE_IT = "defects=True", {"recipe.defects": True}
REMOVE_LABEL = "Remove it: it is not the scene"
REMOVE_TIP = "Take what the warning names for a flaw. This turns the option defects on."
# Where fewer than this share of the values are marked, each mark is widened to be seen.
_FEW, _MARK_SIDE = 2e-3, 5


@dataclass(frozen=True)
class Finding:
    """``picture`` is one of `PICTURES`."""

    words: str
    picture: str | None = None


def prior_words(name: str) -> str:
    return _PRIORS.get(name) or (offered()[name].__doc__ or name).splitlines()[0].rstrip(".")


def findings(result: Result, asked: Recipe) -> dict[str, Finding]:
    """The plan's reasons, by the name of the option that overrides each."""
    plan, why, marks = result.plan, result.plan.reasons, None if result.filled is None else MENDED
    if plan.pairing:
        words = f"{why['operator']} {why['pairing']}"
        found = {"operator": Finding(words), "noise": Finding(why["noise"], RESIDUAL)}
        return found | {
            name: Finding(why[name], marks) for name in ("blank", "fill") if getattr(plan, name)
        }
    name, basis = name_of(plan.regularizer), plan.subspace
    prior = f"{name}: {prior_words(name)}. {why['regularizer']}"
    polish = "" if plan.polish is None else " A Wiener filter then gave back contrast."
    found = {
        "noise": Finding(why["noise"], RESIDUAL),
        "regularizer": Finding(prior + polish, CHANGE),
        "weight": Finding(why["weight"], CHANGE),
    }
    if plan.solver.is_richardson_lucy:
        found = {"regularizer": Finding("None: Richardson-Lucy is only stopped early.", CHANGE)}
    if plan.psf.kernels and "gamma" in why and not plan.operator:
        found["gamma"] = Finding(why["gamma"], RESIDUAL)
    if result.layout.bands > 1:
        is_smaller = basis is not None and basis.rank < basis.bands
        found["subspace"] = Finding(why["subspace"], OUTSIDE if is_smaller else None)
    hot = hot_pixel_note(result._hot_pixels) if result._hot_pixels else why["hot_pixels"]
    found["hot_pixels"] = Finding(hot, marks)
    if plan.blank:
        found["blank"] = Finding(why["blank"], marks)
    if set(plan.fill) - set(plan.blank):
        found["fill"] = Finding(why["fill"], marks)
    if plan.saturation is not None:
        found["saturation"] = Finding(why["saturation"], marks)
    if plan.defects or asked.defects is not None:
        words = " ".join(defect_notes(result._defects_by_band))
        words = words or "No stripe, dead line or spike was taken out."
        found["defects"] = Finding(words, REMOVED if result._defects else None)
    return {"operator": Finding(why["operator"])} | found if plan.operator else found


def painters(result: Result, residual: Residual | None) -> dict[str, Callable[[], np.ndarray]]:
    """What makes each of the pictures, with the image's axes. A tiled result has few."""
    made: dict[str, Callable[[], np.ndarray]] = {}
    if residual is not None:
        made[RESIDUAL] = lambda: residual.deviations
    if isinstance(result.image, np.ndarray):
        made[REMOVED] = lambda: np.asarray(result.removed)
        for name, paint in {CHANGE: _change, OUTSIDE: _outside, MENDED: _marks}.items():
            made[name] = partial(paint, result)
    return made


def _measured(result: Result) -> np.ndarray:
    """The input, with the result's values where it has none."""
    seen = np.asarray(result.observed, result.image.dtype)
    return seen if result.filled is None else np.where(result.filled, result.image, seen)


def _change(result: Result) -> np.ndarray:
    return np.asarray(result.image - _measured(result))


def _outside(result: Result) -> np.ndarray:
    basis, axis = result.plan.subspace, result.channel_axis or 0
    assert basis is not None
    spectra = np.moveaxis(_measured(result), axis, 0)
    whitened = basis.whitened(spectra).reshape(len(spectra), -1)
    vectors = basis.vectors.astype(whitened.dtype)
    whitened -= vectors @ (np.linalg.pinv(vectors) @ whitened)
    whitened *= np.array(basis.noise, whitened.dtype)[:, None]
    return np.moveaxis(whitened.reshape(spectra.shape), 0, axis)


def _marks(result: Result) -> np.ndarray:
    return widened(np.asarray(result.filled), result.channel_axis)


def widened(marks: np.ndarray, channel_axis: int | None) -> np.ndarray:
    if marks.mean() > _FEW:
        return marks
    axes = [axis for axis in range(marks.ndim) if axis != channel_axis][-2:]
    return np.asarray(ndimage.maximum_filter(marks, _MARK_SIDE, axes=axes))
