"""A volume's noise, from cubes of 2 x 2 x 2 voxels. The planes' reading is held against it.

Lattices, particles and fibres pass for noise in a plane's blocks, but hardly show in a cube's mixed
third difference. Its second differences, which share no noise with that, tell the cubes that hold
an emitter or a corner.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy  # Its parts load on first use.

from ...data.inputs import per_band
from ...model.camera import Poisson
from ...model.noise import NoiseModel
from ...model.scene import Scene
from .camera import rounded_camera, step_between

_CUBES, _LEAST_CUBES, _ROUNDS = 60_000, 2_000, 8
# In variances, noise seldom gives more to the second differences, and never to the third.
_PLAIN, _OUTLYING = 4, 25
# A cube counts less as this share of its first differences' power outgrows the noise.
_DOUBT = 0.3
_ENDS = (0.01, 0.999)
# Photon noise grows so many times in variance. Other noise gets a gain from the second factor.
_LEAST_GROWTH, _FLAT = 1.6, 0.05
# A deviation below this share of the values' span is no noise.
_FAINTEST = 1e-5
# Within this share, the noise is that of counts; within this factor, two variances agree.
_COUNTED, _AGREEING = 0.12, 1.3


@dataclass(frozen=True)
class Line:
    """The ``variances`` at the darkest, the mean and the brightest of the ``levels``."""

    levels: np.ndarray
    variances: np.ndarray
    step: float

    @property
    def grows(self) -> bool:
        return self._has_noise and bool(self.variances[-1] > _LEAST_GROWTH * self.variances[0])

    @property
    def _span(self) -> float:
        return float(np.ptp(self.levels) or abs(self.levels[0]) or 1.0)

    @property
    def _has_noise(self) -> bool:
        """The rounding of floats grows with the values too."""
        return bool(self.variances[-1] > (_FAINTEST * self._span) ** 2)

    def agrees(self, variances: np.ndarray, at: slice = slice(None)) -> bool:
        # Next to no light, a variance is known only to a share of the mean one.
        ours, theirs = (one[at] + self.variances[1] / 4 for one in (self.variances, variances))
        return bool((theirs <= _AGREEING * ours).all() and (ours <= _AGREEING * theirs).all())

    def camera(self) -> tuple[float, float, float]:
        """Its gain, offset and read noise."""
        if np.allclose(self.variances, self.step * self.levels, _COUNTED, self.step**2 / 20):
            return self.step, 0, 0
        if not self._has_noise:
            return _FAINTEST * self._span, min(self.levels[0], 0), 0
        gain = max(np.ptp(self.variances), _FLAT * self.variances[0]) / self._span
        zero = self.levels[0] - self.variances[0] / gain
        offset = min(max(zero, 0), self.levels[0])
        return gain, offset, (gain * (offset - zero)) ** 0.5


def read_lines(scene: Scene, spacing: tuple[float, ...] | None) -> list[Line]:
    """Of each channel; or none, where too little is known."""
    lines = [_line(*channel.only_channel()) for channel in scene.channels(spacing)]
    return [line for line in lines if line] if all(lines) else []


def held_against(lines: list[Line], noise: NoiseModel, stated: NoiseModel) -> NoiseModel:
    """The ``noise``, with the lines' reading wherever it disagrees and was not ``stated``."""
    if not lines or stated.grain or stated.is_stated:
        return noise
    if noise.levels.size:
        levels = [
            level if line.agrees(np.full(3, level**2), np.s_[1:2]) else line.variances[1] ** 0.5
            for line, level in zip(lines, noise.levels, strict=True)
        ]
        noise = replace(noise, levels=np.array(levels))
    if not stated.is_open and stated.camera != Poisson():
        return noise
    cameras, has_stood = np.array([line.camera() for line in lines]), False
    if noise.camera:
        read = np.transpose([per_band(one, len(lines)) for one in vars(noise.camera).values()])
        for line, ours, (gain, offset, floor) in zip(lines, cameras, read, strict=True):
            if line.agrees(np.maximum(floor**2 + gain * (line.levels - offset), 0)):
                ours[:], has_stood = (gain, offset, floor), True
    has_photons = has_stood or not stated.is_open or 2 * sum(it.grows for it in lines) >= len(lines)
    return replace(noise, camera=rounded_camera(*cameras.T) if has_photons else None)


def _line(values: np.ndarray, known: np.ndarray) -> Line | None:
    corners = _cubes(values, known)
    if corners.shape[1] < _LEAST_CUBES:
        return None
    unit = float(np.ptp(corners)) or 1.0
    step, means = _step(corners) / unit, corners.mean(axis=0) / unit
    powers = (scipy.linalg.hadamard(8) @ (corners / unit)) ** 2 / 8
    steep, bent, power = powers[[1, 2, 4]].mean(axis=0), powers[[3, 5, 6]].mean(axis=0), powers[7]
    # The median of a squared normal value is 0.455.
    expected = np.full(len(means), np.median(power) / 0.455)
    for _ in range(_ROUNDS):
        usual = np.maximum(expected, step**2 / 2 + 1e-14)
        if not (kept := (bent < _PLAIN * usual) & (power < _OUTLYING * usual)).any():
            return None
        darkest, brightest = np.quantile(means[kept], _ENDS)
        basis = np.column_stack([np.ones(len(means)), means - darkest])
        weights = kept / (
            np.maximum(usual, usual[kept].mean() / 10)
            + _DOUBT * np.maximum(steep - _PLAIN * usual, 0)
        )
        weights /= weights.max()
        weighed = basis * weights[:, None] ** 2
        base, slope = np.linalg.lstsq(weighed.T @ basis, weighed.T @ power)[0]
        if slope <= 0:
            base, slope = power[kept].mean(), 0
        expected = max(base, 0) + slope * basis[:, 1]
    levels = np.array([darkest, np.clip(means.mean(), darkest, brightest), brightest])
    return Line(unit * levels, unit**2 * (max(base, 0) + slope * (levels - darkest)), unit * step)


def _cubes(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The corners, as (8, cubes), of some that were measured."""
    shape = np.subtract(values.shape, 1)
    if (count := int(shape.prod())) > _CUBES:
        places = np.sort(np.random.default_rng(0).integers(count, size=_CUBES))
    else:
        places = np.arange(count)
    first = np.array(np.unravel_index(places, np.maximum(shape, 1)))
    corners = [tuple(first + np.c_[list(shift)]) for shift in product((0, 1), repeat=3)]
    is_known = np.all([known[at] for at in corners], axis=0)
    found = np.array([values[at] for at in corners])[:, is_known].astype(float)
    # Clipping hides the noise.
    is_clear = (found < found.max(initial=-np.inf)).all(axis=0)
    return found[:, is_clear] if is_clear.mean(dtype=float) > 0.5 else found


def _step(corners: np.ndarray) -> float:
    """That between counts, or 0. A drawing has steps too, but its neighbours are mostly equal."""
    lit = corners[0] > corners.min()
    is_counted = (
        len(np.unique(corners[0])) > 2 and np.mean(corners[0][lit] != corners[1][lit]) > 0.5
    )
    return step_between(corners[0]) if is_counted else 0.0
