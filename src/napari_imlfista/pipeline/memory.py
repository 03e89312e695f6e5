"""How much memory a restoration takes, and whether there is that much."""

import math
from pathlib import Path

import numpy as np

from ..data.axes import Layout
from ..regularizers import TV, Regularizer

# Below this nobody is short of memory, and asking the system takes longer than the solve.
_ALWAYS_FITS = 200e6
_SOLVER_COPIES = 14
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(ValueError):
    """The image is too large to restore whole."""


def needed_bytes(layout: Layout, dtype: np.dtype, regularizer: Regularizer) -> int:
    """About the peak: the input and the result, and the solver's copies of one picture."""
    copies = _SOLVER_COPIES + regularizer.extra_copies(layout.bands)
    picture = layout.bands * math.prod(layout.plane)
    return int(dtype.itemsize * (2 * math.prod(layout.shape) + copies * picture))


def available_bytes() -> int:
    import psutil

    available = psutil.virtual_memory().available
    for path in map(Path, _CGROUP_LIMITS):
        if path.is_file() and (limit := path.read_text().strip()).isdigit():
            available = min(available, int(limit) - psutil.Process().memory_info().rss)
    return available


def fits_in_memory(layout: Layout, dtype: np.dtype, regularizer: Regularizer | None = None) -> bool:
    needed = needed_bytes(layout, dtype, regularizer or TV())
    return needed < _ALWAYS_FITS or needed < available_bytes()


def check_fits(layout: Layout, dtype: np.dtype, regularizer: Regularizer) -> None:
    if not fits_in_memory(layout, dtype, regularizer):
        needed = needed_bytes(layout, dtype, regularizer)
        raise TooLargeError(
            f"Restoring an image of shape {layout.shape} whole takes about {needed / 1e9:.1f} GB "
            f"of memory, and {available_bytes() / 1e9:.1f} GB are free. Use restore_tiled, or "
            "--tile with the command, which work tile by tile."
        )
