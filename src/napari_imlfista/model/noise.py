"""The one description of an image's noise. `estimation/noise/` fills it in.

`Poisson` and `Grain` are the ways to state it. Only this module asks which of them it was given.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy  # Its parts load on first use, so that a given weight waits for none.
from numpy.random import Generator

from ..data.grid import by_channel
from ..kernels.parallel import Array
from .camera import Poisson, check_allows_light
from .gaussian import Gaussian
from .grain import Grain
from .likelihood import Likelihood
from .poisson import PhotonCounts

#: The side of the blocks in which noise is measured.
BLOCK = 8
PLACE_KNOTS = np.linspace(0, 1, 3)
# Of Gaussian spectra, for correlations over 0.8 to 0.4 pixels.
_CUTOFFS = np.array([3.3, 4.5, 6.0]) / BLOCK
# A convex prior takes texture along with the noise that a camera hides, so it allows for less.
_HIDDEN_FOR_CONVEX = 0.2
# Stripes with less than this share of the variance do not count.
_NOTABLE_STRIPES = 0.05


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
class NoiseModel:
    """All that is known of an image's noise. By default it is white, and its level is unknown.

    Attributes
    ----------
    camera : Where the noise is that of photons.
    grain : Its spectrum and its mixing of bands, where those were read or stated.
    levels : Each band's deviation, in the image's units. Empty until that is needed.
    bands : How each band's variance is made up. Empty where that was not measured.
    outliers : By how much a value must pass its neighbours to be no noise, in each band.
    spared : In words, what looks like noise but could be the scene, and so is not counted.
    is_stated : Whether the levels were given.
    is_open : Whether the kind of noise is left to the estimator.
    """

    camera: Poisson | None = None
    grain: Grain | None = None
    levels: Array = field(default_factory=lambda: np.zeros(0))
    bands: tuple[BandNoise, ...] = ()
    outliers: Array = field(default_factory=lambda: np.zeros(1))
    spared: tuple[str, ...] = ()
    is_stated: bool = False
    is_open: bool = False

    @classmethod
    def of(cls, stated: str | Poisson | Grain | None) -> "NoiseModel":
        """From the option `noise_model`."""
        if isinstance(stated, Poisson):
            return cls(camera=stated)
        return cls(grain=stated) if isinstance(stated, Grain) else cls(is_open=stated == "auto")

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
        link = "" if traits and traits[0].startswith("with") else "that is "
        return f"noise {link}{', '.join(traits)}" if traits else ""

    def check_suits(self, bands: int, high: float | None) -> None:
        """Raise a ValueError if its statement is not that of so many bands, below this bound."""
        if self.grain is not None:
            self.grain.check_suits(bands)
        if self.camera is not None and None not in (self.camera.offset, high):
            check_allows_light(high, self.camera.offset)

    def for_bands(self, bands: slice) -> "NoiseModel":
        camera = self.camera and self.camera.for_bands(bands)
        measured = {name: getattr(self, name)[bands] for name in ("levels", "bands", "outliers")}
        return replace(self, camera=camera, **measured)

    def as_gaussian(self) -> "NoiseModel":
        """For a method that has only squares for its loss, and weighs photons by their variance."""
        return replace(self, camera=None)

    def for_likelihood(self) -> "NoiseModel":
        """Only what `likelihood` reads, so that a problem is kept when the rest changes."""
        return NoiseModel(camera=self.camera)

    def for_convex_prior(self) -> "NoiseModel":
        """What the trials of one allow for."""
        if self.grain is None or not (self.is_grainy and self.grain.level):
            return replace(self, grain=None)
        grain = self.grain.beside_detail(_HIDDEN_FOR_CONVEX)
        return replace(self, grain=grain, levels=grain.levels(len(self.levels)))

    def for_denoiser(self, contrast: float) -> Grain:
        """What one allows for. Photons get the level that they have at half of the contrast."""
        if self.camera is None:
            return self.grain or Grain()
        gain, offset, read_noise = (float(np.mean(one)) for one in vars(self.camera).values())
        knots = contrast * np.r_[np.linspace(0, 2, 11), 2.0 ** np.arange(2, 12)] ** 2
        middle = read_noise**2 + gain * contrast / 2
        growth = np.column_stack([offset + knots, (read_noise**2 + gain * knots) / middle])
        return Grain(level=middle**0.5, growth=growth)

    def likelihood(self, observed: Array, ranges: Array, **flaws: Any) -> Likelihood:
        """Of values that were divided by their ``ranges``. ``flaws`` are those of `Likelihood`."""
        if self.camera is None:
            return Gaussian(observed, **flaws)
        return PhotonCounts.of(self.camera, ranges, observed, **flaws)

    def variance(self, light: Array) -> Array:
        """Of values with this expectation, whose last axis is that of the bands."""
        if self.camera is None:
            return np.broadcast_to(self.levels**2, np.shape(light))
        return np.asarray(self.camera.gain * np.maximum(light - self.camera.dark_level, 0))

    def growth(self, light: Array, *, ranges: Array) -> Array:
        """The variance up to a factor, at (bands, *space) values that are over their ``ranges``."""
        if (camera := self.camera) is not None:
            zero, photon = (
                by_channel(one / ranges, light).astype(light.dtype)
                for one in (camera.dark_level, camera.gain)
            )
            return np.asarray(np.maximum(light - zero, photon))
        if self.grain is None or self.grain.growth is None:
            return np.ones(1, light.dtype)
        return self.grain.variance(np.tensordot(ranges / len(ranges), light, 1))

    def draw(
        self, picture: Array, rows: Array, columns: Array, size: float, random: Generator
    ) -> Array:
        """Fresh noise for a part of the image, whose lines lie so far along the frame.

        It is to be added at a share ``size``. For photons it is the change from dropping some at
        random, since those dropped are independent of the rest.
        """

        def signs(*shape: int) -> Array:
            return 2.0 * random.integers(2, size=shape) - 1

        if (camera := self.camera) is not None:
            gain, dark = (by_channel(one, picture) for one in (camera.gain, camera.dark_level))
            photons, kept = np.rint((picture - dark) / gain).clip(0, 2.0**60), 1 / (1 + size**2)
            return (random.binomial(photons.astype(np.int64), kept) / kept - photons) * gain / size
        if self.grain is not None:
            return self.grain.draw(picture, signs(*picture.shape))
        bands = zip(self.bands or [BandNoise()] * len(picture), picture, strict=True)
        drawn = np.array([noise.draw(band, rows, columns, signs) for noise, band in bands])
        return drawn * by_channel(self.levels, picture)
