"""What a plug-in prior needs of the picture. Its weight follows from the noise, with no search."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy  # Its parts load on first use.

from ...estimation.crops import Crop, lost_share
from ...estimation.spectra.basis import MANY_BANDS
from ...estimation.weight.curve import WeightChoice, rounded_weight
from ...estimation.weight.prior import fills_the_frame
from ...estimation.weight.trials import TrialSetup
from ...estimation.weight.tv import too_wide
from ...model.grain import Grain
from ...model.noise import Noise, Poisson, grain_of
from ...model.scene import Scene
from ...regularizers import PlugIn
from ..decision import Decision
from .basis import Spectra

_LEAST_SIDE = 48
# With more of a colour picture missing, its subspace fills the gaps better.
_MOST_LOST = 0.75
# The flattest blocks' spectrum reads a textured picture's white noise a little low, and the fit of
# all blocks a little high. So much of the second is mixed in.
_FROM_ALL_BLOCKS = 0.2
_UNEQUAL = 1.15
# The noise is taken to be at least this share of the contrast.
_LEAST_NOISE = 1e-3
# Behind a blur the weight is at least this share of TV's, whose search notices what no model has.
_SHARE_OF_TV = 0.2


@dataclass(frozen=True, eq=False)
class Plugged:
    """``levels`` are the noise's, and ``weight`` what they call for."""

    decision: Decision
    levels: np.ndarray
    weight: float

    def guarded(self, setup: TrialSetup, tv: WeightChoice) -> float:
        return rounded_weight(max(self.weight, setup.least_weight, _SHARE_OF_TV * tv.weight))


def suits_patches(scene: Scene, spectra: Spectra, found: Grain | None) -> bool:
    """Where they pay: see docs/automatic.md."""
    layout, crops = scene.layout, spectra.crops
    is_picture = layout.bands == 1 or (layout.bands < MANY_BANDS and spectra.are_alike)
    if not (is_picture and crops) or min(layout.plane) < _LEAST_SIDE:
        return False
    if not fills_the_frame(crops) or (layout.bands > 1 and lost_share(crops) > _MOST_LOST):
        return False
    if found is not None and not found.is_white:
        return True
    is_uneven = spectra.noise.varies_with_place and (found is None or found.growth is None)
    return not (is_uneven or (spectra.noise.is_white and too_wide(crops)))


def plugged(
    prior: PlugIn,
    model: object,
    found: Grain | None,
    spectra: Spectra,
    ranges: np.ndarray,
    is_blurred: bool,
) -> Plugged:
    """``model`` is the `noise_model` that was asked for, or a camera; ``found``, the picture's."""
    prior, unit = _measured(prior, spectra.crops, ranges), float(ranges.mean())
    assert prior.contrast is not None
    settings: dict[str, object] = {"regularizer": prior}
    if isinstance(model, Poisson):
        grain = grain_of(model, prior.contrast * unit)
    elif isinstance(model, Grain) and model.level is not None:
        grain = model
    elif spectra.basis:
        # The components have the noise of a typical band.
        grain = Grain(level=float(np.median(spectra.noise.levels / ranges)) * unit)
    elif (
        replace(grain := _with_level(found, spectra.noise), level=None) != Grain()
        and model != "gaussian"
    ):
        settings["noise_model"] = grain
    weight = prior.weight_for(
        max((grain.beside_detail().level or 0) / unit, _LEAST_NOISE * prior.contrast), is_blurred
    )
    levels = spectra.noise.levels if spectra.basis else grain.levels(len(ranges))
    return Plugged(Decision(settings), levels, rounded_weight(weight))


def _with_level(grain: Grain | None, noise: Noise) -> Grain:
    """``noise`` stands in for what the flattest blocks did not show."""
    overall = math.hypot(*noise.levels) / len(noise.levels) ** 0.5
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
    # Of local means, so that loud noise adds nothing to it.
    parts = (
        scipy.ndimage.uniform_filter(crop.filled(band)[0], 3)[::2, ::2].ravel() / ranges[band]
        for crop in crops
        for band in range(0, len(ranges), -(-len(ranges) // MANY_BANDS))
    )
    values = np.concatenate([*parts] or [np.zeros(1)])
    spread = float(np.ptp(np.quantile(values, [0.02, 0.98])) or np.ptp(values))
    missing = round(lost_share(crops), 3) if prior.missing_share is None else prior.missing_share
    contrast = prior.contrast or float(f"{spread or 1:.3g}")
    return replace(prior, contrast=contrast, missing_share=missing)
