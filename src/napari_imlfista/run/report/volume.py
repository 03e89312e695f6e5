"""A volume before and after, and its residual: in a plane, and in a section along z."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from scipy import ndimage

from ...data.axes import Layout
from ...operators.simulate import blurred
from ...recipe.optics import listed, psf_words
from .style import blank_figure, caption, draw_objective, entitle, limits

# Along z, rows and columns. Of a larger volume, which may be lazy, only the middle is read.
_LARGEST = (128, 384, 384)
_PANEL_INCHES = 3.2


def volume_figure(result: Any) -> Figure:
    """Both cuts go through the brightest place. Each column has its own intensity scale."""
    layout = result.layout
    index = tuple(n // 2 for n in layout.pieces[: len(layout.stack) - 1])
    index += (0,) * (layout.channel_axis is not None)
    volumes = _volumes(result, layout, index)
    smoothed = ndimage.uniform_filter(np.nan_to_num(volumes["Restored"]), 3, mode="constant")
    z, y, _ = np.unravel_index(smoothed.argmax(), smoothed.shape)
    steps = result.plan.spacing or (1, 1, 1)
    sizes = np.multiply(smoothed.shape, steps)
    shares = np.clip(sizes[[1, 0]] / sizes[2], 0.25, 1.5)
    inches = _PANEL_INCHES * min(1, 2 / shares.sum())
    figure = blank_figure(len(volumes) * (inches + 0.3) + 3.6, inches * shares.sum() + 2.1)
    widths = [*[inches] * len(volumes), 3]
    grid = figure.add_gridspec(2, len(widths), height_ratios=shares, width_ratios=widths)
    for column, (title, volume) in enumerate(volumes.items()):
        cuts = {f"xy, plane {z}": volume[z], f"xz, row {y}": volume[:, y]}
        low, high = (float(end[0]) for end in limits(np.concatenate(list(cuts.values()))))
        low, high = (-(far := max(-low, high)), far) if title == "Residual" else (low, high)
        frames = [figure.add_subplot(grid[row, column]) for row in range(2)]
        for axes, (label, cut), height in zip(frames, cuts.items(), sizes[[1, 0]], strict=True):
            colours = "RdBu_r" if title == "Residual" else "gray"
            extent = (0, sizes[2], height, 0)
            shown = axes.imshow(cut, colours, vmin=low, vmax=high, extent=extent)
            axes.set(xticks=[], yticks=[], ylabel="" if column else label)
        entitle(frames[0], title)
        bar = figure.colorbar(shown, ax=frames, location="bottom", pad=0.02, shrink=0.85)
        bar.ax.locator_params(nbins=4)
        if not column:
            _draw_scale_bar(frames[0], sizes[2], "µm" if result.plan.spacing else "pixels")
    draw_objective(figure.add_subplot(grid[:, -1]), result.history, result.measure)
    caption(figure, _summary(result, layout, index, smoothed.shape))
    return figure


def _volumes(result: Any, layout: Layout, index: tuple[int, ...]) -> dict[str, np.ndarray]:
    sides = zip(layout.extent, _LARGEST, strict=True)
    middle = (slice(max(n - most, 0) // 2, min((n + most) // 2, n)) for n, most in sides)
    window = tuple(next(middle) if isinstance(at, slice) else at for at in layout.key(index))
    restored = np.asarray(result.image[window], float)
    observed = np.ma.masked_invalid(np.asarray(result.observed[window], float)).filled(np.nan)
    corner = [at.start for at in window if isinstance(at, slice)]
    own = result.plan.for_part(corner, layout.bands_of(index)).psf
    psf = own.field or next(iter(own.kernels), None)
    residual = observed - blurred(restored, psf, Layout(restored.shape, None))
    if result.filled is not None:
        residual[np.asarray(result.filled[window])] = np.nan
    return {"Observed": observed, "Restored": restored, "Residual": residual}


def _draw_scale_bar(axes: Axes, width: float, unit: str) -> None:
    decade = 10 ** np.floor(np.log10(width / 3))
    length = decade * max(n for n in (1, 2, 5) if n * decade <= width / 3 or n == 1)
    style: Any = {"color": "white", "transform": axes.transAxes}
    axes.plot([0.05, 0.05 + length / width], [0.04] * 2, lw=3, solid_capstyle="butt", **style)
    outline = [withStroke(linewidth=2, foreground="black")]
    axes.text(0.05, 0.06, f"{length:g} {unit}", path_effects=outline, **style)


def _summary(result: Any, layout: Layout, index: tuple[int, ...], shown: tuple[int, ...]) -> str:
    parts = [listed(layout.shape, " × ")]
    parts += [f"volume {listed(index)} of the stack and its channels"] * bool(index)
    parts += [f"central {listed(shown, ' × ')} voxels"] * (shown != layout.extent)
    if spacing := result.plan.spacing:
        parts.append(f"voxels of {listed(spacing, ' × ')} µm")
    lines = (
        "; ".join([*parts, f"PSF {psf_words(result.recipe)}"]),
        f"{result.prior}; weight {result.weight:.3g}. The residual takes the edges as mirrored.",
        result.reason,
    )
    return "\n".join(textwrap.fill(line, 150) for line in lines)
