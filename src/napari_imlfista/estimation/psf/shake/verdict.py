"""Whether to believe a shake. Any picture, even a sharp one, gives some kernel."""

import numpy as np
import scipy  # Its parts load on first use.

from ....kernels.parallel import Array
from .level import gain_of, roughness

NO_SHAKE = (
    "No shake explains the picture better than no blur does: it is already sharp, or its blur is "
    "of another kind. So the PSF is a single pixel."
)
NO_AGREEMENT = (
    "The starts disagree about the shake, so it is not known, and the PSF is a single pixel. "
    "Crop to a part that has one blur, strong edges and no clipped lights."
)
UNSURE = (
    "The shake is unsure: the picture bears it out only weakly. Look at the result for ringing."
)

# The score favours any wide kernel by about so much, even on a sharp picture.
_EVEN_GAIN = 1.05
# What the phase's evidence counts in the score's units, and how much of both makes it sure.
_PHASE, _SURE = 8, 0.1
_LEAST_AGREEMENT, _SURE_AGREEMENT = 0.8, 0.9
# With fewer pixels for each of its own, a kernel can explain any picture.
_PIXELS_PER_TAP = 9
# The weight of the gradients in the trial deconvolution.
_DAMPING = 0.02


def verdict(picture: Array, psf: Array, rival: Array, gain: float) -> str | None:
    """One of the three doubts, or None.

    Parameters
    ----------
    rival : The kernel of the next likeliest start.
    gain : The score of ``psf`` over that of no blur.
    """
    margin, agreement = gain - _EVEN_GAIN, _likeness(psf, rival)
    evidence = margin + _PHASE * _sharpened_by_phase(picture, psf)
    if max(margin, evidence) < 0:
        return NO_SHAKE
    if agreement < _LEAST_AGREEMENT:
        return NO_AGREEMENT
    is_overfitted = picture.size < _PIXELS_PER_TAP * psf.size
    return UNSURE if evidence < _SURE or agreement < _SURE_AGREEMENT or is_overfitted else None


def _sharpened_by_phase(picture: Array, psf: Array) -> float:
    """How much sparser the gradients are once the kernel's phase is undone, as well as its gain.

    The spectrum, and so the noise, is the same either way. A wrong phase spreads each edge.
    """
    rim = min(len(psf) // 2, min(picture.shape) // 8)
    padded = np.pad(picture, len(psf), "symmetric")
    gain = gain_of(psf, padded.shape)
    spectrum = scipy.fft.rfft2(padded) / (abs(gain) ** 2 + _DAMPING * roughness(padded.shape))

    def spread(undone: Array) -> float:
        inner = slice(len(psf) + rim, -len(psf) - rim)
        sharp = scipy.fft.irfft2(spectrum * undone, padded.shape)[inner, inner]
        slopes = np.hypot(np.diff(sharp, axis=0)[:, 1:], np.diff(sharp, axis=1)[1:]) + 1e-12
        return float(np.log(slopes.mean() / np.sqrt(np.mean(slopes**2))))

    return spread(abs(gain)) - spread(gain.conj())


def _likeness(first: Array, second: Array) -> float:
    """Their correlation at the best shift, but for what is finer than a pixel."""
    first, second = (scipy.ndimage.gaussian_filter(np.pad(one, 3), 1) for one in (first, second))
    overlap = scipy.signal.correlate(first, second).max()
    return float(overlap / np.linalg.norm(first) / np.linalg.norm(second))
