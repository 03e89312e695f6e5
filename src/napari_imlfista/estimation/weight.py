"""The automatic weight. docs/automatic.md gives the reasons for each rule, and where it fails."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from ..data.records import WeightCurve
from ..operators.psf import resampled_psf
from ..regularizers import NLTV, TV, Hessian, Regularizer
from .psf_width import likeliest_width
from .subspace import MANY_BANDS
from .trials import Ground, Trials

#: Told of the search's curve whenever that gains a point.
Watcher = Callable[[WeightCurve], None]
#: Gives good pictures of the crops. They cost a solve, and TV itself has no need of them.
Pilot = Callable[[], list[np.ndarray]]

_MOST_DOUBLINGS = 12
# With much missing the error levels off towards small weights. A gain below this is level.
_LEAST_GAIN = 0.004
# The weight that held-out values prefer is too low for the known ones, by at least this.
_HELD_OUT_DOUBLINGS = 0.3
# Their error tells of edges, not of noise, if it is so many times the noise's power.
_MOST_HELD_OUT_ERROR = 20
# The error of Hx prefers too low a weight by this, where the light cannot swing below the dark.
_PHOTON_CAUTION = 0.3
# Behind a blur, no other regularizer's weight lies more doublings below TV's.
_MOST_BELOW_TV = 2
# Under white noise alone the best weights keep near to these shares of TV's.
_SHARES_OF_TV: dict[type, float] = {NLTV: 0.95, Hessian: 0.65}

# A change this far above the least one is amplified noise, whatever the noise model says. Under a
# mild blur the change falls again once the weight holds back no noise, and less is allowed.
_UNSTEADY, _PAST_THE_NOISE = 3.0, 1.4
# Changes within this factor of the least one are as good as it; past the next, the search ends.
_LEVEL, _CLEAR_RISE = 1.08, 1.15
# The weight that changes the picture least undoes no blur. Useful ones lie this far below it.
_DOUBLINGS_BELOW_NEUTRAL = 2.3
# A residual this far above the noise shows that the noise model is wrong.
_UNEXPLAINED = (1.2, 1.6)
# Where it is right, the choice goes this share of the way to the steadiest weight, at most so far.
# A change that is still so many times the least one ends that trust.
_CAUTION, _TRUSTED_RISE = (0.35, 0.6), 2.2
# Where it is wrong, the choice comes back this share of the way from the steadiest weight, at most
# so many times the residual's growth there, which is lost detail, and while the change allows.
_RETREAT, _STILL_NOISY = (0.5, 8), 1.55
# The gain in likelihood at which a narrower PSF is believed.
_TOO_WIDE = 2e-3

# The most that an empty background's grain may grow, and the same between stars.
_MOST_BACKGROUND_GAIN, _STARRY_BACKGROUND_GAIN = 1.5, 0.5
_STARRY = 3.5


@dataclass(frozen=True, eq=False)
class Choice:
    """A weight, and what the search noticed.

    Attributes
    ----------
    is_at_edge : The score was still falling where the search had to end.
    raised : The doublings by which held-out values, or caution, overruled the estimated error.
    psf_scale : Below 1, the picture suggests a PSF that is so much narrower.
    is_starry : The picture is bright points on an empty ground.
    is_trusted : Behind a blur, the noise model explains all, so the estimated error holds.
    """

    weight: float
    curve: WeightCurve
    is_at_edge: bool
    raised: float = 0.0
    psf_scale: float = 1.0
    is_starry: bool = False
    is_trusted: bool = False


class Curve:
    """One measure at the weights ``guess * 2**step``. Each score stands ``at`` past its step."""

    def __init__(
        self,
        guess: float,
        measure: Callable[[Any], float],
        label: str,
        watch: Watcher,
        at: float = 0,
    ) -> None:
        self._guess, self._measure, self._label, self._watch = guess, measure, label, watch
        self._at = at
        self._scores: dict[float, float] = {}

    def __call__(self, step: float) -> float:
        if step not in self._scores:
            self._scores[step] = self._measure(step)
            self._watch(self.record())
        return self._scores[step]

    def between(self, position: float) -> float:
        step, share = divmod(position - self._at, 1)
        return (1 - share) * self(int(step)) + share * self(int(step) + 1)

    def is_above(self, position: float, factor: float, start: float) -> bool:
        """Whether a score is so many times the lowest so far, from just below ``start`` upwards."""
        here = self.between(position)
        return here > factor * min(it for step, it in self._scores.items() if step >= start - 1.5)

    def record(self) -> WeightCurve:
        steps, scores = zip(*sorted(self._scores.items()), strict=True)
        weights = [self._guess * 2.0 ** (step + self._at) for step in steps]
        return WeightCurve(np.array(weights), np.array(scores), self._label)

    def descend(
        self,
        step: float = 0,
        level: float = 0,
        allows: Callable[[Any], bool] = lambda _: True,
        span: float = 1,
    ) -> float:
        """Walk downhill from a step, then refine. ``allows`` may bar the way to smaller weights."""
        for side in (-span, span):
            while abs(step) < _MOST_DOUBLINGS:
                if not self(step + side) < self(step) - (side < 0) * level * abs(self(step)):
                    break
                if side < 0 and not allows(step - 1):
                    return step
                step += side
        return self.refined(step, span)

    def refined(self, step: float, span: float = 1) -> float:
        below, here, above = (self(step + side * span) for side in (-1, 0, 1))
        bend = below - 2 * here + above
        shift = min(max((below - above) / (2 * bend), -1), 1) if bend > 0 else 0
        return self._at + step + span * shift

    def choice(self, position: float) -> Choice:
        if not min(self._scores, default=np.inf) <= position - self._at <= max(self._scores):
            self.between(position)
        weight, curve = _rounded(float(self._guess * 2.0**position)), self.record()
        weight = min(max(weight, curve.weights[0]), curve.weights[-1])
        return Choice(float(weight), curve, bool(abs(position) >= _MOST_DOUBLINGS - 0.5))


def choose_for_tv(ground: Ground, guess: float, watch: Watcher) -> tuple[Choice, Pilot]:
    """TV's weight and, behind a blur, the best pictures of the crops that TV can give."""
    if not ground.is_blurred:
        return _unblurred_tv(ground, guess, watch), list
    trials = Trials(ground, TV(), guess)
    width, is_white = likeliest_width(ground.crops), ground.is_white
    if width is None or width.gain < _TOO_WIDE or not is_white or trials.sparsity() > _STARRY:
        choice = _steady(trials, watch, is_trusted=is_white and width is not None)
        return choice, partial(trials.pictures, math.log2(choice.weight / guess))
    narrower = [resampled_psf(psf, (1 / width.scale,) * 2) for psf in ground.crops[0].scene.psfs]
    trials = Trials(ground.with_psfs(narrower), TV(), guess)
    pilot = _steady(trials, watch, is_trusted=True)
    pictures = partial(trials.pictures, math.log2(pilot.weight / guess))
    choice = choose_nearest(ground, TV(), pilot.weight, pictures, watch)
    return replace(choice, psf_scale=width.scale), pictures


