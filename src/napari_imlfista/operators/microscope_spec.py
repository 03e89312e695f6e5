"""A microscope as recipes, flags and forms state it: "widefield:na=1.4,wavelength=461+520"."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..settings.declaration import check_options, configure, differences, option, options_of
from ..settings.kinds import Count, Number, Numbers
from .microscope import KINDS, checked_laser, checked_optics, microscope_kernel, usual_shape
from .psf_field import PsfField, cell_centres, of_channels

FORM = "widefield:NA,NANOMETRES[,IMMERSION,NAME=VALUE...]"
# The PSF reaches at most this share of the image's length to either side. More would cost much
# time in margins that the image hardly sees.
_MOST_REACH = (0.75, 0.5, 0.5)
_LEAST_REACH = (7, 15, 15)


def useful_reach(extent: Sequence[int]) -> np.ndarray:
    """To either side of a PSF's middle, along (z, rows, columns)."""
    return np.maximum(np.multiply(_MOST_REACH, [1, *extent][-3:]), _LEAST_REACH).astype(int)


@dataclass(frozen=True)
class Microscope:
    """The arguments of `microscope_psf`. A wavelength may be given for each channel."""

    kind: str = option("widefield", "How the microscope forms its image.", KINDS)
    na: float | None = option(
        None, "The objective's numerical aperture.", kind=Number(0.01, 1.7), hint="NA"
    )
    wavelength: Any = option(
        None,
        "Of the emitted light in nanometres, for all channels or for each.",
        kind=Numbers(Number(150, 2000)),
        hint="nm",
    )
    immersion: float | None = option(
        None,
        "The refractive index of the objective's medium: 1 for air, 1.333 water, 1.515 oil.",
        kind=Number(1, 2),
        hint="from the NA",
    )
    sample: float | None = option(
        None, "The sample's refractive index.", kind=Number(1, 2), hint="the immersion's"
    )
    depth: float = option(
        0.0, "Micrometres from the coverslip to what is imaged.", kind=Number(0, 1000)
    )
    pinhole: float | None = option(
        None, "Confocal: its diameter, in Airy units.", kind=Number(0, 20), hint="1"
    )
    excitation: Any = option(
        None,
        "Confocal, multiphoton: the laser's wavelength in nanometres, for all channels or each.",
        kind=Numbers(Number(150, 2000)),
        hint="7% below the emitted",
    )
    size: Any = option(
        None,
        "The PSF's odd length in voxels, along every axis or each.",
        kind=Numbers(Count(1), by_band=False),
        hint="to suit the image",
    )

    depths: int = option(
        1,
        "At so many depths of a stack the PSF is made anew, for the sample's index.",
        kind=Count(1, 16),
    )
    planes: str = option(
        "auto",
        "Whether a stack's planes lead away from the coverslip or towards it. Auto asks the file.",
        ("auto", "away", "towards"),
    )

    def __post_init__(self) -> None:
        check_options(self)

    @staticmethod
    def describes(text: str) -> bool:
        return text.partition(":")[0].strip().lower() in KINDS

    @classmethod
    def parse(cls, text: str) -> "Microscope":
        kind, _, rest = text.partition(":")
        parts, names = list(filter(str.strip, rest.split(","))), list(options_of(cls))[1:]
        if len(parts) > len(names):
            raise ValueError(f"{text!r} has too many numbers for {FORM}.")
        pairs = (part.rpartition("=") for part in parts)
        values = {
            name.strip().lower() or usual: value.replace("+", ",")
            for (name, _, value), usual in zip(pairs, names, strict=False)
        }
        return configure(cls(kind.strip().lower()), values)

    def __str__(self) -> str:
        stated = differences(self, Microscope(self.kind)).items()
        parts = (
            f"{k}={v if isinstance(v, str) else '+'.join(f'{n:.15g}' for n in np.ravel(v))}"
            for k, v in stated
        )
        return f"{self.kind}:{','.join(parts)}"

    def completed(self, stated: Mapping[str, Any]) -> "Microscope":
        """With what a file or a layer states, where nothing is given."""
        names = ["na", "wavelength", "immersion"]
        # One with a size may come from a finished run, whose defaults must stay.
        names += ["pinhole", "excitation"] if self.kind == "confocal" and self.size is None else []
        if self.kind == "multiphoton":
            names = ["na", "immersion", "excitation"]
        found = {
            name: stated[name] for name in names if getattr(self, name) is None and name in stated
        }
        # Without a sample's index the PSF is the same both ways.
        if self.planes == "auto" and self.sample is not None and "planes" in stated:
            found["planes"] = stated["planes"]
        if None in np.ravel(found.get("excitation", ())):
            del found["excitation"]
        if None in (light := list(np.ravel(found.get("wavelength", ())))):
            raise ValueError(
                f"The image states no wavelength for channel {light.index(None)}, which may be one "
                "of transmitted light. Give them all, as in wavelength="
                f"{'+'.join(f'{one or 550:g}' for one in light)}."
            )
        return replace(self, **found)

    def sized_for(self, spacing: Any, extent: Sequence[int]) -> "Microscope":
        if self.size is not None:
            return self
        self._check_complete(spacing)
        longest = checked_optics(self.na, self._longest, *self._media)
        reach = usual_shape(longest, self.kind, np.array([0.0, *spacing][-3:])) // 2
        halves = np.minimum(reach, useful_reach(extent)[-len(spacing) :])
        return replace(self, size=(2 * halves + 1).tolist())

    def kernels(self, spacing: Any) -> tuple[list[np.ndarray], list[str]]:
        """One PSF, or one for each channel; and any warnings."""
        self._check_complete(spacing)
        lengths = {np.size(self.wavelength), np.size(self.excitation)} - {1}
        if len(lengths) > 1:
            raise ValueError("The microscope has unequal numbers of wavelengths and excitations.")
        colours = np.broadcast(np.ravel(self.wavelength), np.ravel(self.excitation))
        pinhole = 1.0 if self.pinhole is None else self.pinhole
        found = [
            _cached(spacing, self.na, emitted, *self._media, pinhole, lit, self.kind, self.size)
            for emitted, lit in colours
        ]
        order = -1 if self.planes == "towards" and len(spacing) == 3 else 1
        return [psf[::order] for psf, _ in found], [note for _, note in found if note][:1]

    def by_depth(self, spacing: Any, extent: Sequence[int]) -> PsfField:
        """`depth` is that of the stack's middle, unless that puts a plane in the glass."""
        optics = checked_optics(self.na, self._longest, *self._media)
        if len(extent) < 3 or optics.sample == optics.immersion:
            raise ValueError(
                "depths is for a z stack in a sample whose index is not the immersion's. State "
                "sample."
            )
        # The focus moves less far into the sample than the stage does.
        step, middle = spacing[0] * optics.sample / optics.immersion, (extent[0] - 1) / 2
        planes = np.array(cell_centres(self.depths, extent[0]))
        planes = 2 * middle - planes if self.planes == "towards" else planes
        depths = max(self.depth - step * middle, 0) + step * planes
        by_depth = [replace(self, depth=float(one)).kernels(spacing)[0] for one in depths]
        return of_channels([PsfField(one[:, None, None]) for one in np.swapaxes(by_depth, 0, 1)])

    @property
    def _longest(self) -> float:
        """The wavelength that sets the PSF's size."""
        is_laser = self.kind == "multiphoton"
        return checked_laser(self.excitation) if is_laser else np.max(self.wavelength)

    @property
    def _media(self) -> tuple[float | None, float | None, float]:
        return self.immersion, self.sample, self.depth

    def _check_complete(self, spacing: Any) -> None:
        light = self._longest if self.kind == "multiphoton" else self.wavelength
        needed = {"NA": self.na, "wavelength": light, "spacing in micrometres": spacing}
        if lacking := [name for name, value in needed.items() if value is None]:
            raise ValueError(
                f"A microscope's PSF needs the {' and the '.join(lacking)}, which the image does "
                "not state."
            )


_cached = lru_cache(8)(microscope_kernel)
