"""The statement of photon noise: the camera that counted them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..settings.declaration import check_options, option
from ..settings.kinds import Number, Numbers, Positive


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

    def for_bands(self, bands: slice) -> "Poisson":
        """Those of a single band are plain numbers."""
        own = {name: it[bands] if np.size(it) > 1 else it for name, it in vars(self).items()}
        return Poisson(**{name: np.squeeze(it) for name, it in own.items()})

    @property
    def dark_level(self) -> Any:
        """The value at which the variance would vanish. Read noise counts as more photons."""
        return self.offset - np.square(self.read_noise) / self.gain


def check_allows_light(high: Any, offset: Any) -> None:
    if np.less(high, offset).any():
        raise ValueError("The high bound is below the camera's offset, so no light is allowed.")