def choose_nearest(
    ground: Ground,
    regularizer: Regularizer,
    guess: float,
    pictures: Pilot,
    watch: Watcher,
) -> Choice:
    """Behind a blur: the weight that comes nearest to pictures which are known to be good."""
    trials = Trials(ground, regularizer, _like(ground, regularizer, guess))
    curve = Curve(
        trials.guess, partial(trials.distance, others=pictures()), "distance from a pilot", watch
    )
    return curve.choice(_harmless(trials, curve.descend()))


def choose_after_tv(
    ground: Ground,
    regularizer: Regularizer,
    tv: Choice,
    pictures: Pilot,
    watch: Watcher,
) -> Choice:
    """Nearest to TV's pictures; or the least estimated error, raised as much as TV's had to be.

    Behind a blur the second is safe where TV's search trusted it, and for roots if the PSF is not
    too wide.
    """
    if regularizer == TV():
        return tv
    if tv.is_trusted:
        return _trusted_entry(ground, regularizer, tv, watch).choice
    if ground.is_blurred and not (regularizer.takes_roots and tv.psf_scale == 1):
        return choose_nearest(ground, regularizer, tv.weight, pictures, watch)
    _, risk, step = _least_risk(ground, regularizer, tv.weight, watch)
    return risk.choice(step + (_PHOTON_CAUTION if ground.is_blurred else tv.raised))


@dataclass(frozen=True, eq=False)
class Entry:
    """A regularizer at its best, with the estimated error by which it is compared with others."""

    regularizer: Regularizer
    choice: Choice
    risk: float
    is_polished: bool = False


