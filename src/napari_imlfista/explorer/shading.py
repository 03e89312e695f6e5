"""The colours and the contrast in which a picture is shown."""

from typing import Any

import numpy as np

from ..io.cube import Cube

Limits = tuple[float, float]

_NAMED = {"red": (1, 0, 0), "green": (0, 1, 0), "blue": (0, 0, 1), "gray": (1, 1, 1)}
_NAMED |= {"cyan": (0, 1, 1), "magenta": (1, 0, 1), "yellow": (1, 1, 0)}
# By the emission's longest wavelength in nanometres, as microscopes colour it.
_EMITTED = {470: "blue", 495: "cyan", 550: "green", 580: "yellow", 655: "red", np.inf: "magenta"}
_SAMPLE, _BURNT = 200_003, 1e-4
_ALPHA_SAMPLE_SIDE = 256


def channel_colours(cube: Cube) -> list[np.ndarray] | None:
    """For each channel a table of (red, green, blue) rows from 0 to 1, if the file tells."""
    display = cube._imagej or {}
    tables = np.reshape(display.get("LUTs", ()), (-1, 3, 256))
    if cube.rgb or display.get("mode") == "grayscale":
        return None
    if len(tables) == cube.bands:
        return [table.T / 255 for table in tables]
    if cube.colours:
        return [np.array([(0, 0, 0), [*bytes.fromhex(one)]]) / 255 for one in cube.colours]
    # ImageJ's composites take these in turn.
    usual = list(_NAMED)[: cube.bands] if display.get("mode") in ("composite", "color") else ()
    emitted = [
        one and next(name for most, name in _EMITTED.items() if one <= most)
        for one in cube.optics.get("wavelength", ())
    ]
    for names in (cube.band_names or (), usual, emitted * (cube.bands > 1)):
        colours = [_NAMED.get(str(name).lower()) for name in names]
        if len(colours) == cube.bands and None not in colours:
            return [np.array([(0, 0, 0), colour], float) for colour in colours]
    return None


def ends_in_alpha(data: Any, metadata: dict[str, Any]) -> bool:
    if data.shape[-1] != 4 or metadata.get("wavelengths") is not None:
        return False
    if "alpha" in metadata:
        return bool(metadata["alpha"])
    plane = data[(0,) * (data.ndim - 3)] if data.ndim > 3 else data
    if isinstance(plane, np.ndarray):
        stride = max(1, max(plane.shape) // _ALPHA_SAMPLE_SIDE)
        last = plane[::stride, ::stride, 3]
    else:
        last = np.asarray(plane[:_ALPHA_SAMPLE_SIDE, :_ALPHA_SAMPLE_SIDE, 3])
    # Transparency is mostly on or off, or the same everywhere; a measured band is neither.
    opaque = np.iinfo(last.dtype).max if last.dtype.kind in "iu" else 1
    on = last == opaque
    return bool((on.any() and np.mean(on | (last == 0)) > 0.5) or np.ptp(last) == 0)


def range_of(values: Any) -> Limits:
    """Of a sample of all values, without the few brightest."""
    values = np.asarray(values)
    sample = values.flat[:: values.size // _SAMPLE | 1].astype(float)
    known = sample[np.isfinite(sample)]
    low, high = np.quantile(known, (0, 1 - _BURNT)).tolist() if known.size else (0, 0)
    return low, high if high > low else max(float(known.max(initial=low)), low + 1)


def limits_of_result(values: Any, of_input: Limits, *, is_volume: bool) -> Limits:
    """For an iterate of any level; of a volume, give the whole channel and not one plane.

    A picture keeps its input's. A volume loses its haze, and its objects gain that light.
    """
    return range_of(values) if is_volume and isinstance(values, np.ndarray) else of_input
