"""The user's arguments, checked: an image with all that is known of its degradation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft

from . import buffers
from .axes import ChannelAxis, Layout
from .degradation import DataFit, make_blur
from .inputs import checked_image, largest_known, unknown_values, working_dtype
from .options import check_choice
from .psf import checked_psfs, is_mirror_symmetric


@dataclass(frozen=True, eq=False)
class Scene:
    """A stack of (bands, rows, columns) pictures in the user's units, their mask and their blur."""

    layout: Layout
    planes: np.ndarray
    unknown: np.ndarray | None
    psfs: list[np.ndarray]
    boundary: str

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

    def fullest_index(self) -> tuple[int, ...]:
        """The picture of the stack that stands for it: the middle one of those best known."""
        indices = list(np.ndindex(self.layout.stack))
        if self.unknown is not None and len(indices) > 1:
            shares = 1 - self.unknown.mean(axis=(-3, -2, -1))
            indices = [index for index in indices if shares[index] >= 0.9 * shares.max()]
        return indices[len(indices) // 2]

    def without(self, values: np.ndarray) -> "Scene":
        """The scene with these values unknown too."""
        return replace(self, unknown=values if self.unknown is None else self.unknown | values)

    def band_peaks(self) -> np.ndarray:
        """The largest known absolute value of each band."""
        peaks = np.zeros(self.layout.bands)
        for band in range(len(peaks)):
            unknown = None if self.unknown is None else self.unknown[..., band, :, :]
            peaks[band] = largest_known(self.planes[..., band, :, :], unknown, if_zero=0.0)
        return peaks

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
        if (margins := self.margins) != [(0, 0), (0, 0)]:
            weights = np.ones_like(observed[:1]) if weights is None else weights
            observed, weights = (np.pad(one, [(0, 0), *margins]) for one in (observed, weights))
        blur = make_blur(self.psfs, observed.shape[1:], self.dtype) if self.psfs else None
        return DataFit(observed, blur, weights)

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