def best_entry(
    ground: Ground,
    regularizers: list[Regularizer],
    tv: Choice,
    pictures: Pilot,
    watch: Watcher,
) -> Entry:
    """``tv`` and ``pictures`` are from `choose_for_tv`."""
    enter = partial(_entry, ground, tv=tv, pictures=pictures, watch=watch)
    shares = _SHARES_OF_TV if ground.may_polish and ground.is_white else {}
    entries = (enter(one, share=shares.get(type(one), 0)) for one in regularizers)
    best = min(entries, key=attrgetter("risk"))
    # The Hessian's share tells whether it wins, but varies too much to be its weight.
    return enter(best.regularizer) if shares and type(best.regularizer) is Hessian else best


def _entry(
    ground: Ground,
    regularizer: Regularizer,
    tv: Choice,
    pictures: Pilot,
    watch: Watcher,
    share: float = 0,
) -> Entry:
    """Given its ``share`` of TV's weight, there is no search."""
    if ground.is_blurred:
        if tv.is_trusted and regularizer != TV():
            return _trusted_entry(ground, regularizer, tv, watch)
        choice = choose_after_tv(ground, regularizer, tv, pictures, watch)
        trials = Trials(ground, regularizer, choice.weight)
        risk, up = _risk_curve(trials, watch), 0
        # A pilot's steps pull a smoother regularizer's weight down, so the estimate may raise it.
        while up < _MOST_DOUBLINGS and risk(up + 1) < risk(up):
            up += 1
        return Entry(regularizer, risk.choice(up) if up else choice, risk(up))
    # With no gaps the error rises so fast towards small weights that whole doublings mislead.
    span = 1 if ground.missing_share else 0.5
    if share:
        choice = replace(tv, weight=_rounded(share * tv.weight))
        trials, tried = Trials(ground, regularizer, choice.weight), 0.0
    else:
        trials, risk, step = _least_risk(ground, regularizer, tv.weight, watch, span)
        choice, tried = risk.choice(step + tv.raised), span * round((step + tv.raised) / span)
    plain = trials.risk(tried)
    polished = trials.risk(tried, polishes=True) if ground.may_polish else plain
    return Entry(regularizer, choice, min(plain, polished), polished < plain)


def _trusted_entry(ground: Ground, regularizer: Regularizer, tv: Choice, watch: Watcher) -> Entry:
    """Behind a blur: the least estimated error, with half of the caution that TV needed."""
    trials = Trials(ground, regularizer, tv.weight / 2**tv.raised)
    risk = _risk_curve(trials, watch)
    step = _harmless(trials, risk.descend(allows=lambda it: it >= -_MOST_BELOW_TV) + tv.raised / 2)
    return Entry(regularizer, risk.choice(step), risk(round(step)))


def _like(ground: Ground, regularizer: Regularizer, tv_weight: float) -> float:
    """Where to start from TV's weight. A root's slope is the light's, over twice the root."""
    if not regularizer.takes_roots:
        return tv_weight
    fits = (crop.scene.fit((), ground.ranges, roots=True) for crop in ground.crops)
    return tv_weight * float(np.mean([fit.value_range()[1] for fit in fits]))


def _rounded(weight: float) -> float:
    return round(weight, 2 - math.floor(math.log10(weight)))


def _risk_curve(trials: Trials, watch: Watcher) -> Curve:
    return Curve(trials.guess, trials.risk, "estimated squared error", watch)


def _least_risk(
    ground: Ground, regularizer: Regularizer, guess: float, watch: Watcher, span: float = 1
) -> tuple[Trials, Curve, float]:
    trials = Trials(
        ground, regularizer, _like(ground, regularizer, guess), holds_out=ground.missing_share > 0
    )
    risk = _risk_curve(trials, watch)
    return trials, risk, risk.descend(level=_LEAST_GAIN * ground.missing_share, span=span)


def _unblurred_tv(ground: Ground, guess: float, watch: Watcher) -> Choice:
    """The least estimated error, but never less than held-out values call for.

    They need no noise model, and hold for a few photons, where Stein's estimate does not.
    """
    trials, risk, step = _least_risk(ground, TV(), guess, watch)
    if ground.has_photons:
        return risk.choice(step)
    if ground.subspace is not None and len(ground.noise) >= MANY_BANDS:
        # A sum over many bands is Gaussian, however few photons each has.
        return risk.choice(step)
    holed = trials if ground.missing_share else Trials(ground, TV(), guess, holds_out=True)
    held_out = Curve(holed.guess, holed.held_out_error, "error at held-out values", watch)
    start, raised = math.floor(step), 0.0
    if held_out(start + 1) < held_out(start) < _MOST_HELD_OUT_ERROR * trials.noise_power:
        raised = max(held_out.descend(start + 1) + _HELD_OUT_DOUBLINGS - step, 0)
    return replace(risk.choice(step + raised), raised=raised)


