"""Means over squares or cubes, several times as fast as SciPy's."""

import math

import numpy as np

from .parallel import Array, kernel, spread

_RUN = 4096


def box_mean(values: Array, side: int, axes: int, *, mirrors: bool = True) -> Array:
    """Over the last ``axes``, for an odd ``side``. Beyond the frame lies its mirror image, or 0."""
    if side == 1:
        return values
    rim = [(0, 0)] * (values.ndim - axes) + [(side // 2, side // 2)] * axes
    means = np.pad(values, rim, "symmetric" if mirrors else "constant")
    # In the flat array a step along any axis is one stride. What wraps around lands in the rim.
    source, target = means.ravel(), np.zeros(means.size, means.dtype)
    for axis in range(values.ndim - axes, values.ndim):
        stride = math.prod(means.shape[axis + 1 :])
        count = source.size - (side - 1) * stride
        spread(_average, -(-count // _RUN), count * side, source, target[:count], side, stride)
        source, target = target, source
    return source.reshape(means.shape)[tuple(map(slice, values.shape))]


@kernel
def _average(source: Array, target: Array, side: int, stride: int, start: int, stop: int) -> None:
    share = source.dtype.type(1 / side)
    for first in range(start * _RUN, stop * _RUN, _RUN):
        run = target[first : first + _RUN]
        run[:] = 0
        for shift in range(side):
            added = source[first + shift * stride :]
            for at in range(len(run)):
                run[at] += share * added[at]
