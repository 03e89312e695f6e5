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
from .detail import differences, whitening

#: In coarse pixels, the largest shift that is sought.
FARTHEST = 2
# A Gaussian's deviation in coarse pixels: usual for a satellite, and the widest that is sought.
_USUAL, _WIDEST = 0.3, 1.5
_MOST_COMPONENTS, _PAIRS_FOR_EACH = 16, 12
# What no fit explains, as a share of the variance. It keeps an exact pair's optimum smooth.
_LEAST_LEFT = 1e-4
# In nats: for each fitted number, and once, what unrelated pictures do not reach.
_BY_CHANCE, _BY_SEARCH = 2.5, 25
_LEAST_SHARED = 0.05
# For a cube of few pixels: the prior's deviations of that width, and between its two axes; and the
# nats that a shift must gain.
_DOUBTS, _SURE = (0.15, 0.05), 5
_ENOUGH = 100
_LEAST_SHIFT = 0.02


class Registration:
    """Of a cube, or its bands as the sharp picture sees them, at the pixels that are ``known``."""

    def __init__(self, cube: Array, sharp: Array, known: Array) -> None:
        # What the outer pixels saw beyond the frame is unknown.
        inner = np.pad(known[1:-1, 1:-1], 1)
        known = inner if np.count_nonzero(inner) >= _ENOUGH else known
        self._ratio, self._known = sharp.shape[1] // cube.shape[1], known
        detail = differences(cube, known)
        self._pairs = detail.shape[1]
        # From information to a log-likelihood. Each pixel is in two pairs.
        self._evidence = self._pairs / 4
        count = int(np.clip(self._pairs // _PAIRS_FOR_EACH, 1, _MOST_COMPONENTS))
        self._cube = whitening(detail, 1e-9, count) @ detail
        self._sharp = sharp.astype(float)

    def information(self, footprint: Array, shift: Array) -> float:
        """For each pair of neighbours."""
        for axis, taps in enumerate(map(shift_taps, shift)):
            footprint = scipy.signal.convolve2d(footprint, np.expand_dims(taps, 1 - axis))
        coarse = Footprint(Grid.of(self._sharp.shape, float), self._ratio, footprint)(self._sharp)
        detail = differences(coarse, self._known)
        shared = whitening(detail, 1e-9) @ detail @ self._cube.T / self._pairs
        return -float(np.log(1 + _LEAST_LEFT - np.linalg.svdvals(shared) ** 2).sum())

    def is_evident(self, footprint: Array, shift: Array) -> bool:
        chance = (_BY_CHANCE * len(self._cube) * len(self._sharp) + _BY_SEARCH) / self._pairs
        return self.information(footprint, shift) > max(chance, _LEAST_SHARED)

    def footprint(self, blur: Array) -> Array:
        """From the deviations down and across, in coarse pixels, and the detector's aperture."""
        ratio = self._ratio
        return np.outer(*(gaussian_taps(ratio, ratio * sigma, blur[2]) for sigma in blur[:2]))

    def rough_shift(self, footprint: Array | None, around: Array) -> Array:
        """The best of a lattice."""
        weights = self.footprint(np.array([_USUAL, _USUAL, 1])) if footprint is None else footprint
        steps = self._ratio * np.arange(-FARTHEST, FARTHEST + 1) * 0.75
        tried = [around + step for step in sorted(product(steps, steps), key=np.linalg.norm)]
        return max(tried, key=lambda shift: self.information(weights, shift))

    def fitted(self, footprint: Array | None, shift: Array, *, moves: bool) -> tuple[Array, Array]:
        """A footprint unless one is given, and if it ``moves`` a better shift."""
        start = np.array([_USUAL, _USUAL, 0.9, 0, 0])
        bounds = np.array([(0.02, _WIDEST), (0.02, _WIDEST), (0.1, 1), (-1, 1), (-1, 1)])
        free = np.repeat([footprint is None, moves], [3, 2])

        def chosen(values: Array) -> tuple[Array, Array]:
            start[free] = values
            weights = self.footprint(start) if footprint is None else footprint
            return weights, shift + self._ratio * start[3:]

        if not free.any():
            return chosen(start[free])

        def cost(values: Array) -> float:
            information = self.information(*chosen(values))
            odd = np.array([start[:2].mean() - _USUAL, start[0] - start[1]]) / _DOUBTS
            return float(odd @ odd / 2 / self._evidence - information)

        found = scipy.optimize.minimize(
            cost,
            start[free],
            method="SLSQP",
            bounds=bounds[free],
            options={"ftol": 1e-3, "eps": 1e-4, "maxiter": 30},
        )
        return chosen(found.x)

    def is_shifted(self, footprint: Array, shift: Array, near: Array) -> bool:
        gain = self.information(footprint, shift) - self.information(footprint, near)
        return abs(shift - near).max() > _LEAST_SHIFT and gain * self._evidence > _SURE
