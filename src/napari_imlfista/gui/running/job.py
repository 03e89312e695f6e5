"""What is to be restored, and what came of it. No Qt."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from dask.base import tokenize
from napari.layers import Image

from ...explorer.findings import Finding, findings
from ...live.source import checksum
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
    is_live: bool = False
    residual: np.ndarray | None = None

    @cached_property
    def findings(self) -> dict[str, Finding]:
        return findings(self.result, self.job.recipe)


def observation_key(job: LayerJob) -> str:
    """Changes with the image or its mask. What is too large to read counts by its name."""

    def key(values: Any, owner: Any) -> Any:
        if isinstance(values, np.ndarray) and job.fits_in_memory:
            return checksum(values)
        return getattr(values, "name", None) or id(owner)

    seen = job.observation
    keys = key(job.image, job.layer.data), key(seen.missing, seen.missing)
    return tokenize(job.layer.unique_id, keys, seen.layout.channel_axis)
