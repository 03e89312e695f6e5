"""How close an image is to a reference."""

import math
from typing import Any

import numpy as np

from .axes import ChannelAxis, Layout
from .inputs import checked_image, largest_known


def snr(reference: Any, image: Any) -> float:
    """Signal-to-noise ratio in dB, as in the paper: ``20 log10(‖ref‖ / ‖image − ref‖)``."""
    reference, image = _pair(reference, image)
    return _decibels(_energy(reference), _energy(image - reference))


def psnr(reference: Any, image: Any, *, data_range: float | None = None) -> float:
    """Peak SNR in dB. The peak is ``data_range``, or the reference's largest absolute value."""
    reference, image = _pair(reference, image)
    peak = largest_known(reference, None) if data_range is None else data_range
    return _decibels(peak**2 * reference.size, _energy(image - reference))


def ssim(reference: Any, image: Any, *, channel_axis: ChannelAxis = "auto") -> float:
    """Structural similarity (scikit-image's), averaged over bands and planes."""
    from skimage.metrics import structural_similarity

    reference, image = _pair(reference, image)
    layout = Layout.of(reference.shape, channel_axis)
    if min(layout.plane) < 3:
        raise ValueError(f"SSIM needs at least 3 x 3 pixels; the planes are {layout.plane}.")
    window = min(7, min(layout.plane) - 1 + min(layout.plane) % 2)
    span = float(np.ptp(reference)) or largest_known(reference, None)
    planes = (layout.to_planes(one).reshape(-1, *layout.plane) for one in (reference, image))
    similarities = [
        structural_similarity(truth, seen, win_size=window, data_range=span)
        for truth, seen in zip(*planes, strict=True)
    ]
    return float(np.mean(similarities))


def spectral_angle(reference: Any, image: Any, *, channel_axis: ChannelAxis = "auto") -> float:
    """Mean angle in degrees between the two spectra of a pixel, where neither is zero."""
    reference, image = _pair(reference, image)
    axis = Layout.of(reference.shape, channel_axis).channel_axis
    if axis is None:
        raise ValueError("The spectral angle needs bands: give channel_axis.")
    products = [
        np.multiply(first, second, dtype=np.float64).sum(axis)
        for first, second in ((reference, image), (reference, reference), (image, image))
    ]
    lengths = np.sqrt(products[1] * products[2])
    if not lengths.any():
        return math.nan
    cosines = products[0][lengths > 0] / lengths[lengths > 0]
    return math.degrees(np.arccos(np.clip(cosines, -1, 1)).mean())


def _pair(reference: Any, image: Any) -> tuple[np.ndarray, np.ndarray]:
    reference, image = checked_image(reference, "reference"), checked_image(image)
    if reference.shape != image.shape:
        raise ValueError(f"The reference has shape {reference.shape}, the image {image.shape}.")
    dtype = np.result_type(reference.dtype, image.dtype, np.float32)
    reference, image = reference.astype(dtype, copy=False), image.astype(dtype, copy=False)
    # Where the reference itself is unknown there is nothing to compare.
    if (unknown := np.isnan(reference)).any():
        return np.where(unknown, 0, reference), np.where(unknown, 0, image)
    return reference, image


def _energy(values: np.ndarray) -> float:
    flat = values.ravel(order="K")
    return float(np.einsum("i,i", flat, flat, dtype=np.float64))


def _decibels(signal: float, error: float) -> float:
    if error == 0:
        return math.inf
    return 10 * math.log10(signal / error) if signal else -math.inf
