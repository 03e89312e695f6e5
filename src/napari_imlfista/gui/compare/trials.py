"""What races and sweeps share: several timed runs on one image. No Qt.

Each generator yields a line for the user as it goes.
"""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

import napari_imlfista as iml
from napari_imlfista.gui.running.job import Job, Record
from napari_imlfista.pipeline import memory
from napari_imlfista.pipeline.job import Job as CheckedJob
from napari_imlfista.pipeline.settle import settle

_WARM_UP_ITERATIONS = 2


def with_options(job: Job, **options: Any) -> Job:
    return replace(job, options=job.options | options)


def prepared(job: Job) -> Generator[str, None, Job]:
    """The job in memory and with its weight chosen, so that neither counts in a run's time."""
    options = job.options
    if not memory.fits_in_memory(job.image.shape, options["channel_axis"], options["regularizer"]):
        raise ValueError(
            f"{job.layer.name!r} is too large to restore whole. Use the preview, or crop it."
        )
    yield "Reading the image…"
    job = replace(job, image=np.asanyarray(job.image))
    if options["weight"] != "auto":
        return job
    yield "Choosing the weight…"
    checked = CheckedJob.of(job.image, **options)
    return with_options(job, **settle(checked.scene, checked.asked).options)


def warm_up(job: Job) -> Generator[str, None, None]:
    """Compile or load every kernel that the job's solver uses."""
    solver = job.options["solver"]
    brief = replace(solver, max_iterations=min(solver.max_iterations, _WARM_UP_ITERATIONS))
    for _ in iml.iterate(job.image, **job.options | {"solver": brief}):
        yield "Warming up, outside the timing…"


def timed(job: Job, name: str) -> Generator[str, None, Record]:
    with closing(iml.iterate(job.image, **job.options)) as steps:
        while True:
            try:
                step = next(steps)
            except StopIteration as end:
                result = end.value
                break
            where = f"level {step.level}" if step.level else f"objective {step.objective:.5g}"
            yield f"{name}: iteration {step.iteration}, {where}"
    measures = {} if job.reference is None else {"SNR": iml.snr(job.reference, result.image)}
    return Record(job, result, measures=measures)
