"""What the sharp picture should show, going by the cube, and where it shows something else.

A place is contradicted if the detail of the difference between the two is both a good part of the
sharp picture's detail, and far more than the cube's own contrast there makes usual. So an object
that both show survives, however odd its colour. A cloud in either does not.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # Its parts load on first use.

from ...kernels.mixing import mix
from ...kernels.parallel import Array
from .detail import blurred, differences, whitening

_MOST_COMPONENTS, _PAIRS_FOR_EACH = 24, 8
_ROUNDS = 5
# The share of the sharp picture's detail, and the multiple of the usual misfit.
_PART, _UNUSUAL = 0.3, 12.0
# Colours count for more than their variance, but not those that are only noise.
_FLOOR = 0.03


@dataclass(frozen=True, eq=False)
class Response:
    """The sharp picture, made coarse, is about ``matrix @ cube + offset``.

    Attributes
    ----------
    sharp_metric, cube_metric : Matrices after which each one's contrast is usually 1.
    usual : The contrast of the misfit where the cube has none, and for each unit of the cube's.
    """

    matrix: Array
    offset: Array
    sharp_metric: Array
    cube_metric: Array
    usual: Array

    def expected(self, cube: Array) -> Array:
        return mix(self.matrix, cube) + self.offset.astype(cube.dtype)[:, None, None]

    def contrasts(self, cube: Array, coarse: Array, known: Array) -> list[Array]:
        """Of the misfit, the sharp picture and the cube."""
        parts = (coarse - self.expected(cube), coarse, cube)
        metrics = (self.sharp_metric, self.sharp_metric, self.cube_metric)
        return [_contrast(mix(*pair), known) for pair in zip(metrics, parts, strict=True)]

    def contradicted(self, cube: Array, coarse: Array, known: Array) -> Array:
        """A mask of coarse pixels. It takes in a rim, and the flat middle of a small cloud."""
        misfit, sharp, own = self.contrasts(cube, coarse, known)
        usual = self.usual[0] + self.usual[1] * own
        sure = misfit > np.maximum(_PART * sharp, _UNUSUAL * usual)
        likely = misfit > np.maximum(_PART * sharp, _UNUSUAL * usual / 4) / 2
        square = np.ones((3, 3), bool)
        found = scipy.ndimage.binary_dilation(sure, square, 3, likely)
        return np.asarray(scipy.ndimage.binary_dilation(found, square))


def _contrast(planes: Array, known: Array) -> Array:
    """The mean square of the differences around each pixel."""
    total = np.zeros(known.shape, planes.dtype)
    for turned, kept, out in ((planes, known, total), (planes.swapaxes(1, 2), known.T, total.T)):
        squares = np.sum(np.diff(turned, axis=1) ** 2, axis=0) * (kept[1:] & kept[:-1]) / 8
        out[1:] += squares
        out[:-1] += squares
    return blurred(total, 0.7)


def fitted_response(cube: Array, coarse: Array, known: Array, stated: Array | None) -> Response:
    """With a ``stated`` matrix, only each band's gain and offset are fitted."""
    own, sharp = differences(cube, known), differences(coarse, known)
    count = int(np.clip(own.shape[1] // _PAIRS_FOR_EACH, 1, _MOST_COMPONENTS))
    # A cloud's edge would outweigh all else, so strong edges count as ordinary ones.
    sizes = sum(_over_median(np.sum(one**2, axis=0)) for one in (own, sharp))
    even = 1 / np.sqrt(1 + sizes / 4)
    cube_metric = _metric(own * even, own)
    sharp_metric = _metric(sharp * even, sharp)
    components, weights = whitening(own * even, 1e-8, count), even**2
    for _ in range(_ROUNDS):
        if stated is None:
            seen = components @ own
            normal = seen * weights @ seen.T + 1e-6 * np.eye(len(seen))
            matrix = np.linalg.solve(normal, seen * weights @ sharp.T).T @ components
        else:
            seen = stated @ own
            matrix = ((seen * sharp) @ weights / (seen**2 @ weights + 1e-30))[:, None] * stated
        misfit = np.sum((sharp_metric @ (sharp - matrix @ own)) ** 2, axis=0)
        weights = even**2 / (1 + _over_median(misfit * even**2) / 4) ** 2
    offset = np.median((coarse - mix(matrix, cube))[:, known], axis=1)
    draft = Response(matrix, offset, sharp_metric, cube_metric, np.zeros(2))
    misfit, _, contrast = (one[known] for one in draft.contrasts(cube, coarse, known))
    typical = np.median(contrast[contrast > 0])
    slope = np.median((misfit / (contrast + typical / 2))[contrast > 0])
    return Response(matrix, offset, sharp_metric, cube_metric, slope * np.array([typical / 2, 1]))


def _over_median(values: Array) -> Array:
    return values / np.median(values[values > 0]) if values.any() else values


def _metric(evened: Array, detail: Array) -> Array:
    matrix = whitening(evened, _FLOOR, _MOST_COMPONENTS)
    return np.asarray(matrix / np.sqrt(np.mean(np.sum((matrix @ detail) ** 2, axis=0)) + 1e-30))
