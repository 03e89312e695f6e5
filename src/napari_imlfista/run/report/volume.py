"""A volume before and after, and its residual: in a plane, and in a section along z."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from scipy import ndimage

from ...data.axes import Layout
from ...recipe.optics import listed, psf_words
from ..residual import residual_of
from .style import (
    RESIDUAL_WORDS,
    blank_figure,
    caption,
    channel_name,
    draw_objective,
    draw_residual,
    entitle,
    limits,
)

# Along z, rows and columns. Of a larger volume, which may be lazy, only the middle is read.
_LARGEST = (128, 384, 384)
_PANEL_INCHES = 3.2


def volume_figure(result: Any) -> Figure:
    """Each channel's cuts go through its brightest place. Each column has its own scale."""
    layout = result.layout
    index = tuple(n // 2 for n in layout.pieces[: len(layout.stack) - 1])
    sides = zip(layout.extent, _LARGEST, strict=True)
    middle = [slice(max(n - most, 0) // 2, min((n + most) // 2, n)) for n, most in sides]
    window = [*(slice(at, at + 1) for at in index), *middle]
    if layout.channel_axis is not None:
        window.insert(layout.channel_axis, slice(0, layout.bands))
    residual = residual_of(result, tuple(window))
    arrays = (result.observed[*window], result.image[*window], residual.deviations, residual.marks)
    part, shown = residual.layout, residual.layout.extent
    # Each as (channels, z, rows, columns).
    volumes = [
        np.moveaxis(part.to_planes(np.asarray(one)), -3, 0).reshape(-1, *shown) for one in arrays
    ]
    sizes = np.multiply(shown, result.plan.spacing or (1, 1, 1))
    shares = np.clip(sizes[[1, 0]] / sizes[2], 0.25, 1.5)
    inches = _PANEL_INCHES * min(1, 2 / shares.sum())
    figure = blank_figure(
        3 * (inches + 0.3) + 3.6, layout.bands * (inches * shares.sum() + 1) + 0.5
    )
    heights, widths = np.tile(shares, layout.bands), [inches] * 3 + [3]
    grid = figure.add_gridspec(len(heights), 4, height_ratios=heights, width_ratios=widths)
    for band in range(layout.bands):
        frames = [[figure.add_subplot(grid[2 * band + k, n]) for k in range(2)] for n in range(3)]
        name = f"{channel_name(result._seen.band_labels, band)}\n" * (layout.bands > 1)
        _draw_channel(frames, [one[band] for one in volumes], sizes, name)
        _draw_scale_bar(frames[0][0], sizes[2], "µm" if result.plan.spacing else "pixels")
        for (axes, _), title in zip(frames, ("Observed", "Restored", "Residual"), strict=True):
            entitle(axes, title * (not band))
    draw_objective(figure.add_subplot(grid[:2, -1]), result.history, result.measure)
    lines = [
        _summary(result, layout, index, shown),
        f"{result.prior}; weight {result.weight:.3g}. {RESIDUAL_WORDS} {residual.words}",
        result.reason,
    ]
    caption(figure, lines, result.notes)
    return figure


def _draw_channel(
    frames: list[list[Axes]], volumes: list[np.ndarray], sizes: np.ndarray, name: str
) -> None:
    """``volumes`` are the input, the result, the residual and its marks."""
    smoothed = ndimage.uniform_filter(np.nan_to_num(volumes[1]), 3, mode="constant")
    z, y, _ = np.unravel_index(smoothed.argmax(), smoothed.shape)
    labels = (f"{name}xy, plane {z}", f"xz, row {y}")
    *columns, marks = ((one[z], one[:, y]) for one in volumes)
    for column, (pair, cuts) in enumerate(zip(frames, columns, strict=True)):
        low, high = (float(end[0]) for end in limits(np.concatenate(cuts).astype(float)))
        for row, axes in enumerate(pair):
            extent = (0, sizes[2], sizes[1 - row], 0)
            if column == 2:
                shown = draw_residual(axes, cuts[row], marks[row], extent=extent)
            else:
                shown = axes.imshow(cuts[row], "gray", vmin=low, vmax=high, extent=extent)
            axes.set(xticks=[], yticks=[])
            axes.set_ylabel("" if column else labels[row], parse_math=False)
        bar = axes.figure.colorbar(shown, ax=pair, location="bottom", pad=0.02, shrink=0.85)
        bar.ax.locator_params(nbins=4)


def _draw_scale_bar(axes: Axes, width: float, unit: str) -> None:
    decade = 10 ** np.floor(np.log10(width / 3))
    length = decade * max(n for n in (1, 2, 5) if n * decade <= width / 3 or n == 1)
    style: Any = {"color": "white", "transform": axes.transAxes}
    axes.plot([0.05, 0.05 + length / width], [0.04] * 2, lw=3, solid_capstyle="butt", **style)
    outline = [withStroke(linewidth=2, foreground="black")]
    axes.text(0.05, 0.06, f"{length:g} {unit}", path_effects=outline, **style)


def _summary(result: Any, layout: Layout, index: tuple[int, ...], shown: tuple[int, ...]) -> str:
    parts = [listed(layout.shape, " × ")]
    parts += [f"volume {listed(index)} of the stack"] * bool(index)
    parts += [f"central {listed(shown, ' × ')} voxels"] * (shown != layout.extent)
    if spacing := result.plan.spacing:
        parts.append(f"voxels of {listed(spacing, ' × ')} µm")
    return "; ".join([*parts, f"PSF {psf_words(result.recipe)}"])
