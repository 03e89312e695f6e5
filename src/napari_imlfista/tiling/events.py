"""What `iterate_tiled` reports while it works."""

from dataclasses import dataclass, field

import numpy as np

from ..data.blocks import Window
from ..run.result import Result


@dataclass(frozen=True)
class Progress:
    """Comes several times a second, so that the consumer can stop in the middle of a tile.

    `done` and `total` count within the `stage`; `total` is 0 where it is not known.
    """

    stage: str
    done: int
    total: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Overview:
    """Comes once, before any tile.

    Attributes
    ----------
    image : Every `step`-th row and column of the input, as floats with 0 where values are
        missing. It is small, and the consumer may write to it.
    result : The settings, and the store as a dask array: NaN where no tile has been written yet.
    total : The number of tiles.
    """

    image: np.ndarray = field(repr=False)
    step: int
    result: Result = field(repr=False)
    total: int


@dataclass(frozen=True, eq=False, kw_only=True)
class TileDone:
    """A tile is in the store.

    Attributes
    ----------
    window : Where it lies in the image.
    thumbnail, thumbnail_window : ``overview.image[thumbnail_window] = thumbnail`` shows it.
    resumed : Whether an earlier run made it.
    history : The histories of the `done` tiles so far, summed.
    """

    window: Window
    thumbnail: np.ndarray = field(repr=False)
    thumbnail_window: Window
    done: int
    total: int
    resumed: bool
    history: np.recarray = field(repr=False)


Event = Progress | Overview | TileDone
