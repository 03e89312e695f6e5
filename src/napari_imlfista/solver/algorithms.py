"""What a solver's settings amount to, in words that a researcher could quote."""

from dataclasses import replace

from .settings import Solver

RICHARDSON_LUCY = "Richardson-Lucy"
#: The default, the paper's four, and what microscopists know.
ALGORITHMS = {
    "Adapted FISTA": Solver(),
    "IML FISTA": Solver.paper(),
    "FISTA": Solver.paper(levels=1),
    "IML FB": Solver.paper(inertia_d=0),
    "FB": Solver.paper(levels=1, inertia_d=0),
    RICHARDSON_LUCY: Solver.richardson_lucy(),
    f"{RICHARDSON_LUCY}, accelerated": Solver.richardson_lucy(accelerated=True),
}
#: What takes the default's place under the sparse regularizer.
QUASI_NEWTON = "L-BFGS (quasi-Newton)"


def algorithm_name(solver: Solver, levels: int | None = None) -> str:
    """ "IML" only where V-cycles run. ``levels`` are those used, if the picture allowed fewer."""
    if solver.is_richardson_lucy:
        return RICHARDSON_LUCY + ", accelerated" * bool(solver.inertia_d)
    has_levels = (levels or solver.levels) != 1
    name = "FISTA" if solver.inertia_d else "FB"
    name = f"IML {name}" if solver.cycles and has_levels else name
    if solver.metric == "adapted":
        return f"Adapted {name}"
    return f"{name}, coarse start" if has_levels and solver.start == "coarse-to-fine" else name


def stopping_like(scheme: Solver, solver: Solver) -> Solver:
    """To Richardson-Lucy the stop means something else, so it is not handed over."""
    if scheme.is_richardson_lucy != solver.is_richardson_lucy:
        return scheme
    return replace(scheme, max_iterations=solver.max_iterations, tolerance=solver.tolerance)
