"""The sliders for the weight and for the PSF's width, which move in equal ratios."""

import math
from dataclasses import dataclass

from ..operators.psf_spec import SHAPES, PsfSpec

#: Where the slider stands before any weight is known.
USUAL_WEIGHT = 1e-3
_WIDTHS = {"gaussian": "sigma", "disk": "radius", "motion": "length"}
# The paper's Gaussians are so many sigmas wide.
_SIGMAS_ACROSS = 5.5


@dataclass(frozen=True)
class LogScale:
    ticks_per_decade: int
    least: int
    most: int

    def tick(self, value: float) -> int:
        tick = round(self.ticks_per_decade * math.log10(value)) if value > 0 else self.least
        return min(max(tick, self.least), self.most)

    def value(self, tick: int) -> float:
        return float(f"{10 ** (tick / self.ticks_per_decade):.3g}")


WEIGHTS, WIDTHS = LogScale(40, -240, 0), LogScale(100, -50, 180)
#: From a half to twice.
STRETCHES = LogScale(200, -60, 60)


def width_of(psf: PsfSpec) -> float:
    return psf.numbers[_place(psf)]


def check_width(psf: PsfSpec, width: float) -> None:
    own = SHAPES[psf.shape].parameters[_place(psf)]
    if not own.least <= width <= own.most:
        raise ValueError(
            f"The PSF's width must be from {own.least:g} to {own.most:g} pixels, not {width:g}."
        )


def with_width(psf: PsfSpec, width: float) -> PsfSpec:
    numbers, place = list(psf.numbers), _place(psf)
    numbers[place] = max(width, SHAPES[psf.shape].parameters[place].least)
    if psf.shape == "gaussian":
        numbers[2:] = [float(f"{one * width / psf.numbers[1]:.3g}") for one in numbers[2:]]
        # An even size is half a pixel off centre, so a change of parity would move the picture.
        size = max(math.ceil(_SIGMAS_ACROSS * max(numbers[1:])), 3)
        numbers[0] = size + (size - int(numbers[0])) % 2
    return PsfSpec(psf.shape, tuple(numbers))


class Widening:
    """A series of widths for one PSF. Back at the first width it is the first PSF, at its size."""

    def __init__(self) -> None:
        self._first = self._last = ""

    def to(self, psf: str, width: float, *, is_slid: bool = False) -> str:
        """``psf`` is the present one. A slider comes back only to the first width's tick."""
        if psf != self._last:
            self._first = psf
        own = width_of(first := PsfSpec.parse(self._first))
        is_back = WIDTHS.tick(width) == WIDTHS.tick(own) if is_slid else width == own
        self._last = str(first if is_back else with_width(first, width))
        return self._last


def _place(psf: PsfSpec) -> int:
    return [one.name for one in SHAPES[psf.shape].parameters].index(_WIDTHS[psf.shape])
