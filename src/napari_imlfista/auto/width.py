"""A PSF that is wider than the picture allows is narrowed, before any prior is tried under it."""

from dataclasses import replace

from ..data.axes import Layout
from ..estimation.crops import sample_crops
from ..estimation.noise.estimator import Expectation
from ..estimation.psf.too_wide import likeliest_scale
from ..estimation.spectra.basis import MANY_BANDS
from ..operators.psf import resampled_psf
from .case import Case
from .noise import asked_noise, read_noise
from .plan import Choice, Psfs
from .psf import with_kernels
from .stated import every_kernel

# Noise that neighbours share passes for the detail of a far narrower PSF.
_LEAST_UNDER_GRAIN = 0.55
_NARROWED = (
    "The picture has more detail than this PSF would have left, so one {:.2g} times as wide was "
    "used. To use it as it is, set mend=False."
)


def with_fitting_width(case: Case) -> Case:
    scale = fitting_scale(case)
    return case if scale == 1 else replace(case, psf=narrowed(case.psf, case.layout, scale))


def fitting_scale(case: Case) -> float:
    if not (case.mends and case.is_tuned and case.scene.psfs):
        return 1
    scale = case.cache(likeliest_scale, case.cache(sample_crops, case.scene))
    expected = Expectation(grain=case.layout.bands < MANY_BANDS, artifacts=True, levels=True)
    if scale < _LEAST_UNDER_GRAIN and not read_noise(case, asked_noise(case), expected).is_white:
        return 1
    return scale


def narrowed(psf: Choice[Psfs], layout: Layout, scale: float) -> Choice[Psfs]:
    kernels = [resampled_psf(one, (1 / scale,) * 2) for one in every_kernel(psf.value)]
    return with_kernels(psf, layout, kernels, _NARROWED.format(scale))
