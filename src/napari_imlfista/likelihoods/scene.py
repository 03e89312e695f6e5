"""The user's arguments, checked: an image with all that is known of its degradation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft

from ..data.axes import ChannelAxis, Layout
from ..data.inputs import checked_image, unknown_values, working_dtype
from ..kernels import buffers
from ..operators.blur import make_blur
from ..operators.psf import checked_psfs, is_mirror_symmetric
from ..settings.checks import check_choice
from .data_term import DataFit


@dataclass(frozen=True, eq=False)
class Scene:
    """A stack of (bands, rows, columns) pictures in the user's units, their mask and their blur."""

    layout: Layout
    planes: np.ndarray
    unknown: np.ndarray | None
    psfs: list[np.ndarray]
    boundary: str
    #: For each band, the value from which on the sensor was full.
    saturation: np.ndarray | None = None

    @classmethod
    def of(
        cls, image: Any, psf: Any, missing: Any, boundary: str, channel_axis: ChannelAxis
    ) -> "Scene":
        values = checked_image(image)
        layout = Layout.of(values.shape, channel_axis)
        psfs = checked_psfs(psf, layout.bands)
        unknown = unknown_values(image, values, missing, layout)
        unknown = None if unknown is None else layout.to_planes(unknown)
        return cls(
            layout, layout.to_planes(values), unknown, psfs, resolve_boundary(boundary, psfs)
        )

    @property
    def dtype(self) -> np.dtype:
        return working_dtype(self.planes)

    @property
    def margins(self) -> list[tuple[int, int]]:
        """Pixels added before and after the rows and the columns, where the scene goes on."""
        if self.boundary == "reflect" or not self.psfs:
            return [(0, 0), (0, 0)]
        reach = np.max([psf.shape for psf in self.psfs], axis=0) // 2
        # A few more cost nothing, and give a size that transforms quickly.
        return [
            (half, fft.next_fast_len(n + 2 * half) - n - half) if half else (0, 0)
            for n, half in zip(self.layout.plane, reach.tolist(), strict=True)
        ]

    def telling_indices(self, most: int) -> list[tuple[int, ...]]:
        """Pictures spread over the stack that can stand for it: neither blank nor mostly lost."""
        indices = list(np.ndindex(self.layout.stack))
        if len(indices) > 1:
            known = np.array([self._known_if_varied(index) for index in indices])
            indices = [indices[n] for n in np.flatnonzero(known >= known.max() / 2)]
        count = min(most, len(indices))
        return [indices[(2 * n + 1) * len(indices) // (2 * count)] for n in range(count)]

    def _known_if_varied(self, index: tuple[int, ...]) -> int:
        picture = self.planes[index]
        bands = (
            picture
            if self.unknown is None
            else [band[~gone] for band, gone in zip(picture, self.unknown[index], strict=True)]
        )
        return sum(band.size for band in bands if band.size and band.min() < band.max())

    def cut(self, index: tuple[int, ...], rows: slice, columns: slice) -> "Scene":
        where: tuple[Any, ...] = (*index, slice(None), rows, columns)
        planes, unknown = self.planes[where], None if self.unknown is None else self.unknown[where]
        return replace(self, layout=Layout(planes.shape, 0), planes=planes, unknown=unknown)

    def saturated(self, index: tuple[int, ...] = ()) -> np.ndarray | None:
        if self.saturation is None:
            return None
        full = self.planes[index] >= self.saturation[:, None, None]
        if self.unknown is not None:
            full &= ~self.unknown[index]
        return full if full.any() else None

    def measured(self) -> np.ndarray:
        """Where a value is neither unknown nor saturated."""
        measured = np.ones(self.planes.shape, bool) if self.unknown is None else ~self.unknown
        return measured if (full := self.saturated()) is None else measured & ~full

    def without(self, values: np.ndarray) -> "Scene":
        """The scene with these values unknown too."""
        return replace(self, unknown=values if self.unknown is None else self.unknown | values)

    def known(self, index: tuple[int, ...]) -> np.ndarray | None:
        """One picture's mask, with a single band if all bands agree; None if all is known."""
        if self.unknown is None or not (unknown := self.unknown[index]).any():
            return None
        shared = all(np.array_equal(unknown[0], band) for band in unknown[1:])
        return np.logical_not(unknown[:1] if shared else unknown, order="C")

    def fit(self, index: tuple[int, ...], ranges: np.ndarray) -> DataFit:
        """The data term of one picture, divided by each band's data range."""
        observed, known = buffers.empty(self.planes.shape[-3:], self.dtype), self.known(index)
        with np.errstate(over="ignore", invalid="ignore"):
            scales = ranges.astype(self.dtype)[:, None, None]
            np.divide(self.planes[index], scales, out=observed, dtype=self.dtype, casting="unsafe")
        weights = None
        if known is not None:
            weights = buffers.empty(known.shape, self.dtype)
            weights[...] = known
            # Clearing the bits clears NaN too, which a product with 0 would keep.
            bits = observed.view(f"u{observed.itemsize}")
            bits *= known
        saturated = self.saturated(index)
        if (margins := self.margins) != [(0, 0), (0, 0)]:
            weights = np.ones_like(observed[:1]) if weights is None else weights
            observed, weights = (np.pad(one, [(0, 0), *margins]) for one in (observed, weights))
            saturated = None if saturated is None else np.pad(saturated, [(0, 0), *margins])
        blur = make_blur(self.psfs, observed.shape[1:], self.dtype) if self.psfs else None
        return DataFit(observed, blur, weights, saturated)

    def crop(self, picture: np.ndarray) -> np.ndarray:
        """A fine picture without its margins."""
        (top, _), (left, _) = self.margins
        height, width = self.layout.plane
        return picture[:, top : top + height, left : left + width]


def resolve_boundary(boundary: str, psfs: list[np.ndarray]) -> str:
    check_choice("boundary", boundary, ("auto", "reflect", "unknown"))
    if boundary != "auto":
        return boundary
    return "reflect" if all(map(is_mirror_symmetric, psfs)) else "unknown"
