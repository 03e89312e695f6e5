"""The l1 norm of an orthogonal wavelet transform, for pictures of any size."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..kernels.kronecker import Kronecker, filter_matrix
from ..settings.declaration import option
from ..settings.kinds import Count, Filter
from ..transfer import Transfer
from . import norms
from .base import Penalty, Regularizer

Block = tuple[slice, slice, slice]


@dataclass(frozen=True)
class Wavelet(Regularizer):
    """The l1 norm of the detail coefficients of a periodic orthogonal wavelet transform.

    An odd last row or column is set aside at each scale and transformed along its length alone;
    how its coarsest part differs from its neighbours' is a detail too.
    That keeps the transform orthogonal, so the prox exact, and leaves constants free.
    """

    wavelet: str = option(
        "sym4",
        "Any orthogonal PyWavelets filter.",
        kind=Filter(("sym4", "haar", "db2", "db4", "sym8")),
    )
    scales: int = option(4, "Number of scales of the transform.", kind=Count(1, 16))

    @property
    def couples_bands(self) -> bool:
        return False

    @property
    def reach(self) -> int:
        import pywt

        return pywt.Wavelet(self.wavelet).dec_len // 2 << self.scales

    @property
    def period(self) -> int:
        return 1 << self.scales

    def penalty(
        self, shape: tuple[int, ...], dtype: np.dtype, guide: np.ndarray | None = None
    ) -> Penalty:
        return WaveletPenalty(self, shape, dtype)


class WaveletPenalty(Penalty):
    is_orthogonal = True
    norm_squared = 1.0
    dual_steps = (15.0, 4.0)
    options: Wavelet

    def __init__(self, options: Wavelet, shape: tuple[int, ...], dtype: np.dtype) -> None:
        super().__init__(options, shape, dtype, 1, "l1")
        self._stages: list[tuple[Block, Kronecker]] = []
        self._rotations: list[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]] = []
        self._free, _ = self._plan(0, 0, shape[1], shape[2], options.scales)

    def _plan(
        self, top: int, left: int, height: int, width: int, scales: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Plan a block. Returns where its approximation ends up, and what a block of ones gives."""
        if scales == 0 or height * width == 1:
            rows, columns = np.ogrid[top : top + height, left : left + width]
            return rows * self.shape[2] + columns, np.ones((height, width))
        if height % 2 and height > 1:
            places, gains = self._plan(top, left, height - 1, width, scales)
            self._join(places[-1], gains[-1], *self._plan(top + height - 1, left, 1, width, scales))
        elif width % 2 and width > 1:
            places, gains = self._plan(top, left, height, width - 1, scales)
            line = self._plan(top, left + width - 1, height, 1, scales)
            self._join(places[:, -1], gains[:, -1], *line)
        else:
            down, across = (_analysis(self.options.wavelet, n) for n in (height, width))
            block = (slice(None), slice(top, top + height), slice(left, left + width))
            self._stages.append((block, Kronecker(down, across, self.dtype)))
            places, gains = self._plan(top, left, -(-height // 2), -(-width // 2), scales - 1)
            gains *= np.sqrt(min(height, 2) * min(width, 2))
        return places, gains

    def _join(
        self, places: np.ndarray, gains: np.ndarray, line: np.ndarray, line_gains: np.ndarray
    ) -> None:
        """Rotate a set-aside line's approximation into its neighbours', leaving a detail."""
        joint = np.hypot(gains, line_gains.ravel())
        self._rotations.append((places, line.ravel(), gains / joint, line_gains.ravel() / joint))
        gains[:] = joint

    def _details(self, image: np.ndarray) -> np.ndarray:
        coefficients = image.copy()
        for block, analysis in self._stages:
            coefficients[block] = analysis(np.ascontiguousarray(coefficients[block]))
        flat = coefficients.reshape(len(image), -1)
        for first, second, cos, sin in self._rotations:
            _rotate(flat, first, second, cos, sin)
        flat[:, self._free] = 0
        return coefficients[None]

    def differences(self, image: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
        out[...] = self._details(image)[:, :, start:stop]

    def adjoint(self, dual: np.ndarray, out: np.ndarray) -> np.ndarray:
        out[...] = dual[0]
        flat = out.reshape(len(out), -1)
        flat[:, self._free] = 0
        for first, second, cos, sin in reversed(self._rotations):
            _rotate(flat, first, second, cos, -sin)
        for block, analysis in reversed(self._stages):
            out[block] = analysis.transposed(np.ascontiguousarray(out[block]))
        return out

    # The transform is not local, so these take it whole and not by strips.
    def value(self, image: np.ndarray) -> float:
        return norms.total(self._details(image), self.norm)

    def ascend(
        self, image: np.ndarray, dual: np.ndarray, step: float, weight: float, relax: float = 1.0
    ) -> None:
        norms.ascend(dual, 0, self._details(image), self.norm, step, weight, relax)

    def add_dual_force(
        self,
        image: np.ndarray,
        dual: np.ndarray,
        force: np.ndarray,
        step: float,
        weight: float,
        relax: float,
    ) -> None:
        leading = self._details(image)
        norms.ascend(dual, 0, leading, self.norm, step, weight, relax, leads=True)
        force += self.adjoint(leading, leading[0])

    def coarsened(self, transfer: Transfer) -> Penalty:
        scales = max(self.options.scales - transfer.in_space, 1)
        return replace(self.options, scales=scales).penalty(transfer.coarse.shape, self.dtype)


def _rotate(
    flat: np.ndarray, first: np.ndarray, second: np.ndarray, cos: np.ndarray, sin: np.ndarray
) -> None:
    a, b = flat[:, first], flat[:, second]
    flat[:, first], flat[:, second] = cos * a + sin * b, cos * b - sin * a


def _analysis(wavelet: str, size: int) -> sparse.csr_array:
    """One scale on a line: the low-pass half above the high-pass half."""
    import pywt

    if size == 1:
        return sparse.eye_array(1, format="csr")
    filters = pywt.Wavelet(wavelet)
    taps = np.repeat([filters.rec_lo, filters.rec_hi], size // 2, axis=0)
    firsts = np.tile(np.arange(0, size, 2), 2) - (filters.rec_len // 2 - 1)
    return filter_matrix(taps, firsts, size, "wrap")
