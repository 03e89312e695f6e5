"""From an image to its PSF: which method to use, and whether to believe it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...data.observation import Observation
from ...operators.estimate_spec import Estimate
from ...operators.psf import (
    disk_psf,
    gaussian_psf,
    half_widths,
    resized_psf,
)
from ...operators.psf_field import PsfField, narrowest, of_channels
from .edges import edge_deviation, has_crisp_marks, is_too_steep
from .found import NO_EDGES, Forming, Found
from .grid import by_cell, checked_grid, fit_grid, usable
from .points import Field, Stamp, mean_of, usual_halves
from .shake.estimate import from_shake
from .width import Rings
from .windows import (
    LEAST_KNOWN,
    band_groups,
    busiest_windows,
    corner_of,
    normalised,
    read,
    read_windows,
)

_POINTS_SIDE, _SPECTRUM_SIDE = 512, 512
_SPECTRUM_WINDOWS = 4
# The size of a PSF follows the narrow points, and a field has wider ones.
_WIDER_IN_A_FIELD = 1.3
_LEAST_SIDE = 32
_WIDTH_PER_DEVIATION = {"gaussian": 1, "disk": 2}
# A blur of a lesser deviation, in pixels, cannot be told from a sharp picture's own.
_SHARP, _SHARP_EDGE = 0.75, 0.87
# The edges' largest share in a width; the count and the deviation that halve it; their own blur.
_MOST_TRUST, _MANY_EDGES, _NARROW, _OWN_EDGE = 0.8, 22, 3, 0.2
# Below this deviation, a picture's own softness or sharpening is a large part of what is found.
_ROUGH = 1.2
_TOO_SMALL = (
    "A blur this narrow is too small to tell exactly from the picture's own softness, so its width "
    "may be off by a third."
)


def find_psf(
    seen: Observation, asked: Estimate, points: Any = None, gamma: float | str = 1
) -> Forming:
    """Yields the PSF as it forms. ``points`` are used in place of those that would be found."""
    layout = seen.layout
    if asked.kind == "points":
        return (yield from _from_points(seen, asked, points))
    least = max(_LEAST_SIDE, 2 * int(np.max(asked.size or 0)) * (asked.kind == "shake"))
    if min(layout.plane) < least:
        raise ValueError(
            f"A picture of {layout.plane} pixels is too small: it needs {least} a side."
        )
    if asked.kind == "shake":
        return (yield from from_shake(seen, asked, gamma))
    groups, blocks = band_groups(layout), busiest_windows(seen, _SPECTRUM_SIDE)[:_SPECTRUM_WINDOWS]
    widths = np.full(len(groups), np.nan)
    for number, bands in enumerate(groups):
        parts = (read(seen, replace(block, bands=bands)) for block in blocks)
        pictures = [
            normalised(values, known) for values, known in parts if known.mean() > LEAST_KNOWN
        ]
        if pictures and (rings := Rings.of(pictures)).shows_a_scene:
            widths[number] = _width(pictures, rings, asked.kind)
            yield _kernel(asked, widths[number])
        elif any(map(has_crisp_marks, pictures)):
            widths[number] = 0
    if not (measured := np.flatnonzero(np.isfinite(widths))).size:
        raise ValueError(NO_EDGES)
    is_rough = (widths > 0) & (widths < _ROUGH * _WIDTH_PER_DEVIATION[asked.kind])
    notes = [_TOO_SMALL] * bool(is_rough.any())
    if lost := len(widths) - len(measured):
        notes.append(f"{lost} bands do not show their blur, and take that of their neighbours.")
    widths = np.interp(np.arange(len(widths)), measured, widths[measured]).round(3)
    return Found([_kernel(asked, width) for width in widths], widths.tolist(), note=" ".join(notes))


def _width(pictures: list[np.ndarray], rings: Rings, kind: str) -> float:
    """The spectrum's, moved towards the edges' where those are many and the blur is narrow.

    A narrow blur shows only where a scene's spectrum strays most from a power law.
    """
    spectral = rings.deviation(kind)
    if kind == "gaussian" and is_too_steep(pictures, spectral):
        # Detail that fills the spectrum was taken for noise, as that of sharp print is.
        return 0.0
    total, edges = edge_deviation(pictures, kind, max(spectral, 1))
    trust = _MOST_TRUST * edges**6 / (edges**6 + _MANY_EDGES**6) / (1 + (spectral / _NARROW) ** 4)
    deviation = spectral ** (1 - trust) * max(total**2 - _OWN_EDGE**2, 0.01) ** (trust / 2)
    if deviation < _SHARP or (total < _SHARP_EDGE and edges > 1):
        return 0.0
    return deviation * _WIDTH_PER_DEVIATION[kind]


def _kernel(asked: Estimate, width: float) -> np.ndarray:
    if not width:
        psf = np.ones((1, 1))
    elif asked.kind == "gaussian":
        psf = gaussian_psf(2 * math.ceil(3.5 * width) + 1, width)
    else:
        psf = disk_psf(width)
    return psf if asked.size is None else resized_psf(psf, np.broadcast_to(asked.size, 2))


def _from_points(seen: Observation, asked: Estimate, given: Any) -> Forming:
    axes, psfs, points = len(seen.layout.extent), [], []
    if np.size(asked.size) not in (1, axes):
        raise ValueError(f"size has {np.size(asked.size)} values, but the points have {axes} axes.")
    if given is not None and (np.ndim(given) != 2 or np.shape(given)[1] != axes):
        raise ValueError(
            f"points needs {axes} coordinates in each row; got shape {np.shape(given)}."
        )
    given = None if given is None else np.asarray(given, float)
    extent, is_field = seen.layout.extent, asked.grid is not None
    groups = band_groups(seen.layout)
    # A picture's bands share one field.
    groups = [slice(0, seen.layout.bands)] if is_field and axes == 2 else groups
    grids, empty = list[PsfField](), list[tuple[int, ...]]()
    for bands in groups:
        fields = [
            (corner_of(block), Field.of(values, known))
            for block, values, known in read_windows(
                seen, bands, _POINTS_SIDE, given, everywhere=is_field
            )
            if known.any()
        ]
        halves = usual_halves([field for _, field in fields]) if fields else np.zeros(axes, int)
        halves = (
            np.minimum(halves * _WIDER_IN_A_FIELD, np.divide(extent, 2)).astype(int)
            if is_field
            else halves
        )
        halves = halves if asked.size is None else np.broadcast_to(asked.size, axes) // 2
        stamps: dict[tuple[float, ...], Stamp] = {}
        for corner, field in fields:
            for point in field.isolated() if given is None else field.inside(given - corner):
                if (stamp := field.stamp(point, halves)) is not None:
                    # Windows may overlap.
                    place = tuple(np.rint(stamp.centre + corner))
                    stamps.setdefault(place, replace(stamp, centre=stamp.centre + corner))
        grid = checked_grid(asked.grid or 1, extent, 2 * halves + 1)
        used = (
            list(stamps.values())
            if given is not None
            else usable(list(stamps.values()), grid, extent)
        )
        if not used:
            where = f" in band {bands.start}" * (len(groups) > 1)
            cause = (
                "No isolated, unsaturated point stands out"
                if given is None
                else "None of the given points is on a bright spot"
            )
            raise ValueError(f"{cause}{where}, so there is no PSF to take.")
        if is_field:
            grids.append(PsfField(fit_grid(used, grid, extent)))
            empty += [cell for cell, own in by_cell(used, grid, extent).items() if not own]
        else:
            psfs.append((yield from mean_of(used)))
        points.append(np.array([stamp.centre for stamp in used]))
    varying = of_channels(grids) if is_field else None
    cells = [psf for one in grids for psf in one.psfs.reshape(-1, *one.psfs.shape[axes:])] or psfs
    named = ", ".join(map(str, sorted(set(empty))))
    note = (
        f"No point is usable in these cells, which follow their neighbours: {named}."
        if empty
        else None
    )
    widths = [(2 * half_widths(psf)).round(2) for psf in cells]
    return Found(psfs if varying is None else narrowest(varying), widths, points, note, varying)
