"""What the figures of a picture and of a volume share."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from ...data.labels import BandLabels
from ...data.records import phases
from ...data.words import duration
from ..residual import MARK_COLOUR, SHOWN_DEVIATIONS

_INK, _FAINT, _LINE, _ACCENT = "#1f2933", "#6b7785", "#1f6feb", "#e8590c"
_WARNING = "#9a4a00"
_LETTERS_PER_INCH, _LINE_INCHES = 13.5, 0.17
RESIDUAL_WORDS = f"The residual spans ±{SHOWN_DEVIATIONS:g} deviations of the noise."


def blank_figure(width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), dpi=110, facecolor="white")
    FigureCanvasAgg(figure)
    figure.set_layout_engine("constrained", w_pad=0.08, h_pad=0.08)
    return figure


def entitle(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", color=_INK, fontsize=12, fontweight="bold")


def caption(figure: Figure, lines: Sequence[str], warnings: Sequence[str]) -> None:
    """Below the figure and, for the warnings, above it. It grows to hold them."""
    width, height = figure.get_size_inches()
    below, above = (
        "\n".join(textwrap.fill(line, int(_LETTERS_PER_INCH * width)) for line in block)
        for block in (lines, [f"Warning: {note}" for note in warnings])
    )
    style: Any = {"x": 0.008, "ha": "left", "fontsize": 9.5, "parse_math": False}
    figure.supxlabel(below, color=_FAINT, **style)
    if above:
        figure.suptitle(above, color=_WARNING, **style)
    figure.set_size_inches(width, height + _LINE_INCHES * len(f"{below}\n{above}".splitlines()))


def channel_name(labels: BandLabels, band: int) -> str:
    if labels.names:
        return textwrap.shorten(labels.names[band], 40, placeholder="…")
    return labels.caption(band) if labels.unit else f"channel {band}"


def draw_residual(axes: Axes, deviations: np.ndarray, marks: np.ndarray, **placing: Any) -> Any:
    """With a line around the marks."""
    shown = axes.imshow(
        deviations, "gray", vmin=-SHOWN_DEVIATIONS, vmax=SHOWN_DEVIATIONS, **placing
    )
    if marks.any() and min(marks.shape) > 1:
        outline: Any = {"colors": [MARK_COLOUR], "linewidths": 0.9, "origin": "upper"}
        axes.contour(marks, [0.5], extent=shown.get_extent(), **outline)
    return shown


def draw_bands(axes: Axes, labels: BandLabels, spectra: dict[str, np.ndarray]) -> None:
    """A curve over all bands for each of the ``spectra``."""
    for (name, values), colour in zip(spectra.items(), (_FAINT, _LINE, _ACCENT), strict=True):
        axes.plot(labels.positions, values, ".", color=colour, markersize=3, label=name)
    axes.legend(frameon=False, labelcolor=_INK, ncols=3)
    axes.set_xlabel(labels.title, color=_FAINT, parse_math=False)
    axes.set_ylabel(labels.quantity, color=_FAINT, parse_math=False)
    _lighten(axes)


def limits(picture: np.ndarray, *, each_band: bool = False) -> tuple[np.ndarray, np.ndarray]:
    # A photograph's channels share a scale, or its colours would shift.
    values = np.nan_to_num(picture).reshape(-1, picture.shape[-1] if each_band else 1)
    low, high = np.percentile(values, (1, 99) if each_band else (0.1, 99.9), axis=0)
    # Sparse pictures, such as stars, are flat between the percentiles.
    flat = high <= low
    low, high = np.where(flat, values.min(0), low), np.where(flat, values.max(0), high)
    flat = high <= low
    return np.where(flat, low - 1, low), np.where(flat, high + 1, high)


def draw_objective(axes: Axes, history: np.recarray, measure: str) -> None:
    entitle(axes, measure.capitalize())
    seconds, (history, _) = history.seconds[-1], phases(history)
    axes.plot(history.iteration, history.objective, color=_LINE, lw=2, marker="o", markevery=[-1])
    if history.v_cycle.any():
        cycles = history[history.v_cycle]
        axes.plot(cycles.iteration, cycles.objective, "v", color=_ACCENT, label="V-cycle")
        axes.legend(frameon=False, labelcolor=_INK)
    least, most = history.objective.min(initial=np.inf), history.objective.max(initial=0)
    # Over less than a decade a log axis looks the same, and has worse ticks.
    if 0 < 10 * least < most:
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(0, 0)))
    else:
        axes.ticklabel_format(axis="y", useOffset=False)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.set_xlabel(f"iteration ({duration(seconds)} in all)", color=_FAINT)
    _lighten(axes)


def _lighten(axes: Axes) -> None:
    axes.set_facecolor("white")
    axes.tick_params(which="both", colors=_FAINT, labelsize=9)
    axes.grid(color="#e4e8ec", lw=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(_FAINT)
