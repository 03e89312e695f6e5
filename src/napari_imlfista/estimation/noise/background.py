"""The level of no light in a volume, and whether there is one."""

from typing import NamedTuple

import numpy as np
import scipy  # Its parts load on first use.

from ...data.grid import Grid
from ...data.inputs import per_band
from ...model.camera import Poisson
from ...model.scene import Scene
from ...operators.psf import resampled_psf
from ...operators.volume_blur import MirroredVolumeBlur
from ..gaps import filled
from .camera import rounded_camera

# A volume's background is read from at most so many voxels a side, in the darkest of them.
_MOST_SIDES, _DARKEST_SHARE, _LEAST_KNOWN = (32, 64, 64), 0.03, 0.3
# Blurring once more shows the haze there. In a dense scene, whose peaks are at most so many times
# its mean, so many times as much may lie hidden. A floor that is too high would erase light.
_DENSE, _HIDDEN_HAZE = 2, 16
# So it is also set lower by this share of the mean light, and by so many of its standard errors.
_EVEN_HAZE, _ERRORS = 0.03, 1.5
_MEAN_SIDES = (3, 5, 5)
# A background so many deviations above 0 is lit.
_LIT_DEVIATIONS = 4
# Signed data dip by this share of their rise, and by so many deviations of the noise.
_DIP_SHARE, _DIP_DEVIATIONS = 0.2, 10
# A dark object is at most so many pairs of voxels wide, and so many deviations of a mean deep.
_PIT_SIDE, _PIT_DEVIATIONS = 9, 4.5
# Deblurring may make it so many times as deep.
_DEEPENING = 8


class Backgrounds(NamedTuple):
    """Of each channel: its background, how deep dark objects in that may reach, and its mean."""

    floors: np.ndarray
    deepest: np.ndarray
    means: np.ndarray


def backgrounds(overview: Scene, spacing: tuple[float, ...] | None) -> Backgrounds:
    stride, channels = overview.observation.stride, overview.channels(spacing)
    found = [(_background(one, stride), _deepest(one), _mean(one)) for one in channels]
    return Backgrounds(*np.transpose(found))


def is_signed(overview: Scene, spacing: tuple[float, ...] | None) -> bool:
    return any(map(_dips_below_zero, overview.channels(spacing)))


def on_background(camera: Poisson, found: Backgrounds, is_gain_open: bool) -> Poisson:
    """Uniform light that lies under everything counts as offset, which keeps dark halos out."""
    gain, offset = (per_band(one, len(found.floors)) for one in (camera.gain, camera.offset))
    # The camera's own offset may have been read from a hazy background, so only this is a limit.
    zero = camera.dark_level
    floors = np.maximum(np.where(np.isfinite(found.floors), found.floors, offset), zero)
    # A bright background hides how the noise grows, but no camera's zero lies far below 0.
    is_lit = is_gain_open & (floors > _LIT_DEVIATIONS * np.sqrt(gain * (floors - zero)))
    is_lit &= zero < 0
    gain = gain * (1 - is_lit * zero / np.where(is_lit, np.maximum(found.means, floors), 1))
    zero = np.where(is_lit, 0, zero)
    floors = np.minimum(floors, np.maximum(found.deepest, np.maximum(zero, 0)))
    return rounded_camera(gain, floors, np.sqrt(gain * (floors - zero)))


def _mean(scene: Scene) -> float:
    subsample = _subsample(scene)
    return -np.inf if subsample is None else subsample[1] * float(subsample[0].mean())


