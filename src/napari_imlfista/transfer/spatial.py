"""Transfer along one axis of the picture."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..kernels.kronecker import filter_matrix, with_unit_row_sums

SHORTEST_TO_HALVE = 8
_CUBIC_SLOPE = -0.75
_SHORT_FILTERS = {"haar": [0.5, 0.5], "dyadic": [0.25, 0.5, 0.25]}


def cit_taps(cit: str) -> np.ndarray:
    """A CIT's low-pass filter, scaled to sum to 1 so that every level keeps the image's units."""
    if cit in _SHORT_FILTERS:
        return np.array(_SHORT_FILTERS[cit])
    import pywt

    taps = np.array(pywt.Wavelet(cit).rec_lo)
    return taps / taps.sum()


def linear_interpolation(positions: np.ndarray, size: int) -> sparse.csr_array:
    """Samples a line of ``size`` values at ``positions``, holding its end values beyond it."""
    positions = np.clip(positions, 0, size - 1)
    left = positions.astype(int)
    return filter_matrix(np.stack([1 - (positions - left), positions - left], 1), left, size)


class AxisTransfer:
    """Halves an axis by a low-pass filter, or keeps it where there is none or it is too short.

    Coarse sample ``j`` lies at the fine position ``factor * j + offset``.
    """

    def __init__(self, size: int, taps: np.ndarray | None) -> None:
        self.size = size
        if taps is None or size < SHORTEST_TO_HALVE:
            self.factor, self.taps = 1, np.ones(1)
        else:
            self.factor, self.taps = 2, taps
        self.coarse_size = -(-size // self.factor)
        # Long filters lag: start each so that its centre of mass falls between its two pixels.
        centre = float(self.taps @ np.arange(len(self.taps)))
        self._lead = int(centre + 1e-9)
        self.offset = centre - self._lead

    def _filter(self, taps: np.ndarray, lead: int) -> sparse.csr_array:
        return filter_matrix(taps, self.factor * np.arange(self.coarse_size) - lead, self.size)

    @cached_property
    def restriction(self) -> sparse.csr_array:
        return self._filter(self.taps, self._lead)

    @cached_property
    def average(self) -> sparse.csr_array:
        """The restriction, made to keep constants up to the border."""
        return with_unit_row_sums(self.restriction)

    @cached_property
    def pooling(self) -> sparse.csr_array:
        """An average on the same grid with no negative tap, as masks need."""
        if self.factor == 1 or self.taps.min() >= 0:
            return self.average
        covered = np.clip(1.5 - abs(np.arange(-1, 3) - self.offset), 0, 1)
        return with_unit_row_sums(self._filter(covered, 1))

    @cached_property
    def interpolation(self) -> sparse.csr_array:
        positions = (np.arange(self.size) - self.offset) / self.factor
        return linear_interpolation(positions, self.coarse_size)

    @cached_property
    def cubic_interpolation(self) -> sparse.csr_array:
        """Keys's kernel. It keeps more fine detail, which a deblurring is slow to rebuild."""
        positions = (np.arange(self.size) - self.offset) / self.factor
        first = np.floor(positions).astype(int) - 1
        far = abs(first[:, None] + np.arange(4) - positions[:, None])
        a = _CUBIC_SLOPE
        near = ((a + 2) * far - (a + 3)) * far**2 + 1
        taps = np.where(far <= 1, near, a * (((far - 5) * far + 8) * far - 4))
        return filter_matrix(taps, first, self.coarse_size, "reflect")

    def coarse_operator(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """The paper's R A Rᵀ, scaled so that it too keeps constants."""
        product = self.restriction @ matrix @ self.restriction.T
        product.sort_indices()
        return with_unit_row_sums(product)

    def coarse_kernel(self, psf: np.ndarray) -> np.ndarray:
        """The kernel of R A Rᵀ away from the border, along the first axis of ``psf``."""
        spread = self.factor * np.correlate(self.taps, self.taps, "full")
        lags = np.arange(len(psf)) - len(psf) // 2
        half = (len(psf) // 2 + len(self.taps) - 1) // self.factor
        places = self.factor * np.arange(-half, half + 1)[:, None] - lags + len(self.taps) - 1
        inside = (places >= 0) & (places < len(spread))
        return np.where(inside, spread[places % len(spread)], 0) @ psf
