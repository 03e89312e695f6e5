"""Pictures to try the solver on. None needs a network; CREDITS.md names their sources."""

from dataclasses import dataclass
from importlib import resources

import numpy as np
from skimage import data

from ..operators.psf import gaussian_psf
from ..operators.simulate import degrade

__all__ = ["Sample", "blurred_photograph", "incomplete_photograph", "indian_pines", "photograph"]

_BLUR_SIZE, _BLUR_SIGMA = 20, 3.6
_NOISE = 0.01
_MISSING_FRACTION = 0.5


@dataclass(frozen=True, eq=False)
class Sample:
    """An image, with what is known of how it was degraded.

    Attributes
    ----------
    image : ndarray
    channel_axis : int or None
    wavelengths : ndarray or None
        Nanometres, one per band.
    psf : str or None
        The blur, written as in a recipe: ``"gaussian:20,3.6"``.
    missing : ndarray of bool or None
        True where the value is unknown.
    reference : ndarray or None
        The clean image, where `image` was degraded on purpose.
    """

    image: np.ndarray
    channel_axis: int | None
    wavelengths: np.ndarray | None = None
    psf: str | None = None
    missing: np.ndarray | None = None
    reference: np.ndarray | None = None


def photograph() -> Sample:
    """Return a clean colour photograph: 512 x 512 x 3, uint8."""
    return Sample(data.astronaut(), channel_axis=-1)


def blurred_photograph() -> Sample:
    """Return the photograph under a Gaussian blur (size 20, sigma 3.6) and 1% noise, as uint8."""
    clean = photograph().image
    psf = gaussian_psf(_BLUR_SIZE, _BLUR_SIGMA)
    seen = degrade(clean, psf=psf, noise=_NOISE, seed=0, channel_axis=-1)
    spec = f"gaussian:{_BLUR_SIZE},{_BLUR_SIGMA}"
    return Sample(_as_bytes(seen.image), channel_axis=-1, psf=spec, reference=clean)


def incomplete_photograph() -> Sample:
    """Return the photograph with half of its values missing and 1% noise, as uint8."""
    clean = photograph().image
    seen = degrade(clean, missing=_MISSING_FRACTION, noise=_NOISE, seed=0, channel_axis=-1)
    return Sample(_as_bytes(seen.image), channel_axis=-1, missing=seen.missing, reference=clean)


def indian_pines() -> Sample:
    """Return 33 bands of the Indian Pines scene: 33 x 145 x 145, uint16, bands first.

    The wavelengths start at 400 nm and step back after 696.5 nm, where two spectrometers overlap.
    By Baumgardner, Biehl and Landgrebe (2015), doi:10.4231/R7RX991C, under CC BY 3.0.
    """
    source = resources.files(__name__) / "indian_pines.npz"
    with source.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        return Sample(stored["image"], channel_axis=0, wavelengths=stored["wavelengths"])


def _as_bytes(image: np.ndarray) -> np.ndarray:
    # As a camera would store it; viewers also take a float RGB image to run from 0 to 1.
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)
