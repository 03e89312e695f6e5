"""What a cube's bands are called, and where they lie along its spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_QUANTITIES = {"nm": "wavelength", "1/cm": "wavenumber", "eV": "energy", "keV": "energy"}


@dataclass(frozen=True, eq=False)
class BandLabels:
    """With no ``unit``, the positions are the bands' numbers."""

    positions: np.ndarray
    unit: str = ""
    names: Sequence[str] | None = None

    @classmethod
    def of(cls, bands: int, wavelengths: Any = None, cube: Any = None) -> "BandLabels":
        """A `Cube` of as many bands lends its names, and an axis in its own unit."""
        cube = cube if getattr(cube, "bands", None) == bands else None
        names = cube and cube.band_names
        if cube and cube.positions is not None:
            return cls(cube.positions, cube.position_unit, names)
        return (
            cls(np.arange(bands), "", names)
            if wavelengths is None
            else cls(wavelengths, "nm", names)
        )

    @property
    def title(self) -> str:
        return f"{_QUANTITIES.get(self.unit, 'position')} ({self.unit})" if self.unit else "band"

    def caption(self, band: int) -> str:
        """With the digits that tell it from its neighbours."""
        step = np.ptp(self.positions) / len(self.positions) or 1
        digits = max(1 - int(np.floor(np.log10(step))), 1)
        return f"{self.positions[band]:.{digits}f} {self.unit}"
