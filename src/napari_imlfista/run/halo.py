"""How far past its edges a part of an image must see, to come out as it would in the whole."""

import math

from ..auto.plan import Plan
from ..data.axes import Layout
from ..data.blanks import REACH
from ..operators.geometry import geometry_of
from ..operators.sampling.base import result_factor

_MOST_FOR_WEIGHT = 128
# The shift, the search for contradictions and the solve each take a few of the cube's pixels.
_FOR_FUSION = 20


def halo_of(
    plan: Plan, layout: Layout, known_share: float = 1.0, *, is_for_show: bool = False
) -> tuple[int, ...]:
    """Along each axis of the layout's `extent`. A part that is only shown may need less."""
    if plan.pairing:
        return (max(_FOR_FUSION, REACH * bool(plan.blank)),) * 2
    psfs, field, regularizer = plan.psf.kernels, plan.psf.field, plan.regularizer
    if field is not None:
        psfs = [*psfs, *field.psfs.reshape(-1, *psfs[0].shape)]
    # A strong weight flattens whole regions, and their level depends on all that they hold.
    flattening = math.ceil(min(400 * plan.weight / known_share, _MOST_FOR_WEIGHT))
    base = 16 + regularizer.reach + min(3 * regularizer.reach, 24) + flattening
    base = max(base, REACH) if plan.blank else base
    geometry = geometry_of(layout.extent)
    share = geometry.visible_halo if is_for_show else 1
    share /= result_factor(plan.operator)
    return tuple(math.ceil(share * n) for n in geometry.halo(psfs, base, regularizer.halo_share))
