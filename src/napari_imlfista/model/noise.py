"""The one description of an image's noise. `estimation/noise/` fills it in."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.
from numpy.random import Generator

from ..kernels.parallel import Array
from ..settings.declaration import check_options, option
from ..settings.kinds import Number, Numbers, Positive
from .grain import Grain

#: The side of the blocks in which noise is measured.
BLOCK = 8
PLACE_KNOTS = np.linspace(0, 1, 3)
# Of Gaussian spectra, for correlations over 0.8 to 0.4 pixels.
_CUTOFFS = np.array([3.3, 4.5, 6.0]) / BLOCK
# A convex prior takes texture along with the noise that a camera hides, so it allows for less.
_HIDDEN_FOR_CONVEX = 0.2
# Stripes with less than this share of the variance do not count.
_NOTABLE_STRIPES = 0.05


@dataclass(frozen=True, kw_only=True)
class Poisson:
    """Photon noise: ``value = offset + gain * photons``, plus read noise.

    Each is in the image's units, for all bands or for each, and is estimated if left at None.
    """

    gain: Any = option(
        None, "What one photon adds to a value.", kind=Numbers(Positive()), hint="estimated"
    )
    offset: Any = option(None, "The value where no light falls.", kind=Numbers(), hint="estimated")
    read_noise: Any = option(
        None,
        "The standard deviation of a value where no light falls.",
        kind=Numbers(Number(0)),
        hint="estimated",
    )

    def __post_init__(self) -> None:
        check_options(self)

    @property
    def is_known(self) -> bool:
        return None not in vars(self).values()

    @property
    def dark_level(self) -> Any:
        """The value at which the variance would vanish. Read noise counts as more photons."""
        return self.offset - np.square(self.read_noise) / self.gain


def is_known(camera: Poisson) -> bool:
    return camera.is_known


def dark_level(camera: Poisson) -> Any:
    return camera.dark_level


def grain_of(camera: Poisson, contrast: float) -> Grain:
    return Noise(camera=camera).for_denoiser(contrast)


def check_allows_light(high: Any, offset: Any) -> None:
    if np.less(high, offset).any():
        raise ValueError("The high bound is below the camera's offset, so no light is allowed.")


def correlated_spectra(radius: Array) -> Array:
    """Along a new last axis, those that a `BandNoise` weighs. ``radius`` is over Nyquist's."""
    return np.exp(-((radius[..., None] / _CUTOFFS) ** 2))


