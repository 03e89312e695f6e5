"""All that a view is set to, and how a typed weight pins the prior that "auto" chose."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

from ..io.cube import Cube
from ..live.restorer import Jobs, checked_options
from ..recipe.cubes import with_mask
from ..recipe.recipe import Recipe, named
from ..regularizers import Automatic, PlugIn, name_of, resolve
from ..settings.declaration import differences, option
from ..settings.kinds import Count
from ..solver.algorithms import ALGORITHMS, stopping_like
from ..solver.settings import Solver
from .model import Changes
from .record import LayerJob
from .sampling import fitting_reference, for_fusion, mosaic_for
from .scales import USUAL_WEIGHT

FULL_SPEED, SLOW_START, SLOW, ONE_STEP = PACES = ("Full speed", "Slow start", "Slow", "One step")
#: A change of these alone leaves every automatic choice as it is.
NO_NEW_CHOICES = {"weight", "solver"}
# The options that an automatic regularizer decides, unless they are given.
_PRIOR = {
    "regularizer": "regularizer",
    "subspace": "subspace",
    "noise_model": "noise model",
    "polish": "polish",
}
# A convex prior with a weight ends at its minimiser. One that auto chose goes on with these steps.
_FINISH = ("give_back", "non_negative")


@dataclass(frozen=True, eq=False)
class Settings:
    """A result follows from the fields in `PROBLEM` alone.

    Attributes
    ----------
    pinned : For each option of the recipe that the weight has pinned, what it was before.
    chosen, chosen_for : The last automatic weight, and the recipe that it was chosen for.
    pace : One of `PACES`.
    levels_used : By the last run that chose their number.
    revision : Counts the edits in place of the image and of its mask.
    """

    PROBLEM: ClassVar[tuple[str, ...]] = ("image", "missing", "revision", "recipe")
    UNDONE: ClassVar[tuple[str, ...]] = ("missing", "recipe", "pinned")

    recipe: Recipe = field(default_factory=lambda: Recipe(regularizer="auto", mend=True))
    image: Any = None
    missing: Any = None
    pinned: Mapping[str, Any] = field(default_factory=dict)
    chosen: float | None = None
    chosen_for: Recipe = field(default_factory=Recipe)
    revision: int = 0
    pace: str = FULL_SPEED
    levels_used: int | None = None
    history: int = option(512, "Megabytes for earlier iterates to go back to.", kind=Count(0))
    store: str | None = option(None, "The Zarr folder for a tiled result.", hint="in the cache")

    @cached_property
    def unpinned(self) -> Recipe:
        return replace(self.recipe, **self.pinned) if self.pinned else self.recipe

    @property
    def automatic_weight(self) -> float | None:
        """Of the problem as it now stands, if that is known."""
        changed = differences(self.unpinned, self.chosen_for).keys()
        return self.chosen if changed <= NO_NEW_CHOICES else None

    @property
    def weight_on_show(self) -> float:
        weight = self.recipe.weight
        return self.chosen or USUAL_WEIGHT if weight == "auto" else float(weight)

    @property
    def pin_note(self) -> str:
        names = [words for name, words in _PRIOR.items() if name in self.pinned]
        return f"Pinned by the weight: {', '.join(names)}." if names else ""

    def for_algorithm(self, name: str) -> Changes:
        solver = self.recipe.solver
        return {"recipe.solver": stopping_like(ALGORITHMS.get(name, solver), solver)}

    def entailed(self, changes: Changes, resolved: Recipe | None) -> Changes:
        """What an edit pins or frees. ``resolved`` has what "auto" chose for these settings."""
        sampling = changes.get("recipe.operator", self.recipe.operator)
        if reset := for_fusion(self.recipe.operator, sampling):
            back = {f"recipe.{name}": it for name, it in {**self.pinned, **reset}.items()}
            return {path: it for path, it in back.items() if path not in changes} | {"pinned": {}}
        own = {path.split(".")[1] for path in changes if path.startswith("recipe.")}
        solver = changes.get("recipe.solver", self.recipe.solver)
        is_another_prior = (
            changes.keys() & {"recipe.regularizer", "recipe.operator"}
            or (isinstance(solver, Solver) and solver.is_richardson_lucy)
            or changes.keys() & {"image", "missing", "revision"}
        )
        weight = changes.get("recipe.weight")
        if not self.pinned:
            is_typed = own == {"weight"} and weight != "auto" and not is_another_prior
            return self.pinning(resolved) if is_typed and resolved is not None else {}
        if is_another_prior or (isinstance(weight, str) and weight == "auto"):
            freed = self.pinned.keys() - own
        elif "regularizer" in own:
            # Whoever changes one of its options has made the prior their own.
            return {"pinned": {}}
        else:
            # A polish is only for white noise and no blur.
            freed = self.pinned.keys() & {"polish"} - own if own & {"psf", "noise_model"} else set()
        if not (gone := freed | (own & self.pinned.keys())):
            return {}
        kept = {name: was for name, was in self.pinned.items() if name not in gone}
        return {f"recipe.{name}": self.pinned[name] for name in freed} | {"pinned": kept}

    def pinning(self, resolved: Recipe) -> Changes:
        """What makes the choices in ``resolved`` the settings' own."""
        names = (*_PRIOR, *_FINISH) if isinstance(self.recipe.regularizer, Automatic) else _PRIOR
        values = {name: getattr(resolved, name) for name in names}
        if isinstance(resolved.regularizer, PlugIn):
            # Its numbers are read from the picture with no search, and no control would show them.
            values["regularizer"] = resolve(name_of(resolved.regularizer))
        asked = {name: getattr(self.recipe, name) for name in names}
        pinned = {
            name: was
            for name, was in asked.items()
            if was in (None, "auto", Automatic()) and values[name] != was
        }
        return {f"recipe.{name}": values[name] for name in pinned} | {"pinned": pinned}


