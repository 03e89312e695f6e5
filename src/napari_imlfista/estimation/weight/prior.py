"""The other regularizers' weights, and the choice among them. docs/automatic.md has the reasons."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np

from ...model.scene import Scene
from ...regularizers import NLTV, REGULARIZERS, TV, Hessian, Regularizer, Sparse
from ...regularizers.plug_in import NOTABLE_GAPS
from ..crops import Crop, lost_share
from ..psf.too_wide import STARRY
from ..spectra.basis import MANY_BANDS
from .curve import MOST_DOUBLINGS, Watcher, WeightChoice, rounded_weight
from .trials import Trials, TrialSetup
from .tv import PHOTON_CAUTION, choose_nearest, harmless, least_risk, risk_curve

# More missing than this, and patches say too little for non-local TV to be the likeliest.
_FEW_COUNTS = 20
# Under white noise alone the best weights keep near to these shares of TV's.
_SHARES_OF_TV: dict[type, float] = {NLTV: 0.95, Hessian: 0.65}
# A prior is adrift if it is so many times as far from TV as the Hessian is.
_ADRIFT = 1.15


def candidates(scene: Scene, crops: list[Crop], *, are_alike: bool) -> list[Regularizer]:
    """The likeliest first. Bands that ``are_alike`` are coupled."""
    smooth = Hessian(coupling="nuclear" if are_alike else "none")
    non_local = REGULARIZERS["nuclear-nltv" if are_alike else "nltv"]
    if scene.layout.bands < MANY_BANDS and _has_few_photons(crops):
        # A graph would link the photons that fell together, and no risk estimate notices.
        return [Sparse() if scene.noise.has_photons and scene.psfs else smooth]
    if scene.noise.has_photons:
        return [Sparse(), non_local]
    if lost_share(crops) > NOTABLE_GAPS:
        return [smooth, non_local]
    return [non_local, smooth]


def fills_the_frame(crops: list[Crop]) -> bool:
    """Unlike stars on an empty background, or a few photons."""
    parts = [(crop.scene.planes[0][crop.counted[0]], crop.share) for crop in crops]
    values = np.concatenate([np.zeros(0), *(part for part, _ in parts)])
    if not values.size or _has_few_photons(crops) or not (unit := np.ptp(values)):
        return False
    offsets = (values - np.median(values)) / unit
    shares = np.concatenate([np.full(len(part), share) for part, share in parts])
    above, spread = np.average([np.maximum(offsets, 0) ** 2, abs(offsets)], 1, shares)
    return bool(above**0.5 < STARRY * spread)


def _has_few_photons(crops: list[Crop]) -> bool:
    values = [crop.scene.planes[0][crop.counted[0]] for crop in crops]
    return bool(values) and len(np.unique(np.concatenate(values))) < _FEW_COUNTS


def choose_after_tv(
    setup: TrialSetup, regularizer: Regularizer, tv: WeightChoice, *, watch: Watcher
) -> WeightChoice:
    """Nearest to TV's pictures; or the least estimated error, raised as much as TV's had to be.

    With a blur the second is safe where TV's search trusted it, and for roots if the PSF is not
    too wide.
    """
    if regularizer == TV():
        return tv
    if tv.is_trusted:
        return _trusted_candidate(setup, regularizer, tv, watch).choice
    if setup.is_blurred and not (regularizer.takes_roots and tv.psf_scale == 1):
        return choose_nearest(setup, regularizer, tv, watch)
    _, risk, step = least_risk(setup, regularizer, tv.weight, watch)
    return risk.choice(step + (PHOTON_CAUTION if setup.is_blurred else tv.raised))


@dataclass(frozen=True, eq=False)
class Candidate:
    """A regularizer at its best, with the estimated error by which it is compared with others."""

    regularizer: Regularizer
    choice: WeightChoice
    risk: float
    is_polished: bool = False
    #: With a blur, how far its pictures are from those of TV, over the noise.
    distance: Callable[[], float] = float


def best_candidate(
    setup: TrialSetup, regularizers: list[Regularizer], tv: WeightChoice, *, watch: Watcher
) -> Candidate:
    enter = partial(_candidate, setup, tv=tv, watch=watch)
    shares = _SHARES_OF_TV if setup.may_polish and setup.noise.is_white else {}
    entries = [enter(one, share=shares.get(type(one), 0)) for one in regularizers]
    if tv.is_starry and not setup.has_photons:
        entries.append(enter(TV()))
    best = min(entries, key=attrgetter("risk"))
    if (tv.is_starry or len(setup.ranges) >= MANY_BANDS) and _is_adrift(best, entries):
        return Candidate(TV(), tv, best.risk)
    # The Hessian's share tells whether it wins, but varies too much to be its weight.
    best = enter(best.regularizer) if shares and type(best.regularizer) is Hessian else best
    # It is cached, and would keep its trials alive.
    return replace(best, distance=float)


def _is_adrift(best: Candidate, entries: list[Candidate]) -> bool:
    """A graph may link bars only along their length, or a star's pixels in a cross, and leave free
    what the blur hides.

    No risk estimate sees that. But TV on a graph should be nearer to TV than the Hessian is.
    """
    smooth = [one for one in entries if type(one.regularizer) is Hessian]
    if not (best.regularizer.needs_guide and smooth):
        return False
    return best.distance() > max(_ADRIFT * smooth[0].distance(), 1)


def _distance(trials: Trials, step: int, tv: WeightChoice) -> float:
    return trials.distance(step, tv.pilot()) / float(np.median(trials.setup.levels))


def _candidate(
    setup: TrialSetup,
    regularizer: Regularizer,
    tv: WeightChoice,
    watch: Watcher,
    share: float = 0,
) -> Candidate:
    """Given its ``share`` of TV's weight, there is no search."""
    if setup.is_blurred:
        if tv.is_trusted:
            return _trusted_candidate(setup, regularizer, tv, watch)
        choice = choose_after_tv(setup, regularizer, tv, watch=watch)
        trials = Trials(setup, regularizer, choice.weight)
        risk, up = risk_curve(trials, watch), 0
        # A pilot's steps pull a smoother regularizer's weight down, so the estimate may raise it.
        while up < MOST_DOUBLINGS and risk(up + 1) < risk(up):
            up += 1
        choice, distance = risk.choice(up) if up else choice, partial(_distance, trials, up, tv)
        return Candidate(regularizer, choice, risk(up), distance=distance)
    if share:
        choice = replace(tv, weight=rounded_weight(share * tv.weight))
        trials, tried = Trials(setup, regularizer, choice.weight), 0.0
    else:
        trials, risk, step = least_risk(setup, regularizer, tv.weight, watch)
        choice, tried = risk.choice(step + tv.raised), round(step + tv.raised)
    plain = trials.risk(tried)
    polished = trials.risk(tried, polishes=True) if setup.may_polish else plain
    return Candidate(regularizer, choice, min(plain, polished), polished < plain)


def _trusted_candidate(
    setup: TrialSetup, regularizer: Regularizer, tv: WeightChoice, watch: Watcher
) -> Candidate:
    """With a blur: the least estimated error, with half of the caution that TV needed."""
    trials = Trials(setup, regularizer, tv.weight / 2**tv.raised)
    risk = risk_curve(trials, watch)
    step = harmless(trials, risk.descend() + tv.raised / 2)
    distance = partial(_distance, trials, round(step), tv)
    return Candidate(regularizer, risk.choice(step), risk(round(step)), distance=distance)
