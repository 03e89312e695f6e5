"""What the dock and the notebook draw alike."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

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


def style_of(kind: str, colour: str, *, is_alone: bool) -> dict[str, Any]:
    """A place has a colour. Beside its result, the input is grey."""
    own = {"alpha": 1, "linewidth": 1.2, "color": colour} if is_alone and kind == OBSERVED else {}
    return {"color": colour} | _STYLES[kind] | own


def draw_spectra(axes: Axes, positions: np.ndarray, probed: Probed, name: str, colour: str) -> None:
    for kind, spectrum in probed.spectra.items():
        style = style_of(kind, colour, is_alone=RESTORED not in probed.spectra)
        axes.plot(positions, spectrum.mean, label=f"{name} {kind}".strip(), **style)


def draw_residual(
    axes: Axes, positions: np.ndarray, probed: Probed, name: str, colour: str
) -> None:
    """Within the band that noise alone would keep to. What leaves it was lost, or invented."""
    if probed.residual is not None and probed.noise is not None:
        order, reach = np.argsort(positions), _DEVIATIONS * probed.noise
        edges = (-reach[order], reach[order])
        axes.fill_between(positions[order], *edges, color=NEUTRAL, alpha=0.3, linewidth=0)
        style: Any = {"color": colour, "linewidth": 0.8, "markersize": 2}
        axes.plot(positions, probed.residual, ".-", label=f"{name} residual", **style)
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