@dataclass(frozen=True, eq=False, kw_only=True)
class BandNoise:
    """How one band's variance is made up, over its mean. By default it is white and uniform.

    Attributes
    ----------
    by_brightness, by_row, by_column : Piecewise linear functions, whose sum is the white part's
        variance. The first has these ``knots``, and the others `PLACE_KNOTS`.
    floor : The least variance of the white part.
    spectrum : The power of each of the `correlated_spectra`.
    stripes : The variance of the offsets of rows, and of columns.
    is_white : Whether white noise, however it varies, accounts for all that was seen.
    """

    knots: Any = (0.0,)
    by_brightness: Any = (0.0,)
    by_row: Any = (0.0,) * len(PLACE_KNOTS)
    by_column: Any = (0.0,) * len(PLACE_KNOTS)
    floor: float = 1.0
    spectrum: Any = (0.0,) * len(_CUTOFFS)
    stripes: Any = (0.0, 0.0)
    is_white: bool = True

    def draw(self, band: Array, rows: Array, columns: Array, signs: Callable[..., Array]) -> Array:
        variance = np.interp(rows, PLACE_KNOTS, self.by_row)[:, None]
        if np.any(self.by_brightness):
            brightness = scipy.ndimage.uniform_filter(band, BLOCK)
            variance = variance + np.interp(brightness, self.knots, self.by_brightness)
        variance = variance + np.interp(columns, PLACE_KNOTS, self.by_column)
        noise = signs(*band.shape) * np.sqrt(np.maximum(variance, self.floor))
        if np.any(self.spectrum):
            radius = np.hypot(*np.ix_(*(np.arange(n) / n for n in band.shape)))
            power = correlated_spectra(radius) @ self.spectrum
            noise += scipy.fft.idctn(signs(*band.shape) * np.sqrt(power), norm="ortho")
        down, across = np.sqrt(self.stripes)
        return np.asarray(noise + (down * signs(len(band), 1) + across * signs(band.shape[1])))


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise:
    """All that is known of an image's noise. By default it is white, and its level is unknown.

    Attributes
    ----------
    camera : Where the noise is that of photons.
    grain : Its spectrum and its mixing of bands, where those were read or stated.
    levels : Each band's deviation, in the image's units. Empty until that is needed.
    bands : How each band's variance is made up. Empty where that was not measured.
    outliers : By how much a value must pass its neighbours to be no noise, in each band.
    is_stated : Whether the levels were given.
    is_open : Whether the kind of noise is left to the estimator.
    """

    camera: Poisson | None = None
    grain: Grain | None = None
    levels: Array = field(default_factory=lambda: np.zeros(0))
    bands: tuple[BandNoise, ...] = ()
    outliers: Array = field(default_factory=lambda: np.zeros(1))
    is_stated: bool = False
    is_open: bool = False

    @classmethod
    def of(cls, stated: str | Poisson | Grain | None) -> "Noise":
        """From the option `noise_model`."""
        if isinstance(stated, Poisson):
            return cls(camera=stated)
        return cls(grain=stated) if isinstance(stated, Grain) else cls(is_open=stated == "auto")

    @classmethod
    def white(cls, level: float) -> "Noise":
        return cls(levels=np.array([level]))

    @property
    def statement(self) -> str | Poisson | Grain:
        """The inverse of `of`."""
        return self.camera or self.grain or ("auto" if self.is_open else "gaussian")

    @property
    def has_photons(self) -> bool:
        return self.camera is not None

    @property
    def has_gaps(self) -> bool:
        """Whether some of the `statement` is still to be read from the image."""
        lacks_level = self.grain is not None and self.grain.level is None
        return self.is_open or (not self.camera.is_known if self.camera else lacks_level)

    @property
    def is_grainy(self) -> bool:
        """Whether the grain has neighbouring pixels share their noise."""
        return self.grain is not None and not self.grain.is_white

    @property
    def is_white(self) -> bool:
        return not self.is_grainy and all(band.is_white for band in self.bands)

    @property
    def stripes(self) -> Array:
        return np.array([band.stripes for band in self.bands] or [0])

    @property
    def is_striped(self) -> bool:
        return any(max(band.stripes) >= _NOTABLE_STRIPES for band in self.bands)

    @property
    def varies_with_place(self) -> bool:
        return self._varies(lambda band: np.ptp(band.by_row) + np.ptp(band.by_column))

    @property
    def varies_with_light(self) -> bool:
        return self._varies(lambda band: np.ptp(band.by_brightness))

    def _varies(self, span: Callable[[BandNoise], float]) -> bool:
        """Whether the variance differs by more than its own mean, in most bands."""
        spans = [span(band) for band in self.bands if np.size(band.knots) > 1]
        return bool(spans) and float(np.median(spans)) > 1

    @property
    def words(self) -> str:
        """What it is, if it is not white."""
        if self.camera is not None:
            gain, offset, noise = (np.mean(value) for value in vars(self.camera).values())
            return f"photon noise (gain {gain:.3g}, offset {offset:.4g}, read noise {noise:.3g})"
        traits = self.grain.traits if self.grain else []
        return f"noise that is {', '.join(traits)}" if traits else ""

    def for_bands(self, bands: slice) -> "Noise":
        camera = self.camera and Poisson(
            **{name: it[bands] if np.size(it) > 1 else it for name, it in vars(self.camera).items()}
        )
        measured = {name: getattr(self, name)[bands] for name in ("levels", "bands", "outliers")}
        return replace(self, camera=camera, **measured)

    def as_gaussian(self) -> "Noise":
        """For a method that has only squares for its loss, and weighs photons by their variance."""
        return replace(self, camera=None)

    def for_convex_prior(self) -> "Noise":
        """What the trials of one allow for."""
        if self.grain is None or not (self.is_grainy and self.grain.level):
            return replace(self, grain=None)
        grain = self.grain.beside_detail(_HIDDEN_FOR_CONVEX)
        return replace(self, grain=grain, levels=grain.levels(len(self.levels)))

    def for_denoiser(self, contrast: float) -> Grain:
        """What one allows for. Photons get the level that they have at half of the contrast."""
        if self.camera is None:
            return (self.grain or Grain()).beside_detail()
        gain, offset, read_noise = (float(np.mean(one)) for one in vars(self.camera).values())
        knots, middle = contrast * np.linspace(0, 2, 11) ** 2, read_noise**2 + gain * contrast / 2
        growth = np.column_stack([offset + knots, (read_noise**2 + gain * knots) / middle])
        return Grain(level=middle**0.5, growth=growth)

    def with_grain(self, grain: Any) -> "Noise":
        return replace(self, grain=grain if isinstance(grain, Grain) else None).for_convex_prior()

    def variance(self, light: Array) -> Array:
        """Of values with this expectation, whose last axis is that of the bands."""
        if self.camera is None:
            return np.broadcast_to(self.levels**2, np.shape(light))
        return np.asarray(self.camera.gain * np.maximum(light - self.camera.dark_level, 0))

    def draw(self, picture: Array, rows: Array, columns: Array, random: Generator) -> Array:
        """Fresh noise for a part of the image, whose lines lie so far along the frame."""

        def signs(*size: int) -> Array:
            return 2.0 * random.integers(2, size=size) - 1

        if self.grain is not None:
            return self.grain.draw(picture, signs(*picture.shape))
        bands = zip(self.bands or [BandNoise()] * len(picture), picture, strict=True)
        drawn = np.array([noise.draw(band, rows, columns, signs) for noise, band in bands])
        return drawn * self.levels[:, None, None]

    def thinning(self, picture: Array, size: float, random: Generator) -> Array:
        """The change from dropping photons at random, over its ``size`` beside the noise itself.

        Those dropped are independent of the rest.
        """
        assert self.camera is not None
        gain, dark = (np.reshape(v, (-1, 1, 1)) for v in (self.camera.gain, self.camera.dark_level))
        photons, kept = np.rint((picture - dark) / gain).clip(0, 2.0**60), 1 / (1 + size**2)
        return (random.binomial(photons.astype(np.int64), kept) / kept - photons) * gain / size
