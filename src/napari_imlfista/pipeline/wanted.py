"""What a recipe's unset options stand for. Each follows the weight or the regularizer."""

from dataclasses import replace
from typing import Any

from ..data.axes import Layout
from ..estimation.spectra.basis import MANY_BANDS
from ..model.grain import Grain
from ..model.noise import Poisson, is_known
from ..operators.estimate_spec import Estimate
from ..regularizers import TV, Automatic, PlugIn
from .recipe import Recipe, even_noise_step

_COUNTS = Poisson(gain=1, offset=0, read_noise=0)


def mends(recipe: Recipe) -> bool:
    return recipe.weight == "auto" if recipe.mend is None else recipe.mend


def is_tuned(recipe: Recipe) -> bool:
    """Whether the run makes all the choices that go with an automatic weight."""
    return recipe.weight == "auto" or mends(recipe)


def plain_mend(recipe: Recipe) -> bool | None:
    """`mend`, unset where that means the same. Recipes that are older than it have none."""
    return None if recipe.mend == (recipe.weight == "auto") else recipe.mend


def wanted_subspace(recipe: Recipe) -> Any:
    is_unset = recipe.subspace is None and isinstance(recipe.regularizer, Automatic)
    return "auto" if is_unset else recipe.subspace


def wanted_polish(recipe: Recipe, bands: int) -> bool:
    """Whether trials may decide on one."""
    is_likely = isinstance(recipe.regularizer, Automatic) and bands < MANY_BANDS
    return recipe.psf is None and (is_likely if recipe.polish is None else recipe.polish == "auto")


def may_take_patches(recipe: Recipe) -> bool:
    """A polish or a subspace asks for a convex prior."""
    is_free = not (recipe.polish or recipe.subspace)
    return isinstance(recipe.regularizer, Automatic) and is_free


def wanted_noise_model(recipe: Recipe) -> str | Poisson | Grain:
    if recipe.regularizer.takes_roots and not isinstance(recipe.noise_model, Poisson):
        return Poisson()
    return recipe.noise_model or (
        "auto" if isinstance(recipe.regularizer, Automatic | PlugIn) else "gaussian"
    )


def implied_by_regularizer(recipe: Recipe, layout: Layout) -> dict[str, Any]:
    """The unset options, as they must be stated to stay the same under another regularizer."""
    implied = {
        "subspace": wanted_subspace(recipe),
        "noise_model": wanted_noise_model(recipe),
        "polish": "auto" if wanted_polish(recipe, layout.bands) and is_tuned(recipe) else None,
    }
    unset = (name for name in implied if getattr(recipe, name) is None)
    return {name: implied[name] for name in unset if implied[name] not in (None, "gaussian")}


def noise_model_for(recipe: Recipe, layout: Layout) -> str | Poisson | Grain | None:
    """None where nobody asked. "auto" gives way to any option that is for even noise alone."""
    if (wanted := wanted_noise_model(recipe)) != "auto":
        return None if wanted == "gaussian" and recipe.noise_model is None else wanted
    is_even = (
        recipe.polish not in (None, False, "auto")
        if is_cube(recipe, layout)
        else even_noise_step(recipe)
    )
    return "gaussian" if is_even or recipe.noise is not None else wanted


def is_cube(recipe: Recipe, layout: Layout) -> bool:
    """Whether it has a subspace of many bands, which serves photon noise too."""
    is_free = not (layout.is_volume or recipe.regularizer.takes_roots)
    return bool(layout.bands >= MANY_BANDS and wanted_subspace(recipe) and is_free)


def without_even_noise_steps(recipe: Recipe) -> dict[str, Any]:
    """The changes that turn off those which were left to the run."""
    wanted = {"subspace": wanted_subspace(recipe), "polish": recipe.polish}
    return {name: False for name, value in wanted.items() if value}


def for_its_solver(recipe: Recipe) -> Recipe:
    """Richardson-Lucy has no regularizer. It takes the values for counts, unless told a camera."""
    if not recipe.solver.is_richardson_lucy:
        return recipe
    if recipe.noise_model == "gaussian":
        raise ValueError("Richardson-Lucy is for photon noise, not for gaussian.")
    camera = recipe.noise_model if isinstance(recipe.noise_model, Poisson) else _COUNTS
    idle: Any = dict.fromkeys(("subspace", "defects", "polish", "weight_factors"))
    return replace(recipe, regularizer=TV(), weight=0, noise_model=camera, keep_flux=False, **idle)


def is_open(recipe: Recipe) -> bool:
    """Whether the regularizer, the subspace or what goes with that is still to be chosen."""
    is_automatic = isinstance(recipe.regularizer, Automatic) or recipe.polish == "auto"
    is_plugged = isinstance(recipe.regularizer, PlugIn)
    return bool(is_automatic or is_plugged or recipe.subspace)


def leaves_prior_open(recipe: Recipe) -> bool:
    """Whether more than the weight and the flaws is to be read from the image."""
    model = wanted_noise_model(recipe)
    is_sought = model == "auto" or (isinstance(model, Poisson) and not is_known(model))
    is_sought |= isinstance(model, Grain) and model.level is None
    return is_sought or is_open(recipe) or isinstance(recipe.psf, Estimate)
