"""What the dock and the notebook draw alike."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from ...data.labels import BandLabels
from ...estimation.spectra.basis import MANY_BANDS
from ...run.report.style import limits
from ..curves import PALETTE
from .pair import OBSERVED, REFERENCE, RESTORED, Probed

NEUTRAL = PALETTE[-1]
_STYLES: dict[str, dict[str, Any]] = {
    OBSERVED: {"marker": "o", "markersize": 2, "linewidth": 0.5, "alpha": 0.8, "color": NEUTRAL},
    RESTORED: {"linewidth": 1.5},
    REFERENCE: {"linewidth": 1, "linestyle": "--"},
}
_DEVIATIONS, _SAMPLE = 2, 100_000
# A gap is a step so many times the usual one, among so many on either side.
_GAP, _NEIGHBOURS = 2.5, 4


def style_of(kind: str, colour: str, *, is_alone: bool) -> dict[str, Any]:
    """A place has a colour. Beside its result, the input is grey."""
    own = {"alpha": 1, "linewidth": 1.2, "color": colour} if is_alone and kind == OBSERVED else {}
    return {"color": colour} | _STYLES[kind] | own


def stretches(positions: np.ndarray) -> list[np.ndarray]:
    """The bands between gaps, and between the turns back at which another detector begins."""
    if len(positions) < MANY_BANDS:
        return [np.arange(len(positions))]
    steps = np.diff(positions.astype(float))
    usual = ndimage.median_filter(steps, 2 * _NEIGHBOURS + 1, mode="mirror")
    is_gap = (abs(steps) > _GAP * abs(usual)) | (steps * usual < 0)
    return np.split(np.arange(len(positions)), 1 + np.flatnonzero(is_gap))


def plot_along(axes: Axes, positions: np.ndarray, values: Any, **style: Any) -> None:
    """One line, broken at gaps. A band that is left alone between them is a dot."""
    starts = [bands[0] for bands in stretches(positions)[1:]]
    x, y = (np.insert(np.asarray(one, float), starts, np.nan) for one in (positions, values))
    known = np.pad(np.isfinite(y), 1)
    if "marker" not in style and (is_alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        style |= {"marker": "o", "markersize": 3, "markevery": is_alone.tolist()}
    axes.plot(x, y, **style)


def draw_spectra(axes: Axes, labels: BandLabels, probed: Probed, name: str, colour: str) -> None:
    for kind, spectrum in probed.spectra.items():
        style = style_of(kind, colour, is_alone=RESTORED not in probed.spectra)
        plot_along(axes, labels.positions, spectrum.mean, label=f"{name} {kind}".strip(), **style)
    axes.set_ylabel(labels.quantity, parse_math=False)


def draw_residual(axes: Axes, labels: BandLabels, probed: Probed, name: str, colour: str) -> None:
    """Within the band that noise alone would keep to. What leaves it was lost, or invented."""
    if probed.residual is not None and probed.noise is not None:
        positions, reach = labels.positions, _DEVIATIONS * probed.noise
        for bands in stretches(positions):
            edges = (-reach[bands], reach[bands])
            axes.fill_between(positions[bands], *edges, color=NEUTRAL, alpha=0.3, linewidth=0)
        style: Any = {"color": colour, "linewidth": 0.8, "marker": ".", "markersize": 2}
        plot_along(axes, positions, probed.residual, label=f"{name} residual", **style)
        axes.set_ylim(
            np.array([-1.1, 1.1]) * (np.nanmax([abs(probed.residual), reach], initial=0) or 1)
        )


def contrast_of(plane: np.ndarray) -> tuple[float, float]:
    """For a band, or a colour picture, with NaN where it is missing."""
    known = plane[np.isfinite(plane)]
    low, high = limits(
        known[:: 1 + known.size // _SAMPLE, None] if known.size else np.zeros((1, 1))
    )
    return float(low[0]), float(high[0])
