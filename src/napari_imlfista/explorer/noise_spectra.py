"""The spectrum of the noise that a run assumed, beside that of what it left unexplained."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..api import residual
from ..data.axes import Layout
from ..data.blocks import Block
from ..estimation.power_spectrum import periodogram, taper
from ..model.grain import Grain
from ..operators.psf_field import in_part
from ..operators.sampling.own import Operator
from ..operators.simulate import blurred
from ..recipe.recipe import kernels_of
from .record import Record
from .sampling import measured_planes

_LEAST_SIDE, _MOST_SIDE, _MOST_BANDS = 16, 256, 4
_RINGS = 16


@dataclass(frozen=True, eq=False)
class NoiseSpectra:
    """Deviations in the image's units, at cycles for each pixel. White noise gives its level."""

    frequencies: np.ndarray
    found: np.ndarray
    residual: np.ndarray


def noise_spectra(record: Record) -> NoiseSpectra | None:
    """From the middle of the first picture. None for volumes, cubes, tiles and an `Operator`."""
    result, recipe, layout = record.result, record.result.recipe, record.job.observation.layout
    is_picture = isinstance(result.image, np.ndarray) and record.job.depth_axis is None
    is_small = layout.bands <= _MOST_BANDS and min(layout.plane) >= _LEAST_SIDE
    sampling = result.plan.operator
    if result.noise is None or isinstance(sampling, Operator) or not (is_picture and is_small):
        return None
    rows, columns = (
        slice(max((n - _MOST_SIDE) // 2, 0), min((n + _MOST_SIDE) // 2, n)) for n in layout.plane
    )
    middle = Block((0,) * len(layout.stack), slice(0, layout.bands), rows, columns)
    seen, corner = np.asarray(result._seen.cut(middle).values), [rows.start, columns.start]
    part = sampling.block(middle) if sampling else middle
    window, grid = part.window(result.layout), result.layout
    restored = part.picture(result.image[window], grid)
    filled = None if result.filled is None else part.picture(result.filled[window], grid)
    psf = in_part(kernels_of(recipe), corner, layout.plane)
    if sampling:
        # A fusion's blur is part of its sampling.
        psf = None if result.plan.pairing else psf
        restored, psf = blurred(restored, psf, Layout(restored.shape, 0)), None
        restored = measured_planes(restored, sampling, corner)
        filled = None if filled is None else measured_planes(1.0 * filled, sampling, corner) > 0
    known = 1.0 if filled is None else 1 - float(filled.mean())
    if not known:
        return None
    left = residual(
        seen,
        restored,
        psf=psf,
        missing=filled,
        channel_axis=0,
        gamma=recipe.gamma,
        white=recipe.white,
    )
    unit, shape = float(abs(left).max()) or 1.0, left.shape[1:]
    down, across = abs(fft.fftfreq(shape[0])), fft.rfftfreq(shape[1])
    grain = result.plan.noise.grain or Grain()
    power = grain.power(layout.bands, 2 * np.pi * down, 2 * np.pi * across)
    radii = np.hypot(down[:, None], across).ravel()
    rings = np.minimum(2 * _RINGS * radii, _RINGS).astype(int)
    counts = np.bincount(rings)
    frequencies, found, measured = (
        (np.bincount(rings, one.ravel()) / np.maximum(counts, 1))[counts > 0][:-1]
        for one in (radii, power.mean(0), periodogram(left / unit, taper(shape)).mean(0) / known)
    )
    level = unit * np.sqrt(np.mean((result.noise / unit) ** 2))
    return NoiseSpectra(frequencies, level * np.sqrt(found), unit * np.sqrt(measured))
