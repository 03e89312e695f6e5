"""The automatic weight of a volume. docs/volumes.md gives the reasons."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import scipy  # Its parts load on first use.

from ...data.blocks import Window
from ...model.camera import Poisson
from ...model.noise import NoiseModel
from ...model.scene import Scene
from ...regularizers import TV, Regularizer, Roughness, Sparse
from ...regularizers.roots import lengths_of
from ..crops import Crop
from ..gaps import filled
from .curve import MOST_DOUBLINGS, Curve, Watcher, WeightChoice
from .resolution import roughness_weight
from .risk import Risk
from .strength import MOST_WEIGHT, sparse_weight
from .trials import Trials, TrialSetup

#: Settings are read from a window of at most this shape.
WINDOW = (32, 96, 96)
_SEARCHED, _PROBED = (24, 64, 64), (16, 48, 48)
# Held-out values prefer a weight that is too low for the picture, by so many doublings.
_HELD_OUT_DOUBLINGS = 0.5
_NOTABLE_GAPS = 0.05
# TV's and the Hessian's weights over the sparse one's, by their order, in like units.
_SHARES = {1: 0.45, 2: 0.3}
# With no blur, their searches start from these shares of the noise.
_SHARES_OF_NOISE = {1: 0.5, 2: 0.25}
# Noise below this share of the range is rounding.
_CLEAN, _LEAST_WEIGHT = 1e-4, 1e-7
# TV must save this share of the error. Over the noise's power, its estimates differ by about the
# second by chance.
_CLEARLY, _RISK_ERROR = 0.1, 1e-3
# So much of an estimate may come from a slight misreading of the noise.
_MISREAD = 0.03
# A larger one behind a blur shows a flaw of the PSF, which TV would fit by ringing.
_EXPLAINED = 0.2
# From this skewness on, detail is that of bright objects.
_SKEWED = 0.15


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


@dataclass(frozen=True, eq=False)
class Channel:
    """One channel's volume, with its data range and the noise that trials are to add."""

    scene: Scene
    unit: float
    noise: NoiseModel

    @cached_property
    def busiest(self) -> Scene:
        return _busiest(self.scene, WINDOW)

    @cached_property
    def risk(self) -> Callable[[Regularizer, float], float]:
        return cache(Risk(_busiest(self.busiest, _PROBED), self.noise, self.unit))

    @property
    def is_filled(self) -> bool:
        """Unlike objects on a dark ground, whose detail is skewed towards the bright."""
        means = scipy.ndimage.uniform_filter(filled(*self.busiest.only_channel()), 3)
        offsets = (means - scipy.ndimage.uniform_filter(means, (1, 11, 11))) / (np.ptp(means) or 1)
        return bool(np.mean(offsets**3) < _SKEWED * offsets.std() ** 3)


@dataclass(frozen=True, eq=False)
class Weighed:
    """A regularizer, each channel's weight, the first search if there was any, and the loss."""

    regularizer: Regularizer
    weights: list[float]
    search: WeightChoice | None
    has_photons: bool


def weigh(channels: list[Channel], prior: Regularizer, watch: Watcher) -> Weighed:
    found = [_choose_weight(one, prior, watch) for one in channels]
    searches = [search for _, search in found if search]
    is_at_edge = any(search.is_at_edge for search in searches)
    first = replace(searches[0], is_at_edge=is_at_edge) if searches else None
    weights = [float(f"{weight:.3g}") for weight, _ in found]
    return Weighed(prior, weights, first, channels[0].scene.noise.has_photons)


def or_tv(
    found: Weighed, channels: list[Channel], for_tv: list[list[Channel]], watch: Watcher
) -> Weighed:
    """TV under one of these losses, if it leaves clearly less of an error."""
    if not for_tv or (channels[0].scene.psfs and not all(one.is_filled for one in channels)):
        return found

    def risk(it: Weighed, own: list[Channel]) -> float:
        pairs = zip(own, it.weights, strict=True)
        return float(np.mean([one.risk(it.regularizer, weight) for one, weight in pairs]))

    rivals = [weigh(own, TV(), watch) for own in for_tv]
    ours, theirs = risk(found, channels), list(map(risk, rivals, for_tv))
    is_better = ours - min(theirs) > max(_CLEARLY * (ours - _MISREAD), _RISK_ERROR)
    is_credible = not channels[0].scene.psfs or min(theirs) < _EXPLAINED
    return rivals[np.argmin(theirs)] if is_better and is_credible else found


def _choose_weight(
    channel: Channel, regularizer: Regularizer, watch: Watcher
) -> tuple[float, WeightChoice | None]:
    scene, unit, noise = channel.busiest, channel.unit, float(channel.noise.levels[0])
    values, measured = scene.only_channel()
    if not measured.any():
        return MOST_WEIGHT, None
    has_gaps, whole = measured.mean() < 1 - _NOTABLE_GAPS, filled(values, measured)
    if not (scene.psfs or has_gaps) and noise <= _CLEAN * np.ptp(whole):
        return _LEAST_WEIGHT, None
    means = scipy.ndimage.uniform_filter(whole, 3)
    dark, bright = np.quantile(means, [0.01, 0.99]).tolist()
    light = max(bright - dark, noise, 1e-6 * unit)
    # White noise is taken for that of photons at half the brightness.
    level = max(noise, 1e-3 * light)
    stand_in = Poisson(gain=2 * level**2 / light, offset=dark, read_noise=level * 0.7)
    camera = scene.noise.camera or stand_in
    counted, choice = replace(scene, noise=NoiseModel(camera=camera)), None
    if isinstance(regularizer, Roughness):
        weight = roughness_weight(counted, whole)
    elif scene.psfs or regularizer.takes_roots:
        weight = sparse_weight(counted, whole) * math.sqrt(camera.gain / unit)
    else:
        weight = camera.gain / level if scene.noise.has_photons else level / unit
        weight *= _SHARES_OF_NOISE[regularizer.fitted(scene.operator()).order]
    if not scene.psfs:
        if has_gaps:
            choice = _held_out(scene, regularizer, unit, weight, watch)
        else:
            choice = _least_risk(channel, regularizer, weight, watch)
        return choice.weight, choice
    if has_gaps:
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


def _least_risk(channel: Channel, prior: Regularizer, guess: float, watch: Watcher) -> WeightChoice:
    curve = Curve(
        guess, lambda step: channel.risk(prior, guess * 2**step), "estimated squared error", watch
    )
    step = 0
    for side in (-1, 1):
        while abs(step) < MOST_DOUBLINGS and curve(step + side) < curve(step) - _RISK_ERROR:
            step += side
    return curve.choice(curve.refined(step))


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
