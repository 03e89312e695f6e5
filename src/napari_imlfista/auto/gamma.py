"""Whether the values are codes, whose light was blurred."""

from collections.abc import Callable
from dataclasses import replace

from ..data.observation import Observation
from ..estimation.crops import sample_crops
from ..estimation.flaws.extremes import Extremes
from ..estimation.gamma import has_byte_codes, lead_of_light
from ..operators.encoding import SRGB, Encoding, usable_gamma
from ..recipe.defaults import default_noise_model, is_tuned
from ..recipe.recipe import Recipe
from .case import Case
from .plan import Choice

_LINEAR = "The values were taken as proportional to the light."
_COLOURS = (1, 3)
# The errors of estimated kernels count against the curve, whose bright edges show them more. These
# standard errors make up for that, over one kernel from the codes and one from the light.
_FOR_ESTIMATES = 5.0


def known_gamma(
    asked: Recipe, seen: Observation, extremes: list[Extremes]
) -> Choice[Encoding | None]:
    """What the recipe or the file settles."""
    if asked.psf is None:
        return Choice(None, "With no blur the curve changes nothing.")
    peak = max(band.peak for band in extremes)
    if asked.gamma != "auto":
        return _choice(Encoding.of(asked.gamma, asked.white, peak), "As set.")
    if (gamma := usable_gamma(seen.gamma)) and _is_sought(asked, seen):
        return _choice(Encoding.of(gamma, asked.white, peak), "The file says so.")
    return Choice(None, _LINEAR)


def with_fitting_gamma(case: Case, refit: Callable[[Case], Case] | None = None) -> Case:
    """For an 8-bit picture of which nothing is known, once it has a PSF.

    ``refit`` estimates the PSF anew under a curve, where the estimate depends on that.
    """
    asked, seen = case.asked, case.observation
    if not ((case.scene.psfs or refit) and _is_sought(asked, seen)) or usable_gamma(seen.gamma):
        return case
    srgb = Encoding.of(SRGB, asked.white, max(band.peak for band in case.extremes))
    crops = case.cache(sample_crops, case.scene)
    if srgb is None or not case.cache(has_byte_codes, crops, srgb.white):
        return case

    def lead_in(one: Case) -> float:
        scene = one.scene
        return one.cache(lead_of_light, one.cache(sample_crops, scene), srgb) if scene.psfs else 0

    curved, lead = (
        replace(case, gamma=_choice(srgb, "That fits the picture better.")),
        lead_in(case),
    )
    if refit and lead + _FOR_ESTIMATES > 0:
        curved = refit(curved)
        lead += lead_in(curved) + _FOR_ESTIMATES
    if lead > 0 and curved.scene.psfs:
        return curved
    return replace(case, gamma=_choice(None, "A blur of sRGB's light fits the picture no better."))


def _is_sought(asked: Recipe, seen: Observation) -> bool:
    """Volumes, spectra and counts of photons are an instrument's."""
    is_picture = not seen.layout.is_volume and seen.layout.bands in _COLOURS
    is_free = asked.gamma == "auto" and is_tuned(asked)
    return is_free and is_picture and not default_noise_model(asked).has_photons


def _choice(encoding: Encoding | None, why: str) -> Choice[Encoding | None]:
    if encoding is None:
        return Choice(None, f"{_LINEAR} {why}")
    curve = "sRGB codes" if encoding.gamma == SRGB else f"codes of gamma {encoding.gamma:g}"
    return Choice(encoding, f"The values were taken as {curve}, and deblurred as light. {why}")
