"""Penalties whose D spans a few rows, so that a strip goes there and back while in cache."""

from abc import abstractmethod
from collections.abc import Callable

from ..kernels.parallel import Array, spread
from . import norms
from .base import Penalty

_LEAST_BLOCKS, _LEAST_BLOCK_VALUES = 4, 100_000


class LocalPenalty(Penalty):
    #: How many rows above and below its own a row of Dx reads.
    span: int = 1

    @abstractmethod
    def add_adjoint(self, field: Array, origin: int, start: int, stop: int, out: Array) -> None:
        """Add Dᵀ of rows ``start:stop`` to ``out``. The first row of ``field`` is ``origin``."""

    def adjoint(self, dual: Array, out: Array) -> Array:
        out.fill(0)
        self._by_blocks(lambda start, stop: self.add_adjoint(dual, 0, start, stop, out))
        return out

    def add_dual_force(
        self, image: Array, dual: Array, force: Array, step: float, weight: float, relax: float
    ) -> None:
        def block(start: int, stop: int) -> None:
            for row, strip in self._strips(image, start, stop):
                norms.ascend(dual, row, strip, self.norm, step, weight, relax, leads=True)
                self.add_adjoint(strip, row, row, row + strip.shape[2], force)

        self._by_blocks(block)

    def _by_blocks(self, function: Callable[[int, int], None]) -> None:
        """Even blocks of rows, then odd ones, so that no two threads write to the same row.

        The blocks do not depend on the number of threads, and so neither does the rounding.
        """
        bands, rows, columns = self.shape
        row_values = self.components * bands * columns
        height = min(2 * self._strip_height, -(-rows // _LEAST_BLOCKS))
        height = max(height, 2 * self.span, -(-_LEAST_BLOCK_VALUES // row_values))

        def part(tops: range, start: int, stop: int) -> None:
            for top in tops[start:stop]:
                function(top, min(top + height, rows))

        for first in range(0, min(2 * height, rows), height):
            tops = range(first, rows, 2 * height)
            spread(part, len(tops), 2 * rows * row_values, tops)
