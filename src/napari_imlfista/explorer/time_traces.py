"""A pixel's or an area's values over time, before and after; and the choices of a time axis."""

from collections.abc import Generator, Mapping
from typing import Any

import dask.array as da
import numpy as np
from matplotlib.axes import Axes

from ..data.axes import Layout
from ..data.inputs import mask_window
from ..data.observation import Observation
from .bands.reader import CubeReader, Place
from .chart import round_ticks, wipe
from .curves import PALETTE

#: By the name of a place, its mean in each frame: of the input, and of any result.
Traces = dict[str, list[np.ndarray]]

TIME_TIP = "The axis of time. Each frame is then helped by its neighbours."
_KINDS: dict[str, dict[str, Any]] = {
    "input": {"linewidth": 0.7, "alpha": 0.6, "marker": ".", "markersize": 3},
    "result": {"linewidth": 1.7},
}


def time_choices(layout: Layout, *, has_sure_bands: bool) -> dict[str, int | None]:
    """A menu's entries. An axis that was only taken for the bands is among them."""
    last = len(layout.shape) - layout.space_axes - (layout.channel_axis == len(layout.shape) - 1)
    axes = (axis for axis in range(last) if not (has_sure_bands and axis == layout.channel_axis))
    named = {f"Axis {axis}: {layout.shape[axis]} frames": axis for axis in axes}
    return {"None: each frame alone": None, **named}


def read_traces(
    seen: Observation, restored: Any, index: tuple[int, ...], band: int, places: Mapping[str, Place]
) -> Generator[None, None, Traces]:
    """In this band, and in the plane at ``index`` along any other axes. Lazy films stay so."""
    layout = seen.layout

    def film(values: Any) -> Any:
        values = values if isinstance(values, np.ndarray) else da.asarray(values)
        planes = layout.to_planes(np.broadcast_to(values, layout.shape))
        return planes[(*layout.at_time(index, slice(None)), band)]

    gaps = None if seen.missing is None else film(mask_window(seen.missing, layout))
    readers = [CubeReader(film(seen.values), 0, gaps)]
    readers += [] if restored is None else [CubeReader(film(restored), 0)]
    traces: Traces = {name: [] for name in places}
    for name, place in places.items():
        for reader in readers:
            traces[name].append((yield from reader.spectrum(place)).mean)
    return traces


def draw_traces(axes: Axes, traces: Traces, frame: int) -> None:
    """With a line at the ``frame`` on show."""
    wipe(axes)
    for number, (name, pair) in enumerate(traces.items()):
        for values, (kind, style) in zip(pair, _KINDS.items(), strict=False):
            colour = PALETTE[number % (len(PALETTE) - 1)]
            axes.plot(values, color=colour, label=f"{name}, {kind}", **style)
    axes.axvline(frame, color=PALETTE[-1], linewidth=0.8)
    axes.set(xlabel="frame", ylabel="value")
    axes.xaxis.set_major_locator(round_ticks(6, integer=True))
    axes.yaxis.set_major_locator(round_ticks(5))
    axes.relim()
    axes.autoscale()
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderpad=0, frameon=False)