@dataclass(frozen=True, eq=False)
class Arguments(Settings):
    """Settings that are the arguments of `restore`. They always state a job, or raise."""

    reference: Any = None
    _jobs: Jobs = field(default_factory=Jobs)

    def __post_init__(self) -> None:
        fitting_reference(self.reference, self._jobs.of(self.image, self.missing, self.recipe))

    @classmethod
    def of(
        cls, image: Any, *, missing: Any = None, reference: Any = None, **options: Any
    ) -> "Arguments":
        # A control shows the regularizer, so no other control may change it.
        recipe = named(Recipe(**checked_options({"mend": True} | options)))
        arrays = {"image": image, "missing": missing, "reference": reference}
        return cls(recipe, history=0, **arrays | _mosaic_changes(image, missing, recipe.operator))

    @cached_property
    def job(self) -> LayerJob:
        job = self._jobs.of(self.image, self.missing, self.recipe)
        return LayerJob(
            job.observation, job.recipe, reference=fitting_reference(self.reference, job)
        )

    def entailed(self, changes: Changes, resolved: Recipe | None) -> Changes:
        image, missing = (changes.get(name, getattr(self, name)) for name in ("image", "missing"))
        sampling = changes.get("recipe.operator", self.recipe.operator)
        return {**super().entailed(changes, resolved), **_mosaic_changes(image, missing, sampling)}

    def changes(self, **options: Any) -> Changes:
        """What `Restorer.update` does."""
        arrays: dict[str, Any] = {k: options.pop(k) for k in ("image", "missing") if k in options}
        if arrays.get("image", self.image) is not self.image:
            arrays["reference"] = None
        return arrays | {f"recipe.{k}": value for k, value in checked_options(options).items()}


def _mosaic_changes(image: Any, missing: Any, sampling: Any) -> dict[str, Any]:
    """What lays a mosaic out for this sampling."""
    if not isinstance(image, Cube) or mosaic_for(image, sampling) is image:
        return {}
    cube = mosaic_for(with_mask(image, missing), sampling)
    return {"image": cube, "missing": None, "reference": None}
