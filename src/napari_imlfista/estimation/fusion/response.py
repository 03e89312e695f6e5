"""What each of the two pictures should show, going by the other, and where it shows something else.

A window is contradicted if the misfit's detail is a good part of the picture's, is far more than
usual, and has no likeness in the other picture. So an object that both show survives, however odd
its colour. A cloud in either does not. All here is on the coarse grid.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # Its parts load on first use.

from ...kernels.mixing import mix
from ...kernels.parallel import Array
from .detail import contrast, differences, over_median, pair_means, steps_of, whitening

_MOST_COMPONENTS, _PAIRS_FOR_EACH = 24, 8
_ROUNDS = 5
_SIDE, _LOCAL_COMPONENTS, _RIDGE = 5, 4, 0.1
# The share of a picture's detail, and the multiple of the usual misfit. A cube has bands that the
# sharp picture says little of, so it may differ by more.
_SHARP_LIMITS, _CUBE_LIMITS = (0.3, 12.0), (0.4, 40.0)
_CUBE_COMPONENTS = 3
# Colours count for more than their variance, but not those that are only noise.
_FLOOR = 0.03
# Beside a misfit, this share of its square is what the footprint spreads.
_SPREAD = 0.05
_GROWTH = 5
_WINDOWS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Prediction:
    """A target is about ``matrix @ source + offset``.

    Attributes
    ----------
    source_metric, target_metric : They give each one's components, at the sizes that are compared.
    usual : The misfit's contrast, its square, and the target's contrast.
    """

    matrix: Array
    offset: Array
    source_metric: Array
    target_metric: Array
    usual: Array

    def expected(self, source: Array) -> Array:
        return mix(self.matrix, source) + self.offset.astype(source.dtype)[:, None, None]

    def misfit(self, source: Array, target: Array) -> Array:
        return mix(self.target_metric, target - self.expected(source))

    def failures(
        self, source: Array, target: Array, known: Array, part: float, unusual: float
    ) -> Array:
        misfit, shown = self.misfit(source, target), mix(self.target_metric, target)
        # Where the two agree closely as a rule, a smaller part is telling.
        least = unusual * self.usual[0]
        share = np.clip(least / self.usual[2], part / 3, part)
        bar = np.maximum(share * contrast(shown, known, _SIDE), least)
        found = known & (contrast(misfit, known, _SIDE) > bar)
        if found.any():
            found[found] = (
                _unlike(misfit, mix(self.source_metric, source), known, found) > bar[found]
            )
        if not found.any():
            return np.asarray(found)
        # Windows only say roughly where. The misfit's own values give the outline.
        near = scipy.ndimage.maximum_filter(found, _SIDE)
        squares = np.sum(misfit**2, axis=0) * known
        own = contrast(mix(self.target_metric @ self.matrix, source), known, _SIDE)
        spread = _SPREAD * scipy.ndimage.maximum_filter(squares, 3)
        stands_out = squares > np.maximum(spread, unusual / 3 * self.usual[1] + part * own)
        inside = stands_out & (squares > unusual * np.maximum(10 * self.usual[1], own))
        return np.asarray(scipy.ndimage.binary_dilation(near & stands_out, None, _GROWTH, inside))


@dataclass(frozen=True, eq=False)
class Response:
    """The sharp picture from the cube, and the cube's ``leading`` components from the picture."""

    sharp: Prediction
    cube: Prediction
    leading: Array

    def contradicted(self, cube: Array, coarse: Array, known: Array) -> Array:
        """A mask, with a rim of one pixel."""
        found = self.sharp.failures(cube, coarse, known, *_SHARP_LIMITS)
        found |= self.cube.failures(coarse, mix(self.leading, cube), known, *_CUBE_LIMITS)
        return np.asarray(scipy.ndimage.binary_dilation(found)) if found.any() else found

    def with_empty_bands(self, live: Array) -> "Response":
        """For a cube that has further bands, which count for nothing."""
        put = np.eye(len(live))[live]
        metric = self.sharp.source_metric @ put
        sharp = replace(self.sharp, matrix=self.sharp.matrix @ put, source_metric=metric)
        return Response(sharp, self.cube, self.leading @ put)


