"""What a cube's bands are called, and where they lie along its spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_QUANTITIES = {"nm": "wavelength", "1/cm": "wavenumber", "eV": "energy", "keV": "energy"}
_FARTHEST_NM = 50


@dataclass(frozen=True, eq=False)
class BandLabels:
    """With no ``unit``, the positions are the bands' numbers. The last three are a `Cube`'s."""

    positions: np.ndarray
    unit: str = ""
    names: Sequence[str] | None = None
    scale: Sequence[float] | None = None
    offset: Sequence[float] | None = None
    value_unit: str | None = None

    @classmethod
    def of(cls, bands: int, wavelengths: Any = None, cube: Any = None) -> "BandLabels":
        """A `Cube` of as many bands lends its names, its values' scale, and an axis of its own."""
        cube = cube if getattr(cube, "bands", None) == bands else None
        stated = (cube.band_names, cube.scale, cube.offset, cube.value_unit) if cube else ()
        if cube and cube.positions is not None:
            return cls(cube.positions, cube.position_unit, *stated)
        if wavelengths is None:
            return cls(np.arange(bands), "", *stated)
        return cls(wavelengths, "nm", *stated)

    @property
    def title(self) -> str:
        return f"{_QUANTITIES.get(self.unit, 'position')} ({self.unit})" if self.unit else "band"

    def caption(self, band: int) -> str:
        """With the digits that tell it from its neighbours."""
        step = np.ptp(self.positions) / len(self.positions) or 1
        digits = max(1 - int(np.floor(np.log10(step))), 1)
        return f"{self.positions[band]:.{digits}f} {self.unit}"

    def nearest(self, position: float) -> int:
        return int(abs(self.positions - position).argmin())

    def reaches(self, wavelengths: Sequence[float]) -> bool:
        """Whether there is a band near each of these, in nanometres."""
        gaps = (abs(self.positions - one).min() for one in wavelengths)
        return self.unit == "nm" and max(gaps) <= _FARTHEST_NM

    @property
    def quantity(self) -> str:
        """What a spectrum's values are."""
        return f"value ({self.value_unit})" if self.value_unit else "value"

    def physical(self, values: Any, bands: Any = slice(None), *, is_change: bool = False) -> Any:
        """From stored values of these bands. A difference or a deviation takes no offset."""
        if self.scale is None or self.offset is None:
            return values
        scale, offset = np.array([self.scale, self.offset])[:, bands]
        return values * scale + (0 if is_change else offset)
