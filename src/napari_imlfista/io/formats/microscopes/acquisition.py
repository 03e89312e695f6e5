"""What all these readers share: the choice of a scene, and the order of its axes."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...cube import Cube, find_missing, with_colours, with_steps
from ...lazy import lazy_array

#: Takes an index along each further axis, rows and columns. Gives (rows, columns[, colours]).
ReadFrame = Callable[[Mapping[str, int], slice, slice], np.ndarray]
#: Opens a file for that. It is sent to the workers of a cluster, so it holds no open file.
OpenFrames = Callable[[Path], AbstractContextManager[ReadFrame]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Acquisition:
    """One scene.

    Attributes
    ----------
    sizes : The length of each axis, by its letter. S is a camera's colours, E the emitted light.
    steps : Micrometres along X, Y and Z, and seconds along T, where they are known. Signed.
    gaps : Gives frames that are True where nothing was recorded.
    """

    sizes: Mapping[str, int]
    dtype: np.dtype
    frames: OpenFrames
    steps: Mapping[str, float | None]
    channel_names: Sequence[str] = ()
    colours: Sequence[str | None] = ()
    wavelengths: np.ndarray | None = None
    optics: dict[str, Any] = field(default_factory=dict)
    gaps: OpenFrames | None = None

    def cube(self, path: Path) -> Cube:
        """Every axis that is longer than 1 is kept, with time and z last in the stack."""
        long = [letter for letter, size in self.sizes.items() if size > 1]
        band = next((letter for letter in "SEC" if letter in long), "")
        rows = next((letter for letter in "YZT" if letter in long), "Y")
        others = (letter for letter in long if letter not in f"{rows}X{band}")
        stack = "".join(sorted(others, key="TZ".find))
        if rows != "Y":
            warnings.warn(
                f"{path.name} is a scan of one line, so its rows run along {rows.lower()}. A "
                "microscope's PSF does not fit it: give the PSF as a picture.",
                stacklevel=2,
            )
        axes = f"{stack}{rows}X{band}"
        data = self._array(path, axes, self.frames, self.dtype)
        gaps = self.gaps and self._array(path, axes, self.gaps, np.dtype(bool))
        steps = {k: (it, "second" if k == "T" else "micrometer") for k, it in self.steps.items()}
        names = tuple(self.channel_names)
        is_named = band in ("C", "") and len(names) == self.sizes.get(band, 1) and all(names)
        cube = Cube(
            data,
            channel_axis=-1 if band else None,
            wavelengths=self.wavelengths if band == "E" else None,
            missing=find_missing(data, None, gaps),
            band_names=names if is_named else None,
            rgb=band == "S" and self.sizes[band] == 3,
            stack_axes=stack,
            format=path.suffix[1:].upper(),
            sources=(path,),
            optics=self._optics(band) if rows == "Y" else {},
        )
        return with_steps(with_colours(cube, self.colours), steps | {"Y": steps.get(rows)})

    def _optics(self, band: str) -> dict[str, Any]:
        """Without what is listed for channels that are not the bands."""
        fits = band == "C" or self.sizes.get("C", 1) == 1
        return {k: it for k, it in self.optics.items() if fits or not isinstance(it, list)}

    def _array(self, path: Path, axes: str, frames: OpenFrames, dtype: np.dtype) -> Any:
        sizes = {letter: self.sizes.get(letter, 1) for letter in axes}
        frame = [size if letter == "S" else 1 for letter, size in sizes.items()]
        window = partial(_read_window, frames, sizes, dtype)
        return lazy_array(path, tuple(sizes.values()), dtype, window, stored_chunks=frame)


def _read_window(
    frames: OpenFrames, sizes: Mapping[str, int], dtype: np.dtype, path: Path, index: Any
) -> np.ndarray:
    picked = {k: np.arange(sizes[k])[it] for k, it in zip(sizes, index, strict=True)}
    window = np.empty([len(one) for one in picked.values()], dtype)
    outer = [letter for letter in sizes if letter not in "YXS"]
    rows, columns = picked.get("Y", np.zeros(1, int)), picked["X"]
    with frames(path) as read:
        for place in np.ndindex(*(len(picked[k]) for k in outer)) if window.size else ():
            where = dict(zip(outer, place, strict=True))
            spans = (slice(int(one[0]), int(one[-1]) + 1) for one in (rows, columns))
            frame = read({k: int(picked[k][at]) for k, at in where.items()}, *spans)
            frame = frame[rows - rows[0]][:, columns - columns[0]]
            frame = frame[..., picked["S"]] if "S" in sizes else frame
            window[tuple(where.get(k, slice(None)) for k in sizes)] = frame
    return window
