"""First and second differences along the three axes of a volume, a row at a time.

A field has 3 components (z, r, c), or 6 (zz, rr, cc, √2 rc, √2 zc, √2 zr), or those 6 and then
the first 3 over √2. ``scales`` multiply the differences along each axis.
"""

import numpy as np

from ..kernels.parallel import Array, inlined, kernel

_STRIP = 24


@inlined
def _row(image: Array, scales: Array, k: int, i: int, out: Array) -> None:
    depth, height, width = image.shape
    later, lower, last = min(k + 1, depth - 1), min(i + 1, height - 1), width - 1
    here, below, behind = image[k, i], image[k, lower], image[later, i]
    a, b, c = scales[0], scales[1], scales[2]
    if len(out) != 6:
        first = len(out) - 3
        share = image.dtype.type(np.sqrt(0.5) if first else 1)
        for j in range(width):
            out[first, j] = share * a * (behind[j] - here[j])
        for j in range(width):
            out[first + 1, j] = share * b * (below[j] - here[j])
        for j in range(last):
            out[first + 2, j] = share * c * (here[j + 1] - here[j])
        out[first + 2, last] = 0
    if len(out) == 3:
        return
    above, before, corner = image[k, max(i - 1, 0)], image[max(k - 1, 0), i], image[later, lower]
    root = image.dtype.type(np.sqrt(2))
    for j in range(width):
        out[0, j] = a * a * ((before[j] - here[j]) + (behind[j] - here[j]))
    for j in range(width):
        out[1, j] = b * b * ((above[j] - here[j]) + (below[j] - here[j]))
    for j in range(last - 1):
        out[2, j + 1] = c * c * ((here[j] - here[j + 1]) + (here[j + 2] - here[j + 1]))
    out[2, 0] = c * c * (here[min(1, last)] - here[0])
    out[2, last] = c * c * (here[max(last - 1, 0)] - here[last])
    for j in range(last):
        out[3, j] = root * b * c * ((below[j + 1] - below[j]) - (here[j + 1] - here[j]))
    for j in range(last):
        out[4, j] = root * a * c * ((behind[j + 1] - behind[j]) - (here[j + 1] - here[j]))
    out[3, last] = out[4, last] = 0
    for j in range(width):
        out[5, j] = root * a * b * ((corner[j] - behind[j]) - (below[j] - here[j]))


@kernel
def differences(image: Array, scales: Array, start: int, stop: int, out: Array) -> None:
    line = np.empty((len(out), image.shape[2]), image.dtype)
    for k in range(len(image)):
        for i in range(start, stop):
            _row(image, scales, k, i, line)
            for component in range(len(line)):
                for j in range(image.shape[2]):
                    out[component, k, i - start, j] = line[component, j]


@inlined
def _lengths(line: Array, out: Array) -> None:
    for j in range(len(out)):
        out[j] = line[0, j] * line[0, j] + line[1, j] * line[1, j] + line[2, j] * line[2, j]
    for first in range(3, len(line), 3):
        a, b, c = line[first], line[first + 1], line[first + 2]
        for j in range(len(out)):
            out[j] += a[j] * a[j] + b[j] * b[j] + c[j] * c[j]
    for j in range(len(out)):
        out[j] = np.sqrt(out[j])


@inlined
def _huber(lengths: Array, knee: float) -> float:
    total, half = 0.0, lengths.dtype.type(0.5)
    for j in range(len(lengths)):
        inner = min(lengths[j], knee)
        total += (lengths[j] - inner) + half * inner * inner / knee
    return total


