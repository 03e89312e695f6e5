"""What is to be restored, and what came of it. No Qt."""

from dataclasses import dataclass, field
from typing import Any

from napari.layers import Image

from ...pipeline.job import Job
from ...pipeline.result import Result


@dataclass(frozen=True, eq=False)
class LayerJob(Job):
    """A job on a layer, which is RGB(A) or has its rows and columns last, with any clean image."""

    layer: Image
    reference: Any = None

    @property
    def image(self) -> Any:
        """The layer's data at full resolution, without transparency. Lazy if the layer is."""
        return self.observation.values


@dataclass(frozen=True, eq=False)
class Record:
    """A run that has ended. A stopped run's `result` holds its last iterate.

    `measures` maps "SNR", "PSNR", "SSIM" and "Spectral angle" to values, given a reference.
    """

    job: LayerJob
    result: Result
    stopped: bool = False
    measures: dict[str, float] = field(default_factory=dict)
    #: Whether it went on from the last run's iterate.
    is_warm: bool = False
