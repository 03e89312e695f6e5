"""The pictures of a stack that are far dimmer or brighter than the rest, and their noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...kernels.interrupts import checkpoint
from ...model.scene import Scene
from .blocks import Blocks
from .grain import fit_grain

_SAMPLED_SIDE = 128
# The stack is judged by a bright picture, since many may be empty.
_REFERENCE = 0.75
# Up to the first ratio pictures are alike, and from the second on they are not. In between the
# difference counts more and more, so that a fading film does not jump.
_RATIOS = np.log([2, 4])


@dataclass(frozen=True)
class Frame:
    """Its ``contrast`` and ``noise`` are over the others'. ``means`` are its own, then theirs."""

    contrast: float
    noise: float
    means: tuple[float, float]

    def values_for(self, theirs: np.ndarray) -> np.ndarray:
        return self.means[0] + self.contrast * (theirs - self.means[1])


def unlike_frames(scene: Scene) -> dict[tuple[int, ...], Frame]:
    """By their index."""
    read = {index: _moments(scene, index) for index in np.ndindex(scene.layout.stack)}
    varied = sorted((own[1], own[0], index) for index, own in read.items() if own[1] > 0)
    if not varied or varied[-1][0] < np.exp(_RATIOS[0]) * varied[0][0]:
        return {}

    def noise_of(index: tuple[int, ...]) -> float:
        blocks = Blocks.of(scene.picture(index), None)
        grain = fit_grain(blocks, scene.psfs, is_flat=False, is_asked=False)
        return (grain and grain.level) or 0.0

    usual, usual_mean, reference = varied[round(_REFERENCE * (len(varied) - 1))]
    usual_noise, unlike = noise_of(reference), {}
    for deviation, mean, index in varied:
        if unlikeness := float(np.interp(abs(np.log(deviation / usual)), _RATIOS, (0, 1))):
            # Fine detail would pass for noise, which differs no more than the light does.
            noise = sorted((noise_of(index) / (usual_noise or np.inf), deviation / usual, 1))[1]
            unlike[index] = Frame(
                (deviation / usual) ** unlikeness, noise**unlikeness, (mean, usual_mean)
            )
    return unlike


def _moments(scene: Scene, index: tuple[int, ...]) -> tuple[float, float]:
    """The mean and the deviation of a sample of its known values."""
    checkpoint()
    sample = (slice(None, None, n // _SAMPLED_SIDE | 1) for n in scene.layout.plane)
    at: Any = (*index, ..., *sample)
    values = scene.planes[at].astype(float)
    values = values if scene.unknown is None else values[~scene.unknown[at]]
    if not values.size or not (unit := float(abs(values).max())):
        return 0.0, 0.0
    return unit * float(np.mean(values / unit)), unit * float(np.std(values / unit))
