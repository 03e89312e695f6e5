"""Pictures to try the solver on. None needs a network; CREDITS.md names their sources."""

from dataclasses import dataclass
from importlib import resources

import numpy as np
import scipy  # Its parts load on first use.
from skimage import data

from ..operators.microscope import microscope_psf
from ..operators.psf import gaussian_psf
from ..operators.simulate import degrade
from .cell import draw_cell

__all__ = [
    "Sample",
    "blurred_photograph",
    "cell_stack",
    "incomplete_photograph",
    "indian_pines",
    "photograph",
]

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
    spacing : tuple or None
        Of a volume, micrometres along z, rows and columns.
    """

    image: np.ndarray
    channel_axis: int | None
    wavelengths: np.ndarray | None = None
    psf: str | None = None
    missing: np.ndarray | None = None
    reference: np.ndarray | None = None
    spacing: tuple[float, ...] | None = None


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


def cell_stack() -> Sample:
    """Return a simulated widefield z stack of a cell: 32 x 128 x 128, uint16.

    It has up to 200 photons in a voxel, through an objective of NA 1.4 at 520 nm. The camera has a
    gain of 2, an offset of 100 and a read noise of 3. Light also comes from beyond the stack.
    """
    spacing, frame = (0.2, 0.09, 0.09), np.s_[4:-4, 8:-8, 8:-8]
    cell, generator = draw_cell((40, 144, 144), spacing), np.random.default_rng(0)
    psf = microscope_psf(spacing=spacing, na=1.4, wavelength=520, size=(49, 129, 129))
    light = np.maximum(scipy.signal.fftconvolve(cell, psf, "same")[frame], 0)
    scale = 200 / light.max()
    image = 100 + 2 * generator.poisson(scale * light) + generator.normal(0, 3, light.shape)
    return Sample(
        np.rint(image).astype(np.uint16),
        channel_axis=None,
        psf="widefield:na=1.4,wavelength=520",
        reference=(100 + 2 * scale * cell[frame]).astype(np.float32),
        spacing=spacing,
    )


def _as_bytes(image: np.ndarray) -> np.ndarray:
    # As a camera would store it; viewers also take a float RGB image to run from 0 to 1.
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)
