"""The solver's settings."""

from dataclasses import dataclass
from typing import Any

from ..settings.declaration import check_options, option
from ..settings.kinds import Count, Filter, Number, Positive


@dataclass(frozen=True, kw_only=True)
class Solver:
    """How the objective is minimised. All but `richardson_lucy` lead to the same minimiser.

    ``Solver()`` is the fastest scheme we know, and ``Solver.paper()`` the published one.
    ``levels=1`` makes either single-level, and ``inertia_d=0`` turns FISTA into forward-backward.
    """

    levels: int | None = option(
        None,
        "Number of levels, the finest included. 1 is single-level; unset follows the size.",
        kind=Count(1, choices=("auto", *"12345678")),
    )
    cit: str = option(
        "haar",
        "Coherent information transfer: the filter that takes a picture to a coarser level and "
        "back. It is dyadic, or any orthogonal wavelet of PyWavelets.",
        kind=Filter(("haar", "dyadic", "db10", "sym10")),
    )
    coarsen: str = option(
        "auto",
        "What a coarser level has fewer of: pixels (space), bands, or both. The paper takes "
        "bands where there are more than 4, and space otherwise.",
        ("auto", "space", "bands", "both", "paper"),
    )
    max_iterations: int = option(1000, "Most iterations at the finest level.", kind=Count(0))
    tolerance: float = option(
        1e-4,
        "Stop when the objective is estimated to be this close (relative) to its minimum and "
        "the picture has converged. 0 runs every iteration.",
        kind=Number(0),
    )
    start: str = option(
        "coarse-to-fine",
        "First iterate: the coarser levels solved in turn, a 5 x 5 Wiener filter (the paper's), "
        "the observed image, or its mean.",
        ("coarse-to-fine", "wiener", "observed", "flat"),
    )
    cycles: int = option(
        0, "Number of V-cycles (p), one in each of the first iterations.", kind=Count(0)
    )
    coarse_iterations: int = option(
        5, "Iterations (m) at each coarse level of a V-cycle.", kind=Count(1)
    )
    coarse_method: str = option(
        "inertial",
        "Minimiser of a V-cycle's coarse models: gradient, or inertial gradient descent.",
        ("gradient", "inertial"),
    )
    smoothing: float = option(
        1.1, "Moreau parameter (gamma) of a V-cycle's coarse models.", kind=Positive()
    )
    inertia_a: float = option(4.0, "Inertia parameter a: the larger, the slower inertia builds.")
    inertia_d: float = option(
        1.0, "Inertia exponent d: 0 is forward-backward, 1 is FISTA.", kind=Number(0, 1)
    )
    metric: str = option(
        "adapted",
        "Metric of the forward-backward step: adapted to the mask or the blur, or Euclidean "
        "with dual FISTA for the prox (the paper's). Richardson-Lucy's has no regularizer.",
        ("adapted", "euclidean", "richardson-lucy"),
    )
    restart: bool = option(True, "Drop the inertia whenever the objective rises.")
    prox_tolerance: float = option(
        1e-8,
        "Euclidean metric: dual FISTA stops at this relative change of its iterate. "
        "It is divided by 10 whenever the objective rises.",
        kind=Number(0),
    )
    prox_iterations: int = option(200, "Most inner iterations for one prox.", kind=Count(1))

    def __post_init__(self) -> None:
        check_options(self)
        if self.inertia_d > 0:
            limit = max(1.0, (2 * self.inertia_d) ** (1 / self.inertia_d))
            if self.inertia_a <= limit:
                raise ValueError(
                    f"inertia_a must be above {limit:g} for inertia_d={self.inertia_d:g}, or the "
                    f"iterates need not converge; got {self.inertia_a}."
                )

    @classmethod
    def paper(cls, **overrides: Any) -> "Solver":
        """The settings of Lauga, Riccietti, Pustelnik and Gonçalves, with overrides."""
        published: dict[str, Any] = {
            "levels": 5,
            "cit": "sym10",
            "coarsen": "paper",
            "start": "wiener",
            "cycles": 2,
            "coarse_method": "gradient",
            "metric": "euclidean",
            "restart": False,
        }
        return cls(**published | overrides)

    @classmethod
    def richardson_lucy(cls, iterations: int = 50, *, accelerated: bool = False) -> "Solver":
        """Richardson and Lucy's iteration from a flat start, which only its stopping regularizes.

        It ignores the regularizer and the weight. ``accelerated`` adds FISTA's inertia.
        """
        return cls(
            metric="richardson-lucy",
            levels=1,
            start="flat",
            max_iterations=iterations,
            tolerance=0,
            inertia_d=float(accelerated),
        )

    @property
    def is_richardson_lucy(self) -> bool:
        return self.metric == "richardson-lucy"


def has_usual_stop(solver: Solver) -> bool:
    """Whether the run may loosen the tolerance: it is the default one, in the default metric."""
    return (solver.tolerance, solver.metric) == (Solver.tolerance, Solver.metric)
