"""What an estimate of a PSF gives, and how that is told."""

from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...operators.psf_field import PsfField
from ...operators.psf_shape import Shape, shape_of

_ALREADY_SHARP = (
    "The picture is already sharp, or its blur is too small to tell: under a sigma of about 0.9 "
    "pixels. So the PSF is a single pixel."
)
NO_EDGES = "The picture has no edges or texture above its noise, so it does not show its blur."

Forming = Generator[np.ndarray, None, "Found"]


@dataclass(frozen=True, eq=False)
class Found:
    """One PSF for all bands or one for each, with its width and the points that it is made of."""

    psfs: list[np.ndarray]
    widths: list[Any]
    points: list[np.ndarray] | None = None
    note: str | None = None
    field: PsfField | None = None
    why_none: str = _ALREADY_SHARP

    @property
    def is_sharp(self) -> bool:
        return not any(map(np.any, self.widths))

    @cached_property
    def shape(self) -> Shape | None:
        """Where it is one flat PSF."""
        is_one = self.field is None and len(self.psfs) == 1 and self.psfs[0].ndim == 2
        return shape_of(self.psfs[0]) if is_one and not self.is_sharp else None

    def as_option(self) -> Any:
        """For `psf`."""
        if self.field is not None:
            return self.field
        return None if self.is_sharp else self.psfs if len(self.psfs) > 1 else self.psfs[0]

    def notes(self, kind: str) -> list[str]:
        return list(filter(None, [self.describe(kind), self.note]))

    def describe(self, kind: str) -> str:
        if self.is_sharp:
            return self.why_none
        name = {
            "gaussian": "A Gaussian of sigma",
            "disk": "A disk of radius",
            "shake": "A shake of length",
        }
        count = sum(map(len, self.points or ()))
        start = name.get(kind, f"From {count} point{'s' * (count > 1)}, a PSF of width")
        ends = (np.min(self.widths, axis=0), np.max(self.widths, axis=0))
        sizes = dict.fromkeys(" x ".join(f"{n:.3g}" for n in np.ravel(end)) for end in ends)
        return f"{start} {' to '.join(sizes)} pixels."
