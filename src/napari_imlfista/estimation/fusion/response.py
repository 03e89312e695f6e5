"""What the sharp picture should show, going by the cube, and where it shows something else.

A window is contradicted if the misfit's detail is a good part of the sharp picture's, is far more
than usual, and has no likeness in the cube. So an object that both show survives, however odd its
colour. A cloud in either does not.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # Its parts load on first use.

from ...kernels.mixing import mix
from ...kernels.parallel import Array
from .detail import contrast, differences, over_median, steps_of, whitening

_MOST_COMPONENTS, _PAIRS_FOR_EACH = 24, 8
_ROUNDS = 5
_SIDE, _LOCAL_COMPONENTS = 5, 4
# The share of the sharp picture's detail, and the multiple of the usual misfit.
_PART, _UNUSUAL = 0.3, 12.0
# Colours count for more than their variance, but not those that are only noise.
_FLOOR = 0.03
# Beside a misfit, this share of its square is what the footprint spreads.
_SPREAD = 0.05
_GROWTH = 5
_WINDOWS_AT_ONCE = 20_000
_RIDGE = 0.1


@dataclass(frozen=True, eq=False)
class Response:
    """The sharp picture, made coarse, is about ``matrix @ cube + offset``.

    Attributes
    ----------
    sharp_metric, cube_metric : They give each one's components, at the sizes that are compared.
    usual : The misfit's contrast, its square, and the sharp picture's contrast.
    """

    matrix: Array
    offset: Array
    sharp_metric: Array
    cube_metric: Array
    usual: Array

    def expected(self, cube: Array) -> Array:
        return mix(self.matrix, cube) + self.offset.astype(cube.dtype)[:, None, None]

    def misfit(self, cube: Array, coarse: Array) -> Array:
        return mix(self.sharp_metric, coarse - self.expected(cube))

    def contradicted(self, cube: Array, coarse: Array, known: Array) -> Array:
        """A mask of coarse pixels."""
        misfit, sharp = self.misfit(cube, coarse), mix(self.sharp_metric, coarse)
        strength, shown = contrast(misfit, known, _SIDE), contrast(sharp, known, _SIDE)
        found = np.zeros_like(known)
        # First what only the sharp picture shows, then what only the cube does.
        part = np.clip(_UNUSUAL * self.usual[0] / self.usual[2], _PART / 3, _PART)
        for other, share in ((mix(self.cube_metric, cube), part), (sharp, 2 * part)):
            bar = np.maximum(share * shown, _UNUSUAL * self.usual[0])
            if (chosen := known & ~found & (strength > bar)).any():
                found[chosen] = _unlike(misfit, other, known, chosen) > bar[chosen]
        if not found.any():
            return found
        # Windows only say roughly where. The misfit's own values give the outline.
        near = scipy.ndimage.maximum_filter(found, _SIDE)
        squares = np.sum(misfit**2, axis=0) * known
        own = contrast(mix(self.sharp_metric @ self.matrix, cube), known, _SIDE)
        stands_out = squares > np.maximum(
            _SPREAD * scipy.ndimage.maximum_filter(squares, 3), 4 * self.usual[1] + _PART * own
        )
        inside = squares > np.maximum(_UNUSUAL**2 * self.usual[1], _UNUSUAL * own)
        found = scipy.ndimage.binary_dilation(near & stands_out, None, _GROWTH, stands_out & inside)
        return np.asarray(scipy.ndimage.binary_dilation(found))


def _unlike(misfit: Array, cube: Array, known: Array, chosen: Array) -> Array:
    """The contrast that a regression on the cube leaves of the misfit, in the chosen windows."""
    rim = [(0, 0)] * 2 + [(_SIDE // 2, _SIDE // 2)] * 2
    steps = np.pad(steps_of(np.concatenate([cube, misfit]), known), rim)
    windows = np.lib.stride_tricks.sliding_window_view(steps, (_SIDE, _SIDE), (2, 3))
    places, n, left = np.argwhere(chosen), len(cube), []
    for some in np.array_split(places, -(-len(places) // _WINDOWS_AT_ONCE)):
        values = windows.transpose(2, 3, 1, 0, 4, 5)[*some.T].reshape(len(some), len(steps[0]), -1)
        gram = values.astype(float) @ values.swapaxes(1, 2) / _SIDE**2
        slopes = np.linalg.solve(gram[:, :n, :n] + _RIDGE * np.eye(n), gram[:, :n, n:])
        left.append(np.einsum("wii->w", gram[:, n:, n:]) - np.sum(slopes * gram[:, :n, n:], (1, 2)))
    return np.concatenate(left)


def fitted_response(cube: Array, coarse: Array, known: Array, stated: Array | None) -> Response:
    """With a ``stated`` matrix, only each band's gain and offset are fitted."""
    own, sharp = differences(cube, known), differences(coarse, known)
    count = int(np.clip(own.shape[1] // _PAIRS_FOR_EACH, 1, _MOST_COMPONENTS))
    # A cloud's edge would outweigh all else, so strong edges count as ordinary ones.
    sizes = sum(over_median(np.sum(one**2, axis=0)) for one in (own, sharp))
    even = 1 / np.sqrt(1 + sizes / 4)
    cube_metric = whitening(own * even, 1e-3, _LOCAL_COMPONENTS)
    sharp_metric = whitening(sharp * even, _FLOOR)
    components, weights = whitening(own * even, 1e-8, count), even**6
    for _ in range(_ROUNDS):
        if stated is None:
            seen = components @ own
            normal = seen * weights @ seen.T + 1e-6 * np.eye(len(seen))
            matrix = np.linalg.solve(normal, seen * weights @ sharp.T).T @ components
        else:
            seen = stated @ own
            matrix = ((seen * sharp) @ weights / (seen**2 @ weights + 1e-30))[:, None] * stated
        misfit = np.sum((sharp_metric @ (sharp - matrix @ own)) ** 2, axis=0)
        weights = even**2 / (1 + over_median(misfit * even**2) / 4) ** 2
    offset = np.median((coarse - mix(matrix, cube))[:, known], axis=1)
    draft = Response(matrix, offset, sharp_metric, cube_metric, np.zeros(3))
    misfit, varies = draft.misfit(cube, coarse), known & (contrast(cube, known, _SIDE) > 1e-9)
    # A mean of squares is about half as much again as their median.
    left, shown = (
        1.5 * np.sum(steps_of(one, known) ** 2, axis=(0, 1))
        for one in (misfit, mix(sharp_metric, coarse))
    )
    usual = [np.median(one[varies]) for one in (left, np.sum(misfit**2, axis=0), shown)]
    return replace(draft, usual=np.array(usual) + 1e-12)
