"""What the figures of a picture and of a volume share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from ...data.records import phases
from ...data.words import duration

_INK, _FAINT, _LINE, _ACCENT = "#1f2933", "#6b7785", "#1f6feb", "#e8590c"


def blank_figure(width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), dpi=110, facecolor="white")
    FigureCanvasAgg(figure)
    figure.set_layout_engine("constrained", w_pad=0.08, h_pad=0.08)
    return figure


def entitle(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", color=_INK, fontsize=12, fontweight="bold")


def caption(figure: Figure, text: str) -> None:
    figure.supxlabel(text, x=0.008, ha="left", color=_FAINT, fontsize=9.5, parse_math=False)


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
    axes.set_facecolor("white")
    axes.tick_params(which="both", colors=_FAINT, labelsize=9)
    axes.grid(color="#e4e8ec", lw=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(_FAINT)
