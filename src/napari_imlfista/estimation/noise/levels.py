"""The noise level of each band, from the data alone.

A quadratic surface is fitted to the nearest known neighbours of many known pixels, and predicts
each. Where the surface fits the neighbours best there is no texture, and the prediction's error
is noise. Under pure noise that error is independent of the fit's quality, so choosing by the one
does not bias the other. Gaps only widen the neighbourhoods, and blur makes more of them smooth.
"""

import numpy as np

from ...kernels.parallel import Array, kernel, spread
from ...model.scene import Scene

_PLANES = 5
_NEIGHBOURS = 24
_TERMS = 6
_SMOOTHEST_SHARE = 0.25
_SAMPLES = 40_000
_LEAST_SAMPLES_PER_BAND = 4_000
_WIDEST_SEARCH = 24
# The share of a Gaussian's variance that is left when it is cut at 3.5 deviations.
_VARIANCE_KEPT = 0.994


def typical_noise(scene: Scene) -> Array:
    """The median over a few pictures of a stack."""
    indices = scene.representative_indices(_PLANES)
    return np.median([noise_levels(scene.planes[i], scene.known(i)) for i in indices], axis=0)


def noise_levels(picture: Array, known: Array | None) -> Array:
    """For a (bands, rows, columns) picture and a mask that broadcasts to it."""
    known = np.broadcast_to(True if known is None else known, picture.shape)
    offsets = np.mgrid[-_WIDEST_SEARCH : _WIDEST_SEARCH + 1, -_WIDEST_SEARCH : _WIDEST_SEARCH + 1]
    offsets = offsets.reshape(2, -1).T
    offsets = offsets[np.argsort((offsets**2).sum(1), kind="stable")[1:]]
    samples = max(_SAMPLES // len(picture), _LEAST_SAMPLES_PER_BAND)
    return np.array(
        [_band_noise(*band, offsets, samples) for band in zip(picture, known, strict=True)]
    )


def _band_noise(band: Array, known: Array, offsets: Array, samples: int) -> float:
    known = np.array(known, order="C")
    count = np.count_nonzero(known)
    if count <= samples:
        pixels = np.flatnonzero(known)
    else:
        drawn = np.random.default_rng(0).integers(known.size, size=samples * known.size // count)
        pixels = np.sort(drawn[known.ravel()[drawn]])
    band = np.array(band, np.float64 if band.itemsize > 4 else np.float32, order="C")
    # The fit squares the values, which must neither overflow nor vanish.
    unit = float(np.max(abs(band.ravel()[pixels]), initial=0)) or 1.0
    errors, misfits = np.zeros((2, len(pixels)))
    arguments = (band, known, pixels, offsets, unit, errors, misfits)
    spread(_predict, len(pixels), 3000 * len(pixels), *arguments)
    # Clipped and constant areas show no noise at all.
    errors, misfits = abs(errors[misfits > 0]), misfits[misfits > 0]
    if not errors.size:
        return 0.0
    errors = errors[np.argsort(misfits)[: max(int(_SMOOTHEST_SHARE * len(errors)), 100)]]
    # The median finds the outliers; the mean square of the rest is the more precise.
    errors = errors[errors <= 3.5 * 1.4826 * np.median(errors)]
    return unit * float(np.sqrt(np.mean(errors**2) / _VARIANCE_KEPT))


@kernel
def _predict(
    band: Array,
    known: Array,
    pixels: Array,
    offsets: Array,
    unit: float,
    errors: Array,
    misfits: Array,
    start: int,
    stop: int,
) -> None:
    height, width = band.shape
    # The normal equations, bordered by the data and by the centre's terms. Eliminating the
    # unknowns leaves the misfit, the prediction and its leverage in the corner.
    system, terms = np.empty((_TERMS + 2, _TERMS + 2)), np.empty(_TERMS + 1)
    for sample in range(start, stop):
        row, column = divmod(pixels[sample], width)
        system[:] = 0
        found, low, high = 0, np.inf, -np.inf
        for k in range(len(offsets)):
            down, across = offsets[k, 0], offsets[k, 1]
            i, j = row + down, column + across
            if not (0 <= i < height and 0 <= j < width and known[i, j]):
                continue
            terms[0], terms[1], terms[2] = 1, down, across
            terms[3], terms[4], terms[5] = down * down, down * across, across * across
            terms[_TERMS] = (np.float64(band[i, j]) - band[row, column]) / unit
            low, high = min(low, terms[_TERMS]), max(high, terms[_TERMS])
            for p in range(_TERMS + 1):
                for q in range(p, _TERMS + 1):
                    system[p, q] += terms[p] * terms[q]
            found += 1
            if found == _NEIGHBOURS:
                break
        if found < _TERMS + 2 or low == high:
            continue
        system[0, _TERMS + 1] = 1
        for p in range(_TERMS):
            # A picture of one row has no use for some of the terms.
            if system[p, p] > 1e-6:
                for q in range(p + 1, _TERMS + 2):
                    for r in range(q, _TERMS + 2):
                        system[q, r] -= system[p, q] * system[p, r] / system[p, p]
        errors[sample] = system[_TERMS, _TERMS + 1] / np.sqrt(1 - system[_TERMS + 1, _TERMS + 1])
        misfits[sample] = max(system[_TERMS, _TERMS], 1e-300) / (found - _TERMS)
