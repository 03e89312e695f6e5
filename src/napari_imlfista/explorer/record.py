"""What a view asks to have restored, and what came of it."""

from dataclasses import astuple, dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from dask.base import tokenize

from ..auto.plan import Choice
from ..auto.psf import at_image_scale
from ..auto.stated import stated_psfs
from ..data import metrics
from ..data.basis import Basis
from ..data.cache import Cache
from ..data.observation import Observation
from ..kernels.interrupts import checkpoint
from ..live.engine import checksum
from ..model.noise import NoiseModel
from ..operators.microscope_spec import Microscope
from ..recipe.defaults import may_mend
from ..recipe.job import Job
from ..recipe.recipe import Recipe
from ..run.residual import Residual, read_noise, residual_of
from ..run.result import Result
from ..settings.declaration import options_of
from .findings import Finding, findings

_NOISE = Cache()


@dataclass(frozen=True, eq=False)
class LayerJob(Job):
    """A job with what shows its image in the view, if anything does, and any clean image."""

    layer: Any = None
    reference: Any = None

    @property
    def image(self) -> Any:
        """At full resolution, without transparency. It may be lazy."""
        return self.observation.values

    @property
    def depth_axis(self) -> int | None:
        """The image's axis of z, if it is restored as a volume."""
        layout = self.observation.layout
        axes = [axis for axis in range(len(layout.shape)) if axis != layout.channel_axis]
        return axes[-3] if layout.is_volume else None

    @property
    def needs_tiles(self) -> bool:
        is_lazy = not isinstance(self.image, np.ndarray)
        return bool(self.recipe.tile) or is_lazy or not self.fits_in_memory

    def at_image_scale(self) -> Self:
        """With a measured PSF at the image's pixel size, which `restore` has no argument for."""
        seen, recipe = self.observation, self.recipe
        stated = Choice(stated_psfs(recipe, seen.layout), "")
        if not stated.value.kernels or isinstance(recipe.psf, Microscope):
            return self
        psf = at_image_scale(
            stated, seen.layout, recipe.spacing or seen.spacing, may_mend(recipe)
        ).value
        if psf is stated.value:
            return self
        return self.with_settings(psf=psf.stored, psf_spacing=psf.pixel_size, clean_psf=False)

    def observation_key(self) -> str:
        """Changes with the image or its mask. What is too large to read counts by its name."""

        def key(values: Any) -> Any:
            if not isinstance(values, np.ndarray):
                return getattr(values, "name", None) or id(values)
            return checksum(values) if self.fits_in_memory else values.__array_interface__["data"]

        seen = self.observation
        keys = key(self.image), key(seen.missing)
        return tokenize(id(self.layer), keys, seen.layout.channel_axis)


@dataclass(frozen=True, eq=False)
class Record:
    """A run that has ended. A stopped run's `result` holds its last iterate.

    Attributes
    ----------
    measures : Values for "SNR", "PSNR", "SSIM" and "Spectral angle", given a reference.
    is_warm : Whether it went on from the last run's iterate.
    is_live : Whether a control started it.
    setup_seconds : The part of its time that came before the solver began.
    seems_blurred : Whether it had no PSF, and the image looks as if it needed one.
    place : A sentence on where the result is kept, if that is not in memory.
    """

    job: LayerJob
    result: Result
    stopped: bool = False
    measures: dict[str, float] = field(default_factory=dict)
    is_warm: bool = False
    is_live: bool = False
    residual: Residual | None = None
    removed: np.ndarray | None = None
    setup_seconds: float = 0.0
    seems_blurred: bool = False
    place: str = ""

    @cached_property
    def findings(self) -> dict[str, Finding]:
        return findings(self.result, self.job.recipe)


def objective_key(chosen: Recipe) -> str:
    """Equal for recipes, with nothing left to choose, that state one objective on one image."""
    values = [getattr(chosen, name) for name, one in options_of(Recipe).items() if one.objective]
    return tokenize([repr(astuple(it) if isinstance(it, Basis) else it) for it in values])


def residual_for(job: LayerJob, result: Result) -> Residual:
    """A drag reads the noise once."""
    return residual_of(result, read=lambda seen: _NOISE(_noise, job.observation_key(), seen=seen))


def _noise(_: str, seen: Observation) -> NoiseModel:
    return read_noise(seen)


def measures_of(job: LayerJob, result: Result) -> dict[str, float]:
    """Against the job's reference, if it has one."""
    if job.reference is None:
        return {}
    clean, restored = np.asarray(job.reference), np.asarray(result.image)
    layout, axis = job.result_layout, result.channel_axis
    measures = {"SNR": metrics.snr(clean, restored), "PSNR": metrics.psnr(clean, restored)}
    checkpoint()
    if min(layout.plane) >= 3:
        measures["SSIM"] = metrics.ssim(clean, restored, channel_axis=axis)
    checkpoint()
    if layout.of_piece.bands > 1:
        measures["Spectral angle"] = metrics.spectral_angle(clean, restored, channel_axis=axis)
    return measures
