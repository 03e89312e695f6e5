"""What trials decide: the bands' ranges, the PSF's turn, the regularizer and its weight."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...estimation.crops import Crop
from ...estimation.psf.faults import HALF_TURN, best_turn, other_turns
from ...estimation.weight.curve import Watcher, WeightChoice
from ...estimation.weight.setup import band_factors
from ...estimation.weight.trials import TrialSetup
from ...estimation.weight.volume import choose_weight
from ...model.noise import Noise
from ...model.scene import Scene
from ...regularizers import Regularizer
from ..decision import Decision, as_option
from .flaws import without_hot_pixels
from .psf import as_psf

# A turn of the PSF that lowers the objective by the first share is named. By the second, a half
# turn is made: it keeps the PSF's spectrum, so only the picture's edges can have decided.
_LIKELY_TURN, _CERTAIN_TURN = 0.01, 0.03
_NOTABLY_NARROWER = 0.9

_BALANCED = "The bands differ much in noise or brightness, so each has its own data range."
_AT_EDGE = (
    "The search for the weight ended at the edge of its range, so the weight is a poor guess. "
    "Try others by hand, or state the noise."
)
_DOUBTFUL_PSF = (
    "The picture has more detail than this PSF would have left, so it was sharpened less. "
    "If the PSF is a guess, try a narrower one: about {:.1f} times as wide."
)


def balance_bands(
    crops: list[Crop], ranges: np.ndarray, noise: Noise, peaks: np.ndarray
) -> Decision:
    if (factors := band_factors(crops, ranges, noise.levels)) is None:
        return Decision()
    return Decision({"data_range": as_option(factors * np.max(peaks / factors))}, [_BALANCED])


def check_turn(setup: TrialSetup, tv_weight: float, mend: bool) -> Decision:
    turn, gain = best_turn(setup, tv_weight, _LIKELY_TURN)
    if mend and turn == HALF_TURN and gain > _CERTAIN_TURN:
        turned = other_turns(setup.crops[0].scene.psfs)[turn]
        return Decision(as_psf(turned), [f"The PSF was {turn}: only so does it fit the picture."])
    advice = f"The PSF would fit the picture better if it were {turn}. Try that."
    return Decision(notes=[advice] * (gain > _LIKELY_TURN))


def bound_for_stars(darkest: float) -> Decision:
    note = (
        f"Bright points on an empty ground would ring, so the result is kept above {darkest:g}, "
        "the image's lowest value."
    )
    return Decision({"bounds": (darkest, None)}, [note])


def doubts_of_psf(tv: WeightChoice) -> list[str]:
    return [_DOUBTFUL_PSF.format(tv.psf_scale)] * (tv.psf_scale < _NOTABLY_NARROWER)


def as_weight(choice: WeightChoice, tv: WeightChoice) -> Decision:
    return Decision({"weight": choice.weight}, doubts_of_psf(tv) + [_AT_EDGE] * choice.is_at_edge)


@dataclass(frozen=True, eq=False)
class ChannelWeights:
    """Of a volume: the first channel's weight, and each channel's over that."""

    decision: Decision
    factors: list[float]
    choice: WeightChoice | None


def weigh_channels(
    scene: Scene,
    hot_pixels: Any,
    spacing: tuple[float, ...] | None,
    regularizer: Regularizer,
    ranges: np.ndarray,
    noise: Noise,
    *,
    watch: Watcher,
) -> ChannelWeights:
    volumes = without_hot_pixels(scene, hot_pixels)[0].channels(spacing)
    weights, choices = [], []
    for volume, unit, level in zip(volumes, ranges, noise.levels, strict=True):
        weight, choice = choose_weight(volume, regularizer, unit, level, watch)
        weights.append(float(f"{weight:.3g}"))
        choices += [choice] if choice else []
    notes = [_AT_EDGE] * any(choice.is_at_edge for choice in choices)
    factors = [float(f"{weight / weights[0]:.3g}") for weight in weights]
    return ChannelWeights(
        Decision({"weight": weights[0]}, notes), factors, next(iter(choices), None)
    )
