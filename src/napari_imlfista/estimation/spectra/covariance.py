"""The covariance of many bands, at a cost that grows only as their number does."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...kernels.interrupts import checkpoint

# Up to so many bands the whole matrix is decomposed. Past that, so many components are sought.
_MOST_DENSE, _MOST_COMPONENTS = 320, 48
_KRYLOV_DEPTH = 4


@dataclass(frozen=True, eq=False)
class Covariance:
    """``columns @ columns.T``, with ``added`` on its diagonal."""

    columns: np.ndarray
    added: np.ndarray

    @classmethod
    def of(cls, spectra: np.ndarray, added: np.ndarray | float = 0) -> "Covariance":
        centred = spectra - spectra.mean(axis=1, keepdims=True)
        return cls(centred / np.sqrt(spectra.shape[1]), np.zeros(len(spectra)) + added)

    def __len__(self) -> int:
        return len(self.columns)

    @cached_property
    def _dense(self) -> np.ndarray:
        return self.columns @ self.columns.T + np.diag(self.added)

    def among(self, bands: np.ndarray) -> np.ndarray:
        if len(self) <= _MOST_DENSE:
            return self._dense[np.ix_(bands, bands)]
        return Covariance(self.columns[bands], self.added[bands])._dense

    def leading(self, noise: np.ndarray, count: int | None) -> tuple[np.ndarray, np.ndarray]:
        """The largest eigenvalues and their vectors, once each band is divided by its ``noise``."""
        if len(self) <= _MOST_DENSE:
            powers, vectors = np.linalg.eigh(self._dense / np.outer(noise, noise))
        else:
            columns, added = self.columns / noise[:, None], (self.added / noise**2)[:, None]
            count = count or _MOST_COMPONENTS
            powers, vectors = outer_eigenvectors(
                lambda x: columns @ (columns.T @ x) + added * x, len(self), count
            )
        return powers[::-1][:count], vectors[:, ::-1][:, :count]


def outer_eigenvectors(
    times: Callable[[np.ndarray], np.ndarray], size: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """As `eigh` gives them, by block Lanczos. About ``count`` at the ends are accurate."""
    if size <= count * _KRYLOV_DEPTH:
        return tuple(np.linalg.eigh(times(np.eye(size))))  # type: ignore[return-value]
    block = times(np.random.default_rng(0).standard_normal((size, count)))
    space = images = np.zeros((size, 0))
    for _ in range(_KRYLOV_DEPTH):
        # Twice, since the strongest components outweigh the rest by many digits.
        for _ in range(2):
            checkpoint()
            block = np.linalg.qr(block - space @ (space.T @ block))[0]
        space, block = np.hstack([space, block]), times(block)
        images = np.hstack([images, block])
    powers, mixtures = np.linalg.eigh(space.T @ images)
    return powers, space @ mixtures
