"""A restoration from end to end: load, resolve, solve."""

from collections.abc import Generator
from dataclasses import replace

from ..auto.case import Context
from ..auto.resolve import resolve
from ..data.records import Step
from ..recipe.job import Job
from ..recipe.memory import check_fits
from .result import Result
from .run import Run


def loaded(job: Job) -> Job:
    """With its image in memory, if that fits and holds anything."""
    check_fits(job.observation.layout, job.observation.dtype, job.recipe)
    job = replace(job, observation=job.observation.loaded())
    job.observed.check_has_values()
    return job


def restoration(job: Job, run: Run) -> Generator[Step, None, Result]:
    """Of a `loaded` job, from a cold start."""
    run.stopwatch.start()
    context = Context(watch=run.watch)
    plan = resolve(job.observation, job.recipe, context)
    steps = run.solve(plan, job.observation, context.cache.large)
    # The trials' crops need not outlast the choices.
    del context
    return (yield from steps).answering(job.recipe)
