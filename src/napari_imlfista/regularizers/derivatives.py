"""What TV and the Hessian share: how their bands are coupled, and their two stencils."""

from typing import Any, ClassVar

from ..operators.base import Operator
from ..settings.declaration import option
from .base import Penalty, Regularizer
from .volume import VolumePenalty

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
    volume_penalty: ClassVar[type[VolumePenalty]]

    @property
    def couples_bands(self) -> bool:
        return self.coupling != "none"

    def fitted(self, operator: Operator) -> Penalty:
        grid = operator.domain
        if len(grid.space) == 3:
            return self.volume_penalty(self, grid.shape, grid.dtype, grid.spacing)
        return super().fitted(operator)
