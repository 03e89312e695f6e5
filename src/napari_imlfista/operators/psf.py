"""Point spread functions: the built-in ones, and checks and cleaning for measured ones."""

import math
from typing import Any

import numpy as np

from ..settings.checks import check_count, check_number, check_positive

LARGEST_SIDE = 4096
_NOT_NUMBERS = "The PSF must be an array of numbers, such as gaussian_psf(9, 1.5)."


def gaussian_psf(size: int, sigma: float) -> np.ndarray:
    """A ``size`` x ``size`` Gaussian of deviation ``sigma`` pixels that sums to 1."""
    check_count("The PSF's size", size, 1, LARGEST_SIDE)
    check_positive("The PSF's sigma", sigma)
    squared = (np.arange(size) - (size - 1) / 2) ** 2
    profile = np.exp(-(squared - squared.min()) / (2 * sigma**2))
    return np.outer(profile, profile) / profile.sum() ** 2


def disk_psf(radius: float) -> np.ndarray:
    """A defocus disk that sums to 1. Pixels on its rim count by the part that it covers."""
    check_positive("The PSF's radius", radius)
    check_number("The PSF's radius", radius, most=LARGEST_SIDE // 2)
    half = max(math.ceil(radius - 0.5), 0)
    distance = np.hypot(*np.mgrid[-half : half + 1, -half : half + 1])
    covered = np.clip(radius + 0.5 - distance, 0, 1)
    return covered / covered.sum()


def motion_psf(length: float, angle: float = 0.0) -> np.ndarray:
    """A straight streak of ``length`` pixels, ``angle`` degrees anticlockwise from horizontal."""
    check_number("The PSF's length", length, 1, LARGEST_SIDE)
    check_number("The PSF's angle", angle)
    half = math.ceil(length / 2) + 1
    rows, columns = np.mgrid[-half : half + 1, -half : half + 1]
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    along, across = columns * cos - rows * sin, columns * sin + rows * cos
    streak = np.clip((length + 1) / 2 - abs(along), 0, 1) * np.clip(1 - abs(across), 0, 1)
    streak[streak < 1e-9] = 0
    return trimmed_psf(streak) / streak.sum()


def checked_psf(psf: Any) -> np.ndarray:
    """One PSF as float64, scaled to sum to 1."""
    values = real_kernel(psf)
    if not values.any():
        raise ValueError("The PSF is all zeros, so it would erase the image.")
    if values.sum() <= 1e-6 * abs(values).sum():
        raise ValueError(
            f"The PSF sums to {values.sum():.3g}, and must have a positive sum. "
            "If it was measured, clean_psf removes its background."
        )
    return values / values.sum()


def is_per_band(psf: Any) -> bool:
    """Whether this is a list of PSFs, and not one PSF as nested lists."""
    first = psf[0] if isinstance(psf, list | tuple) and psf else ()
    return np.iterable(first) and np.iterable(next(iter(first), None))


def checked_psfs(psf: Any, bands: int) -> list[np.ndarray]:
    """No PSF, one for all bands, or one for each band."""
    if psf is None:
        return []
    if is_per_band(psf) and len(psf) != bands:
        raise ValueError(
            f"There are {len(psf)} PSFs for {bands} bands; give one for each. If they are the "
            "planes of one 3-D PSF, state the spacing along z, rows and columns."
        )
    psfs = list(map(checked_psf, psf if is_per_band(psf) else [psf]))
    if len({one.ndim for one in psfs}) > 1:
        raise ValueError("Some of the PSFs are 2-D and some 3-D; give all of one kind.")
    return psfs


def psf_of_bands(values: np.ndarray, channel_axis: int | None, name: str) -> Any:
    """A PSF from a picture or a volume; a list of them from one whose bands differ."""
    if values.ndim - (channel_axis is not None) > 3:
        raise ValueError(
            f"{name} has shape {values.shape}: a PSF is one picture or one volume for each band."
        )
    kernels = np.asarray(
        values[None] if channel_axis is None else np.moveaxis(values, channel_axis, 0), float
    )
    return kernels[0] if (kernels == kernels[0]).all() else list(kernels)


def folded_psf(psf: np.ndarray, extent: tuple[int, ...]) -> np.ndarray:
    """The same blur with reflecting borders, under which a scene repeats at twice its length."""
    for axis, length in enumerate(extent):
        if psf.shape[axis] > 2 * length + 1:
            lines = np.moveaxis(psf, axis, 0)
            folded = np.zeros((2 * length + 1, *lines.shape[1:]))
            for offset, line in enumerate(lines, -(len(lines) // 2)):
                folded[(offset + length) % (2 * length)] += line
            folded[0] = folded[-1] = folded[0] / 2
            psf = np.moveaxis(folded, 0, axis)
    return psf


def cut_psf(psf: np.ndarray, extent: tuple[int, ...]) -> np.ndarray:
    """As far as one part of such an image can light another."""
    pairs = zip(psf.shape, extent, strict=True)
    return psf[tuple(slice(max(side // 2 - n, 0), side // 2 + n + 1) for side, n in pairs)]


def is_mirror_symmetric(psf: np.ndarray) -> bool:
    """Whether flipping either axis changes little, which suits reflecting borders."""
    rows, columns = np.nonzero(abs(psf) > 1e-3 * abs(psf).max())
    core = psf[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    change = max(abs(core - np.flip(core, axis)).sum() for axis in (0, 1))
    return bool(change <= 0.2 * abs(core).sum())


def half_widths(psf: np.ndarray) -> np.ndarray:
    """Half of the full width at half maximum along each axis, through the peak."""
    peak: Any = np.unravel_index(psf.argmax(), psf.shape)
    widths = []
    for axis in range(psf.ndim):
        line = np.pad(psf[(*peak[:axis], slice(None), *peak[axis + 1 :])], 1) - psf[peak] / 2
        first, last = np.flatnonzero(line > 0)[[0, -1]]
        past = (line[at] / (line[at] - line[at + side]) for at, side in ((first, -1), (last, 1)))
        widths.append((last - first + sum(past)) / 2)
    return np.array(widths)


def clean_psf(psf: Any) -> np.ndarray:
    """Make a measured PSF fit for use.

    Takes off the background seen along its edges, zeroes what does not stand out from the noise
    there, moves the centre of mass to the middle pixel, trims, and scales the sum to 1. Of a 3-D
    PSF, the centre is that of its brighter half.
    """
    from scipy import ndimage

    values = without_background(psf)
    core = values if values.ndim == 2 else values * (values > values.max() / 2)
    centre = [round(position) for position in ndimage.center_of_mass(core)]
    padding = [
        (max(n - 1 - 2 * middle, 0), max(2 * middle - n + 1, 0))
        for n, middle in zip(values.shape, centre, strict=True)
    ]
    return trimmed_psf(np.pad(values, padding))


def without_background(psf: Any) -> np.ndarray:
    """The first half of `clean_psf`, which keeps the shape and the middle."""
    from scipy import ndimage

    values = real_kernel(psf)
    if min(values.shape[-2:]) >= 5:
        # Light goes on through a volume's top and bottom, so only its sides count.
        edge = np.concatenate([values[..., [0, -1], :], values[..., 1:-1, [0, -1]]], axis=None)
        background = np.median(edge)
        noise = 1.4826 * np.median(abs(edge - background))
        # A PSF that fills its frame, such as a box, has no background to take off.
        if values.max() - background > max(5 * noise, 0):
            values = values - background
            # Faint wings stay when they touch a part that is clearly signal.
            level = values
            if values.ndim == 3 and noise:
                # Far from the focus the light is below the noise of one voxel, but smooth.
                level, noise = ndimage.uniform_filter(values, (3, 5, 5)), noise / 75**0.5
                values = np.where(level > 30 * noise, values, level)
            signal = ndimage.binary_propagation(
                level > 5 * noise, structure=np.ones((3,) * values.ndim), mask=level > 2 * noise
            )
            values = np.where(signal, values, 0)
    return checked_psf(np.maximum(values, 0))


def as_option(kernels: list[np.ndarray]) -> Any:
    """None, one for all bands or one for each, as `psf` takes them."""
    return kernels if len(kernels) > 1 else next(iter(kernels), None)


def resampled_psf(psf: np.ndarray, factors: Any) -> np.ndarray:
    """The light that falls on pixels so many times as large, about the same middle."""
    from scipy.interpolate import PchipInterpolator

    for axis, factor in enumerate(factors):
        size = psf.shape[axis]
        half = math.ceil(size / (2 * factor) - 0.5)
        edges = np.clip((np.arange(-half, half + 2) - 0.5) * factor + size / 2, 0, size)
        sums = np.insert(np.cumsum(psf, axis), 0, 0, axis)
        psf = np.diff(PchipInterpolator(np.arange(size + 1), sums, axis)(edges), axis=axis)
    return psf


def resized_psf(psf: np.ndarray, shape: Any) -> np.ndarray:
    """Padded or cut about its middle, and scaled to sum to 1."""
    padded = np.pad(psf, [(n // 2, n // 2) for n in shape])
    cut = padded[*(slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, shape, strict=True))]
    return cut / cut.sum()


def fitted_psf(psf: np.ndarray, shape: Any) -> np.ndarray:
    """As `resized_psf`, but moved as little as keeps the most of its light."""
    from scipy import ndimage

    shape = np.broadcast_to(shape, psf.ndim)
    padded = np.pad(psf, [(n // 2, n // 2) for n in shape])
    kept = ndimage.uniform_filter(padded, shape, mode="constant")
    shifts = np.array(padded.shape) // 2 - np.argwhere(kept >= (1 - 1e-9) * kept.max())
    least = shifts[np.argmin(np.sum(shifts**2, axis=1))]
    return resized_psf(np.roll(padded, least, range(psf.ndim)), shape)


def trimmed_psf(psf: np.ndarray) -> np.ndarray:
    """Drop as many empty rows and columns from both ends, so that the centre stays."""
    window = []
    for n, used in zip(psf.shape, np.nonzero(psf), strict=True):
        margin = min(used.min(), n - 1 - used.max())
        window.append(slice(margin, n - margin))
    return psf[tuple(window)]


def real_kernel(psf: Any) -> np.ndarray:
    try:
        values = np.asarray(psf)
    except ValueError:
        raise ValueError(_NOT_NUMBERS) from None
    if values.dtype.kind == "c":
        raise ValueError("The PSF has complex values; give its intensity instead.")
    if values.dtype.kind not in "biuf" or not values.size:
        raise ValueError(_NOT_NUMBERS)
    if values.ndim not in (2, 3):
        raise ValueError(
            f"The PSF must be 2-D or 3-D, but it is {values.ndim}-D with shape {values.shape}. "
            "For a PSF that differs by band, give a list of them."
        )
    if not np.isfinite(values).all():
        raise ValueError("The PSF holds NaN or infinite values.")
    return values.astype(np.float64)