def _steady(trials: Trials, watch: Watcher, *, is_trusted: bool) -> Choice:
    """Behind a blur: between the least estimated error and the weight that matters least.

    The first is exact if the noise is as modelled, and far too small otherwise. The second, the
    quasi-optimal weight, assumes nothing of the noise, and errs on the smooth side.
    """
    risk = _risk_curve(trials, watch)
    change = Curve(trials.guess, trials.change, "change when the weight doubles", watch, at=0.5)
    least = math.log2(trials.ground.least_weight / trials.guess or 2.0**-_MOST_DOUBLINGS)
    was_barred = False

    def is_steady(step: int) -> bool:
        nonlocal was_barred
        limit = _UNSTEADY if change(step) > change(step + 1) else _PAST_THE_NOISE
        was_barred = max(change(step), change(step + 1)) > limit * min(map(change, range(step, 1)))
        return not was_barred

    likeliest = max(risk.descend(allows=lambda step: step + 1 > least and is_steady(step)), least)
    if _is_starry(trials, likeliest):
        # Each doubling takes a like share of a field of stars, so no weight is the steadiest.
        step = likeliest + _PHOTON_CAUTION
        if not trials.ground.has_photons:
            step = _with_quiet_background(trials, likeliest, _STARRY_BACKGROUND_GAIN)
        return replace(change.choice(step), is_starry=True)
    gap = _steadiest(trials, change, likeliest) - likeliest
    step = likeliest + min(_CAUTION[0] * gap, _CAUTION[1])
    is_trusted &= not was_barred and not change.is_above(step, _TRUSTED_RISE, likeliest)
    doubt = np.interp(trials.misfit(round(likeliest)), _UNEXPLAINED, (0, 1)) if is_trusted else 1
    if doubt:
        before, after = (trials.misfit(math.floor(likeliest + gap) + up) for up in (0, 1))
        growth = math.log2(after / before) if before else 0
        safe = likeliest + gap - min(_RETREAT[0] * gap, _RETREAT[1] * growth)
        while safe < _MOST_DOUBLINGS and change.is_above(safe, _STILL_NOISY, safe):
            safe += 0.25
        step += doubt * (safe - step)
    harmless = _harmless(trials, step)
    choice = change.choice(harmless)
    if doubt or harmless != step or likeliest == least or trials.ground.has_photons:
        return choice
    return replace(choice, is_trusted=True, raised=step - likeliest)


def _steadiest(trials: Trials, change: Curve, least: float) -> float:
    """From ``least`` upwards, the first weight at which the change is about as low as it gets."""
    effect = Curve(trials.guess, trials.effect, "", lambda _: None)
    steps, ceiling = [math.floor(least - 0.5)], float(_MOST_DOUBLINGS)
    while (step := steps[-1]) + 0.5 < ceiling:
        steps.append(step + 1)
        if change(step + 1) > _CLEAR_RISE * min(map(change, steps)):
            break
        if effect(step + 2) > effect(step + 1) and ceiling == _MOST_DOUBLINGS:
            ceiling = max(effect.refined(step + 1) - _DOUBLINGS_BELOW_NEUTRAL, least + 1)
    lowest = min(change(step) for step in steps if step - 0.5 < ceiling)
    first = next(step for step in steps if change(step) <= _LEVEL * lowest)
    return max(min(change.refined(first), ceiling), least)


def _is_starry(trials: Trials, step: float) -> bool:
    return trials.sparsity() > _STARRY and trials.background_gain(math.floor(step)) > 0


def _harmless(trials: Trials, step: float) -> float:
    """The last guard, whatever misled the search. Stars ring at any weight, and get a bound."""
    step = _with_quiet_background(trials, step, _MOST_BACKGROUND_GAIN)
    if not _is_starry(trials, step):
        while step < _MOST_DOUBLINGS and trials.overshoots(round(step)):
            step = round(step) + 1
    return step


def _with_quiet_background(trials: Trials, step: float, most: float) -> float:
    """Bright points alone would have a weight so small that the sky between them drowns."""
    below = math.floor(step)
    gain = trials.background_gain(below)
    while gain > most and below < _MOST_DOUBLINGS:
        higher = trials.background_gain(below + 1)
        if higher <= most:
            return max(step, below + (gain - most) / (gain - higher))
        below, gain = below + 1, higher
    return max(step, below)
