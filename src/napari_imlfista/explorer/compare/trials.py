"""What races and sweeps share: several timed runs on one image.

Each generator yields a line for the user as it goes.
"""

from collections.abc import Generator
from dataclasses import replace

from ...auto.resolve import resolve
from ...auto.stated import as_recipe
from ...data.metrics import snr
from ...data.streams import relay
from ...model.noise import NoiseModel
from ...regularizers import PlugIn, name_of
from ...run.restoration import restoration
from ...run.result import Result
from ...run.run import Run
from ..record import LayerJob, Record
from ..runs.trace import step_words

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
    plan = resolve(job.observation, job.recipe)
    recipe = as_recipe(plan, job.recipe, job.observation.layout)
    return replace(job, recipe=recipe), plan.notes


def with_objective(job: LayerJob) -> Generator[str, None, tuple[LayerJob, tuple[str, ...]]]:
    """`prepared`, for solvers to be compared on. Of a plug-in prior, that is its convex start."""
    job, notes = yield from prepared(job)
    job = job.with_settings(give_back=False)
    if not isinstance(prior := job.recipe.regularizer, PlugIn):
        return job, notes
    noise = NoiseModel.of(job.recipe.noise_model).as_gaussian().statement
    names = name_of(prior), name_of(prior.start)
    note = "The refinement by {} has no objective, so only the {} solve is compared.".format(*names)
    return job.with_settings(regularizer=prior.start, noise_model=noise), (*notes, note)


def warm_up(job: LayerJob) -> Generator[str, None, object]:
    """Compile or load every kernel that the job's solver uses."""
    solver = job.recipe.solver
    brief = replace(solver, max_iterations=min(solver.max_iterations, _WARM_UP_ITERATIONS))
    return relay(
        restoration(job.with_settings(solver=brief), Run()),
        lambda _: "Warming up, outside the timing…",
    )


def timed(job: LayerJob, name: str, notes: tuple[str, ...]) -> Generator[str, None, Record]:
    run = Run()
    result = yield from relay(restoration(job, run), lambda step: f"{name}: {step_words(step)}")
    return recorded(job, run, result, notes)


def recorded(job: LayerJob, run: Run, result: Result, notes: tuple[str, ...]) -> Record:
    """With its SNR, and with the ``notes`` of the estimates that were made beforehand."""
    measures = {} if job.reference is None else {"SNR": snr(job.reference, result.image)}
    result = replace(result, notes=tuple(dict.fromkeys(notes + result.notes)))
    return Record(job, result, measures=measures, setup_seconds=run.setup_seconds)
