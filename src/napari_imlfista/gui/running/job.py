"""What is to be restored, and what came of it. No Qt."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari.layers import Image

import napari_imlfista as iml


@dataclass(frozen=True, eq=False)
class Job:
    """A problem as the controls state it: ``iml.iterate(job.image, **job.options)`` solves it.

    Attributes
    ----------
    layer : Image
        The observed layer. It is RGB(A), or has its rows and columns last.
    image : array
        Its data at full resolution, without transparency. Lazy if the layer is.
    options : dict
        Every argument of `restore`; `regularizer` and `solver` are objects.
    reference : array or None
        The clean image, of the same shape.
    psf_spec : str or None
        ``options["psf"]`` as a recipe writes it, where it is a built-in one.
    """

    layer: Image
    image: Any
    options: dict[str, Any]
    reference: Any = None
    psf_spec: str | None = None


@dataclass(frozen=True, eq=False)
class Record:
    """A run that has ended. A stopped run's `result` holds its last iterate.

    `measures` maps "SNR", "PSNR", "SSIM" and "Spectral angle" to values, given a reference.
    """

    job: Job
    result: "iml.Result"
    stopped: bool = False
    measures: dict[str, float] = field(default_factory=dict)

    @property
    def history(self) -> np.recarray:
        return self.result.history
