"""The noise as a choice: what was stated, what the estimator makes of it, and its words."""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from ..data.cache import Cache
from ..estimation.crops import sample_crops
from ..estimation.noise.differences import without_still_detail
from ..estimation.noise.estimator import Expectation, estimate_noise
from ..estimation.weight.prior import fills_the_frame
from ..model.noise import NoiseModel
from ..model.scene import Scene
from ..recipe.defaults import is_open, noise_for
from .case import Case
from .plan import Choice
from .stated import stated_noise

_CLEARLY_LESS = 0.85


def asked_noise(case: Case, *, is_read: bool = False) -> NoiseModel:
    """A kind that is not stated ``is_read``, or else follows from the regularizer."""
    kind = noise_for(case.asked, case.layout, is_read=is_read)
    return stated_noise(case.asked, kind, case.layout)


def read_noise(case: Case, known: NoiseModel, expected: Expectation) -> NoiseModel:
    if case.context.whole and known.has_gaps and known.grain and known.grain.flat:
        raise ValueError(
            "A tiled run reads no flat region. Restore a crop that holds it, and give that "
            "result's recipe.noise_model."
        )
    stage = case.search if case.wants_weight or is_open(case.asked) else case.cache
    noise = stage(estimate_noise, case.scene, known, expected, cache=case.cache)
    if case.layout.frames > 1 and noise.levels.size and not known.is_stated:
        noise = stage(_checked_in_time, case.scene, known, expected, noise)
    check_has_light(case, noise)
    return noise


def _checked_in_time(
    scene: Scene, known: NoiseModel, expected: Expectation, noise: NoiseModel
) -> NoiseModel:
    """Texture can only add to the frames' noise, and motion to their differences'."""
    is_bound_to_places = noise.grain is not None and (noise.grain.has_flaws or noise.grain.flat)
    if is_bound_to_places or (changes := without_still_detail(scene)) is None:
        return noise
    changing = estimate_noise(changes, known, replace(expected, artifacts=False), cache=Cache())
    is_less = changing.levels.all() and (changing.levels < _CLEARLY_LESS * noise.levels).any()
    return replace(changing, outliers=noise.outliers) if is_less else noise


def check_has_light(case: Case, noise: NoiseModel) -> None:
    highest = max(reduce(add, case.extremes).counts)
    if noise.camera and highest < (offset := np.min(noise.camera.offset)):
        advice = " If the offset has already been subtracted, state it as 0." * bool(offset > 0)
        raise ValueError(
            f"Every value lies below the camera's offset of {offset:g}: the highest is "
            f"{highest:g}.{advice}"
        )


def without_idle_grain(case: Case, noise: NoiseModel) -> NoiseModel:
    """A grain that was not stated counts where it has flaws, or is not white and can be trusted."""
    if noise.grain is None or noise.grain.has_flaws or asked_noise(case).grain:
        return noise
    counts = noise.is_grainy and fills_the_frame(case.cache(sample_crops, case.scene))
    return noise if counts else replace(noise, grain=None)


def noise_choice(case: Case, noise: NoiseModel) -> Choice[NoiseModel]:
    kept = (
        f"The picture has {' and '.join(noise.spared)}. That could be the scene, and was kept: "
        "defects=True removes it."
    )
    return _described(case, noise).warning(*[kept] * bool(noise.spared))


def _described(case: Case, noise: NoiseModel) -> Choice[NoiseModel]:
    if noise.camera is not None:
        gain, offset, read = (np.mean(value) for value in vars(noise.camera).values())
        words = (
            f"That of photons, which grows with the light. One photon counts {gain:.3g}, over an "
            f"offset of {offset:.4g} and read noise of {read:.3g}."
        )
        return Choice(noise, words)
    if not noise.levels.size:
        return Choice(noise, "Taken as white. Its level was not needed.")
    low, high = noise.levels.min(), noise.levels.max()
    level = f"{low:.3g}" if high <= 1.05 * low else f"{low:.3g} to {high:.3g} by band"
    if noise.grain is not None and noise.grain.traits:
        source = "From the flat region: a" if noise.grain.flat else "A"
        return Choice(noise, f"{source} deviation of {level}, {', '.join(noise.grain.traits)}.")
    share = 100 * np.median(noise.levels / case.data_range.value)
    return Choice(noise, f"White, with a deviation of {level}: {share:.2g}% of the range.")


def choose_keep_flux(case: Case, noise: NoiseModel, by_default: bool) -> Choice[bool]:
    if not noise.has_photons:
        return Choice(False, "It is for photon noise.")
    if case.asked.keep_flux is not None:
        return Choice(case.asked.keep_flux, "As set.")
    if by_default:
        return Choice(True, "Smoothing takes light from spots, which is given back.")
    return Choice(False, "With a given weight, the result is the objective's minimiser.")
