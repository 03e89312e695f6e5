"""The parts of an image from which its PSF is read. Nothing else of a lazy one is loaded."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import scipy  # Its parts load on first use.

from ...data.axes import Layout
from ...data.blocks import Block, evenly_chosen
from ...data.observation import Observation
from ...kernels.interrupts import checkpoint
from ..gaps import filled

#: Filling in more than the rest would pass for a blur.
LEAST_KNOWN = 0.9
# Up to so many windows a side are looked at, in so many planes of a stack and so many bands.
_WINDOWS, _PLANES, _BANDS = 4, 3, 8


def band_groups(layout: Layout) -> list[slice]:
    """The bands that share a PSF: a photograph's colours, or each on its own."""
    is_colour = layout.bands in (3, 4) and layout.channel_axis == len(layout.shape) - 1
    if is_colour and not layout.splits_channels:
        return [slice(0, 3)]
    return [slice(band, band + 1) for band in range(layout.bands)]


def read(seen: Observation, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """The mean of a block's bands, and where that is known."""
    checkpoint()
    part = seen.cut(block).loaded()
    known = np.ones(part.planes.shape, bool) if part.unknown is None else ~part.unknown
    values = np.where(known, part.planes, 0).astype(float)
    values, known = (one.reshape(-1, *one.shape[-len(block.spans) :]) for one in (values, known))
    shares = known.reshape(len(known), -1).mean(axis=1)
    live = shares >= shares.max() * LEAST_KNOWN
    return values[live].mean(axis=0), known[live].all(axis=0)


def normalised(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """From 0 to 1, with its gaps filled."""
    values = filled(values, known)
    return (values - values.min()) / (np.ptp(values) or 1)


def corner_of(block: Block) -> np.ndarray:
    return np.array([span.start for span in block.spans])


def busiest_windows(seen: Observation, side: int) -> list[Block]:
    """Those with the strongest edges first. An edge counts if there are others across it."""
    layout = seen.layout
    middle = layout.bands // 2
    bands = slice(max(middle - _BANDS // 2, 0), min(middle + _BANDS // 2, layout.bands))
    indices, scores = evenly_chosen(list(np.ndindex(layout.stack)), _PLANES), []
    for index, (rows, columns) in product(indices, _spans(layout, side)):
        values, known = read(seen, block := Block(index, bands, rows, columns))
        if known.mean() > LEAST_KNOWN:
            smooth = scipy.ndimage.uniform_filter(np.where(known, values, values[known].mean()), 5)
            slopes = np.array(np.gradient(smooth[::2, ::2])).reshape(2, -1)
            # The least singular value, which unlike its square cannot overflow.
            scores.append((np.linalg.svd(slopes.T, compute_uv=False)[-1], block))
    if not scores:
        raise ValueError(
            f"Over {1 - LEAST_KNOWN:.0%} of the picture is missing, which hides its blur."
        )
    return [block for _, block in sorted(scores, key=lambda pair: -pair[0])]


def read_windows(
    seen: Observation, bands: slice, side: int, points: np.ndarray | None, *, everywhere: bool
) -> Iterator[tuple[Block, np.ndarray, np.ndarray]]:
    """Of the middle plane or time point: all over it, or wherever there are ``points``."""
    layout, index = seen.layout, tuple(n // 2 for n in seen.layout.stack)
    for rows, columns in _spans(layout, side, everywhere=everywhere or points is not None):
        block = Block(index, bands, rows, columns).through_depth(layout)
        low, high = (rows.start, columns.start), (rows.stop, columns.stop)
        if points is None or ((points[:, -2:] >= low) & (points[:, -2:] < high)).all(axis=1).any():
            yield block, *read(seen, block)


def _spans(layout: Layout, side: int, *, everywhere: bool = False) -> Iterator[tuple[slice, ...]]:
    def along(size: int) -> list[slice]:
        if size <= 1.25 * side:
            return [slice(0, size)]
        count = -(-size // side) if everywhere else min(-(-size // side), _WINDOWS)
        starts = np.linspace(0, size - side, count).astype(int).tolist()
        return [slice(start, start + side) for start in starts]

    return product(*map(along, layout.plane))
