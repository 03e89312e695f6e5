"""Values that are not what they seem: fills, saturation and hot pixels."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ...data.inputs import per_band
from ...data.observation import Observation
from ...estimation.flaws.extremes import Extremes
from ...estimation.flaws.spikes import find_spikes, rules_out_spikes
from ...model.scene import Scene
from ..decision import Decision, as_option
from ..job import stated_flaw


def is_sought(asked: Any, mend: bool) -> bool:
    """For the value of `fill`, `saturation` or `hot_pixels`."""
    return asked == "auto" or (asked is None and mend)


def read_extremes(seen: Observation, by_band: bool) -> list[Extremes]:
    bands = range(seen.layout.bands)
    parts: Any = [np.s_[..., band, :, :] for band in bands] if by_band else [...]
    gone = seen.unknown
    return [Extremes.of(seen.planes[at], None if gone is None else gone[at]) for at in parts]


def find_fill(extremes: list[Extremes], asked: Any, mend: bool) -> Decision:
    if not (fills := reduce(add, extremes).fills()):
        return Decision()
    found = f"Values of {' and '.join(map(_shortest, fills))} lie far from all others"
    if is_sought(asked, mend):
        return Decision({"fill": fills}, [f"{found}, and were taken as missing."])
    advice = f'{found}, and spoil the result. If they mean "no data", state them as fill.'
    return Decision(notes=[advice] * (asked is None))


def find_saturation(extremes: list[Extremes], asked: Any, mend: bool, is_blurred: bool) -> Decision:
    # With no blur a clipped highlight does not ring, and is best left as it is.
    if not is_sought(asked, mend and is_blurred):
        return Decision()
    levels = np.array([band.saturation() for band in extremes])
    if not np.isfinite(levels).any():
        return Decision()
    note = (
        f"Values pile up at {levels.min():g}, and were taken as saturated: the light there was at "
        "least that."
    )
    return Decision({"saturation": as_option(levels)}, [note])


def seeks_hot_pixels(asked: Any, mend: bool, psfs: list[np.ndarray]) -> bool:
    """With no blur, one may be a star."""
    return is_sought(asked, mend and rules_out_spikes(psfs))


def without_hot_pixels(scene: Scene, heights: Any) -> tuple[Scene, np.ndarray | None]:
    """The scene for a recipe's `hot_pixels`, and those that it leaves out."""
    heights = stated_flaw(heights)
    spikes = None if heights is None else find_spikes(scene, per_band(heights, scene.layout.bands))
    return (scene.without(spikes), spikes) if spikes is not None and spikes.any() else (scene, None)


def hot_pixel_note(count: int | np.integer) -> str:
    return f"{count} hot or cold pixels stand out from their neighbours, and were taken as missing."


def _shortest(value: float) -> str:
    with np.errstate(over="ignore"):
        single = np.float32(value)
    return str(single if float(single) == value else value).removesuffix(".0")
