"""A field of PSFs from points: the grid whose blend explains them all best.

A cell's mean would be the PSF of wherever its points happen to lie, and not that of its centre.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ...data.streams import drain
from ...kernels.interrupts import checkpoint
from ...operators.psf_field import cell_centres, shares
from .points import Stamp, deviation, likeness, mean_of, point_like, without_noise

# How much a PSF is drawn to its neighbours, in typical points. It alone sets that of an empty cell.
_PULL = 0.02
# No point is taken to fit better than this share of its peak: a lens's field is not quite a blend.
_MISFIT = 0.004
_ROUNDS, _REWEIGHTINGS, _LEAST_FOR_A_TREND = 3, 10, 30


def checked_grid(grid: Any, extent: Sequence[int], side: Sequence[int]) -> tuple[int, ...]:
    """With a number for each axis. Two are those of a volume's rows and columns."""
    cells = (1, *(np.broadcast_to(grid, 2) if np.size(grid) < 3 else grid))[
        -max(len(extent), np.size(grid)) :
    ]
    cells = tuple(map(int, cells))
    if len(cells) > len(extent):
        raise ValueError(f"grid has {len(cells)} values, but the points have {len(extent)} axes.")
    if (crowded := np.greater(cells, np.maximum(np.divide(extent, side) * 2, 1))).any():
        raise ValueError(
            f"A grid of {cells} does not fit a picture of {tuple(extent)} pixels: cell "
            f"{(0,) * len(crowded)}, like the rest, is under half as long as the PSF, of "
            f"{tuple(map(int, side))}."
        )
    return cells


def by_cell(
    stamps: list[Stamp], grid: tuple[int, ...], extent: Sequence[int]
) -> dict[Any, list[Stamp]]:
    cells: dict[Any, list[Stamp]] = {cell: [] for cell in np.ndindex(grid)}
    for stamp in stamps:
        cell = np.clip((stamp.centre + 0.5) * grid // extent, 0, np.subtract(grid, 1))
        cells[tuple(cell.astype(int).tolist())].append(stamp)
    return cells


def usable(stamps: list[Stamp], grid: tuple[int, ...], extent: Sequence[int]) -> list[Stamp]:
    """Each is compared with those of its own cell, allowing for how widths grow across that."""
    cells = by_cell(stamps, grid, extent).values()
    if np.prod(grid) == 1 or len(stamps) < _LEAST_FOR_A_TREND:
        return [one for own in cells for one in point_like(own)]
    trend = dict(zip(stamps, _likely_widths(stamps, extent), strict=True))
    return [one for own in cells for one in point_like(own, [trend[one] for one in own])]


def _likely_widths(stamps: list[Stamp], extent: Sequence[int]) -> np.ndarray:
    """Quadratic in the place, by least absolute errors: pairs and galaxies hardly move it."""
    places = [np.ones(len(stamps)), *np.transpose([one.centre / extent - 0.5 for one in stamps])]
    terms = np.transpose([a * b for a, b in combinations_with_replacement(places, 2)])
    likely = []
    for logs in np.log([one.widths for one in stamps]).T:
        roots = np.ones(len(stamps))
        for _ in range(_REWEIGHTINGS):
            fitted = terms @ np.linalg.lstsq(terms * roots[:, None], logs * roots)[0]
            roots = (abs(logs - fitted) + 0.02) ** -0.5
        likely.append(np.exp(fitted))
    return np.transpose(likely)


def fit_grid(stamps: list[Stamp], grid: tuple[int, ...], extent: Sequence[int]) -> np.ndarray:
    cells = [own for own in by_cell(stamps, grid, extent).values() if own]
    stamps, shape = [one for own in cells for one in own], stamps[0].values.shape
    models = np.array([mean for own in cells for mean in [drain(mean_of(own))] * len(own)])
    places = np.transpose([one.centre for one in stamps])
    along = (
        shares(cell_centres(*axis), at).T for *axis, at in zip(grid, extent, places, strict=True)
    )
    blends = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), along)
    numbers = np.indices(grid).reshape(len(grid), -1)
    touches = abs(numbers[:, :, None] - numbers[:, None]).sum(axis=0) == 1
    pull = _PULL * (np.diag(touches.sum(axis=0) + 1e-6) - touches)
    for _ in range(_ROUNDS):
        checkpoint()
        values, weights = np.empty(models.shape), np.empty(len(stamps))
        for number, (stamp, model) in enumerate(zip(stamps, models, strict=True)):
            off = stamp.values / likeness(stamp, model)[0] - model
            noise = deviation(off[stamp.known])
            is_kept = stamp.known & (abs(off) < 5 * noise + 0.3 * abs(model) + 0.02 * model.max())
            core = np.mean(off[model > 0.2 * model.max()] ** 2)
            values[number] = model + off * is_kept
            weights[number] = 1 / (noise**2 + core / 10 + (_MISFIT * model.max()) ** 2)
        weighted = blends.T * weights / np.median(weights)
        psfs = np.linalg.solve(weighted @ blends + pull, weighted @ values.reshape(len(values), -1))
        psfs = np.array([without_noise(one.reshape(shape), np.ones(shape, bool)) for one in psfs])
        models = np.tensordot(blends, psfs, 1)
    return psfs.reshape(*grid, *shape)