def fitted_response(cube: Array, coarse: Array, known: Array, stated: Array | None) -> Response:
    """With a ``stated`` matrix, only each band's gain and offset are fitted."""
    detail = differences(cube, known)
    leading = np.linalg.eigh(detail @ detail.T)[1].T[::-1][:_CUBE_COMPONENTS]
    backwards = _fitted(coarse, mix(leading, cube), known, None)
    return Response(_fitted(cube, coarse, known, stated), backwards, leading)


def _fitted(source: Array, target: Array, known: Array, stated: Array | None) -> Prediction:
    given, wanted = differences(source, known), differences(target, known)
    count = int(np.clip(given.shape[1] // _PAIRS_FOR_EACH, 1, _MOST_COMPONENTS))
    # A cloud's edge would outweigh all else, so strong edges count as ordinary ones.
    sizes = sum(over_median(np.sum(one**2, axis=0)) for one in (given, wanted))
    even = 1 / np.sqrt(1 + sizes / 4)
    metric = whitening(wanted * even, _FLOOR)
    # Even a few of a cloud's pixels would teach the fit to overlook its spectrum.
    away = sum(over_median(pair_means(_away(one, known), known)) for one in (source, target))
    components, weights = whitening(given * even, 1e-8, count), even**2 * (away <= np.median(away))
    seen = (components if stated is None else stated) @ given
    for _ in range(_ROUNDS):
        if stated is None:
            normal = seen * weights @ seen.T + 1e-6 * np.eye(len(seen))
            matrix = np.linalg.solve(normal, seen * weights @ wanted.T).T @ components
        else:
            matrix = ((seen * wanted) @ weights / (seen**2 @ weights + 1e-30))[:, None] * stated
        squares = np.sum((metric @ (wanted - matrix @ given)) ** 2, axis=0)
        weights = even**2 * np.maximum(1 - over_median(squares * even**2) / 25, 0) ** 2
    offset = np.median((target - mix(matrix, source))[:, known], axis=1)
    local = whitening(given * even, 1e-3, _LOCAL_COMPONENTS)
    draft = Prediction(matrix, offset, local, metric, np.zeros(3))
    misfit, varies = draft.misfit(source, target), known & (contrast(source, known, _SIDE) > 1e-9)
    # A mean of squares is about half as much again as their median.
    left, shown = (
        1.5 * np.sum(steps_of(one, known) ** 2, axis=(0, 1))
        for one in (misfit, mix(metric, target))
    )
    usual = [np.median(one[varies]) for one in (left, np.sum(misfit**2, axis=0), shown)]
    return replace(draft, usual=np.array(usual) + 1e-12)


def _away(planes: Array, known: Array) -> Array:
    """The square of each pixel's distance from the median spectrum."""
    return np.asarray(np.sum((planes - np.median(planes[:, known], 1)[:, None, None]) ** 2, 0))


def _unlike(misfit: Array, source: Array, known: Array, chosen: Array) -> Array:
    """The contrast that a regression on the source leaves of the misfit, in the chosen windows."""
    rim = [(0, 0)] * 2 + [(_SIDE // 2, _SIDE // 2)] * 2
    steps = np.pad(steps_of(np.concatenate([source, misfit]), known), rim)
    windows = np.lib.stride_tricks.sliding_window_view(steps, (_SIDE, _SIDE), (2, 3))
    places, n, left = np.argwhere(chosen), len(source), []
    for some in np.array_split(places, -(-len(places) // _WINDOWS_AT_ONCE)):
        values = windows.transpose(2, 3, 1, 0, 4, 5)[*some.T].reshape(len(some), len(steps[0]), -1)
        gram = values.astype(float) @ values.swapaxes(1, 2) / _SIDE**2
        slopes = np.linalg.solve(gram[:, :n, :n] + _RIDGE * np.eye(n), gram[:, :n, n:])
        left.append(np.einsum("wii->w", gram[:, n:, n:]) - np.sum(slopes * gram[:, :n, n:], (1, 2)))
    return np.concatenate(left)
