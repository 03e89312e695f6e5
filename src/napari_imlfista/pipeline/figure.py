"""A result as a figure: before, after, and the objective. Needs no screen and no pyplot."""

from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from ..data.axes import Layout

_INK, _FAINT, _LINE, _ACCENT = "#1f2933", "#6b7785", "#1f6feb", "#e8590c"

# Shrinking a larger picture would hide what was restored, and read all of a lazy one.
_LARGEST_SIDE = 1024


@dataclass(frozen=True)
class _View:
    """The part of an image that the figure shows."""

    layout: Layout
    index: tuple[int, ...]
    bands: tuple[int, ...]
    rows: slice
    columns: slice

    @classmethod
    def of(cls, layout: Layout) -> "_View":
        count = layout.bands
        if count == 3 or (count == 4 and layout.channel_axis == len(layout.shape) - 1):
            bands: tuple[int, ...] = (0, 1, 2)
        elif count < 3:
            bands = (0,)
        else:
            bands = (5 * count // 6, count // 2, count // 6)
        rows, columns = (
            slice(max(n - _LARGEST_SIDE, 0) // 2, min((n + _LARGEST_SIDE) // 2, n))
            for n in layout.plane
        )
        return cls(layout, tuple(n // 2 for n in layout.stack), bands, rows, columns)

    @property
    def is_false_colour(self) -> bool:
        return self.bands[0] != 0

    def read(self, image: Any) -> np.ndarray:
        """(rows, columns, 1 or 3), NaN where a value is masked or not finite."""
        planes: list[np.ndarray] = []
        for band in self.bands:
            window = [*self.index, self.rows, self.columns]
            if self.layout.channel_axis is not None:
                window.insert(self.layout.channel_axis, band)
            part = image[tuple(window)]
            part = part.compute() if hasattr(part, "compute") else part
            planes.append(np.ma.masked_invalid(np.ma.asarray(part, float)).filled(np.nan))
        return np.stack(planes, axis=-1)

    def caption(self) -> str:
        parts = []
        if self.index:
            parts.append(f"plane {', '.join(map(str, self.index))} of the stack")
        if self.is_false_colour:
            parts.append(f"bands {', '.join(map(str, self.bands))} as red, green, blue")
        elif len(self.bands) < self.layout.bands:
            parts.append("band 0" if len(self.bands) == 1 else "first three bands")
        if max(self.layout.plane) > _LARGEST_SIDE:
            rows, columns = (min(n, _LARGEST_SIDE) for n in self.layout.plane)
            parts.append(f"central {rows} × {columns} pixels")
        return "; ".join([" × ".join(map(str, self.layout.shape)), *parts])


def report_figure(result: Any) -> Figure:
    """The observed and restored pictures on one intensity scale, beside the objective."""
    view = _View.of(Layout.of(result.image.shape, result.channel_axis))
    pictures = {"Restored": view.read(result.image)}
    if result.observed is not None:
        observed = (
            result.observed if hasattr(result.observed, "shape") else np.array(result.observed)
        )
        pictures = {"Observed": view.read(observed)} | pictures
    low, high = _limits(pictures["Restored"], each_band=view.is_false_colour)
    rows, columns = pictures["Restored"].shape[:2]
    height = float(np.clip(3.7 * rows / columns, 2.2, 4.6))

    figure = Figure(figsize=(4 * len(pictures) + 3.8, height + 1.15), dpi=110, facecolor="white")
    FigureCanvasAgg(figure)
    figure.set_layout_engine("constrained", w_pad=0.08, h_pad=0.08)
    *frames, plot = figure.subplots(1, len(pictures) + 1, width_ratios=[*[1] * len(pictures), 0.85])
    for axes, (title, picture) in zip(frames, pictures.items(), strict=True):
        shown = np.nan_to_num(np.clip((picture - low) / (high - low), 0, 1))
        axes.imshow(
            shown[..., 0] if shown.shape[-1] == 1 else shown,
            cmap="gray",
            vmin=0,
            vmax=1,
            aspect="equal" if 1 / 8 <= rows / columns <= 8 else "auto",
        )
        axes.set_title(title, loc="left", color=_INK, fontsize=12, fontweight="bold")
        axes.set_axis_off()
    _draw_objective(plot, result.history)
    summary = f"{view.caption()}   ·   weight {result.weight:.3g}\n{result.reason}"
    figure.supxlabel(summary, x=0.008, ha="left", color=_FAINT, fontsize=9.5, parse_math=False)
    return figure


def result_png(result: Any) -> bytes:
    """`report_figure` as a PNG file's bytes."""
    buffer = BytesIO()
    report_figure(result).savefig(buffer, format="png", dpi="figure", facecolor="white")
    return buffer.getvalue()


def _limits(picture: np.ndarray, *, each_band: bool) -> tuple[np.ndarray, np.ndarray]:
    # A photograph's channels share a scale, or its colours would shift.
    values = np.nan_to_num(picture).reshape(-1, picture.shape[-1] if each_band else 1)
    low, high = np.percentile(values, (1, 99) if each_band else (0.1, 99.9), axis=0)
    # Sparse pictures, such as stars, are flat between the percentiles.
    flat = high <= low
    low, high = np.where(flat, values.min(0), low), np.where(flat, values.max(0), high)
    flat = high <= low
    return np.where(flat, low - 1, low), np.where(flat, high + 1, high)


def _draw_objective(axes: Axes, history: np.recarray) -> None:
    axes.set_title("Objective", loc="left", color=_INK, fontsize=12, fontweight="bold")
    axes.plot(history.iteration, history.objective, color=_LINE, lw=2, marker="o", markevery=[-1])
    if history.v_cycle.any():
        cycles = history[history.v_cycle]
        axes.plot(cycles.iteration, cycles.objective, "v", color=_ACCENT, label="V-cycle")
        axes.legend(frameon=False, labelcolor=_INK)
    least, most = history.objective.min(), history.objective.max()
    # Over less than a decade a log axis looks the same, and has worse ticks.
    if 0 < 10 * least < most:
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(0, 0)))
    else:
        axes.ticklabel_format(axis="y", useOffset=False)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.set_xlabel(f"iteration ({history.seconds[-1]:.3g} s in all)", color=_FAINT)
    axes.set_facecolor("white")
    axes.tick_params(which="both", colors=_FAINT, labelsize=9)
    axes.grid(color="#e4e8ec", lw=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(_FAINT)
