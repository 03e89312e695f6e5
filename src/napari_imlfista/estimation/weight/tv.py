"""TV's weight, which leads all others. docs/automatic.md has the reasons for each rule."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy  # Its parts load on first use.

from ...data.blocks import evenly_chosen
from ...operators.psf import resampled_psf
from ...regularizers import TV, Regularizer
from ..crops import Crop
from ..psf.too_wide import STARRY, TOO_WIDE, likeliest_width
from ..spectra.basis import MANY_BANDS
from .curve import MOST_DOUBLINGS, Curve, Watcher, WeightChoice, rounded_weight
from .trials import Trials, TrialSetup

# With much missing the error levels off towards small weights. A gain below this is level.
_LEAST_GAIN = 0.004
# The weight that held-out values prefer is too low for the known ones, by at least this.
_HELD_OUT_DOUBLINGS = 0.3
# The error of Hx prefers too low a weight by this, where the light cannot swing below the dark.
PHOTON_CAUTION = 0.3

# A change this far above the least one is amplified noise, whatever the noise model says.
_UNSTEADY = 3.0
# Once the change is so many times the least one, the search for that ends.
_CLEAR_RISE = 1.15
# The weight that changes the picture least undoes no blur. Useful ones lie this far below it.
_DOUBLINGS_BELOW_NEUTRAL = 2.3
# The choice goes these shares of the way from SURE's weight to the quasi-optimal one: where the
# noise model is trusted, and where not.
_TRUSTING, _DOUBTING = 0.35, 0.5
# Under plain white noise it goes at most so many doublings: with no margins, and with them.
_PLAIN_CAUTIONS = (0.2, -0.1)
# A change that is still so many times the least one ends that trust, and then raises the weight.
_TRUSTED_RISE, _STILL_NOISY = 2.2, 1.55
# Below this gain in likelihood, no narrower PSF is suspected.
_FITS = 5e-4

# With the true PSF, doubling the weight moves the picture by under this share of the deblurring.
_STEADY = 0.32
# The weight for a noise of 2% of the range. A PSF's error calls for no more.
_MOST_FOR_PSF_ERROR = 1.7e-3

# The most that an empty background's noise may grow, and the same between stars.
_MOST_BACKGROUND_GAIN, _STARRY_BACKGROUND_GAIN = 1.5, 0.5
# An estimated error of so many times the noise's variance.
_BEYOND_NOISE = 4


def choose_for_tv(setup: TrialSetup, *, watch: Watcher) -> WeightChoice:
    if not setup.is_blurred:
        return _unblurred_tv(setup, setup.guess, watch)
    trials = Trials(setup, TV(), setup.guess)
    width, is_white = _likeliest_width(setup.crops), setup.noise.is_white
    if width is None or width.gain < TOO_WIDE or not is_white or trials.sparsity() > STARRY:
        is_trusted = is_white and not _has_holes(setup)
        fits_psf = width is None or width.gain < _FITS
        return _piloted(trials, _steady(trials, watch, is_trusted=is_trusted, fits_psf=fits_psf))
    narrower = [resampled_psf(psf, (1 / width.scale,) * 2) for psf in setup.crops[0].scene.psfs]
    trials = Trials(setup.with_psfs(narrower), TV(), setup.guess)
    led = _piloted(trials, _steady(trials, watch, is_trusted=True, fits_psf=False))
    return replace(choose_nearest(setup, TV(), led, watch), psf_scale=width.scale, pilot=led.pilot)


def _has_holes(setup: TrialSetup) -> bool:
    """The rim of a highlight or of a hole is an edge that no noise model explains."""
    lost = (~crop.scene.measured() for crop in setup.crops)
    return any(scipy.ndimage.binary_erosion(one, np.ones((1, 4, 4))).any() for one in lost)


def _likeliest_width(crops: Sequence[Crop]) -> Any:
    scene = crops[0].scene
    return likeliest_width(crops) if scene.psfs and scene.field is None else None


def too_wide(crops: list[Crop]) -> bool:
    """Whether the picture has more detail than its PSF would have left."""
    width = _likeliest_width(crops)
    return width is not None and width.gain >= TOO_WIDE


def may_be_starry(setup: TrialSetup) -> bool:
    """What can be told with no restoration."""
    return setup.is_blurred and Trials(setup, TV(), setup.guess).sparsity() > STARRY


def _piloted(trials: Trials, choice: WeightChoice) -> WeightChoice:
    return replace(choice, pilot=partial(trials.pictures, math.log2(choice.weight / trials.guess)))


def choose_nearest(
    setup: TrialSetup, regularizer: Regularizer, tv: WeightChoice, watch: Watcher
) -> WeightChoice:
    """With a blur: the weight that comes nearest to pictures which are known to be good."""
    trials = Trials(setup, regularizer, _like(setup, regularizer, tv.weight))
    curve = Curve(
        trials.guess, partial(trials.distance, others=tv.pilot()), "distance from a pilot", watch
    )
    return curve.choice(harmless(trials, curve.descend()))


def _like(setup: TrialSetup, regularizer: Regularizer, tv_weight: float) -> float:
    """Where to start from TV's weight. A root's slope is the light's, over twice the root."""
    if not regularizer.takes_roots:
        return tv_weight
    terms = (crop.scene.data_term(setup.ranges, roots=True) for crop in setup.crops)
    return tv_weight * float(np.mean([fidelity.value_range()[1] for fidelity in terms]))


