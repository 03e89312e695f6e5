"""The spectra that a cube is made of."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, repr=False)
class Basis:
    """Each pixel's spectrum is ``mean + noise * (coefficients @ components)``.

    Attributes
    ----------
    mean, noise : For each band, in the image's units.
    components : (rank, bands), the strongest first. Learned ones are orthonormal.
    strengths : The deviation of each component's coefficient, where that of the noise is 1.
    weights : What each component is multiplied by before the regularizer sees it.
    ignored : Bands that are taken as missing. No run chooses any, but a stored basis may list them.
    """

    mean: tuple[float, ...]
    noise: tuple[float, ...]
    components: tuple[tuple[float, ...], ...]
    strengths: tuple[float, ...]
    weights: tuple[float, ...]
    ignored: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        for one in fields(self):
            values = np.array(getattr(self, one.name), int if one.name == "ignored" else float)
            if not np.isfinite(values).all():
                raise ValueError(f"A basis needs finite numbers in its {one.name}.")
            object.__setattr__(self, one.name, _frozen(values.tolist()))
        shapes = [np.shape(getattr(self, one.name)) for one in fields(self)][:5]
        if len(shapes[2]) != 2 or shapes != [shapes[2][1:]] * 2 + [shapes[2]] + [shapes[2][:1]] * 2:
            raise ValueError(
                "A basis needs a mean and a noise for each band, and a spectrum, a strength and a "
                "weight for each component."
            )
        if min(*self.noise, *self.strengths, *self.weights) <= 0:
            raise ValueError("A basis needs positive noise, strengths and weights.")
        if not set(self.ignored) < set(range(self.bands)):
            raise ValueError(f"A basis may ignore only some of its {self.bands} bands.")

    def __repr__(self) -> str:
        return f"<Basis of {self.rank} components over {self.bands} bands>"

    @property
    def rank(self) -> int:
        return len(self.components)

    @property
    def bands(self) -> int:
        return len(self.mean)

    @cached_property
    def vectors(self) -> np.ndarray:
        """The components as columns."""
        return np.array(self.components).T

    @property
    def priors(self) -> np.ndarray:
        """The noise's variance over that of each coefficient."""
        return np.array(self.strengths) ** -2

    def ranges(self, typical: float) -> np.ndarray:
        """Data ranges around a typical one, after which every band has the same noise."""
        return typical * (np.array(self.noise) / np.median(self.noise))

    def whitened(self, picture: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
        """A new (bands, ...) array of deviations from the mean, over the noise; 0 where unknown."""
        values = np.zeros(picture.shape, np.float32)
        known = np.broadcast_to(True if known is None else known, picture.shape)
        # Band by band in float64, since only the quotient is sure to fit float32.
        for out, band, kept, mean, noise in zip(
            values, picture, known, self.mean, self.noise, strict=True
        ):
            np.divide(band - np.float64(mean), noise, out=out, where=kept)
        return values


def _frozen(values: Any) -> Any:
    return tuple(map(_frozen, values)) if isinstance(values, list) else values
