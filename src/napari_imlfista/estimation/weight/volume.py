"""The automatic weight of a volume. docs/volumes.md gives the reasons."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy  # Its parts load on first use.

from ...data.blocks import Window
from ...model.noise import Noise, Poisson
from ...model.volume_scene import VolumeScene
from ...operators.volume_blur import VolumeBlur
from ...regularizers import Regularizer, Roughness, Sparse
from ...regularizers.roots import lengths_of
from ...regularizers.sparse import SparsePenalty
from ..crops import Crop
from ..gaps import filled
from ..power_spectrum import periodogram, taper
from .curve import Curve, Watcher, WeightChoice
from .guide import rough_weight
from .strength import fit_strength, wiener_weight
from .trials import Trials, TrialSetup

#: Settings are read from a window of at most this shape.
WINDOW = (32, 96, 96)
_SEARCHED = (24, 64, 64)
# Held-out values prefer a weight that is too low for the picture, by so many doublings.
_HELD_OUT_DOUBLINGS = 0.5
_NOTABLE_GAPS = 0.05
# log(weight) = these times 1 and the logarithms of the scene's strength, the share of frequencies
# in which it stands above the noise, and the mean count. Fitted to the best weights of simulations.
_RULE = np.array([0.36, -0.42, 0.39, 0.21])
_RULE_LIMITS = (0.008, 1.0)
# TV's and the Hessian's weights over the sparse one's, by their order, in like units.
_SHARES = {1: 0.45, 2: 0.3}


def busiest_window(volume: np.ndarray, unknown: np.ndarray | None, most: Sequence[int]) -> Window:
    """Where the volume varies most, single hot values aside."""
    sides = np.minimum(most, volume.shape)
    strides = np.maximum(sides // 12, 1)
    glance = tuple(slice(None, None, stride) for stride in strides)
    values = volume[glance].astype(float)
    if unknown is not None:
        known = ~unknown[glance]
        values = np.where(known, values, np.median(values[known]) if known.any() else 0)
    values = scipy.ndimage.median_filter(values, (1, 1, 3))
    energy = abs(values - scipy.ndimage.uniform_filter(values, 5))
    energy = scipy.ndimage.uniform_filter(energy, np.maximum(sides // strides, 1), mode="constant")
    middle = np.unravel_index(energy.argmax(), energy.shape) * strides
    starts = np.clip(middle - sides // 2, 0, np.subtract(volume.shape, sides))
    return tuple(slice(int(at), int(at + side)) for at, side in zip(starts, sides, strict=True))


def choose_weight(
    scene: VolumeScene, regularizer: Regularizer, unit: float, noise: float, watch: Watcher
) -> tuple[float, WeightChoice | None]:
    """For one volume with this data range and noise level; and the search, if it took one."""
    scene = scene.within(busiest_window(scene.planes, scene.unknown, WINDOW))
    measured = scene.measured()
    if not measured.any():
        return _RULE_LIMITS[1], None
    if not scene.psfs and not regularizer.takes_roots:
        guess = rough_weight(scene.fit((), np.array([unit])), np.array([noise / unit]))
        found = _held_out(scene, regularizer, unit, guess, watch)
        return found.weight, found
    whole = filled(scene.planes, measured)
    means = scipy.ndimage.uniform_filter(whole, 3)
    dark, bright = np.quantile(means, [0.01, 0.99]).tolist()
    light = max(bright - dark, noise, 1e-6 * unit)
    # Even noise is taken for that of photons at half the brightness.
    noise = max(noise, 1e-3 * light)
    stand_in = Poisson(gain=2 * noise**2 / light, offset=dark, read_noise=noise * 0.7)
    camera = scene.camera or stand_in
    counted, choice = replace(scene, camera=camera), None
    if isinstance(regularizer, Roughness):
        weight = wiener_weight(counted, whole)
    else:
        weight = _spectral_weight(counted, whole) * math.sqrt(camera.gain / unit)
    if not scene.psfs or measured.mean() < 1 - _NOTABLE_GAPS:
        is_own = regularizer.takes_roots
        tried = regularizer if is_own else Sparse()
        choice = _held_out(counted, tried, unit, weight, watch if is_own else lambda _: None)
        weight = choice.weight
    if regularizer.takes_roots:
        return weight, choice
    # The others converge too slowly with a blur for trials to judge them.
    order = regularizer.fitted(scene.fit((), np.array([unit])).operator, scene.dtype).order
    length = float(np.mean(lengths_of(scene.psfs)[1:] * scene.steps[1:]))
    weight *= _SHARES[order] * length**order * math.sqrt(unit / light)
    return weight * (1 if scene.camera else light / unit), None


def _spectral_weight(scene: VolumeScene, whole: np.ndarray) -> float:
    """From Whittle's fit of the spectrum as strength x blur / regularizer + noise. In photons."""
    assert scene.camera is not None
    gain, offset, read_noise = vars(scene.camera).values()
    counts = (whole - offset) / gain + (read_noise / gain) ** 2
    shape, dtype = counts.shape, np.dtype(np.float32)
    window = taper(shape, 0.25)
    mean = max(float(np.average(counts, weights=window**2)), 1e-3)
    power = periodogram(counts, window) / mean
    with np.errstate(divide="ignore"):
        steps = 1 / lengths_of(scene.psfs) if scene.psfs else scene.steps
    roughness = SparsePenalty.roughness(1 / np.array(steps), VolumeBlur.frequencies(shape), dtype)
    passed = abs(VolumeBlur(scene.psfs[0], shape, (), dtype).spectrum) ** 2 if scene.psfs else 1
    # The window's own spectrum lies in the lowest frequencies.
    if not (used := roughness > 0.0275).any():
        return _RULE_LIMITS[1]
    strength, share = fit_strength(power[used], (passed / np.maximum(roughness, 1e-9))[used])
    share = max(share * used.mean(), 1e-9)
    weight = math.exp(_RULE @ [1, *np.log([strength, share, mean])])
    # Bright points would have so little that the dark between them turns noisy.
    least = _RULE_LIMITS[0] * math.prod(steps) ** 0.5
    return min(max(weight, float(least)), _RULE_LIMITS[1])


def _held_out(
    scene: VolumeScene, regularizer: Regularizer, unit: float, guess: float, watch: Watcher
) -> WeightChoice:
    """Restorations without a tenth of the values, scored by the likelihood of those."""
    scene = scene.within(busiest_window(scene.planes, scene.unknown, _SEARCHED))
    rows, columns = map(np.zeros, scene.layout.plane)
    setup = TrialSetup(
        [Crop(scene, rows, columns, scene.measured(), 1)], Noise.white(0), np.array([unit])
    )
    trials = Trials(setup, regularizer, guess, holds_out=True)
    curve = Curve(guess, trials.held_out_error, "loss at held-out values", watch)
    return curve.choice(curve.descend() + _HELD_OUT_DOUBLINGS)