def risk_curve(trials: Trials, watch: Watcher) -> Curve:
    return Curve(trials.guess, trials.risk, "estimated squared error", watch)


def least_risk(
    setup: TrialSetup, regularizer: Regularizer, guess: float, watch: Watcher
) -> tuple[Trials, Curve, float]:
    trials = Trials(
        setup, regularizer, _like(setup, regularizer, guess), holds_out=setup.missing_share > 0
    )
    risk = risk_curve(trials, watch)
    return trials, risk, risk.descend(level=_LEAST_GAIN * setup.missing_share)


def _unblurred_tv(setup: TrialSetup, guess: float, watch: Watcher) -> WeightChoice:
    """The least estimated error, but never less than held-out values call for.

    They need no noise model, and hold for a few photons, where Stein's estimate does not.
    """
    trials, risk, step = least_risk(setup, TV(), guess, watch)
    if setup.has_photons:
        return risk.choice(step)
    if setup.subspace is not None and len(setup.ranges) >= MANY_BANDS:
        # A sum over many bands is Gaussian, however few photons each has.
        return risk.choice(step)
    holed = trials if setup.missing_share else Trials(setup, TV(), guess, holds_out=True)
    held_out = Curve(holed.guess, holed.held_out_error, "error at held-out values", watch)
    start, raised = math.floor(step), 0.0
    if held_out(start + 1) < held_out(start):
        raised = max(held_out.descend(start + 1) + _HELD_OUT_DOUBLINGS - step, 0)
    # No neighbour foretells an emitter either, which is far beyond any misread noise.
    if raised and risk(math.floor(step + raised)) > _BEYOND_NOISE * np.mean(
        (setup.noise.levels / setup.ranges) ** 2
    ):
        raised = 0.0
    return replace(risk.choice(step + raised), raised=raised)


