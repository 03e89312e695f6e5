"""The automatic weight of a volume. docs/volumes.md gives the reasons."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy  # Its parts load on first use.

from ...data.blocks import Window
from ...model.camera import Poisson
from ...model.noise import NoiseModel
from ...model.scene import Scene
from ...regularizers import Regularizer, Roughness, Sparse
from ...regularizers.roots import lengths_of
from ..crops import Crop
from ..gaps import filled
from .curve import Curve, Watcher, WeightChoice
from .guide import rough_weight
from .resolution import roughness_weight
from .strength import MOST_WEIGHT, sparse_weight
from .trials import Trials, TrialSetup

#: Settings are read from a window of at most this shape.
WINDOW = (32, 96, 96)
_SEARCHED = (24, 64, 64)
# Held-out values prefer a weight that is too low for the picture, by so many doublings.
_HELD_OUT_DOUBLINGS = 0.5
_NOTABLE_GAPS = 0.05
# TV's and the Hessian's weights over the sparse one's, by their order, in like units.
_SHARES = {1: 0.45, 2: 0.3}


def busiest_window(volume: np.ndarray, unknown: np.ndarray | None, most: Sequence[int]) -> Window:
    """Where the volume varies most, single hot values aside."""
    sides = np.minimum(most, volume.shape)
    strides = np.maximum(sides // 12, 1)
    subsample = tuple(slice(None, None, stride) for stride in strides)
    values = volume[subsample].astype(float)
    if unknown is not None:
        known = ~unknown[subsample]
        values = np.where(known, values, np.median(values[known]) if known.any() else 0)
    values = scipy.ndimage.median_filter(values, (1, 1, 3))
    energy = abs(values - scipy.ndimage.uniform_filter(values, 5))
    energy = scipy.ndimage.uniform_filter(energy, np.maximum(sides // strides, 1), mode="constant")
    middle = np.unravel_index(energy.argmax(), energy.shape) * strides
    starts = np.clip(middle - sides // 2, 0, np.subtract(volume.shape, sides))
    return tuple(slice(int(at), int(at + side)) for at, side in zip(starts, sides, strict=True))


def choose_weight(
    scene: Scene, regularizer: Regularizer, unit: float, noise: float, watch: Watcher
) -> tuple[float, WeightChoice | None]:
    """For one volume with this data range and noise level; and the search, if it took one."""
    scene = _busiest(scene, WINDOW)
    values, measured = scene.only_channel()
    if not measured.any():
        return MOST_WEIGHT, None
    if not scene.psfs and not regularizer.takes_roots:
        guess = rough_weight(scene.data_term(np.array([unit])), np.array([noise / unit]))
        found = _held_out(scene, regularizer, unit, guess, watch)
        return found.weight, found
    whole = filled(values, measured)
    means = scipy.ndimage.uniform_filter(whole, 3)
    dark, bright = np.quantile(means, [0.01, 0.99]).tolist()
    light = max(bright - dark, noise, 1e-6 * unit)
    # White noise is taken for that of photons at half the brightness.
    noise = max(noise, 1e-3 * light)
    stand_in = Poisson(gain=2 * noise**2 / light, offset=dark, read_noise=noise * 0.7)
    camera = scene.noise.camera or stand_in
    counted, choice = replace(scene, noise=NoiseModel(camera=camera)), None
    if isinstance(regularizer, Roughness):
        weight = roughness_weight(counted, whole)
    else:
        weight = sparse_weight(counted, whole) * math.sqrt(camera.gain / unit)
    if not scene.psfs or measured.mean() < 1 - _NOTABLE_GAPS:
        is_own = regularizer.takes_roots
        tried = regularizer if is_own else Sparse()
        choice = _held_out(counted, tried, unit, weight, watch if is_own else lambda _: None)
        weight = choice.weight
    if regularizer.takes_roots:
        return weight, choice
    # The others converge too slowly with a blur for trials to judge them.
    order = regularizer.fitted(scene.operator()).order
    length = float(np.mean(lengths_of(scene.psfs)[1:] * scene.grid.spacing[1:]))
    weight *= _SHARES[order] * length**order * math.sqrt(unit / light)
    return weight * (1 if scene.noise.has_photons else light / unit), None


def _busiest(scene: Scene, most: Sequence[int]) -> Scene:
    seen = scene.observation
    unknown = None if seen.unknown is None else seen.layout.from_planes(seen.unknown)
    return scene.within(busiest_window(seen.values, unknown, most))


def _held_out(
    scene: Scene, regularizer: Regularizer, unit: float, guess: float, watch: Watcher
) -> WeightChoice:
    """Restorations without a tenth of the values, scored by the likelihood of those."""
    scene = _busiest(scene, _SEARCHED)
    rows, columns = map(np.zeros, scene.layout.plane)
    setup = TrialSetup(
        [Crop(scene, rows, columns, scene.measured(), 1)], NoiseModel(), np.array([unit])
    )
    trials = Trials(setup, regularizer, guess, holds_out=True)
    curve = Curve(guess, trials.held_out_error, "loss at held-out values", watch)
    return curve.choice(curve.descend() + _HELD_OUT_DOUBLINGS)
