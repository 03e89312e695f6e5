"""How far past its edges a part of an image must see, to come out as it would in the whole."""

import math

from ..data.axes import Layout
from ..operators.geometry import geometry_of
from ..operators.psf_field import PsfField
from .recipe import Recipe, psfs_of

_MOST_FOR_WEIGHT = 128


def halo_of(recipe: Recipe, layout: Layout, known_share: float = 1.0) -> tuple[int, ...]:
    """Along each axis of the layout's `extent`."""
    psfs, regularizer = psfs_of(recipe, layout.bands), recipe.regularizer
    if isinstance(recipe.psf, PsfField):
        psfs += list(recipe.psf.psfs.reshape(-1, *psfs[0].shape))
    # A strong weight flattens whole regions, and their level depends on all that they hold.
    flattening = min(math.ceil(400 * float(recipe.weight) / known_share), _MOST_FOR_WEIGHT)
    base = 16 + regularizer.reach + min(3 * regularizer.reach, 24) + flattening
    return geometry_of(layout.extent).halo(psfs, base, regularizer.halo_share)
