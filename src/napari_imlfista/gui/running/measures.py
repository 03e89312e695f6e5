"""How good a finished run is: against a reference, or by its residual. No Qt."""

import numpy as np

import napari_imlfista as iml
from napari_imlfista.data.axes import Layout
from napari_imlfista.gui.running.job import Job

_FORMATS = {
    "SNR": "SNR {:.2f} dB",
    "PSNR": "PSNR {:.2f} dB",
    "SSIM": "SSIM {:.3f}",
    "Spectral angle": "angle {:.2f}°",
}


def measure(job: Job, restored: np.ndarray) -> tuple[dict[str, float], np.ndarray | None]:
    """Return the measures against the job's reference; without one, the residual."""
    axis = job.options["channel_axis"]
    if job.reference is None:
        degradation = {name: job.options[name] for name in ("psf", "missing", "channel_axis")}
        return {}, iml.residual(job.image, restored, **degradation)
    clean, layout = np.asarray(job.reference), Layout.of(restored.shape, axis)
    measures = {"SNR": iml.snr(clean, restored), "PSNR": iml.psnr(clean, restored)}
    if min(layout.plane) >= 3:
        measures["SSIM"] = iml.ssim(clean, restored, channel_axis=axis)
    if layout.bands > 1:
        measures["Spectral angle"] = iml.spectral_angle(clean, restored, channel_axis=axis)
    return measures, None


def describe(measures: dict[str, float]) -> list[str]:
    # Spaces that do not break, so that a name stays with its value.
    return [_FORMATS[name].format(value).replace(" ", "\xa0") for name, value in measures.items()]
