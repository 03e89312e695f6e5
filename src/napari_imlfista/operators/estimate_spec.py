"""A PSF that is still to be found in the picture, as recipes state it: "estimate:shake,31"."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..settings.declaration import check_options, configure, option
from ..settings.kinds import Count, Numbers

FORM = "estimate:KIND[,SIZE][,grid=3x3]"


@dataclass(frozen=True)
class Estimate:
    kind: str = option(
        "shake",
        "A camera's shake, a Gaussian, a defocus disk, or the mean of stars or beads (points).",
        ("shake", "gaussian", "disk", "points"),
    )
    size: Any = option(
        None,
        "The PSF's odd length in pixels. A shake must fit in it. Unset, it is found.",
        kind=Numbers(Count(3, 255), by_band=False),
        hint="size",
    )

    grid: Any = option(
        None,
        "For points: measure a PSF in each cell of such a grid, as 3, 3.",
        kind=Numbers(Count(1, 64), by_band=False),
        hint="grid",
    )

    def __post_init__(self) -> None:
        check_options(self)
        if self.grid is not None and (self.kind != "points" or np.size(self.grid) > 3):
            raise ValueError("grid is for kind='points', and has a number of cells for each axis.")
        if self.size is not None and not np.all(np.mod(self.size, 2)):
            raise ValueError(f"size must be odd; got {self.size}.")
        if np.size(self.size) > (3 if self.kind == "points" else 2):
            raise ValueError(f"size is one number, or one for each axis; got {self.size}.")

    @staticmethod
    def describes(text: str) -> bool:
        return text.partition(":")[0].strip().lower() == "estimate"

    @classmethod
    def parse(cls, text: str) -> "Estimate":
        rest, _, grid = text.partition(":")[2].lower().partition("grid=")
        kind, _, size = rest.rstrip(", ").partition(",")
        return configure(cls(), {"kind": kind, "size": size, "grid": grid.replace("x", ",")})

    def __str__(self) -> str:
        grid = ["grid=" + "x".join(map(str, np.ravel(self.grid)))] if self.grid else []
        return ",".join([f"estimate:{self.kind}", *map(str, np.ravel(self.size or [])), *grid])
