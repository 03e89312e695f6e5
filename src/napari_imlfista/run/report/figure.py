"""Each channel of a picture before and after, its residual, the objective and the warnings."""

from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...data.axes import Layout
from ...data.blocks import Block
from ...estimation.spectra.basis import MANY_BANDS
from ..bands import mean_squares, measured_window
from ..residual import residual_of
from .style import (
    RESIDUAL_WORDS,
    blank_figure,
    caption,
    channel_name,
    draw_bands,
    draw_objective,
    draw_residual,
    entitle,
    limits,
)
from .volume import volume_figure

# Shrinking a larger picture would hide what was restored, and read all of a lazy one.
_LARGEST_SIDE = 1024
# Channels whose ranges differ by more than this factor are no photograph's colours.
_ALIKE = 4
_PANEL_INCHES = 3.6


def report_figure(result: Any) -> Figure:
    """The observed and restored pictures on one intensity scale, the residual and the objective.

    Each channel has a row, but for a photograph's colours. A cube is shown in three of its bands,
    over a plot of them all. A volume is shown in two cuts.
    """
    layout = result.layout
    if layout.is_volume:
        return volume_figure(result)
    middle = (
        slice(max(n - _LARGEST_SIDE, 0) // 2, min((n + _LARGEST_SIDE) // 2, n))
        for n in layout.plane
    )
    block = Block(tuple(n // 2 for n in layout.stack), slice(0, layout.bands), *middle)
    draw = _cube_figure if layout.bands >= MANY_BANDS else _picture_figure
    figure, plot, words = draw(result, block)
    draw_objective(plot, result.history, result.measure)
    first = f"{_part_shown(layout, block)}   ·   weight {result.weight:.3g}"
    caption(figure, [first, words, result.reason], result.notes)
    return figure


def _picture_figure(result: Any, block: Block) -> tuple[Figure, Any, str]:
    layout, labels = result.layout, result._seen.band_labels
    seen, restored = (_read(one, layout, block) for one in (result.observed, result.image))
    residual = residual_of(result, block.window(layout))
    deviations, marks = (block.picture(it, layout) for it in (residual.deviations, residual.marks))
    spans = np.ptp(np.nan_to_num(restored), axis=(1, 2))
    is_colour = layout.bands == 3 and not (labels.names or labels.unit)
    is_colour = is_colour and spans.max() <= _ALIKE * spans.min()
    rows = [[0, 1, 2]] if is_colour else [[band] for band in range(layout.bands)]
    figure, grid = _panels(restored.shape[1:], len(rows), 3)
    for row, bands in enumerate(rows):
        frames = [figure.add_subplot(grid[row, column]) for column in range(3)]
        _draw_pair(frames, seen[bands], restored[bands])
        together = deviations[bands].sum(axis=0) / len(bands) ** 0.5
        draw_residual(frames[2], together, marks[0], aspect=frames[0].get_aspect())
        for axes, title in zip(frames, ("Observed", "Restored", "Residual"), strict=True):
            entitle(axes, title * (not row))
            axes.set(xticks=[], yticks=[], frame_on=False)
        if len(rows) > 1:
            frames[0].set_ylabel(channel_name(labels, row), parse_math=False)
    return figure, figure.add_subplot(grid[0, -1]), f"{RESIDUAL_WORDS} {residual.words}"


def _cube_figure(result: Any, block: Block) -> tuple[Figure, Any, str]:
    layout, labels, images = (
        result.layout,
        result._seen.band_labels,
        (result.observed, result.image),
    )
    bands = [share * layout.bands // 6 for share in (5, 3, 1)]
    blocks = [Block(block.index, slice(n, n + 1), block.rows, block.columns) for n in bands]
    seen, restored = (np.concatenate([_read(one, layout, it) for it in blocks]) for one in images)
    figure, grid = _panels(restored.shape[1:], 1, 2, below=2.2)
    frames = [figure.add_subplot(grid[0, column]) for column in range(2)]
    _draw_pair(frames, seen, restored, each_band=True)
    for axes, title in zip(frames, ("Observed", "Restored"), strict=True):
        entitle(axes, title)
        axes.set_axis_off()
    whole = Block(block.index, block.bands, *measured_window(layout.bands, layout.plane))
    seen, restored = (_read(one, layout, whole) for one in images)
    if result.filled is not None:
        seen[_read(result.filled, layout, whole) > 0] = np.nan
    before, after = (np.ma.masked_invalid(one).mean(axis=(1, 2)) for one in (seen, restored))
    spectra = {
        "observed mean": labels.physical(np.ma.filled(before, np.nan)),
        "restored mean": labels.physical(np.ma.filled(after, np.nan)),
        "RMS of the change": labels.physical(mean_squares(seen - restored) ** 0.5, is_change=True),
    }
    draw_bands(figure.add_subplot(grid[1, :]), labels, spectra)
    words = "The pictures have bands {}, {}, {} as red, green, blue.".format(*bands)
    return figure, figure.add_subplot(grid[0, -1]), words


def _panels(
    plane: tuple[int, ...], rows: int, columns: int, below: float = 0
) -> tuple[Figure, Any]:
    """With one more column for the objective, and a row of so many inches ``below``."""
    height = float(np.clip(0.93 * _PANEL_INCHES * plane[0] / plane[1], 2.2, 4.6))
    heights = [height] * rows + [below] * bool(below)
    figure = blank_figure(_PANEL_INCHES * (columns + 1), sum(heights) + 0.7)
    return figure, figure.add_gridspec(len(heights), columns + 1, height_ratios=heights)


def _draw_pair(
    frames: list[Any], seen: np.ndarray, restored: np.ndarray, *, each_band: bool = False
) -> None:
    """Of one band or three."""
    pictures = [np.moveaxis(one, 0, -1) for one in (seen, restored)]
    (low, high), (_, rows, columns) = limits(pictures[1], each_band=each_band), seen.shape
    aspect = "equal" if 1 / 8 <= rows / columns <= 8 else "auto"
    for axes, picture in zip(frames, pictures, strict=False):
        shown = np.nan_to_num(np.clip((picture - low) / (high - low), 0, 1))
        axes.imshow(
            shown if len(seen) > 1 else shown[..., 0], "gray", vmin=0, vmax=1, aspect=aspect
        )


def _read(image: Any, layout: Layout, block: Block) -> np.ndarray:
    """(bands, rows, columns), NaN where a value is masked or not finite."""
    part = image[block.window(layout)]
    part = part.compute() if hasattr(part, "compute") else part
    return np.array(
        block.picture(np.ma.masked_invalid(np.ma.asarray(part, float)).filled(np.nan), layout)
    )


def _part_shown(layout: Layout, block: Block) -> str:
    parts = [" × ".join(map(str, layout.shape))]
    if block.index:
        parts.append(f"plane {', '.join(map(str, block.index))} of the stack")
    if max(layout.plane) > _LARGEST_SIDE:
        parts.append(
            "central {} × {} pixels".format(*(min(n, _LARGEST_SIDE) for n in layout.plane))
        )
    return "; ".join(parts)


def result_png(result: Any) -> bytes:
    """`report_figure` as a PNG file's bytes."""
    buffer = BytesIO()
    report_figure(result).savefig(buffer, format="png", dpi="figure", facecolor="white")
    return buffer.getvalue()
