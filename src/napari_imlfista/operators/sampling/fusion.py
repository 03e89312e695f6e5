"""A cube that has a finer picture of the same ground."""

import copy
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...data.axes import Layout
from ...data.blocks import Block, Window
from ...data.grid import Grid
from ...data.observation import Observation
from ...kernels.parallel import Array
from ..footprint import Footprint, moved_back
from .zoom import Finer

#: Gives a block's (bands, rows, columns) values, and where they are unknown.
Reader = Callable[[Observation, Block], tuple[Array, Array]]
# From here on a value is a no-data mark that its file does not state.
_FILL = 1e19


class Fusion(Finer):
    """Sharpen a cube with a picture whose grid is a whole number of times finer.

    The result has the cube's bands on that grid, registered to the cube. A `psf` states the blur
    between the grids, as under `Zoom`. What is not stated is estimated.

    Parameters
    ----------
    sharp : array, Cube or path
        It is grey, or has its bands last. If it and the cube both lie on a map, they are aligned
        by that. Otherwise their outer edges coincide. NaN marks what is missing.
    response : array, optional
        For each of its bands, a row with the weight of each of the cube's.
    shift : (float, float), optional
        How many of its pixels it lies too far down, and to the right.
    ratio : int, optional
        For `degrade`, which needs no ``sharp``, but makes one.
    """

    #: Once it is placed over a cube: the sharp picture, the cube's rows and columns, and where in
    #: that picture the cube's outer corner lies. Once it is planned: the footprint.
    picture: Observation | None = None
    plane: tuple[int, ...] = ()
    corner: tuple[float, ...] = (0.0, 0.0)
    footprint: Array | None = None
    #: The files behind it, which no result may replace.
    sources: tuple[Path, ...] = ()

    def __init__(
        self,
        sharp: Any = None,
        *,
        response: Any = None,
        shift: Any = None,
        ratio: int | None = None,
    ) -> None:
        is_file = isinstance(sharp, str | os.PathLike)
        self.file: str | None = os.fspath(sharp) if is_file else None
        self.name = Path(self.file).name if self.file else "the given picture"
        self.sharp: Any = None if is_file else sharp
        self.response = _numbers("response", response, "a row of weights for each sharp band")
        self.shift = _numbers("shift", shift, "two numbers, down and across", (2,))
        if ratio is not None and not (isinstance(ratio, int | np.integer) and ratio > 1):
            raise ValueError(f"ratio is a whole number of 2 or more; got {ratio!r}.")
        self.ratio = self._factor = None if ratio is None else int(ratio)

    def __repr__(self) -> str:
        return f"Fusion({self.file!r})" if self.file else f"<{self}>"

    def __str__(self) -> str:
        return f"fusion:{self.ratio if self.is_simulated else self.file or 'an array'}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fusion) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[Any, ...]:
        return repr(self.stored()), id(self.sharp), self.corner

    def stored(self) -> Any:
        """An array is too large for a recipe, which then has no name for the picture."""
        stated = {"response": self.response, "shift": self.shift, "ratio": self._factor}
        stated = {name: np.asarray(it).tolist() for name, it in stated.items() if it is not None}
        return {"fusion": self.file or "", **stated}

    @property
    def is_simulated(self) -> bool:
        return self.sharp is self.file is None and self.ratio is not None

    def changed(self, **facts: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(facts)
        return other

    @property
    def factor(self) -> int:
        if self._factor is None:
            raise ValueError(
                "To simulate a fusion, state how much coarser the cube is to be: Fusion(ratio=4), "
                "or fusion:4."
            )
        return self._factor

    @property
    def words(self) -> str:
        return (
            f"The result is {self.factor} times finer than the cube that was measured, so the "
            "detail within a measured pixel is inferred from the sharp picture."
        )

    def check_runs(self) -> None:
        if self.sharp is self.file is None:
            raise ValueError(
                "This fusion has no sharp picture: a stored recipe holds a file's name, but no "
                "array. Give it, as operator=Fusion(sharp) or --operator fusion:FILE."
            )

    def measured(self, image: Any, layout: Layout) -> Any:
        """Once it is planned, that includes the blur."""
        if self.footprint is None:
            return super().measured(image, layout)
        planes = layout.to_planes(np.asarray(image))
        operator = Footprint(Grid.of(planes.shape, planes.dtype), self.factor, self.footprint)
        return layout.from_planes(operator(planes))

    def for_part(self, corner: Sequence[int]) -> Self:
        moved = np.add(self.corner, self.factor * np.array(corner[-2:]))
        return self.changed(corner=tuple(moved.tolist()))

    @property
    def overlap(self) -> Window:
        """The cube's pixels that the sharp picture covers. There may be none."""
        assert self.picture is not None
        starts = -np.round(self.corner)
        ends = np.floor((starts + self.picture.layout.plane) / self.factor)
        spans = np.clip([np.ceil(starts / self.factor), ends], 0, self.plane).astype(int)
        return tuple(map(slice, *spans.tolist()))

    def under(
        self, window: Window, read: Reader, fills: Sequence[float] = ()
    ) -> tuple[Array, Array]:
        """The sharp picture over these pixels of the cube, to the nearest one, and what is known.

        The cube's ``fills`` mean no data here too, where a pixel has one in every band.
        """
        assert self.picture is not None
        layout = self.picture.layout
        wanted = self.factor * np.array([(it.start, it.stop) for it in window]).T
        wanted += np.round(self.corner).astype(int)
        there = np.clip(wanted, 0, layout.plane)
        shape = (layout.bands, *(wanted[1] - wanted[0]))
        values, known = np.zeros(shape, self.picture.dtype), np.zeros(shape, bool)
        if (there[1] > there[0]).all():
            block = Block((), slice(0, layout.bands), *map(slice, *there.tolist()))
            place: Any = (..., *map(slice, *(there - wanted[0])))
            values[place], unknown = read(self.picture, block)
            known[place] = ~unknown & (abs(values[place]) < _FILL)
        for fill in fills:
            known &= (values != fill).any(axis=0)
        return values, known

    def holding(self, plane: tuple[int, ...], read: Reader) -> Self:
        """For a tile of this size at its corner: with that much of the picture alone, in memory."""
        values, known = self.under(tuple(slice(0, n) for n in plane), read)
        picture = Observation(values, Layout(values.shape, 0), ~known)
        return self.changed(sharp=None, picture=picture, plane=plane, corner=(0.0, 0.0))

    def simulated(self, clean: Array, layout: Layout) -> Array:
        """A sharp picture with its bands last. By default each is the mean of a third of all."""
        if layout.stack:
            raise ValueError("A fusion is of one cube, and this is a stack. Is channel_axis right?")
        groups = 3 if layout.bands >= 6 else 1
        members = np.arange(layout.bands) * groups // layout.bands == np.arange(groups)[:, None]
        response = members / members.sum(axis=1, keepdims=True)
        if self.response is not None:
            response = self.checked_response(layout.bands, None)
        sharp = np.tensordot(response, layout.to_planes(clean), 1)
        if self.shift is not None:
            sharp = moved_back(sharp, tuple(-self.shift))
        return sharp[0] if len(sharp) == 1 else np.moveaxis(sharp, 0, -1)

    def checked_response(self, bands: int, sharp_bands: int | None) -> Array:
        response = np.atleast_2d(np.asarray(self.response))
        wanted = (sharp_bands or len(response), bands)
        if response.shape != wanted or not response.any(axis=1).all():
            raise ValueError(
                f"response needs the shape {wanted}, with a row for each sharp band and no row of "
                f"zeros. It has the shape {response.shape}."
            )
        return response


def read_block(source: Observation, block: Block) -> tuple[Array, Array]:
    """The plain `Reader`."""
    part = source.cut(block).loaded()
    unknown = np.zeros(part.layout.shape, bool) if part.unknown is None else part.unknown
    return np.ma.getdata(part.planes), unknown


def _numbers(name: str, value: Any, what: str, shape: tuple[int, ...] | None = None) -> Any:
    if value is None:
        return None
    try:
        numbers = np.array(value, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    fits = numbers.shape == shape if shape else numbers.ndim in (1, 2)
    if not (fits and np.isfinite(numbers).all()):
        raise ValueError(f"{name} is {what}; got {value!r:.60}.")
    return numbers
