"""A PSF that varies with place."""

import copy
import zlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .psf import checked_psf

_SHAPES = (
    "(grid rows, grid columns, height, width), or for a volume three axes of the grid and three of "
    "the PSF"
)


class PsfField:
    """A grid of PSFs, which lie at the centres of equal cells of the picture.

    A point between the centres spreads its light by their linear blend, and one beyond the outer
    centres by the nearest. Each PSF is scaled to sum to 1.

    Parameters
    ----------
    psfs : (grid rows, grid columns, height, width). A volume's has planes before each pair.

    Attributes
    ----------
    width, points : Of an estimate: each cell's full widths at half maximum, and the points used.
    """

    width: Any = None
    points: Any = None

    def __init__(self, psfs: Any) -> None:
        # With an axis for the channels of a volume, whose light differs in colour.
        self._values = _checked(psfs)[None]
        # Along each axis, in pixels, once it is laid over a picture.
        self._centres: tuple[tuple[float, ...], ...] | None = None

    @property
    def psfs(self) -> np.ndarray:
        return kernels(self)

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(self._values.shape[1 : 1 + self._values.ndim // 2])

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        return self._values.shape, self._values.tobytes(), self._centres

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PsfField) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return (
            f"<PsfField of shape {self._values.shape[1:]}, checksum {zlib.crc32(self._key[1]):08x}>"
        )


def _checked(psfs: Any) -> np.ndarray:
    try:
        values = np.asarray(psfs)
    except ValueError:
        shapes = {(i, j): np.shape(one) for i, row in enumerate(psfs) for j, one in enumerate(row)}
        odd = next((cell for cell, shape in shapes.items() if shape != shapes[0, 0]), None)
        cause = (
            f"that in cell {odd} has {shapes[odd]}, the first {shapes[0, 0]}"
            if odd
            else "its rows differ in length"
        )
        raise ValueError(
            f"A field's PSFs must have one shape and fill the grid, but {cause}."
        ) from None
    if values.ndim not in (4, 6) or not all(values.shape[: values.ndim // 2]):
        raise ValueError(f"A field of PSFs has the shape {_SHAPES}; got {values.shape}.")
    for cell in np.ndindex(values.shape[: values.ndim // 2]):
        try:
            checked_psf(values[cell])
        except ValueError as error:
            raise ValueError(f"In cell {cell} of the field: {error}") from None
    axes = tuple(range(values.ndim // 2, values.ndim))
    return np.asarray(values / abs(values.astype(float)).max(axes, keepdims=True), "<f4")


def _with(field: PsfField, **changes: Any) -> PsfField:
    other = copy.copy(field)
    vars(other).pop("_key", None)
    vars(other).update(changes)
    return other


def kernels(field: PsfField, band: int = 0) -> np.ndarray:
    values = field._values[band % len(field._values)].astype(float)
    return np.asarray(
        values / values.sum(tuple(range(len(field.grid), values.ndim)), keepdims=True)
    )


def narrowest(field: PsfField) -> list[np.ndarray]:
    """For each channel, or one for all. Where one PSF must stand for it, this one is safe."""
    cells = (
        kernels(field, n).reshape(-1, *field._values.shape[-len(field.grid) :])
        for n in range(len(field._values))
    )
    return [max(psfs, key=lambda psf: np.sum(psf**2)) for psfs in cells]


def of_channels(fields: Sequence[PsfField]) -> PsfField:
    return _with(fields[0], _values=np.concatenate([one._values for one in fields]))


def for_channels(field: PsfField, bands: slice) -> PsfField:
    return field if len(field._values) == 1 else _with(field, _values=field._values[bands])


def laid_over(field: PsfField, extent: Sequence[int]) -> PsfField:
    """With its cells in a picture or a volume of this size, unless it has its place already."""
    if len(field.grid) < len(extent):
        centres = field._centres and ((0.0,), *field._centres)
        field = _with(field, _values=np.expand_dims(field._values, (1, 4)), _centres=centres)
    if field._centres is not None:
        return field
    if len(field.grid) > len(extent):
        raise ValueError(f"A field of 3-D PSFs needs a volume, but the picture has shape {extent}.")
    if (crowded := np.greater(field.grid, extent)).any():
        raise ValueError(
            f"A grid of {field.grid} does not fit a picture of {tuple(extent)} pixels: cell "
            f"{tuple((crowded * extent).tolist())} would have no pixel of its own."
        )
    return _with(field, _centres=tuple(map(cell_centres, field.grid, extent)))


def cell_centres(cells: int, length: int) -> tuple[float, ...]:
    return tuple(((np.arange(cells) + 0.5) * length / cells - 0.5).tolist())


def seen_from(field: PsfField, corner: Sequence[float], factors: Any = 1) -> PsfField:
    """One that has its place, for a grid that begins at this corner and is so much coarser."""
    assert field._centres is not None
    axes = zip(field._centres, corner, np.broadcast_to(factors, len(corner)), strict=True)
    return _with(
        field,
        _centres=tuple(tuple((np.subtract(at, start) / by).tolist()) for at, start, by in axes),
    )


def with_kernels(field: PsfField, psfs: Sequence[np.ndarray]) -> PsfField:
    return _with(field, _values=np.reshape(psfs, (1, *field.grid, *psfs[0].shape)).astype("<f4"))


def cells_of(field: PsfField) -> list[np.ndarray]:
    """The PSFs of all its channels."""
    return list(field._values.reshape(-1, *field._values.shape[-len(field.grid) :]).astype(float))


def with_cells(field: PsfField, psfs: Sequence[np.ndarray]) -> PsfField:
    """The inverse of `cells_of`. The PSFs may have another shape."""
    values = np.reshape([one / one.max() for one in psfs], (-1, *field.grid, *psfs[0].shape))
    return _with(field, _values=values.astype("<f4"))


def shares(centres: Sequence[float], places: np.ndarray) -> np.ndarray:
    """Of each centre, in the blend at these places along an axis."""
    return np.array([np.interp(places, centres, own) for own in np.eye(len(centres))])


def blended(field: PsfField, places: Sequence[np.ndarray]) -> list[np.ndarray]:
    """A picture's PSFs where these rows and columns cross. The field must have its place."""
    assert field._centres is not None
    down, across = map(shares, field._centres, places)
    psfs = np.einsum("ia,jb,ijkl->abkl", down, across, kernels(field))
    return list(psfs.reshape(-1, *psfs.shape[2:]))


def in_part(psf: Any, corner: Sequence[int], extent: Sequence[int]) -> Any:
    """Any `psf`, for the part of a picture of this ``extent`` that begins at this corner."""
    return seen_from(laid_over(psf, extent), corner) if isinstance(psf, PsfField) else psf
