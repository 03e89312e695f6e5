"""How much memory a restoration takes, and whether there is that much."""

import math
from pathlib import Path

from ..data.axes import ChannelAxis, Layout
from ..regularizers import NLTV, Regularizer, resolve

# Below this nobody is short of memory, and asking the system takes longer than the solve.
_ALWAYS_FITS = 200e6
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(ValueError):
    """The image is too large to restore whole."""


def needed_bytes(
    shape: tuple[int, ...], channel_axis: ChannelAxis, regularizer: str | Regularizer, itemsize: int
) -> int:
    """About the peak: the input and the result, and the solver's copies of one picture."""
    layout, regularizer = Layout.of(shape, channel_axis), resolve(regularizer)
    pixels = math.prod(layout.plane)
    copies = 14.0
    if isinstance(regularizer, NLTV):
        copies += regularizer.neighbours * (1.5 + 3 / layout.bands)
    return int(itemsize * (2 * math.prod(shape) + copies * layout.bands * pixels))


def available_bytes() -> int:
    import psutil

    available = psutil.virtual_memory().available
    for path in map(Path, _CGROUP_LIMITS):
        if path.is_file() and (limit := path.read_text().strip()).isdigit():
            available = min(available, int(limit) - psutil.Process().memory_info().rss)
    return available


def fits_in_memory(
    shape: tuple[int, ...],
    channel_axis: ChannelAxis = "auto",
    regularizer: str | Regularizer = "tv",
    itemsize: int = 4,
) -> bool:
    needed = needed_bytes(shape, channel_axis, regularizer, itemsize)
    return needed < _ALWAYS_FITS or needed < available_bytes()


def check_fits(
    shape: tuple[int, ...], channel_axis: ChannelAxis, regularizer: Regularizer, itemsize: int
) -> None:
    if not fits_in_memory(shape, channel_axis, regularizer, itemsize):
        needed = needed_bytes(shape, channel_axis, regularizer, itemsize)
        raise TooLargeError(
            f"Restoring an image of shape {tuple(shape)} whole takes about {needed / 1e9:.1f} GB "
            f"of memory, and {available_bytes() / 1e9:.1f} GB are free. Use restore_tiled, or "
            "--tile with the command, which work tile by tile."
        )
