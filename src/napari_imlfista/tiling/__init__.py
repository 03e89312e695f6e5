"""Restoration of images larger than memory: tile by tile, on dask, into a Zarr store."""

from .events import Overview, Progress, TileDone
from .run import iterate_tiled, restore_tiled
from .store import StoreConflictError

__all__ = [
    "Overview",
    "Progress",
    "StoreConflictError",
    "TileDone",
    "iterate_tiled",
    "restore_tiled",
]
