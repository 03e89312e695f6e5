"""A run's automatic choices in plain words, each with a picture that shows it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from ..data.axes import Layout
from ..estimation.flaws.defects import defect_notes
from ..model.grain import Grain
from ..model.noise import Poisson
from ..pipeline.job import stated_flaw
from ..pipeline.recipe import Recipe
from ..pipeline.result import Result
from ..regularizers import Automatic, name_of, offered

#: The names of the pictures. `MENDED` is a mask, and the others are differences.
RESIDUAL, CHANGE, OUTSIDE, MENDED, REMOVED = PICTURES = (
    "Residual",
    "Change",
    "Outside the subspace",
    "Mended",
    "Removed",
)
TITLES = {
    "noise": "Noise",
    "regularizer": "Prior",
    "weight": "Weight",
    "subspace": "Subspace",
    "hot_pixels": "Hot pixels",
    "fill": "No data",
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
    "roughness": "Good's roughness, for fluorescence: it smooths faint and bright light alike",
    "sparse": "for bright objects on a dark ground, under photon noise",
}
# Where fewer than this share of the values are marked, each mark is widened to be seen.
_FEW, _MARK_SIDE = 2e-3, 5


@dataclass(frozen=True)
class Finding:
    """``picture`` is one of `PICTURES`."""

    words: str
    picture: str | None = None


def prior_words(name: str) -> str:
    return _PRIORS.get(name) or (offered()[name].__doc__ or name).splitlines()[0].rstrip(".")


def brief_reason(result: Result) -> str:
    return re.sub(
        r": (the objective .*? tolerance of \S+\d|a convex start.*step)", "", result.reason
    )


def findings(result: Result, asked: Recipe) -> dict[str, Finding]:
    """By the name of the option that overrides each."""
    recipe, layout = result.recipe, Layout.of(result.image.shape, result.channel_axis)
    name = name_of(recipe.regularizer)
    how = "Chosen" if isinstance(asked.regularizer, Automatic) else "As set"
    polish = " A Wiener filter then gave back contrast." if recipe.polish else ""
    found = {
        "noise": Finding(_noise(result), RESIDUAL),
        "regularizer": Finding(f"{how}: {name}, {prior_words(name)}.{polish}", CHANGE),
        "weight": Finding(_weight(result, asked), CHANGE),
    }
    if recipe.solver.is_richardson_lucy:
        found = {"regularizer": Finding("None: Richardson-Lucy is only stopped early.", CHANGE)}
    if layout.bands > 1 and not layout.is_volume:
        found["subspace"] = Finding(f"The {layout.bands} bands are restored as they are.")
    if basis := recipe.subspace:
        words = f"The {basis.bands} bands are restored as mixtures of {basis.rank} spectra."
        found["subspace"] = Finding(words, OUTSIDE if basis.rank < basis.bands else None)
    marks = None if result.filled is None else MENDED
    hot = _noted(result, "hot or cold pixels")
    found["hot_pixels"] = Finding(hot or "No pixel was taken for hot or cold.", marks)
    if (fill := stated_flaw(recipe.fill)) is not None:
        listed = " and ".join(f"{value:g}" for value in fill)
        found["fill"] = Finding(f"Values of {listed} mean no data, and were filled in.", marks)
    if (full := stated_flaw(recipe.saturation)) is not None:
        words = f"Values from {full.min():g} on are saturated: the light was at least that."
        found["saturation"] = Finding(words, marks)
    if recipe.defects or asked.defects is not None:
        notes = [] if result._defects_by_band is None else defect_notes(result._defects_by_band)
        words = " ".join(notes) or "No stripe, dead line or spike was taken out."
        found["defects"] = Finding(words, REMOVED if result._defects else None)
    return found


def painters(result: Result, residual: np.ndarray | None) -> dict[str, Callable[[], np.ndarray]]:
    """What makes each of the pictures, with the image's axes. A tiled result has few."""
    made: dict[str, Callable[[], np.ndarray]] = {}
    if residual is not None:
        made[RESIDUAL] = lambda: residual
    if isinstance(result.image, np.ndarray):
        made[REMOVED] = lambda: np.asarray(result.removed)
        for name, paint in {CHANGE: _change, OUTSIDE: _outside, MENDED: _marks}.items():
            made[name] = partial(paint, result)
    return made


def _noise(result: Result) -> str:
    if isinstance(camera := result.recipe.noise_model, Poisson):
        gain, offset, read = (np.mean(value) for value in vars(camera).values())
        return (
            f"That of photons, which grows with the light. One photon counts {gain:.3g}, over an "
            f"offset of {offset:.4g} and read noise of {read:.3g}."
        )
    if result.noise is None:
        return "Taken as even. Its level was not needed."
    low, high = np.min(result.noise), np.max(result.noise)
    level = f"{low:.3g}" if high <= 1.05 * low else f"{low:.3g} to {high:.3g} by band"
    share = 100 * np.median(result.noise / result.data_range)
    if isinstance(grain := result.recipe.noise_model, Grain) and grain.traits:
        source = "From the flat region: a" if grain.flat else "A"
        return f"{source} deviation of {level}, {', '.join(grain.traits)}."
    return f"Even, with a deviation of {level}: {share:.2g}% of the range."


def _weight(result: Result, asked: Recipe) -> str:
    if asked.weight != "auto":
        return f"As set: {result.weight:.3g}."
    if (curve := result.weight_curve) is None:
        return f"Chosen: {result.weight:.3g}, by a rule from the noise, with no search."
    return f"Chosen: {result.weight:.3g}, after trying {len(curve.weights)} weights."


def _noted(result: Result, words: str) -> str | None:
    return next((note for note in result.notes if words in note), None)


def _measured(result: Result) -> np.ndarray:
    """The input, with the result's values where it has none."""
    seen = np.asarray(result.observed, result.image.dtype)
    return seen if result.filled is None else np.where(result.filled, result.image, seen)


def _change(result: Result) -> np.ndarray:
    return np.asarray(result.image - _measured(result))


def _outside(result: Result) -> np.ndarray:
    basis, axis = result.recipe.subspace, result.channel_axis or 0
    spectra = np.moveaxis(_measured(result), axis, 0)
    whitened = basis.whitened(spectra).reshape(len(spectra), -1)
    vectors = basis.vectors.astype(whitened.dtype)
    whitened -= vectors @ (np.linalg.pinv(vectors) @ whitened)
    whitened *= np.array(basis.noise, whitened.dtype)[:, None]
    return np.moveaxis(whitened.reshape(spectra.shape), 0, axis)


def _marks(result: Result) -> np.ndarray:
    marks = np.asarray(result.filled)
    if marks.mean() > _FEW:
        return marks
    axes = [axis for axis in range(marks.ndim) if axis != result.channel_axis][-2:]
    return np.asarray(ndimage.maximum_filter(marks, _MARK_SIDE, axes=axes))