def _steady(trials: Trials, watch: Watcher, *, is_trusted: bool, fits_psf: bool) -> WeightChoice:
    """With a blur: between the least estimated error and the weight that matters least.

    The first is exact if the noise is as modelled, and far too small otherwise. The second, the
    quasi-optimal weight, assumes nothing of the noise, and errs on the smooth side.
    """
    risk = risk_curve(trials, watch)
    change = Curve(trials.guess, trials.change, "change when the weight doubles", watch, at=0.5)
    least = math.log2(trials.setup.least_weight / trials.guess or 2.0**-MOST_DOUBLINGS)
    was_barred = False

    def is_steady(step: int) -> bool:
        nonlocal was_barred
        lowest = min(map(change, range(step, 1)))
        was_barred = max(change(step), change(step + 1)) > _UNSTEADY * lowest
        return not was_barred

    likeliest = max(risk.descend(allows=lambda step: step + 1 > least and is_steady(step)), least)
    if _is_starry(trials, likeliest):
        # Each doubling takes a like share of a field of stars, so no weight is the steadiest.
        step = likeliest + PHOTON_CAUTION
        if not trials.setup.has_photons:
            step = _sparing_the_background(trials, likeliest, _STARRY_BACKGROUND_GAIN)
        return replace(change.choice(step), is_starry=True)
    gap = _steadiest(trials, change, likeliest) - likeliest
    step = likeliest + _TRUSTING * gap
    is_trusted &= not was_barred and not change.is_above(step, _TRUSTED_RISE, likeliest)
    if not is_trusted:
        step = likeliest + _DOUBTING * gap
        while step < MOST_DOUBLINGS and change.is_above(step, _STILL_NOISY, step):
            step += 0.25
    elif trials.setup.is_plain and fits_psf:
        # Trials with unseen margins do not converge, which SURE takes for too little smoothing.
        step = min(step, likeliest + _PLAIN_CAUTIONS[trials.setup.has_margins])
    guarded = harmless(trials, step)
    choice = change.choice(guarded)
    if not is_trusted or guarded != step or likeliest == least or trials.setup.has_photons:
        return choice
    return replace(choice, is_trusted=True, raised=max(step - likeliest, 0))


def _steadiest(trials: Trials, change: Curve, least: float) -> float:
    """From ``least`` upwards, the weight at which the change is lowest."""
    effect = Curve(trials.guess, trials.effect, "", lambda _: None)
    steps, ceiling = [math.floor(least - 0.5)], float(MOST_DOUBLINGS)
    while (step := steps[-1]) + 0.5 < ceiling:
        steps.append(step + 1)
        if change(step + 1) > _CLEAR_RISE * min(map(change, steps)):
            break
        if effect(step + 2) > effect(step + 1) and ceiling == MOST_DOUBLINGS:
            ceiling = max(effect.refined(step + 1) - _DOUBLINGS_BELOW_NEUTRAL, least + 1)
    lowest = min((step for step in steps if step - 0.5 < ceiling), key=change)
    return max(min(change.refined(lowest), ceiling), least)


def _is_starry(trials: Trials, step: float) -> bool:
    return trials.sparsity() > STARRY and trials.background_gain(math.floor(step)) > 0


def harmless_weight(setup: TrialSetup, weight: float, is_white: bool) -> float:
    """This one, or more where TV's picture hangs on it: a PSF's error then outweighs the noise."""
    trials, step = Trials(replace(setup, crops=evenly_chosen([*setup.crops], 2)), TV(), weight), 0

    def unsteadiness(step: int) -> float:
        return trials.change(step) / (trials.effect(step) or 1)

    while is_white and trials.weight(step + 1) < _MOST_FOR_PSF_ERROR:
        if not _STEADY < unsteadiness(step) > unsteadiness(step + 1):
            break
        step += 1
    return rounded_weight(trials.weight(harmless(trials, step)))


def harmless(trials: Trials, step: float) -> float:
    """The last guard, whatever misled the search. Stars ring at any weight, and get a bound."""
    step = _sparing_the_background(trials, step, _MOST_BACKGROUND_GAIN)
    if not _is_starry(trials, step):
        while step < MOST_DOUBLINGS and trials.overshoots(round(step)):
            step = round(step) + 1
    return step


def _sparing_the_background(trials: Trials, step: float, most: float) -> float:
    """Bright points alone would have a weight so small that the sky between them drowns."""
    below = math.floor(step)
    gain = trials.background_gain(below)
    while gain > most and below < MOST_DOUBLINGS:
        higher = trials.background_gain(below + 1)
        if higher <= most:
            return max(step, below + (gain - most) / (gain - higher))
        below, gain = below + 1, higher
    return max(step, below)
