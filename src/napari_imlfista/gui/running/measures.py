"""How good a finished run is: against a reference, or by its residual. No Qt."""

import numpy as np

from ...api import residual
from ...data import metrics
from ...kernels.interrupts import checkpoint
from ...pipeline.job import Job
from ...pipeline.recipe import kernels_of
from ...pipeline.result import Result
from ...pipeline.stages.flaws import without_hot_pixels
from .job import LayerJob

_FORMATS = {
    "SNR": "SNR {:.2f} dB",
    "PSNR": "PSNR {:.2f} dB",
    "SSIM": "SSIM {:.3f}",
    "Spectral angle": "angle {:.2f}°",
}


def measure(job: LayerJob, result: Result) -> tuple[dict[str, float], np.ndarray]:
    """The measures against the job's reference, if it has one; and the residual."""
    restored, layout, axis = np.asarray(result.image), job.observation.layout, result.channel_axis
    # With the PSF that was used, and nothing at a fill or a hot pixel.
    scene = Job(job.observation.loaded(), result.recipe).scene()
    scene, _ = without_hot_pixels(scene, result.recipe.hot_pixels)
    missing = None if scene.unknown is None else layout.from_planes(scene.unknown)
    psf = kernels_of(result.recipe)
    left = residual(job.image, restored, psf=psf, missing=missing, channel_axis=axis)
    if job.reference is None:
        return {}, left
    clean = np.asarray(job.reference)
    measures = {"SNR": metrics.snr(clean, restored), "PSNR": metrics.psnr(clean, restored)}
    checkpoint()
    if min(layout.plane) >= 3:
        measures["SSIM"] = metrics.ssim(clean, restored, channel_axis=axis)
    checkpoint()
    if layout.bands > 1 and not layout.is_volume:
        measures["Spectral angle"] = metrics.spectral_angle(clean, restored, channel_axis=axis)
    return measures, left


def describe(measures: dict[str, float]) -> list[str]:
    # Spaces that do not break, so that a name stays with its value.
    return [_FORMATS[name].format(value).replace(" ", "\xa0") for name, value in measures.items()]
