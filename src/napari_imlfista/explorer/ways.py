"""The two ways in: the best picture, and the paper's method."""

from dataclasses import dataclass

from ..regularizers import NLTV, TV, Automatic, Regularizer
from ..samples import Sample
from ..solver.algorithms import algorithm_name
from ..solver.settings import Solver
from .model import Changes
from .settings import FULL_SPEED, SLOW_START, Settings


@dataclass(frozen=True)
class Way:
    """It sets the method, and leaves all that describes the image. The first prior is its own."""

    label: str
    tip: str
    priors: tuple[Regularizer, ...]
    solver: Solver
    pace: str

    def changes(self, settings: Settings) -> Changes:
        method = {"regularizer": self.priors[0], "weight": "auto", "solver": self.solver}
        changes = {f"recipe.{name}": value for name, value in method.items()}
        # A pace that the person has chosen stays.
        return changes | ({"pace": self.pace} if settings.pace in (FULL_SPEED, SLOW_START) else {})

    def is_taken(self, settings: Settings) -> bool:
        """Another weight, CIT or number of levels is still this way."""
        recipe = settings.unpinned
        is_own_solver = algorithm_name(recipe.solver) == algorithm_name(self.solver)
        return is_own_solver and type(recipe.regularizer) in map(type, self.priors)


BEST = Way(
    "Best picture",
    "Choose the regularizer and its weight from the image, and solve in the quickest way.",
    (Automatic(),),
    Solver(),
    FULL_SPEED,
)
PAPER = Way(
    "Paper's method",
    "IML FISTA as published: total variation, five levels and two V-cycles, begun slowly.",
    (TV(), NLTV()),
    Solver.paper(),
    SLOW_START,
)
#: In the metadata of a sample: the name of the way that it opens on.
WAY = "opens_on"
WAYS = {"best": BEST, "paper": PAPER}


def way_of(sample: Sample) -> str:
    """The paper's method is for the paper's problems: photographs that were degraded on purpose."""
    return "paper" if sample.reference is not None and sample.spacing is None else "best"


def on_opening(settings: Settings, left: str | None, opened: str | None) -> Changes:
    """For another image. ``left`` and ``opened`` are the ways that the two name, if they do.

    A person's own image opens on the best picture. Only a method that they put together
    themselves goes on from one such image to the next.
    """
    if opened in WAYS:
        return WAYS[opened].changes(settings)
    return BEST.changes(settings) if left in WAYS or PAPER.is_taken(settings) else {}