@kernel
def total(image: Array, scales: Array, size: int, knee: float, start: int, stop: int) -> float:
    _, height, width = image.shape
    line, lengths = np.empty((size, width), image.dtype), np.empty(width, image.dtype)
    result = 0.0
    for row in range(start, stop):
        _row(image, scales, row // height, row % height, line)
        _lengths(line, lengths)
        result += _huber(lengths, knee)
    return result


@kernel
def ascend(
    image: Array,
    scales: Array,
    dual: Array,
    step: float,
    radius: float,
    relax: float,
    start: int,
    stop: int,
) -> None:
    components, _, height, width = dual.shape
    line, factors = np.empty((components, width), image.dtype), np.empty(width, image.dtype)
    keep = dual.dtype.type(1) - relax
    for row in range(start, stop):
        k, i = divmod(row, height)
        _row(image, scales, k, i, line)
        for component in range(components):
            for j in range(width):
                line[component, j] = dual[component, k, i, j] + step * line[component, j]
        _lengths(line, factors)
        for j in range(width):
            factors[j] = relax * radius / max(factors[j], radius)
        for component in range(components):
            for j in range(width):
                old = dual[component, k, i, j]
                dual[component, k, i, j] = keep * old + factors[j] * line[component, j]


@inlined
def _add_adjoint(
    dual: Array, scales: Array, k: int, i: int, depth: int, flow: Array, target: Array
) -> None:
    """To one row. ``dual`` may hold the last few planes alone, each at its number modulo those."""
    size, held, height, width = dual.shape
    a, b, c, number = scales[0], scales[1], scales[2], target.dtype.type
    earlier, here, later = max(k - 1, 0) % held, k % held, min(k + 1, depth - 1) % held
    upper, lower = max(i - 1, 0), min(i + 1, height - 1)
    # A forward difference is 0 past the last voxel, and there is none before the first.
    from_z, to_z = a * number(k > 0), a * number(k < depth - 1)
    from_r, to_r = b * number(i > 0), b * number(i < height - 1)
    if size != 6:
        z, r, share = size - 3, size - 2, number(np.sqrt(0.5) if size > 3 else 1)
        for j in range(width):
            along = from_z * dual[z, earlier, i, j] - to_z * dual[z, here, i, j]
            down = from_r * dual[r, here, upper, j] - to_r * dual[r, here, i, j]
            target[j] += share * (along + down)
        for j in range(width - 1):
            flow[j + 1] = share * c * dual[size - 1, here, i, j]
    else:
        flow[:] = 0
    if size != 3:
        root = number(np.sqrt(2))
        for j in range(width):
            zz, rr = dual[0, here, i, j], dual[1, here, i, j]
            along = (dual[0, earlier, i, j] - zz) + (dual[0, later, i, j] - zz)
            down = (dual[1, here, upper, j] - rr) + (dual[1, here, lower, j] - rr)
            target[j] += a * a * along + b * b * down
        for j in range(width):
            first = from_r * dual[5, earlier, upper, j] - to_r * dual[5, earlier, i, j]
            second = from_r * dual[5, here, upper, j] - to_r * dual[5, here, i, j]
            target[j] += root * (from_z * first - to_z * second)
        for j in range(width - 1):
            rc = from_r * dual[3, here, upper, j] - to_r * dual[3, here, i, j]
            zc = from_z * dual[4, earlier, i, j] - to_z * dual[4, here, i, j]
            cc = dual[2, here, i, j] - dual[2, here, i, j + 1]
            flow[j + 1] += c * (root * (rc + zc) + c * cc)
    for j in range(width):
        target[j] += flow[j] - flow[j + 1]


@kernel
def adjoint(dual: Array, scales: Array, out: Array, start: int, stop: int) -> None:
    depth, height, width = out.shape
    flow = np.zeros(width + 1, out.dtype)
    for row in range(start, stop):
        k, i = divmod(row, height)
        out[k, i] = 0
        _add_adjoint(dual, scales, k, i, depth, flow, out[k, i])


@kernel
def add_huber_slope(
    image: Array,
    scales: Array,
    size: int,
    weight: float,
    knee: float,
    out: Array,
    start: int,
    stop: int,
) -> float:
    """For these rows of every plane. Returns their sum of Huber's function."""
    depth, height, width = image.shape
    line, lengths = np.empty((size, width), image.dtype), np.empty(width, image.dtype)
    flow, result = np.zeros(width + 1, out.dtype), 0.0
    for top in range(start, stop, _STRIP):
        bottom = min(top + _STRIP, stop)
        first, last = max(top - 1, 0), min(bottom + 1, height)
        dual = np.empty((size, 3, last - first, width), image.dtype)
        for k in range(depth + 1):
            for i in range(first, last if k < depth else first):
                _row(image, scales, k, i, line)
                _lengths(line, lengths)
                if top <= i < bottom:
                    result += _huber(lengths, knee)
                for j in range(width):
                    lengths[j] = weight / max(lengths[j], knee)
                for component in range(size):
                    for j in range(width):
                        dual[component, k % 3, i - first, j] = lengths[j] * line[component, j]
            for i in range(top, bottom if k else top):
                _add_adjoint(dual, scales, k - 1, i - first, depth, flow, out[k - 1, i])
    return result
