"""The blur and the shift between the grids.

They are those under which the sharp picture, made coarse, and the cube share the most information:
the sum of -log(1 - ρ²) over their canonical correlations. That needs no spectral response, and
holds where the two have no band in common.
"""

from itertools import product

import numpy as np
import scipy  # Its parts load on first use.

from ...data.grid import Grid
from ...kernels.parallel import Array
from ...operators.footprint import Footprint, gaussian_taps, shift_taps
from .detail import blurred, contrast, differences, over_median, pair_means, whitening

#: In coarse pixels, the largest shift that is sought.
FARTHEST = 2
# A Gaussian's deviation in coarse pixels: usual for a satellite, and the widest that is sought.
_USUAL, _WIDEST = 0.3, 1.5
_MOST_COMPONENTS, _PAIRS_FOR_EACH = 16, 12
# What no fit explains, as a share of the variance. It keeps an exact pair's optimum smooth.
_LEAST_LEFT = 1e-4
# In nats: for each fitted number, and once, what unrelated pictures do not reach.
_BY_CHANCE, _BY_SEARCH = 4, 50
_LEAST_SHARED = 0.1
# For a cube of few pixels: the prior's deviations of that width, and between its two axes; and the
# nats that a shift must gain.
_DOUBTS, _SURE = (0.15, 0.05), 5
# In nats for each pair. Too wide a blur is undone with ringing, while a narrow one costs little.
_CAUTION = 3.0
# The inner pixels that make up for the outer ones; in fine pixels, a shift that is worth undoing.
_ENOUGH, _LEAST_SHIFT = 100, 0.02


class Registration:
    """Of a cube, or its bands as the sharp picture sees them. It holds the best guess so far.

    At first, busy places count as ordinary ones, since a cloud's edge would outweigh all else.
    """

    def __init__(
        self, cube: Array, sharp: Array, known: Array, footprint: Array | None, shift: Array
    ) -> None:
        self._cube, self._sharp, self._stated, self.shift = cube, sharp, footprint, shift
        self._ratio = n = sharp.shape[1] // cube.shape[1]
        #: The deviations down and across, in coarse pixels, and the detector's aperture.
        self._blur = np.array([_USUAL, _USUAL, 0.9])
        coarse = sharp.reshape(len(sharp), len(known), n, -1, n).mean(axis=(2, 4))
        busy = sum(over_median(contrast(one, known, 3)) for one in (cube, coarse))
        self.compare(known, np.zeros(len(sharp)), 1 / np.sqrt(1 + busy))

    def compare(self, known: Array, noise: Array, weights: Array | None = None) -> None:
        """From now on at these pixels, and with this ``noise`` in the sharp picture's bands."""
        # What the outer pixels saw beyond the frame is unknown.
        inner = np.pad(known[1:-1, 1:-1], 1)
        self._known = known = inner if np.count_nonzero(inner) >= _ENOUGH else known
        self._nearby = blurred(known.astype(np.float32), 1) + 1e-9
        self._weights = 1.0 if weights is None else pair_means(weights, known)
        detail = self._detail(self._cube)
        self._pairs = detail.shape[1]
        count = int(np.clip(self._pairs // _PAIRS_FOR_EACH, 1, _MOST_COMPONENTS))
        self._components = whitening(detail, 1e-9, count) @ detail
        self._noise, self._most_passed = noise, 2 * self._passed(self.footprint)

    @property
    def footprint(self) -> Array:
        if self._stated is not None:
            return self._stated
        n, (*sigmas, aperture) = self._ratio, self._blur
        return np.outer(*(gaussian_taps(n, n * sigma, aperture) for sigma in sigmas))

    @property
    def is_evident(self) -> bool:
        fitted = len(self._components) * len(self._sharp)
        chance = (_BY_CHANCE * fitted + _BY_SEARCH) / self._pairs
        return self._information(self.shift) > chance + _LEAST_SHARED

    def search(self) -> None:
        """Move to the best shift of a lattice."""
        steps = 0.75 * self._ratio * np.arange(-FARTHEST, FARTHEST + 1)
        tried = [self.shift + step for step in sorted(product(steps, steps), key=np.linalg.norm)]
        self.shift = max(tried, key=self._information)

    def refine(self, *, moves: bool) -> None:
        """The blur unless it is stated, and if it ``moves`` the shift."""
        values, before = np.array([*self._blur, 0, 0]), self.shift
        bounds = np.array([(0.02, _WIDEST), (0.02, _WIDEST), (0.1, 1), (-1, 1), (-1, 1)])
        free = np.repeat([self._stated is None, moves], [3, 2])

        def cost(tried: Array) -> float:
            values[free] = tried
            self._blur, self.shift = values[:3], before + self._ratio * values[3:]
            odd = np.array([values[:2].mean() - _USUAL, values[0] - values[1]]) / _DOUBTS
            wide = _CAUTION * np.sum(np.maximum(values[:2] - _USUAL, 0) ** 2)
            return float(odd @ odd / 2 / self._evidence + wide - self._information(self.shift))

        if free.any():
            options = {"ftol": 5e-4, "eps": 1e-3, "maxiter": 30}
            found = scipy.optimize.minimize(
                cost, values[free], method="SLSQP", bounds=bounds[free], options=options
            )
            cost(found.x)

    def prefer(self, shift: Array) -> None:
        """Take this one, unless the one that was found is clearly better."""
        gain = self._evidence * (self._information(self.shift) - self._information(shift))
        if gain < _SURE or abs(self.shift - shift).max() < _LEAST_SHIFT:
            self.shift = shift

    @property
    def _evidence(self) -> float:
        """From information to a log-likelihood. Each pixel is in two pairs."""
        return float(self._pairs / 4)

    def _detail(self, planes: Array) -> Array:
        """Only the finest: in smooth shapes, other bands can stand in for a blur or a shift."""
        smooth = blurred(planes * self._known, 1) / self._nearby
        return differences(planes - smooth, self._known) * self._weights

    def _passed(self, footprint: Array) -> float:
        """The share of white noise that reaches the differences."""
        n = self._ratio
        shared = sum(np.sum(one[n:] * one[:-n]) for one in (footprint, footprint.T))
        return float(np.sum(footprint**2) - shared / 2)

    def _information(self, shift: Array) -> float:
        """For each pair of neighbours."""
        footprint = self.footprint
        # A wider blur would gain by hiding the noise, so all are given the same amount of it.
        added = self._noise**2 * max(self._most_passed - self._passed(footprint), 0)
        for axis, taps in enumerate(map(shift_taps, shift)):
            footprint = scipy.signal.convolve2d(footprint, np.expand_dims(taps, 1 - axis))
        coarse = Footprint(Grid.of(self._sharp.shape, "f4"), self._ratio, footprint)(self._sharp)
        detail = self._detail(coarse)
        root = np.linalg.cholesky(detail @ detail.T / self._pairs + np.diag(added + 1e-10))
        shared = np.linalg.solve(root, detail @ self._components.T / self._pairs)
        return -float(np.log(1 + _LEAST_LEFT - np.linalg.svdvals(shared) ** 2).sum())
