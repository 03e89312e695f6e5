"""What a stored recipe has in place of a person's own regularizer."""

from dataclasses import dataclass

import numpy as np

from ..settings.declaration import option
from .base import Penalty, Regularizer


@dataclass(frozen=True)
class Unavailable(Regularizer):
    """Its code is named and never imported: reading a recipe runs none."""

    code: str = option("", "The class with its options, as Python shows them.")

    couples_bands, reach, takes_volumes = True, 0, True

    def check_runs(self) -> None:
        raise ValueError(
            f"A stored recipe holds only the name of its regularizer, {self.code}. Give the object "
            "again, as regularizer=."
        )

    def penalty(
        self, shape: tuple[int, ...], dtype: np.dtype, guide: np.ndarray | None = None
    ) -> Penalty:
        raise NotImplementedError
