"""TEMP: joins ground.py."""

import numpy as np

from ...data.inputs import per_band
from ...model.noise import Poisson
from ...model.scene import Scene
from ...model.volume_scene import channels_of
from .camera import rounded_camera
from .ground import background, dips_below_zero

_LIT_DEVIATIONS = 4


def backgrounds(overview: Scene, spacing: tuple[float, ...] | None) -> np.ndarray:
    """Of each channel."""
    stride = overview.observation.stride
    return np.array([background(one, stride) for one in channels_of(overview, spacing)])


def is_signed(overview: Scene, spacing: tuple[float, ...] | None) -> bool:
    return any(map(dips_below_zero, channels_of(overview, spacing)))


def on_background(camera: Poisson, floors: np.ndarray, is_gain_open: bool) -> Poisson:
    """Uniform light that lies under everything counts as offset, which keeps dark halos out."""
    gain, offset = (per_band(one, len(floors)) for one in (camera.gain, camera.offset))
    # The camera's own offset may have been read from a hazy background, so only this is a limit.
    zero = camera.dark_level
    floors = np.maximum(np.where(np.isfinite(floors), floors, offset), zero)
    variance = gain * (floors - zero)
    # A bright background hides how the noise grows, but no camera's zero lies far below 0.
    is_lit = is_gain_open & (floors > _LIT_DEVIATIONS * np.sqrt(variance))
    gain = np.maximum(gain, np.divide(variance, floors, np.zeros(len(gain)), where=is_lit))
    return rounded_camera(gain, floors, np.sqrt(variance))