def _background(scene: Scene, stride: int) -> float:
    """The level of a volume's darkest parts, less the haze that the rest casts on them."""
    if (subsample := _subsample(scene)) is None:
        return -np.inf
    values, unit, steps = subsample
    psf = resampled_psf(scene.psfs[0], steps * [1, stride, 2 * stride])
    # Chosen by their own noisy level, the darkest would be too dark: the other columns choose.
    pairs = np.arange(0, max(values.shape[2] - 1, 1), 2)
    halves = [values.take(pairs + shift, 2, mode="clip") for shift in (0, 1)]
    hazy = _blurred(np.array(halves), psf)
    darkest = [one <= np.quantile(one, _DARKEST_SHARE) for one in hazy[::-1]]
    level, blurred = (
        np.mean([one[where].mean() for one, where in zip(pair, darkest, strict=True)])
        for pair in (halves, hazy)
    )
    peaks = np.quantile(scipy.ndimage.uniform_filter(values, 3), 0.999) - level
    density = min(_DENSE * (values.mean() - level) / peaks, 1) if peaks > 0 else 1
    haze: float = (1 + _HIDDEN_HAZE * density**3) * max(blurred - level, 0)
    haze += _EVEN_HAZE * max(values.mean() - level, 0)
    dark = np.concatenate([one[where] for one, where in zip(halves, darkest, strict=True)])
    doubt = _ERRORS * dark.std() / len(dark) ** 0.5
    return unit * float(max(level - haze - doubt, min(level, 0)))


def _deepest(scene: Scene) -> float:
    """A dark object is darker beyond doubt than all around it, and than the darkest parts."""
    values, known = scene.only_channel()
    rows, columns = (n // 2 * 2 for n in values.shape[1:])
    quads = [np.s_[:, down:rows:2, across:columns:2] for down in (0, 1) for across in (0, 1)]
    known = np.all([known[at] for at in quads], axis=0)
    if min(rows, columns) < _PIT_SIDE or known.mean() < _LEAST_KNOWN:
        return np.inf
    parts = np.where(known, [values[at] for at in quads], 0)
    unit = float(abs(parts).max()) or 1.0
    parts = (parts / unit).astype(np.float32)
    # The middle two of four values, so that a cold pixel is no object.
    binned = (parts.sum(axis=0) - parts.min(axis=0) - parts.max(axis=0)) / 2
    binned[~known] = binned[known].mean()
    means = scipy.ndimage.uniform_filter(binned, 3, mode="mirror")
    ground, middle = np.quantile(means[known], [_DARKEST_SHARE, 0.5])
    bends = np.diff(binned, 2)[(known & (means <= middle))[..., 1:-1]]
    noise = np.sqrt(np.sum(bends**2) / max(len(bends), 1) / (6 * 27))
    rims = scipy.ndimage.grey_closing(means, (1, _PIT_SIDE, _PIT_SIDE))
    depth = (np.minimum(rims, ground) - means)[1:-1, 1:-1, 1:-1].max(initial=0)
    # A valley in an uneven scene is no object.
    is_object = depth > max(_PIT_DEVIATIONS * noise, middle - ground)
    return unit * float(ground - _DEEPENING * depth) if is_object else np.inf


def _dips_below_zero(scene: Scene) -> bool:
    """Whether structures do, and not just the noise or an oversubtracted background."""
    if (subsample := _subsample(scene)) is None:
        return False
    values = subsample[0]
    means = scipy.ndimage.uniform_filter(values, _MEAN_SIDES)
    low, middle, high = np.quantile(means, [0.001, 0.5, 0.999])
    # The noise of the means, from that of the values.
    noise = 1.5 * np.median(abs(values - means)) / np.sqrt(np.prod(_MEAN_SIDES))
    return bool(min(middle, 0) - low > max(_DIP_SHARE * (high - middle), _DIP_DEVIATIONS * noise))


def _blurred(volumes: np.ndarray, psf: np.ndarray) -> np.ndarray:
    return MirroredVolumeBlur(psf, Grid.of(volumes.shape, volumes.dtype))(volumes)


def _subsample(scene: Scene) -> tuple[np.ndarray, float, np.ndarray] | None:
    """A thinned volume, its unit, and the steps between its voxels."""
    steps = -(-np.array(scene.extent) // _MOST_SIDES)
    values, known = scene.within(tuple(slice(None, None, step) for step in steps)).only_channel()
    if known.mean() < _LEAST_KNOWN:
        return None
    values = filled(values, known)
    # A power of 2 changes no digit, and keeps the sums within float32.
    unit = 2.0 ** np.frexp(float(abs(values).max()))[1]
    return (values / unit).astype(np.float32), unit, steps
