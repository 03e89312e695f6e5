"""Descriptions of the built-in PSFs, such as "gaussian:20,3.6", for files, flags and forms."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..settings.checks import check_positive
from . import estimate_spec, microscope_spec
from .microscope import KINDS
from .psf import LARGEST_SIDE, disk_psf, gaussian_psf, motion_psf


class Parameter(NamedTuple):
    """``usual`` is where a form starts. Its type is the parameter's."""

    name: str
    help: str
    least: float
    most: float
    usual: float


class Shape(NamedTuple):
    make: Callable[..., np.ndarray]
    parameters: tuple[Parameter, ...]
    required: int


_SIZE = Parameter("size", "Side of the PSF, in pixels.", 1, LARGEST_SIDE, 20)
_SIGMA = Parameter("sigma", "Standard deviation, in pixels.", 0.01, 999, 3.6)
_RADIUS = Parameter("radius", "Of the defocus disk, in pixels.", 0.01, 999, 3.0)
_LENGTH = Parameter("length", "Length of the streak, in pixels.", 1, 999, 15.0)
_ANGLE = Parameter("angle", "Degrees anticlockwise from horizontal.", -360, 360, 0.0)
SHAPES = {
    "gaussian": Shape(gaussian_psf, (_SIZE, _SIGMA), 2),
    "disk": Shape(disk_psf, (_RADIUS,), 1),
    "motion": Shape(motion_psf, (_LENGTH, _ANGLE), 1),
}
FORMS = (
    ", ".join(
        f"{name}:{','.join(one.name.upper() for one in shape.parameters)}"
        for name, shape in SHAPES.items()
    )
    + ", gaussian:SIZE,SIGMA,SIGMA,... (from the shortest wavelength to the longest)"
    + f", {microscope_spec.FORM}, confocal:..., {estimate_spec.FORM}"
)


@dataclass(frozen=True)
class PsfSpec:
    shape: str
    numbers: tuple[float, ...]

    @staticmethod
    def describes(text: str) -> bool:
        """Tell a description from the name of a file."""
        # Two letters or more, so that a Windows drive is not taken for a kind of PSF.
        return bool(
            re.fullmatch(
                rf"\s*([a-z]{{2,}}\s*:[^/\\]*|{'|'.join([*SHAPES, *KINDS, 'estimate'])})",
                text,
                re.I,
            )
        )

    @classmethod
    def parse(cls, text: str) -> "PsfSpec":
        name, _, rest = text.partition(":")
        try:
            shape = SHAPES[name := name.strip().lower()]
            given = [float(part.replace("−", "-")) for part in rest.split(",")]
            given += [one.usual for one in shape.parameters[max(len(given), shape.required) :]]
            more = [_SIGMA] * (len(given) - 2) * (name == "gaussian")
            pairs = zip([*shape.parameters, *more], given, strict=True)
            numbers = [type(one.usual)(number) for one, number in pairs]
        except (KeyError, ValueError, OverflowError):
            numbers, given = [], [np.nan]
        if numbers != given or not np.isfinite(given).all():
            raise ValueError(
                f"{text!r} does not describe a PSF. Give an array of numbers or one of {FORMS}, "
                "with a whole SIZE."
            )
        return cls(name, tuple(numbers))

    def __str__(self) -> str:
        return f"{self.shape}:{','.join(f'{number:.15g}' for number in self.numbers)}"

    @property
    def widens(self) -> bool:
        return len(self.numbers) > len(SHAPES[self.shape].parameters)

    def kernel(self) -> np.ndarray:
        """Of one that `widens`, the first."""
        return (
            self.kernels(np.zeros(1))[0] if self.widens else SHAPES[self.shape].make(*self.numbers)
        )

    def kernels(self, positions: np.ndarray) -> list[np.ndarray]:
        """For each band. Unless there is a width for each, those given are evenly spread."""
        size, *widths = self.numbers
        check_positive("The PSF's sigma", min(widths))
        if len(widths) != len(positions):
            knots = np.linspace(positions.min(), positions.max(), len(widths))
            widths = (
                np.interp(positions, knots, widths).tolist()
                if np.ptp(knots)
                else widths[:1] * len(positions)
            )
        return [gaussian_psf(int(size), width) for width in widths]


def widens(psf: object) -> bool:
    return isinstance(psf, str) and PsfSpec.parse(psf).widens
