"""How far past its edges a part of an image must see, to come out as it would in the whole."""

import math

import numpy as np

from ..data.axes import Layout
from ..operators.psf import half_widths
from ..operators.psf_field import PsfField
from .recipe import Recipe, psfs_of

_MOST_FOR_WEIGHT = 128
# A volume's has so many voxels, so many half widths of the PSF's core, and a share of its reach.
_LEAST_HALO, _HALF_WIDTHS = 4, 4


def halo_of(recipe: Recipe, layout: Layout, known_share: float = 1.0) -> tuple[int, ...]:
    """Along each axis of the layout's `extent`."""
    psfs, regularizer = psfs_of(recipe, layout.bands), recipe.regularizer
    if isinstance(recipe.psf, PsfField):
        psfs += list(recipe.psf.psfs.reshape(-1, *psfs[0].shape))
    if layout.is_volume:
        halo = np.full(3, 2.0 * _LEAST_HALO)
        for psf in psfs:
            own = _HALF_WIDTHS * half_widths(psf) + regularizer.halo_share * (
                np.array(psf.shape) // 2
            )
            halo[-psf.ndim :] = np.maximum(halo[-psf.ndim :], _LEAST_HALO + own)
        return tuple(map(math.ceil, halo))
    # A strong weight flattens whole regions, and their level depends on all that they hold.
    flattening = min(math.ceil(400 * float(recipe.weight) / known_share), _MOST_FOR_WEIGHT)
    base = 16 + regularizer.reach + min(3 * regularizer.reach, 24) + flattening
    extents = (max((_extent(psf, axis) for psf in psfs), default=0) for axis in (0, 1))
    return tuple(base + math.ceil(2.5 * extent) for extent in extents)


def _extent(psf: np.ndarray, axis: int) -> int:
    """Twice the distance from the centre to the farthest value that matters."""
    profile = abs(psf).sum(axis=1 - axis)
    used = np.flatnonzero(profile > 1e-3 * profile.max())
    return 2 * int(abs(used - len(profile) // 2).max())
