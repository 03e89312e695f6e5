"""Degrading a clean image, to study a restoration against the truth."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.axes import ChannelAxis, Layout, find_band_axis
from ..data.grid import Grid
from ..data.inputs import broadcast_mask, largest_known, working_dtype
from ..data.observation import Observation
from ..settings.checks import check_number
from ..settings.kinds import Positive
from .encoding import Encoding, Gamma, InLight
from .geometry import geometry_of
from .psf import as_option, checked_psfs, is_per_band
from .psf_field import PsfField, for_channels, laid_over, narrowest
from .sampling.base import Sampling
from .sampling.fusion import Fusion


@dataclass(frozen=True)
class Scenario:
    """A Gaussian PSF's (size, sigma), the missing fraction, and the noise over the data range."""

    psf: tuple[int, float] | None
    missing: float
    noise: float


#: The paper's eight.
SCENARIOS = {
    "Low blur, low noise": Scenario((20, 3.6), 0.0, 0.01),
    "Low blur, high noise": Scenario((20, 3.6), 0.0, 0.05),
    "High blur, low noise": Scenario((40, 7.3), 0.0, 0.01),
    "High blur, high noise": Scenario((40, 7.3), 0.0, 0.05),
    "50% missing, low noise": Scenario(None, 0.5, 0.01),
    "50% missing, high noise": Scenario(None, 0.5, 0.05),
    "90% missing, low noise": Scenario(None, 0.9, 0.01),
    "90% missing, high noise": Scenario(None, 0.9, 0.05),
}


@dataclass(frozen=True, eq=False)
class Degraded:
    """The degraded image, 0 where it is missing, and its mask (None if nothing is missing).

    Under a `Fusion` that has no sharp picture, ``sharp`` is the one that was made for it.
    """

    image: np.ndarray
    missing: np.ndarray | None
    sharp: np.ndarray | None = None


def degrade(
    clean: Any,
    *,
    psf: Any = None,
    missing: Any = 0.0,
    noise: float = 0.0,
    seed: int | None = None,
    channel_axis: ChannelAxis = "auto",
    gamma: float | str = 1,
    white: float | None = None,
    operator: Sampling | None = None,
) -> Degraded:
    """Blur an image, sample it, add white Gaussian noise, then drop values.

    Parameters
    ----------
    psf : A 2-D or 3-D array, a list with one for each band, or a `PsfField`. Borders reflect.
    missing : The fraction of values to drop, drawn for each band apart; or a mask.
    noise : The noise's deviation, as a fraction of the image's largest absolute value.
    seed : Makes the noise and the mask repeatable.
    gamma, white : As in `restore`. The light is blurred, and the noise is added to its codes.
    operator : A `Zoom`, a `Bayer`, a `Fusion` or an `Operator`. A mask is of its measurements.
    """
    observation = Observation.of(clean, None, axis_under(psf, clean, channel_axis)).loaded()
    observation.check_has_values()
    image, layout = np.asarray(observation.values), observation.layout
    check_number("noise", noise, 0)
    generator = np.random.default_rng(seed)
    unknown = None if observation.unknown is None else layout.from_planes(observation.unknown)
    peak = largest_known(image, unknown)
    encoding = stated_encoding(gamma, white, peak)
    seen = blurred(_filled_with_mean(image, unknown), psf, layout, encoding)
    seen = seen.astype(working_dtype(image), copy=False)
    sharp = None
    if isinstance(operator, Fusion) and operator.is_simulated:
        sharp = operator.simulated(_filled_with_mean(image, unknown), layout).astype(seen.dtype)
    if operator:
        if unknown is not None:
            unknown = operator.measured(unknown.astype(seen.dtype), layout) != 0
        seen = np.array(operator.measured(seen, layout))
        layout = Layout(seen.shape, layout.channel_axis if seen.ndim == image.ndim else None)
    for unit in (1, 1j)[: bool(noise) * (1 + np.iscomplexobj(seen))]:
        seen += unit * noise * peak * generator.standard_normal(seen.shape, np.float32)
    dropped = None
    if np.ndim(missing) > 0:
        dropped = broadcast_mask(missing, layout).copy()
    elif missing is not None:
        check_number("missing", missing, 0)
        if missing >= 1:
            raise ValueError(f"missing is a fraction below 1, such as 0.5; got {missing}.")
        if missing:
            dropped = generator.random(seen.shape, np.float32) < missing
    if unknown is not None:
        dropped = unknown if dropped is None else dropped | unknown
    if dropped is not None:
        seen[dropped] = 0
    return Degraded(seen, dropped, sharp)


def stated_encoding(gamma: float | str, white: float | None, peak: float) -> Encoding | None:
    """From a caller's arguments. With nothing to find it from, "auto" is linear."""
    white = None if white is None else Positive().check("white", white)
    return Encoding.of(Gamma().check("gamma", gamma), white, peak)


def axis_under(psf: Any, image: Any, asked: ChannelAxis) -> ChannelAxis:
    """The band axis as `restore` would find it, where the blur depends on it."""
    if psf is None:
        return asked
    kernel = narrowest(psf)[0] if isinstance(psf, PsfField) else psf
    kernel, bands = (psf[0], len(psf)) if is_per_band(psf) else (kernel, None)
    return asked if np.ndim(kernel) == 3 else find_band_axis(image, asked, bands)


def _filled_with_mean(image: np.ndarray, unknown: np.ndarray | None) -> np.ndarray:
    return image if unknown is None else np.where(unknown, image[~unknown].mean(), image)


def blurred_picture(
    picture: np.ndarray, psfs: list[np.ndarray], encoding: Encoding | None = None
) -> np.ndarray:
    """Of (bands, rows, columns), under a scene's `psfs`."""
    return blurred(picture, as_option(psfs), Layout(picture.shape, 0), encoding)


def blurred(
    image: np.ndarray, psf: Any, layout: Layout, encoding: Encoding | None = None
) -> np.ndarray:
    """A floating-point copy of the image, convolved with reflecting borders."""
    out = image.astype(working_dtype(image))
    field = psf if isinstance(psf, PsfField) else None
    psfs = checked_psfs(psf if field is None else narrowest(field)[0], layout.bands)
    if not psfs:
        return out
    if psfs[0].ndim > len(layout.shape_without_bands):
        raise ValueError(f"A 3-D PSF needs a volume, but the image has shape {layout.shape}.")
    layout = replace(layout, space_axes=psfs[0].ndim)
    grid = Grid.of((layout.of_piece.bands, *layout.extent), out.dtype)
    field, blur = field and laid_over(field, grid.space), None
    for index in np.ndindex(layout.pieces):
        if blur is None or layout.splits_channels:
            bands = layout.bands_of(index)
            own = psfs[bands] if len(psfs) > 1 else psfs
            blur = geometry_of(grid.space).operator(grid, own, field and for_channels(field, bands))
        piece = layout.piece(layout.to_planes(out), index)
        forward = blur if encoding is None else InLight(blur, encoding, np.ones(1))
        piece[...] = forward(np.ascontiguousarray(piece))
    return out
