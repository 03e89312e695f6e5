"""What can be measured without a reference: the noise and the residual."""

from typing import Any

import numpy as np

from .data.axes import ChannelAxis, Layout
from .data.inputs import checked_image, unknown_values
from .estimation.noise import typical_noise
from .likelihoods.scene import Scene
from .operators.simulate import blurred


def estimate_noise(
    image: Any, *, missing: Any = None, channel_axis: ChannelAxis = "auto"
) -> np.ndarray:
    """The deviation of the white noise in each band, in the image's units.

    A band that is constant, or has too few known values, gives 0.
    """
    scene = Scene.of(image, None, missing, "reflect", channel_axis)
    return typical_noise(scene)


def residual(
    observed: Any,
    restored: Any,
    *,
    psf: Any = None,
    missing: Any = None,
    channel_axis: ChannelAxis = "auto",
) -> np.ndarray:
    """``observed − H restored``, 0 where a value is missing. A good fit leaves only noise."""
    values, estimate = checked_image(observed), checked_image(restored, "restored image")
    if values.shape != estimate.shape:
        raise ValueError(
            f"The observed image has shape {values.shape}, the restored one {estimate.shape}."
        )
    layout = Layout.of(values.shape, channel_axis)
    difference = blurred(estimate, psf, layout)
    np.subtract(values, difference, out=difference, casting="unsafe")
    if (unknown := unknown_values(observed, values, missing, layout)) is not None:
        difference[unknown] = 0
    return difference
