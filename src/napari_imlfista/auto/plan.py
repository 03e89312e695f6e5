"""What was decided for an image. Problems are built and solved from this alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np

from ..data.basis import Basis
from ..data.cache import are_same
from ..data.observation import Observation
from ..data.records import WeightCurve
from ..estimation.flaws.artifacts import Artifacts
from ..estimation.flaws.defects import Removal
from ..estimation.fusion.pairing import Pairing
from ..estimation.noise.frames import Frame
from ..estimation.spectra.basis import MANY_BANDS
from ..model.noise import NoiseModel
from ..model.scene import Bounds, Scene
from ..operators.encoding import Encoding
from ..operators.psf_field import PsfField, for_channels, seen_from
from ..operators.sampling.base import Sampling
from ..regularizers import PlugIn, Regularizer
from ..solver.settings import Solver

T = TypeVar("T")
# A convex prior's best weight follows the noise, and this power of its share of the contrast.
_FOR_FAINTNESS = 0.25


@dataclass(frozen=True, eq=False)
class Choice(Generic[T]):
    """A value, why it was taken, what a person should be warned of, and any search behind it."""

    value: T
    reason: str
    warnings: tuple[str, ...] = ()
    curve: WeightCurve | None = None

    @classmethod
    def notable(cls, value: T, reason: str) -> "Choice[T]":
        """One whose reason is also a warning, since it changes what the data mean."""
        return cls(value, reason, (reason,))

    def then(self, later: "Choice[T]") -> "Choice[T]":
        """The later value, with the reasons and the warnings of both."""
        reason = f"{self.reason} {later.reason}".strip()
        return Choice(later.value, reason, self.warnings + later.warnings)

    def warning(self, *warnings: str) -> "Choice[T]":
        return replace(self, warnings=self.warnings + warnings)


#: By the name of a field of `Plan`.
Choices = dict[str, Choice[Any]]


@dataclass(frozen=True, eq=False)
class Psfs:
    """The blur's kernels: none, one for all bands, or one for each.

    Attributes
    ----------
    field : Where the PSF varies with place. ``kernels`` then has its narrowest.
    stored, pixel_size : As a recipe holds them, in `psf` and `psf_spacing`.
    """

    kernels: list[np.ndarray]
    field: PsfField | None = None
    stored: Any = None
    pixel_size: Any = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """Every setting of a run, with nothing left to choose.

    The fields mean what `restore`'s arguments of those names do. What may differ by band is an
    array with a value for each, and what is not done is None.

    Attributes
    ----------
    gamma : With its white. None where the values themselves were blurred, or nothing was.
    unlike_frames : By their index, the pictures of a stack that have a scale of their own.
    pairing : Of a fusion: all that was estimated of the cube and its sharp picture.
    reasons : For each setting, by its name, why it is so.
    notes : The warnings that the choices gave.
    weight_curve : The weights that were tried, if there was a search.
    """

    fill: tuple[float, ...]
    blank: tuple[float, ...]
    psf: Psfs
    boundary: str
    gamma: Encoding | None
    spacing: tuple[float, ...] | None
    saturation: np.ndarray | None
    noise: NoiseModel
    hot_pixels: np.ndarray | None
    subspace: Basis | None
    defects: Removal
    data_range: np.ndarray
    unlike_frames: dict[tuple[int, ...], Frame]
    regularizer: Regularizer
    weight: float
    weight_factors: np.ndarray | None
    bounds: Bounds
    polish: np.ndarray | None
    keep_flux: bool
    give_back: bool
    non_negative: bool
    solver: Solver
    operator: Sampling | None
    pairing: Pairing | None
    reasons: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    weight_curve: WeightCurve | None = None

    @classmethod
    def of(cls, choices: Choices) -> "Plan":
        return cls(
            **{name: choice.value for name, choice in choices.items()},
            reasons={name: choice.reason for name, choice in choices.items()},
            notes=tuple(note for choice in choices.values() for note in choice.warnings),
            weight_curve=choices["weight"].curve,
        )

    def overruled(self, choices: Choices) -> "Plan":
        return replace(
            self,
            **{name: choice.value for name, choice in choices.items()},
            reasons={**self.reasons, **{name: it.reason for name, it in choices.items()}},
            notes=(*(note for it in choices.values() for note in it.warnings), *self.notes),
        )

    @property
    def artifacts(self) -> Artifacts:
        return Artifacts.of(self.noise, self.hot_pixels)

    def scene(self, observation: Observation) -> Scene:
        """``observation`` has the `fill` and the `blank`. An `operator`'s blur is not its own."""
        # A denoiser and a cube's subspace weigh photons by their variance, and have no loss for it.
        is_cube = self.subspace is not None and self.subspace.bands >= MANY_BANDS
        is_weighed = is_cube or isinstance(self.regularizer, PlugIn)
        noise, psf = self.noise.as_gaussian() if is_weighed else self.noise, self.psf
        fixed = ([] if self.operator else psf.kernels, self.boundary, self.saturation)
        noise = noise.for_likelihood()
        return Scene(observation, *fixed, noise=noise, field=psf.field, encoding=self.gamma)

    def solves_like(self, other: "Plan") -> bool:
        """Whether the two differ only in how they came about."""
        blank: Any = {"reasons": {}, "notes": (), "weight_curve": None}
        return are_same(replace(self, **blank), replace(other, **blank))

    def for_piece(self, index: tuple[int, ...]) -> "Plan":
        """In its own scale, if it is one of the `unlike_frames`."""
        if (frame := self.unlike_frames.get(index)) is None:
            return self
        scale, grain = frame.noise, self.noise.grain
        if self.polish is None and not isinstance(self.regularizer, PlugIn):
            scale *= (frame.noise / frame.contrast) ** _FOR_FAINTNESS
        if grain is not None and grain.growth is not None:
            knots, variances = np.reshape(grain.growth, (-1, 2)).T
            grain = replace(grain, growth=np.column_stack([frame.values_for(knots), variances]))
        return replace(
            self,
            data_range=scale * self.data_range,
            polish=None if self.polish is None else scale * self.polish,
            noise=replace(self.noise, grain=grain),
        )

    def for_part(self, corner: Sequence[int], bands: slice = slice(None)) -> "Plan":
        """For these bands of the part of the image that begins at this corner."""
        kernels, varying = self.psf.kernels, self.psf.field
        psf = Psfs(
            kernels[bands] if len(kernels) > 1 else kernels,
            varying and for_channels(seen_from(varying, corner), bands),
        )
        by_band: Any = {
            name: values[bands]
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        noise, operator = self.noise.for_bands(bands), self.operator
        operator = operator and operator.for_part(corner)
        return replace(self, psf=psf, noise=noise, operator=operator, **by_band)
