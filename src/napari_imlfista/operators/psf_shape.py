"""A flat PSF's length, width and angle, and the same PSF stretched and turned to have others."""

import math
from typing import NamedTuple

import numpy as np

from .psf import resized_psf, trimmed_psf

# The share of its peak at which a PSF ends.
_EDGE = 0.05


class Shape(NamedTuple):
    """In pixels along and across its long axis, and in degrees anticlockwise from horizontal."""

    length: float
    width: float
    angle: float


def shape_of(psf: np.ndarray) -> Shape:
    places = np.indices(psf.shape).reshape(2, -1)
    down, across = np.linalg.eigh(np.cov(places, aweights=psf.ravel(), bias=True))[1][:, -1]
    angle = (math.degrees(math.atan2(-down, across)) + 90) % 180 - 90
    lit = places[:, psf.ravel() > _EDGE * psf.max()]
    length, width = (np.ptp(_axes(angle) @ lit, axis=1) + 1).round(1).tolist()
    return Shape(length, width, round(angle))


def reshaped(psf: np.ndarray, shape: Shape) -> np.ndarray:
    """About its middle."""
    from scipy import ndimage

    if shape == (own := shape_of(psf)):
        return psf
    stretch = np.divide(shape[:2], own[:2])
    backwards = _axes(own.angle).T @ (_axes(shape.angle) / stretch[:, None])
    half = math.ceil(math.hypot(*psf.shape) / 2 * max(*stretch, 1))
    # A trail that is squeezed would fall between single samples.
    fine = math.ceil(1 / stretch.min() - 0.2)
    steps = (np.arange(fine * (2 * half + 1)) + 0.5) / fine - half - 0.5
    places = np.tensordot(backwards, np.meshgrid(steps, steps, indexing="ij"), 1)
    middle = np.reshape(psf.shape, (2, 1, 1)) // 2
    values = ndimage.map_coordinates(psf, places + middle, mode="grid-constant")
    values = values.reshape(2 * half + 1, fine, -1, fine).sum(axis=(1, 3))
    values = trimmed_psf(np.where(values > 1e-3 * values.max(), values, 0))
    return resized_psf(values, np.maximum(values.shape, psf.shape) | 1)


def _axes(angle: float) -> np.ndarray:
    """Its rows are the directions along and across, in (row, column)."""
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    return np.array([[-sin, cos], [cos, sin]])
