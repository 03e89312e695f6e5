"""What races and sweeps share: several timed runs on one image.

Each generator yields a line for the user as it goes.
"""

from collections.abc import Generator
from dataclasses import replace

from ...data.metrics import snr
from ...data.records import Step
from ...data.streams import drain, relay
from ...pipeline.chain import Chain
from ...pipeline.recipe import camera_of
from ...pipeline.result import Result
from ...pipeline.run import Run
from ...regularizers import PlugIn, name_of
from ..record import LayerJob, Record

_WARM_UP_ITERATIONS = 2


def prepared(job: LayerJob) -> Generator[str, None, tuple[LayerJob, tuple[str, ...]]]:
    """The job in memory and with its estimates, so that neither is timed; and the notes."""
    if not job.fits_in_memory:
        raise ValueError(
            f"{job.layer.name!r} is too large to restore whole. Try settings with Live, or crop it."
        )
    yield "Reading the image…"
    job = replace(job, observation=job.observation.loaded())
    yield "Choosing the settings…"
    estimates = drain(Chain(job).estimates())
    return replace(job, recipe=estimates.recipe), estimates.notes


def with_objective(job: LayerJob) -> Generator[str, None, tuple[LayerJob, tuple[str, ...]]]:
    """`prepared`, for solvers to be compared on. Of a plug-in prior, that is its convex start."""
    job, notes = yield from prepared(job)
    if not isinstance(prior := job.recipe.regularizer, PlugIn):
        return job, notes
    changes = {"noise_model": "gaussian"} if camera_of(job.recipe) else {}
    names = name_of(prior), name_of(prior.start)
    note = "The {} prior has no objective, so this is its start: {}.".format(*names)
    return job.with_settings(regularizer=prior.start, **changes), (*notes, note)


def warm_up(job: LayerJob) -> Generator[str, None, object]:
    """Compile or load every kernel that the job's solver uses."""
    solver = job.recipe.solver
    brief = replace(solver, max_iterations=min(solver.max_iterations, _WARM_UP_ITERATIONS))
    return relay(
        Run(job.with_settings(solver=brief)).steps(), lambda _: "Warming up, outside the timing…"
    )


def timed(job: LayerJob, name: str, notes: tuple[str, ...]) -> Generator[str, None, Record]:
    def describe(step: Step) -> str:
        where = f"level {step.level}" if step.level else f"{step.measure} {step.objective:.5g}"
        return f"{name}: iteration {step.iteration}, {where}"

    return recorded(job, (yield from relay(Run(job).steps(), describe)), notes)


def recorded(job: LayerJob, result: Result, notes: tuple[str, ...]) -> Record:
    """With its SNR, and with the ``notes`` of the estimates that were made beforehand."""
    measures = {} if job.reference is None else {"SNR": snr(job.reference, result.image)}
    result = replace(result, notes=tuple(dict.fromkeys(notes + result.notes)))
    return Record(job, result, measures=measures)
