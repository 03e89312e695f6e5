"""How a camera turns photons into values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..settings.declaration import check_options, option
from ..settings.kinds import Number, Numbers, Positive
from .poisson import PhotonCounts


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


def counts_of(
    camera: Poisson, observed: np.ndarray, ranges: np.ndarray, saturated: np.ndarray | None
) -> PhotonCounts:
    """The likelihood of values that were divided by their ``ranges``."""
    gain, offset, noise = (np.divide(value, ranges) for value in vars(camera).values())
    # Read noise is taken as that of so many more photons.
    numbers = {"offset": offset, "zero": offset - noise**2 / gain, "photon": gain}
    typed: Any = {name: values.astype(observed.dtype) for name, values in numbers.items()}
    return PhotonCounts(observed, saturated=saturated, **typed)
