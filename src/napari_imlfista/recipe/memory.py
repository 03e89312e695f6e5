"""How much memory a restoration takes, and whether there is that much."""

import math

import numpy as np

from ..data.axes import Layout
from ..data.basis import Basis
from ..data.clips import WINDOW
from ..data.memory import available_bytes
from ..operators.geometry import geometry_of
from ..operators.sampling.base import result_layout
from ..operators.sampling.fusion import Fusion
from ..regularizers import Automatic, Patches
from .defaults import default_subspace, is_cube
from .recipe import Recipe, psf_shape

# Below this nobody is short of memory, and asking the system takes longer than the solve.
_ALWAYS_FITS = 200e6
_SOLVER_COPIES = 14
# In a subspace: the copies that still have every band, and the rank until it is known.
_BAND_COPIES, _LIKELY_RANK = 5, 24
# The sharp picture and its matting Laplacian.
_FOR_FUSION = 50


class TooLargeError(ValueError):
    """The image is too large to restore whole."""


def needed_bytes(layout: Layout, dtype: np.dtype, recipe: Recipe) -> int:
    """About the peak: the input and the result, and the solver's copies of a picture or a clip."""
    values = math.prod(layout.shape) + math.prod(result_layout(layout, recipe.operator).shape)
    is_alone = layout.is_volume or recipe.operator or is_cube(recipe, layout)
    may_join = isinstance(recipe.regularizer, Automatic | Patches) and not is_alone
    frames = min(layout.frames, WINDOW) if may_join else 1
    return dtype.itemsize * values + frames * solver_bytes(layout, dtype, recipe)


def solver_bytes(layout: Layout, dtype: np.dtype, recipe: Recipe) -> int:
    layout = result_layout(layout, recipe.operator)
    asked, extent, bands = default_subspace(recipe), layout.extent, layout.of_piece.bands
    rank = asked.rank if isinstance(asked, Basis) else _LIKELY_RANK if asked == "auto" else asked
    rank = min(rank or bands, bands)
    geometry = geometry_of(extent)
    planes = (_SOLVER_COPIES + geometry.has_patches * recipe.regularizer.extra_copies(rank)) * rank
    planes += _BAND_COPIES * bands if asked and bands > 1 else 0
    planes += _FOR_FUSION * isinstance(recipe.operator, Fusion)
    kernel = (1, 1, 1, *psf_shape(recipe))[-len(extent) :]
    padded = np.add(extent, np.sum(geometry.margins(extent, kernel, None), axis=1))
    return int(dtype.itemsize * planes * math.prod(padded.tolist()))


def has_room(needed: int) -> bool:
    return needed < _ALWAYS_FITS or needed < available_bytes()


def fits_in_memory(layout: Layout, dtype: np.dtype, recipe: Recipe | None = None) -> bool:
    return has_room(needed_bytes(layout, dtype, recipe or Recipe()))


def check_fits(layout: Layout, dtype: np.dtype, recipe: Recipe) -> None:
    if not fits_in_memory(layout, dtype, recipe):
        needed = needed_bytes(layout, dtype, recipe)
        shape = result_layout(layout, recipe.operator).shape
        raise TooLargeError(
            f"Restoring an image of shape {shape} whole takes about {needed / 1e9:.1f} GB "
            f"of memory, and {available_bytes() / 1e9:.1f} GB are free. Use restore_tiled, or "
            "--tile with the command, which work tile by tile."
        )
