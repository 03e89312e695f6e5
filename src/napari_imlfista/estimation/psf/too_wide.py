"""Whether a picture's spectrum bears out the width of its PSF.

Whittle's likelihood compares the PSF as given with narrower ones. A wider one proves nothing: the
scene may be soft of itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.

from ...model.scene import Scene
from ...operators.psf_field import blended
from ..crops import Crop
from ..power_spectrum import FIXED, LEAST_SLOPE, fit_spectrum, periodogram, taper

_SCALES = (1.0, 0.92, 0.84, 0.77, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2)
#: The gain in likelihood at which a narrower PSF is believed.
TOO_WIDE = 2e-3
# A PSF that errs on the narrow side costs little, and one on the wide side rings.
_CAUTION = 0.95
#: The sparsity of stars, whose flat spectrum says nothing of a PSF.
STARRY = 3.5
_MOST_SIDE, _LEAST_SIDE = 256, 32
_MOST_CROPS = 4
_AMPLE_FREQUENCIES = 7000
_LEAST_MEASURED = 0.97
# Ink on paper skews the values by so much. Its spectrum may be flat, which else tells of the PSF.
_INK = -0.3
# Spots have a flat one too. They skew the detail between these two widths by so much.
_SPOTS, _SPOT_WIDTHS = 0.8, (1.5, 4)
# The window's own spectrum lies below this frequency, and spreads stripes by so many bins.
_LOWEST, _LEAK = 0.03, 1.5
# A line has so many times the typical power in a square of bins, and a skirt of this side.
_LINE, _AROUND, _SKIRT = 30, 25, 7


@dataclass(frozen=True)
class Width:
    """The likeliest narrower ``scale``, and the log-likelihood that it gains at each frequency."""

    scale: float
    gain: float


def likeliest_scale(crops: Sequence[Crop]) -> float:
    """What the PSF's width is to be multiplied by. 1 unless the picture leaves no doubt."""
    width = likeliest_width(crops)
    if width is None or width.gain < TOO_WIDE or _sparsity(crops) > STARRY:
        return 1.0
    return round(_CAUTION * width.scale, 2)


def _sparsity(crops: Sequence[Crop]) -> float:
    """How much of the contrast lies in a few bright values."""
    bands = [crop.filled(crop.scene.layout.bands // 2)[0].astype(float) for crop in crops]
    offsets = np.concatenate([(band - np.median(band)).ravel() for band in bands])
    offsets /= abs(offsets).mean() or 1
    return float(np.mean(np.maximum(offsets, 0) ** 2) ** 0.5)


def likeliest_width(crops: Sequence[Crop]) -> Width | None:
    """None where highlights, gaps or a small picture leave no spectrum to judge by.

    Also where the fit gains all the way to no blur: that detail is noise, such as JPEG's error.
    """
    fits = [fit for crop in crops[-_MOST_CROPS:] if (fit := _misfits(crop)) is not None]
    if not fits:
        return None
    gains = np.array(fits)[:, :1] - np.array(fits)[:, 1:]
    # One crop's own texture can mimic a narrower PSF, so the gain is what they agree on.
    agreed = gains.mean(axis=0) - gains.std(axis=0) / max(len(fits) - 1, 1) ** 0.5
    scale = _SCALES[1 + int(agreed.argmax())]
    return None if scale == _SCALES[-1] else Width(scale, float(agreed.max()))


def _misfits(crop: Crop) -> list[float] | None:
    scene, band = crop.scene, crop.scene.layout.bands // 2
    middle = [slice(max(n - _MOST_SIDE, 0) // 2, (n + _MOST_SIDE) // 2) for n in scene.layout.plane]
    values, measured = (one[*middle] for one in crop.filled(band))
    if min(values.shape) < _LEAST_SIDE or measured.mean() < _LEAST_MEASURED or not np.ptp(values):
        return None
    # The rim of a highlight or of a hole is an edge that has not passed through the PSF.
    if scipy.ndimage.binary_erosion(~measured).any():
        return None
    if scene.encoding is not None:
        values = scene.encoding.decode(values)
    down, across = scipy.fft.fftfreq(values.shape[0]), scipy.fft.rfftfreq(values.shape[1])
    radius = np.hypot(down[:, None], across)
    off_axes = np.minimum(abs(down)[:, None] * len(values), across * values.shape[1]) > _LEAK
    power = periodogram(values / np.ptp(values), taper(values.shape)) + 1e-24
    used = (radius > _LOWEST) & off_axes & ~_lines(power)
    if np.count_nonzero(used) > 2 * _AMPLE_FREQUENCIES:
        # Under the taper, a row says little that its neighbours do not.
        used[1::2] = False
    power = power[used]
    offsets = (values - values.mean()) / np.ptp(values)
    is_print = bool(np.mean(offsets**3) < _INK * offsets.std() ** 3)
    detail = np.subtract(*(scipy.ndimage.gaussian_filter(offsets, it) for it in _SPOT_WIDTHS))
    may_be_flat = is_print or bool(np.mean(detail**3) > _SPOTS * detail.std() ** 3)
    psf, misfits = _sharpest_psf(scene, band, middle), []
    for scale in _SCALES:
        rows, columns = (
            np.exp(-2j * np.pi * scale * np.outer(frequencies, np.arange(n)))
            for frequencies, n in zip((down, across), psf.shape, strict=True)
        )
        gain = abs((rows @ psf @ columns.T)[used]) ** 2
        misfits.append(_least_misfit(power, gain + 1e-30, radius[used], may_be_flat))
        if len(misfits) > 2 and misfits[-1] > misfits[-2] > misfits[-3]:
            break
    # In a small picture chance gains more at each frequency, and print is no power law.
    belief = min(len(power) / _AMPLE_FREQUENCIES, 1) / (1 + is_print)
    return [belief * one for one in misfits + misfits[-1:] * (len(_SCALES) - len(misfits))]


def _lines(power: np.ndarray) -> np.ndarray:
    """Those of a lattice or of fringes, with their skirts. They follow no power law."""
    around = scipy.ndimage.uniform_filter(np.log(power), _AROUND, mode=("wrap", "mirror"))
    peaks = scipy.ndimage.maximum_filter(np.log(power / _LINE) > around, _SKIRT)
    # The streak of a straight edge starts at the origin, and says the most of the PSF.
    labels = scipy.ndimage.label(peaks)[0]
    return np.asarray(peaks & ~np.isin(labels, labels[[0, -1], 0]))


def _sharpest_psf(scene: Scene, band: int, window: list[slice]) -> np.ndarray:
    """Under a field, the finest detail in a window comes from where the blur is least."""
    if scene.field is None:
        return scene.psfs[band % len(scene.psfs)]
    ends = [
        (span.start, min(span.stop, n)) for span, n in zip(window, scene.layout.plane, strict=True)
    ]
    blends = blended(scene.field, [np.linspace(*pair, 7)[1:-1] for pair in ends])
    return max(blends, key=lambda psf: np.sum(psf**2))


def _least_misfit(power: np.ndarray, gain: np.ndarray, radius: np.ndarray, is_flat: bool) -> float:
    low, high = radius < 0.1, radius > 0.37
    scene, noise = power[low].mean() / gain[low].mean() / 5, np.median(power[high]) / np.log(2)
    start, belief = np.array([np.log(scene), 2.5, np.log(noise), 0]), np.array([0, 0, 0, FIXED])
    slope = 0 if is_flat else LEAST_SLOPE
    misfits, _ = fit_spectrum(power, gain[None], radius, start, belief=belief, least_slope=slope)
    return float(misfits[0] / len(power))
