"""Noise as cameras and scanners leave it: spread over pixels and colours, uneven, with outliers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy  # Its parts load on first use.

from ..kernels.parallel import Array
from ..settings.declaration import check_options, option
from ..settings.kinds import Count, Number, Numbers

#: A width of so many pixels stands for a whole row or column.
STRIPE = 30.0
LEAST_FLAT_SIDE = 16
# A Gaussian's full width at half maximum, over its deviation; and a notable share of the variance.
_FULL_WIDTH, _NOTABLE = 2.35, 0.2
# Fitted to real pairs, as factors of the variance: the most that is hidden; then what is taken to
# be correlated and what white, in the brightness and in the colours.
_MOST_HIDDEN, _IN_BRIGHTNESS, _IN_COLOUR = 16, (0.4, 2.1), (7, 25)
_ANGLES = np.pi * (np.arange(512) + 0.5) / 512
# No brightness has less than this share of the mean variance.
_LEAST_VARIANCE = 1e-3


def _numbers(help: str, each: Any = Number()) -> Any:  # noqa: B008 (it is frozen)
    return option(None, help, kind=Numbers(each, by_band=False), hint="estimated")


@dataclass(frozen=True, kw_only=True)
class Grain:
    """Noise of any spectrum. With no ``level``, it is all read from the picture.

    The bands' noise is a ``mixing`` of independent sources. Each source is a sum of ``terms``:
    white noise that is blurred by a Gaussian.

    Examples
    --------
    >>> restore(scan, regularizer="auto", noise_model=Grain(flat=(10, 90, 200, 320)))
    """

    flat: Any = _numbers("A region that shows noise alone: top, bottom, left, right.", Count(0))
    level: float | None = option(
        None, "The root mean square, in the image's units.", kind=Number(0), hint="estimated"
    )
    mixing: Any = _numbers("An orthogonal matrix, with a row for each source. Unset: the bands.")
    terms: Any = _numbers(
        "Fours of a source, the Gaussian's deviations down and across, and a share of the "
        "variance. Unset: white.",
        Number(0),
    )
    growth: Any = _numbers("Pairs of a brightness and the variance there, over the mean one.")
    hidden: Any = _numbers(
        "The belief that a camera has cleared the plain areas, and the deviation that it may have "
        "left beside detail.",
        Number(0),
    )
    outliers: Any = _numbers(
        "By how much an outlier stands out; then any values at which they pile up."
    )
    ripples: Any = _numbers("Pairs of cycles for each pixel, down and across.")
    set_aside: Any = _numbers(
        "Ripples that may be the scene's. They are put back at the end, and so not deblurred."
    )
    stripes: Any = _numbers("The deviations of the offsets of rows, and of columns.", Number(0))

    def __post_init__(self) -> None:
        check_options(self)
        for name, size in (
            ("terms", 4),
            ("growth", 2),
            ("ripples", 2),
            ("set_aside", 2),
            ("stripes", 2),
            ("hidden", 2),
        ):
            if (values := getattr(self, name)) is not None and np.size(values) % size:
                raise ValueError(f"{name} takes {size} numbers at a time; got {np.size(values)}.")
        if self.flat is not None and (
            np.size(self.flat) != 4 or min(self._flat_sides) < LEAST_FLAT_SIDE
        ):
            raise ValueError(
                f"flat must be (top, bottom, left, right), {LEAST_FLAT_SIDE} pixels or more a "
                f"side; got {self.flat}."
            )

    @property
    def _flat_sides(self) -> Array:
        return np.diff(self.flat)[::2]

    @property
    def is_white(self) -> bool:
        """Whether neighbouring pixels are independent, whatever the bands are."""
        return self.terms is None or not np.reshape(self.terms, (-1, 4))[:, 1:3].any()

    @property
    def has_flaws(self) -> bool:
        """Whether some of it is taken out before the restoration."""
        return bool(self.outliers or self.ripples or self.set_aside or self.stripes)

    def found_stripes(self) -> list[float] | None:
        """`stripes`, if the terms give them a notable share."""
        terms = np.reshape(self.terms or (), (-1, 4))
        shares = (terms[:, [2, 1]] >= STRIPE).T @ terms[:, 3] / (terms[:, 3].sum() or 1)
        deviations = (self.level or 0) * np.sqrt(shares * (shares > _NOTABLE))
        return [float(f"{one:.3g}") for one in deviations] if deviations.any() else None

    @property
    def traits(self) -> list[str]:
        """In words, how it differs from even, white noise."""
        terms, said = np.reshape(self.terms or (), (-1, 4)), []
        is_stripe = terms[:, 1:3].max(axis=1) >= STRIPE
        widths = (
            terms[~is_stripe, 1:3].mean(axis=1) @ terms[~is_stripe, 3] / (terms[:, 3].sum() or 1)
        )
        if not self.is_white:
            said.append(f"spread over {_FULL_WIDTH * widths + 1:.1f} pixels")
        flags = {
            "striped": self.stripes or self.found_stripes(),
            "shared among the bands": self.mixing,
            "unequal in the bands": self.terms and self.is_white and not self.mixing,
            "louder beside detail, as a camera's own denoiser leaves it": self.hidden,
            "growing with the light": self.growth,
            "with impulses": self.outliers,
            "with a ripple": self.ripples,
        }
        return said + [words for words, is_so in flags.items() if is_so]

    def beside_detail(self, share: float = 1) -> "Grain":
        """What a filter must allow for: a camera leaves more noise than its plain areas show."""
        if self.hidden is None or not (self.level and self.terms):
            return self
        (belief, deviation), terms = (
            np.multiply(self.hidden, (share, 1)),
            np.reshape(self.terms, (-1, 4)),
        )
        louder = min(1 + (deviation / self.level) ** 2, _MOST_HIDDEN)
        correlated, white = np.where(terms[:, :1] > 0, _IN_COLOUR, _IN_BRIGHTNESS).T * terms[:, 3]
        whole, added = correlated * np.where(terms[:, 0], louder, 1), belief * louder * white
        whites = [(source, 0, 0, it) for source, it in zip(terms[:, 0], added, strict=True)]
        raised = np.vstack([terms + np.outer(belief * (whole - terms[:, 3]), (0, 0, 0, 1)), whites])
        factor = raised[:, 3].sum() / terms[:, 3].sum()
        raised[:, 3] /= factor
        return replace(self, level=self.level * factor**0.5, terms=raised, hidden=None)

    def draw(self, picture: Array, white: Array) -> Array:
        """Noise for this picture, from white noise of its shape and of variance 1."""
        bands, *shape = picture.shape
        power = self.power(bands, *(np.pi * np.arange(n) / n for n in shape))
        sources = scipy.fft.idctn(white * np.sqrt(power), axes=(1, 2), norm="ortho")
        variance = self.variance(scipy.ndimage.uniform_filter(picture.mean(axis=0), 8))
        return np.asarray(
            np.tensordot(self.rotation(bands).T, sources, 1) * (self.level or 0) * variance**0.5
        )

    def check_suits(self, bands: int) -> None:
        is_mixed = self.mixing is None or np.size(self.mixing) == bands**2
        if not is_mixed or (self.terms is not None and max(self.terms[::4]) >= bands):
            raise ValueError(f"This grain is not that of {bands} bands. Set noise_model to 'auto'.")

    def rotation(self, bands: int) -> Array:
        """From the bands to the sources."""
        return np.eye(bands) if self.mixing is None else np.reshape(self.mixing, (bands, bands))

    def power(self, bands: int, down: Array, across: Array) -> Array:
        """Of each source at these angular frequencies, over the mean variance."""
        power = np.zeros((bands, len(down), len(across)))
        for source, tall, wide, share in self._terms(bands):
            power[int(source)] += share * np.outer(
                spectrum_of(tall, down), spectrum_of(wide, across)
            )
        return power

    def covariance(self, bands: int, reach: int, scale: int = 1) -> Array:
        """(bands, bands, lags down, lags across), on a grid that is ``scale`` times as coarse."""
        waves = np.cos(np.outer(np.arange(-reach, reach + 1), _ANGLES)) / (len(_ANGLES) * scale)
        own = np.zeros((bands, len(waves), len(waves)))
        for source, *widths, share in self._terms(bands):
            own[int(source)] += share * np.outer(
                *(waves @ spectrum_of(w, _ANGLES / scale) for w in widths)
            )
        return np.asarray(np.einsum("sa,sb,sij->abij", *[self.rotation(bands)] * 2, own))

    def levels(self, bands: int) -> Array:
        """Each band's deviation."""
        return np.asarray(
            (self.level or 0) * np.sqrt(np.diag(self.covariance(bands, 0)[..., 0, 0]))
        )

    def variance(self, brightness: Array) -> Array:
        """Over the mean one. Past the last brightness the deviation goes on in a straight line."""
        if self.growth is None:
            return np.ones_like(brightness)
        knots, variances = np.reshape(self.growth, (-1, 2)).T
        deviations = np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
        slope = max(np.diff(deviations[-2:]).sum() / (np.diff(knots[-2:]).sum() or np.inf), 0)
        beyond = slope * np.maximum(brightness - knots[-1], 0)
        return np.asarray((np.interp(brightness, knots, deviations) + beyond) ** 2)

    def _terms(self, bands: int) -> Array:
        white = [(source, 0, 0, 1) for source in range(bands)]
        return np.reshape(white if self.terms is None else self.terms, (-1, 4))


def spectrum_of(width: float, angles: Array) -> Array:
    """Of white noise that is blurred along one axis, with a variance of 1."""
    return np.asarray(np.exp(-((width * angles) ** 2)) / np.exp(-((width * _ANGLES) ** 2)).mean())
