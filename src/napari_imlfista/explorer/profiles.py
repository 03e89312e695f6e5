"""Lines through a point of a volume, and how wide its spots are before and after."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from ..data.blocks import central
from ..kernels.box import box_mean
from ..kernels.interrupts import checkpoint
from .chart import round_ticks, wipe
from .curves import PALETTE

#: Of a (z, rows, columns) volume, those along which it is profiled.
AXES = {"x": 2, "z": 0}
_MOST_VOXELS, _MOST_SPOTS = 8_000_000, 100
# A spot stands so many deviations of one voxel's noise above its surroundings, which are so wide.
_DEVIATIONS, _SURROUNDINGS = 2.5, 15
# Spots that are fainter than this share of the typical bright one are left out.
_FAINTEST = 0.25
# A width is read within the first of so many voxels, and smoothing reaches over the second.
_REACH, _MARGIN = 24, 5
# Between neighbours in standard noise.
_MEDIAN_STEP = 0.954


@dataclass(frozen=True)
class Widths:
    """The median full widths at half height of so many ``spots``, in voxels, before and after."""

    spots: int
    before: float
    after: float


def full_width(profile: np.ndarray, at: int) -> float | None:
    """In samples, of the peak uphill of ``at``, halfway between its top and the profile's floor.

    None if the profile ends before it falls so far.
    """
    values = np.asarray(profile, float)
    while (higher := max(at - 1, 0) + int(values[max(at - 1, 0) : at + 2].argmax())) != at:
        at = higher
    half, width = (values[at] + np.quantile(values, 0.1)) / 2, 0.0
    for side in (values[at:], values[at::-1]):
        if not (below := np.flatnonzero(side < half)).size or not below[0]:
            return None
        inner, outer = side[below[0] - 1], side[below[0]]
        width += below[0] - 1 + (inner - half) / (inner - outer)
    return float(width)


def brightest_near(plane: np.ndarray, point: tuple[int, ...], reach: int) -> tuple[int, ...]:
    """Once it is smoothed, so that it is no spike of noise."""
    window = tuple(slice(max(at - reach - _MARGIN, 0), at + reach + _MARGIN + 1) for at in point)
    values = np.nan_to_num(plane[window]).astype(float)
    smooth = ndimage.gaussian_filter(ndimage.median_filter(values, 3), 1.0)
    places = np.argwhere(np.ones(smooth.shape)) + [span.start for span in window]
    is_near = abs(places - point).max(axis=1) <= reach
    return tuple(places[is_near][smooth.ravel()[is_near].argmax()].tolist())


def spot_widths(observed: Any, restored: Any) -> dict[str, Widths]:
    """Along each of the `AXES` that has any. The spots are found in the input, near its middle."""
    plane = [slice(0, n) for n in observed.shape[1:]]
    window = (slice(None), *central(plane, _MOST_VOXELS // len(observed)))
    seen, sharp = (np.array(one[window], np.float32, order="C") for one in (observed, restored))
    seen = np.where(np.isfinite(seen), seen, sharp)
    spots, found = _spots(seen), {}
    for name, axis in AXES.items():
        pairs = [[_width(one, spot, axis) for one in (seen, sharp)] for spot in spots]
        if pairs := [pair for pair in pairs if None not in pair]:
            found[name] = Widths(len(pairs), *np.median(np.array(pairs), axis=0).tolist())
    return found


def _spots(seen: np.ndarray) -> list[tuple[int, ...]]:
    """The strongest peaks whose own neighbours stand out of the noise, as a spike's do not."""
    smooth = box_mean(seen, 3, 2)
    heights = (9 * smooth - seen) / 8 - box_mean(seen, _SURROUNDINGS, 2)
    checkpoint()
    is_peak = (smooth == ndimage.maximum_filter(smooth, (5, 7, 7))) & (heights > 0)
    # Beside a spike, the mean of the neighbours is high too. Their median is not.
    places = np.argwhere(is_peak)[np.argsort(-heights[is_peak])[: 20 * _MOST_SPOTS]]
    strong: list[tuple[float, tuple[int, ...]]] = []
    for z, row, column in places.tolist():
        near, around = (
            seen[z, max(row - n, 0) : row + n + 1, max(column - n, 0) : column + n + 1]
            for n in (1, _SURROUNDINGS // 2)
        )
        height = float(np.median(near) - np.median(around))
        if height > _DEVIATIONS * np.median(abs(np.diff(around))) / _MEDIAN_STEP:
            strong.append((height, (z, row, column)))
    strong = sorted(strong, reverse=True)[:_MOST_SPOTS]
    least = _FAINTEST * np.median([height for height, _ in strong[:5]] or [0])
    return [place for height, place in strong if height >= least]


def _width(volume: np.ndarray, spot: tuple[int, ...], axis: int) -> float | None:
    """Of the mean of three lines side by side, which has less noise."""
    reaches = [_REACH if along == axis else int(along > 0) for along in range(3)]
    window = [slice(max(at - n, 0), at + n + 1) for at, n in zip(spot, reaches, strict=True)]
    line = volume[*window].mean(axis=tuple({0, 1, 2} - {axis}))
    return full_width(line, spot[axis] - window[axis].start)


def profile_axes(first: Axes) -> list[Axes]:
    """A figure's only axes become the first of three: for each of the `AXES`, and the place."""
    grid = first.figure.add_gridspec(1, 3, width_ratios=(4, 4, 3))
    first.set_subplotspec(grid[0])
    panels = [first, *map(first.figure.add_subplot, (grid[1], grid[2]))]
    for axes in panels:
        axes.set_yticks([])
    return panels


def draw_profiles(
    panels: list[Axes],
    volumes: tuple[Any, Any],
    point: tuple[int, ...],
    spacing: tuple[float, ...] | None,
    widths: dict[str, Widths] | None,
) -> None:
    for name, axes in zip(AXES, panels, strict=False):
        _draw_profile(axes, name, volumes, point, spacing, widths)
    _draw_place(panels[-1], volumes[1], point)


def _draw_profile(
    axes: Axes,
    name: str,
    volumes: tuple[Any, Any],
    point: tuple[int, ...],
    spacing: tuple[float, ...] | None,
    widths: dict[str, Widths] | None,
) -> None:
    """Of the input and the result, along one of the `AXES`. ``widths`` are None until known.

    Each is scaled to its own range, since gathered haze makes the result far brighter.
    """
    wipe(axes)
    axis, own = AXES[name], (widths or {}).get(name)
    step, unit = (spacing[axis], "µm") if spacing else (1, "voxels")
    places = (np.arange(volumes[0].shape[axis]) - point[axis]) * step
    for volume, label, colour in zip(volumes, ("input", "result"), (7, 0), strict=True):
        heights = np.array(volume[(*point[:axis], slice(None), *point[axis + 1 :])], float)
        heights -= np.nanmin(heights)
        heights /= np.nanmax(heights) or 1
        axes.plot(places, heights, color=PALETTE[colour], lw=1.3, label=f"{label}, along {name}")
    reach = max(2 * own.before, 6) * step if own else np.inf
    axes.set(xlim=(max(places[0], -reach), min(places[-1], reach) or step), ylim=(0, 1.05))
    axes.xaxis.set_major_locator(round_ticks(4))
    if name == "x":
        axes.legend(axes.lines, ("input", "result"), loc="upper left", handlelength=1, borderpad=0)
    title = "" if widths is None else "no spot to\ntake a width from"
    if own:
        title = f"{own.before * step:.3g} → {own.after * step:.3g} {unit}\n"
        title += f"width of {own.spots} spot{'s' * (own.spots > 1)}"
    axes.set(xlabel=f"{name} ({unit})", title=title)


def _draw_place(axes: Axes, volume: Any, point: tuple[int, ...]) -> None:
    """The plane of the profiles, with a ring around their point."""
    wipe(axes)
    z, row, column = point
    rows, columns = volume.shape[1:]
    every = slice(None, None, -(-max(rows, columns) // 200))
    frame = (-0.5, columns - 0.5, rows - 0.5, -0.5)
    axes.imshow(np.asarray(volume[z, every, every]), "gray", extent=frame)
    axes.plot(column, row, "o", color=PALETTE[1], fillstyle="none", markersize=9)
    axes.set(xticks=[], yticks=[], xlim=frame[:2], ylim=frame[2:])
    axes.set_xlabel(f"plane {z},\nrow {row}, col. {column}")
