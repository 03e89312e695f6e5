"""What ``regularizer="auto"`` stands for until a prior has been chosen."""

from dataclasses import dataclass

import numpy as np

from .base import Penalty, Regularizer
from .nltv import NLTV


@dataclass(frozen=True)
class Automatic(Regularizer):
    """Chosen from the image, with its coupling and its subspace."""

    takes_volumes = True

    @property
    def couples_bands(self) -> bool:
        return True

    @property
    def reach(self) -> int:
        return NLTV().reach

    def extra_copies(self, bands: int) -> float:
        return NLTV().extra_copies(bands)

    def penalty(
        self, shape: tuple[int, ...], dtype: np.dtype, guide: np.ndarray | None = None
    ) -> Penalty:
        raise TypeError("The automatic regularizer must be chosen before it is built.")
