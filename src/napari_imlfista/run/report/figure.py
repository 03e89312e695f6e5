"""A picture before and after, and the objective."""

from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...data.axes import Layout
from .style import blank_figure, caption, draw_objective, entitle, limits
from .volume import volume_figure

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
    """The observed and restored pictures on one intensity scale, beside the objective.

    A volume is shown in two cuts, with its residual.
    """
    if result.layout.is_volume:
        return volume_figure(result)
    view = _View.of(result.layout)
    pictures = {"Observed": view.read(result.observed), "Restored": view.read(result.image)}
    low, high = limits(pictures["Restored"], each_band=view.is_false_colour)
    rows, columns = pictures["Restored"].shape[:2]
    height = float(np.clip(3.7 * rows / columns, 2.2, 4.6))

    figure = blank_figure(4 * len(pictures) + 3.8, height + 1.15)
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
        entitle(axes, title)
        axes.set_axis_off()
    draw_objective(plot, result.history, result.measure)
    caption(figure, f"{view.caption()}   ·   weight {result.weight:.3g}\n{result.reason}")
    return figure


def result_png(result: Any) -> bytes:
    """`report_figure` as a PNG file's bytes."""
    buffer = BytesIO()
    report_figure(result).savefig(buffer, format="png", dpi="figure", facecolor="white")
    return buffer.getvalue()
