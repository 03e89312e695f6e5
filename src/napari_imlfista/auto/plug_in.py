"""What a plug-in prior needs of the picture. Its weight follows from the noise, with no search."""

import math
from dataclasses import replace

import numpy as np
import scipy  # Its parts load on first use.

from ..estimation.crops import Crop, lost_share
from ..estimation.psf.frame import is_mirrored
from ..estimation.spectra.basis import MANY_BANDS
from ..estimation.weight.curve import rounded_weight
from ..estimation.weight.setup import trial_crops, trial_setup
from ..estimation.weight.tv import harmless_weight
from ..model.camera import Poisson
from ..model.grain import Grain
from ..model.noise import NoiseModel
from ..regularizers import PlugIn
from ..solver.settings import has_usual_stop
from .case import Case
from .noise import asked_noise, noise_choice, without_idle_grain
from .plan import Choice, Choices
from .sample import Sample, check_flip, data_range_of, doubts_of_psf, search_tv, searched_weight

# The flattest blocks' spectrum reads a textured picture's white noise a little low, and the fit of
# all blocks a little high. So much of the second is mixed in.
_FROM_ALL_BLOCKS = 0.2
_UNEQUAL = 1.15
# The noise is taken to be at least this share of the contrast.
_LEAST_NOISE = 1e-3
# With no curve, and with one, under which the convex solve is slower.
_SUFFICIENT_FOR_A_START = (3e-3, 1e-2)
# A dark area has this share of the picture within so many photons and read noises of the offset.
_DARK_SHARE, _NEARLY_DARK = 0.05, 2
_CUT = "The frame is no mirror, and under a faint weight it would ring far into the picture."


def tune_plug_in(case: Case, sample: Sample, chosen: Choice[PlugIn]) -> Choices:
    asked, cache, is_blurred = case.asked, case.cache, bool(case.psf.value.kernels)
    ranges = data_range_of(case, sample).value
    prior = cache(_measured, chosen.value, sample.crops, ranges)
    contrast, unit = prior.contrast or 1.0, float(ranges.mean())
    noise, level = _filtered_noise(case, sample, ranges, contrast * unit)
    level = max(level / unit, _LEAST_NOISE * contrast)
    weight = rounded_weight(prior.weight_for(level, is_blurred))
    choices: Choices = {
        "regularizer": replace(chosen, value=prior),
        "noise": noise_choice(case, noise),
    }
    if sample.basis is None:
        choices["keep_flux"] = Choice(False, "A denoiser takes no light that it could give back.")
    if sample.basis is None and noise.camera and case.may_bound:
        floor = _no_light(case, noise.camera, sample.crops)
        choices["bounds"] = Choice((floor, None), "Light is never negative.")
    may_cut = is_blurred and asked.boundary == "auto" and case.context.whole is None
    if may_cut and not cache(is_mirrored, case.scene, noise.levels):
        choices["boundary"] = Choice("unknown", _CUT)
    if not case.is_tuned:
        return choices

    doubts: tuple[str, ...] = ()
    tried = replace(sample.noise if sample.basis else sample.noise.as_gaussian(), grain=None)
    if is_blurred and (crops := cache(trial_crops, sample.crops, tried, sample.hot_pixels)):
        setup = cache(trial_setup, crops, tried, ranges, None, sample.basis, False)
        weight = max(weight, setup.least_weight)
        choices["psf"], flipped = check_flip(case, replace(setup, crops=crops[-2:]), weight)
        setup = setup.with_psfs(flipped.crops[0].scene.psfs)
        if case.wants_weight:
            weight = case.search(harmless_weight, setup, weight, not sample.noise.is_grainy)
            if not (case.mends or sample.noise.is_grainy):
                doubts = doubts_of_psf(search_tv(case, setup))
    if case.wants_weight:
        choices["weight"] = searched_weight(weight, None).warning(*doubts)
    if has_usual_stop(asked.solver):
        looser = replace(asked.solver, tolerance=_SUFFICIENT_FOR_A_START[bool(case.gamma.value)])
        choices["solver"] = Choice(looser, "The convex picture is only the denoiser's start.")
    return choices


def _no_light(case: Case, camera: Poisson, crops: list[Crop]) -> float:
    """An offset that no dark area shows was extrapolated. If it is too high, it erases detail."""
    offset, stated = float(np.min(camera.offset)), asked_noise(case).camera
    dark = offset + _NEARLY_DARK * (np.max(camera.gain) + np.max(camera.read_noise))
    is_shown = np.mean(_local_means(crops, np.ones(case.layout.bands)) < dark) > _DARK_SHARE
    return offset if is_shown or (stated and stated.offset is not None) else min(offset, 0)


def _filtered_noise(
    case: Case, sample: Sample, ranges: np.ndarray, contrast: float
) -> tuple[NoiseModel, float]:
    """The noise that the denoiser is to remove, and the one deviation that stands for it."""
    noise, stated = sample.noise, asked_noise(case)
    if sample.basis is not None:
        # The components have the noise of a typical band.
        level = float(np.median(noise.levels / ranges) * ranges.mean())
        return without_idle_grain(case, noise), level
    if noise.has_photons:
        grain, kept = noise.for_denoiser(contrast), None
    elif stated.grain is not None and not stated.has_gaps:
        grain = kept = stated.grain
    else:
        grain = _with_level(noise)
        is_plain = replace(grain, level=None) == Grain() or case.asked.noise_model == "gaussian"
        kept = None if is_plain else grain
    noise = replace(noise, grain=kept, levels=grain.levels(len(ranges)))
    return noise, grain.beside_detail().level or 0.0


def _with_level(noise: NoiseModel) -> Grain:
    """The bands' levels stand in for what the grain's flattest blocks did not show."""
    grain, overall = noise.grain, math.hypot(*noise.levels) / len(noise.levels) ** 0.5
    if grain is None or grain.level is None:
        shares = (noise.levels / (overall or 1)) ** 2
        terms = [(band, 0, 0, share) for band, share in enumerate(shares)]
        is_unequal = shares.max() > _UNEQUAL**2 * shares.min()
        return replace(grain or Grain(), level=overall, terms=terms if is_unequal else None)
    if grain.is_white and grain.flat is None:
        share = 1 if noise.varies_with_place and grain.growth is None else _FROM_ALL_BLOCKS
        return replace(grain, level=grain.level + share * (overall - grain.level))
    return grain


def _measured(prior: PlugIn, crops: list[Crop], ranges: np.ndarray) -> PlugIn:
    """With what it leaves unset read from the picture, so that all tiles agree."""
    values = _local_means(crops, ranges)
    spread = float(np.ptp(np.quantile(values, [0.02, 0.98])) or np.ptp(values))
    missing = round(lost_share(crops), 3) if prior.missing_share is None else prior.missing_share
    contrast = prior.contrast or float(f"{spread or 1:.3g}")
    return replace(prior, contrast=contrast, missing_share=missing)


def _local_means(crops: list[Crop], ranges: np.ndarray) -> np.ndarray:
    """Over the ranges. Loud noise adds nothing to their spread."""
    parts = (
        scipy.ndimage.uniform_filter(crop.filled(band)[0], 3)[::2, ::2].ravel() / ranges[band]
        for crop in crops
        for band in range(0, len(ranges), -(-len(ranges) // MANY_BANDS))
    )
    return np.concatenate([*parts] or [np.zeros(1)])
