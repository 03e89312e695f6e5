"""How the bands of a derivative-based regularizer are coupled."""

from typing import Any

from ..settings.declaration import option
from .base import Regularizer

#: The norm behind each choice of ``coupling``.
COUPLINGS = {"none": "l2", "l2": "frobenius", "nuclear": "nuclear"}


def coupling_option(default: str) -> Any:
    return option(
        default,
        "How bands share their edges: not at all, by one length over all bands (l2), or by the "
        "nuclear norm, which also aligns the edges' directions.",
        list(COUPLINGS),
    )


class Derivatives(Regularizer):
    """A regularizer whose ``coupling`` field chooses the norm of its derivatives."""

    coupling: str
    takes_volumes = True

    @property
    def couples_bands(self) -> bool:
        return self.coupling != "none"
