"""The one description of an image's noise. `estimation/noise/` fills it in."""

from collections.abc import Callable, Sequence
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


def is_known(camera: Poisson) -> bool:
    return None not in vars(camera).values()


def check_allows_light(high: Any, offset: Any) -> None:
    if np.less(high, offset).any():
        raise ValueError("The high bound is below the camera's offset, so no light is allowed.")


def grain_of(camera: Poisson, contrast: float) -> Grain:
    """Photon noise, with the level that it has at half of this much light."""
    gain, offset, read_noise = (float(np.mean(one)) for one in vars(camera).values())
    knots, middle = contrast * np.linspace(0, 2, 11) ** 2, read_noise**2 + gain * contrast / 2
    growth = np.column_stack([offset + knots, (read_noise**2 + gain * knots) / middle])
    return Grain(level=middle**0.5, growth=growth)


def dark_level(camera: Poisson) -> Any:
    """The value at which the variance would vanish. Read noise counts as so many more photons."""
    return camera.offset - np.square(camera.read_noise) / camera.gain


def correlated_spectra(radius: Array) -> Array:
    """Along a new last axis, those that `Noise.spectrum` weighs. ``radius`` is over Nyquist's."""
    return np.exp(-((radius[..., None] / _CUTOFFS) ** 2))


@dataclass(frozen=True, eq=False)
class VarianceMap:
    """A sum of piecewise linear functions of the brightness, the row and the column."""

    knots: Array
    by_brightness: Array
    by_row: Array
    by_column: Array

    def over(self, brightness: Array, rows: Array, columns: Array) -> Array:
        total = np.interp(brightness, self.knots, self.by_brightness)
        total += np.interp(rows, PLACE_KNOTS, self.by_row)[:, None]
        return total + np.interp(columns, PLACE_KNOTS, self.by_column)


@dataclass(frozen=True, eq=False)
class Noise:
    """All that is known of an image's noise, with a row for each band.

    Attributes
    ----------
    levels : The overall deviation, in the image's units. Variances are over its square.
    floor, maps : The least variance of the white part, and its variance where that is more.
    spectrum : The power of each of the `correlated_spectra`.
    stripes : The variance of the offsets of rows, and of columns.
    outliers : By how much a value must pass its neighbours to be no noise.
    camera : Where the noise is that of photons.
    grain : Where the noise is not white, it takes the place of the four before the outliers.
    is_stated : Whether the levels were given.
    is_white : Whether white noise, however uneven, accounts for all that was seen.
    """

    levels: Array
    floor: Array
    maps: Sequence[VarianceMap | None]
    spectrum: Array
    stripes: Array
    outliers: Array = field(default_factory=lambda: np.zeros(1))
    camera: Poisson | None = None
    grain: Grain | None = None
    is_stated: bool = False
    is_white: bool = True

    @classmethod
    def white(cls, level: float) -> "Noise":
        """Of one band."""
        spectrum, stripes = np.zeros((1, len(_CUTOFFS))), np.zeros((1, 2))
        return cls(np.array([level]), np.ones(1), [None], spectrum, stripes)

    @classmethod
    def joined(cls, bands: Sequence["Noise"]) -> "Noise":
        names = ("levels", "floor", "maps", "spectrum", "stripes")
        rows: Any = {name: np.concatenate([getattr(one, name) for one in bands]) for name in names}
        return cls(**rows, is_white=all(one.is_white for one in bands))

    @property
    def varies_with_place(self) -> bool:
        return self._varies(lambda one: np.ptp(one.by_row) + np.ptp(one.by_column))

    @property
    def varies_with_light(self) -> bool:
        return self._varies(lambda one: np.ptp(one.by_brightness))

    def _varies(self, span: Callable[[VarianceMap], float]) -> bool:
        """Whether the variance differs by more than its own mean, in most bands."""
        spans = [span(one) for one in self.maps if one]
        return bool(spans) and float(np.median(spans)) > 1

    def with_grain(self, grain: Any) -> "Noise":
        """For a recipe's `noise_model`."""
        if not isinstance(grain, Grain) or grain.is_white or not grain.level:
            return self
        grain = grain.beside_detail(_HIDDEN_FOR_CONVEX)
        return replace(self, grain=grain, levels=grain.levels(len(self.levels)), is_white=False)

    def draw(self, picture: Array, rows: Array, columns: Array, random: Generator) -> Array:
        """Fresh noise for a part of the image, whose lines lie so far along the frame."""

        def signs(*size: int) -> Array:
            return 2.0 * random.integers(2, size=size) - 1

        if self.grain is not None:
            return self.grain.draw(picture, signs(*picture.shape))
        drawn, shape = np.empty(picture.shape), picture.shape[1:]
        radius = np.hypot(*np.ix_(*(np.arange(n) / n for n in shape)))
        for band, noise in enumerate(drawn):
            variance = self.floor[band]
            if (varying := self.maps[band]) is not None:
                brightness = scipy.ndimage.uniform_filter(picture[band], BLOCK)
                variance = np.maximum(varying.over(brightness, rows, columns), variance)
            noise[...] = signs(*shape) * np.sqrt(variance)
            if self.spectrum[band].any():
                power = correlated_spectra(radius) @ self.spectrum[band]
                noise += scipy.fft.idctn(signs(*shape) * np.sqrt(power), norm="ortho")
            down, across = np.sqrt(self.stripes[band])
            noise += down * signs(shape[0], 1) + across * signs(shape[1])
        return drawn * self.levels[:, None, None]

    def thinning(self, picture: Array, size: float, random: Generator) -> Array:
        """The change from dropping photons at random, over its ``size`` beside the noise itself.

        Those dropped are independent of the rest.
        """
        assert self.camera is not None
        gain, dark = (
            np.reshape(v, (-1, 1, 1)) for v in (self.camera.gain, dark_level(self.camera))
        )
        photons, kept = np.rint((picture - dark) / gain).clip(0, 2.0**60), 1 / (1 + size**2)
        return (random.binomial(photons.astype(np.int64), kept) / kept - photons) * gain / size
