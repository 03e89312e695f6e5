"""Runs that get equal time: the paper's own experiment, and ours beside another method."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

from ...data.records import Step, history_of
from ...data.words import duration
from ...model.noise import NoiseModel
from ...recipe.defaults import for_its_solver
from ...run.restoration import restoration
from ...run.run import Run
from ...solver.algorithms import ALGORITHMS
from ...solver.settings import Solver
from ..record import LayerJob
from ..runs.pictures import Pictures
from ..runs.state import Picture
from ..runs.trace import Frame, step_words
from .runs import ListedRun
from .trials import recorded, timed, warm_up, with_objective

EXPERIMENT = "FISTA against IML FISTA"
EXPERIMENT_TIP = "The paper's experiment: both get the same time, and are shown side by side."
# The paper shows the pictures after 2 iterations, which are its V-cycles, and after 50.
ITERATIONS = 2
_ENDLESS = 10**9


def experiment(job: LayerJob) -> Generator[str, None, list[ListedRun]]:
    """IML FISTA is the paper's, unless the job has V-cycles of its own."""
    _check_is_single(job)
    job, notes = yield from with_objective(job)
    own: Solver = job.recipe.solver
    multilevel = own if own.cycles and own.levels != 1 else ALGORITHMS["IML FISTA"]
    # A single level has no coarse start, and both must begin at the same picture.
    start = "wiener" if multilevel.start == "coarse-to-fine" else multilevel.start
    multilevel = replace(multilevel, tolerance=0, max_iterations=_ENDLESS, start=start)
    ours, rival = (
        job.with_settings(solver=one) for one in (multilevel, replace(multilevel, levels=1))
    )
    for entrant in (ours, rival):
        yield from warm_up(entrant)
    first = yield from _until(ours, notes, max(ITERATIONS, multilevel.cycles), 0)
    return [first, (yield from _until(rival, notes, 1, first.seconds))]


def beside(job: LayerJob, method: Solver) -> Generator[str, None, list[ListedRun]]:
    """The job's whole run, then this method for as long."""
    _check_is_single(job)
    ours, notes = yield from with_objective(job)
    rival = ours.with_settings(solver=replace(method, max_iterations=_ENDLESS))
    camera = NoiseModel.of(ours.recipe.noise_model).camera
    rival = replace(rival, recipe=for_its_solver(replace(rival.recipe, noise_model=camera)))
    for entrant in (ours, rival):
        yield from warm_up(entrant)
    first = ListedRun.of((yield from timed(ours, "Your settings", notes)))
    return [first, (yield from _until(rival, (), 1, first.seconds))]


def _check_is_single(job: LayerJob) -> None:
    if job.observation.layout.pieces:
        raise ValueError("Equal time is for one picture or one volume, and this is a stack.")


def _until(
    job: LayerJob, notes: tuple[str, ...], iterations: int, seconds: float
) -> Generator[str, None, ListedRun]:
    """The first iterate that has had both."""
    run, rows, levels = Run(), [], dict[int, Step]()
    with closing(restoration(job, run)) as steps:
        for step in steps:
            yield step_words(step)
            levels[step.level] = step
            if not step.level:
                rows.append(step.row)
                if step.iteration >= iterations and step.seconds - run.setup_seconds >= seconds:
                    break
    reason = f"Stopped at equal time, after {step.iteration} iterations."
    result = run.result(step.image, converged=False, reason=reason, history=history_of(rows))
    listed = ListedRun.of(recorded(job, run, result.answering(job.recipe), notes))
    pictures = Pictures(job)
    for level in sorted(pictures.update(Frame(0, step, levels, None)) - {0}):
        listed.coarse[level] = Picture(pictures.arrays[level], pictures.scales[level])
    return listed


def outcome(runs: list[ListedRun]) -> str:
    is_alike = len({run.objective_key for run in runs}) == 1
    lines = [
        f"{run.name}: {len(run.history) - 1} iterations in {duration(run.seconds)}"
        + f", objective {run.objective:.5g}" * is_alike
        + ("." if run.snr is None else f", SNR {run.snr:.2f} dB.")
        for run in runs
    ]
    if not is_alike:
        return "\n".join([*lines, "Their objectives differ, so judge the pictures."])
    ahead = min(runs, key=lambda run: run.objective)
    return "\n".join([*lines, f"In equal time, {ahead.name} has come nearer to the minimum."])
