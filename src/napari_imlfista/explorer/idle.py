"""Which of the method's controls can have no effect as the others stand, and why."""

from dataclasses import dataclass

from ..operators.sampling.fusion import Fusion
from ..regularizers import Automatic, PlugIn
from ..solver.algorithms import algorithm_name
from ..solver.run import coarsening
from .settings import Settings


@dataclass(frozen=True)
class Idle:
    """``options`` are among "regularizer", "weight", "levels" and "cit"."""

    options: tuple[str, ...] = ()
    reason: str = ""


def idle_controls(settings: Settings, *, bands: int, is_noise_alone: bool) -> Idle:
    """``bands`` are those that are solved together. ``is_noise_alone``: no blur and no gap."""
    solver, used = settings.recipe.solver, settings.levels_used
    if isinstance(settings.recipe.operator, Fusion):
        why = "The sharp picture is the prior, and the solve has one level."
        return Idle(("regularizer", "weight", "levels", "cit"), why)
    if solver.is_richardson_lucy:
        why = f"Richardson-Lucy has no prior or levels: it stops at step {solver.max_iterations}."
        return Idle(("regularizer", "weight", "levels", "cit"), why)
    # A refinement runs over the levels, whatever the solve before it does.
    may_refine = isinstance(settings.recipe.regularizer, PlugIn | Automatic)
    if not (may_refine or solver.cycles or solver.start == "coarse-to-fine"):
        return Idle(("levels", "cit"), "With no V-cycle and no coarse start, nothing uses levels.")
    if solver.levels == 1:
        return Idle(("cit",), f"{algorithm_name(solver)} on one level needs no transfer.")
    if solver.levels is None and is_noise_alone and used in (None, 1) and not may_refine:
        return Idle(("cit",), "Noise alone takes one level, so no transfer.")
    if solver.levels is None and used == 1:
        # The next run may take more, so the control stays open.
        return Idle((), "The last run took one level, so no transfer.")
    if coarsening(solver, bands) == "bands":
        return Idle(("cit",), "Coarser levels average the bands, with no CIT.")
    return Idle()
