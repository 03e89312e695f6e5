"""Restoration of images larger than memory: tile by tile, on dask, into a Zarr store."""

from .events import Overview, Progress, TileDone
from .run import TILE, Tiling, finish, iterate_tiled, restore_tiled
from .store import StoreConflictError

__all__ = [
    "TILE",
    "Overview",
    "Progress",
    "StoreConflictError",
    "TileDone",
    "Tiling",
    "finish",
    "iterate_tiled",
    "restore_tiled",
]
