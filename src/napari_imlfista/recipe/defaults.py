"""What a recipe's unset options stand for. Each follows the weight or the regularizer."""

from dataclasses import replace
from typing import Any

from ..data.axes import Layout
from ..estimation.spectra.basis import MANY_BANDS
from ..model.camera import Poisson
from ..model.grain import Grain
from ..model.noise import NoiseModel
from ..operators.estimate_spec import Estimate
from ..regularizers import TV, Automatic, PlugIn
from .recipe import Recipe, gaussian_only_option

_COUNTS = Poisson(gain=1, offset=0, read_noise=0)


def mends(recipe: Recipe) -> bool:
    return recipe.weight == "auto" if recipe.mend is None else recipe.mend


def may_mend(recipe: Recipe) -> bool:
    """For a flaw that is beyond doubt, and ruins the result under any weight."""
    return recipe.mend is not False


def is_tuned(recipe: Recipe) -> bool:
    """Whether the run makes all the choices that go with an automatic weight."""
    return recipe.weight == "auto" or mends(recipe)


def default_subspace(recipe: Recipe) -> Any:
    is_unset = recipe.subspace is None and isinstance(recipe.regularizer, Automatic)
    return "auto" if is_unset else recipe.subspace


def default_polish(recipe: Recipe, bands: int) -> bool:
    """Whether trials may decide on one."""
    is_likely = isinstance(recipe.regularizer, Automatic) and bands < MANY_BANDS
    return recipe.psf is None and (is_likely if recipe.polish is None else recipe.polish == "auto")


def is_exact(recipe: Recipe) -> bool:
    """A convex prior with a weight gives its minimiser."""
    return recipe.weight != "auto" and not isinstance(recipe.regularizer, Automatic | PlugIn)


def may_take_patches(recipe: Recipe) -> bool:
    """A polish or a subspace asks for a convex prior."""
    is_free = not (recipe.polish or recipe.subspace)
    return isinstance(recipe.regularizer, Automatic) and is_free


def default_noise_model(recipe: Recipe) -> NoiseModel:
    """The noise as it is stated, or as the regularizer implies it."""
    stated = NoiseModel.of(recipe.noise_model)
    if recipe.regularizer.takes_roots and not stated.has_photons:
        return NoiseModel(camera=Poisson())
    is_read = recipe.noise_model is None and isinstance(recipe.regularizer, Automatic | PlugIn)
    return NoiseModel(is_open=True) if is_read else stated


def noise_for(recipe: Recipe, layout: Layout, *, is_read: bool = False) -> NoiseModel:
    """Its kind is not left open under a stated level, or an option for Gaussian noise alone."""
    option, noise = gaussian_only_option(recipe), default_noise_model(recipe)
    if is_read and recipe.noise_model is None and not noise.has_photons:
        noise = NoiseModel(is_open=True)
    if recipe.defects is True and not is_cube(recipe, layout) and not (noise.camera or noise.grain):
        noise = replace(noise, grain=Grain())
    is_gaussian = option == "polish" if is_cube(recipe, layout) else option is not None
    return replace(noise, is_open=False) if is_gaussian or recipe.noise is not None else noise


def is_cube(recipe: Recipe, layout: Layout) -> bool:
    """Whether it has a subspace of many bands, which serves photon noise too."""
    has_spectra = layout.of_piece.bands >= MANY_BANDS and default_subspace(recipe)
    return bool(has_spectra and not recipe.regularizer.takes_roots)


def for_its_solver(recipe: Recipe) -> Recipe:
    """Richardson-Lucy has no regularizer. It takes the values for counts, unless told a camera."""
    if not recipe.solver.is_richardson_lucy:
        return recipe
    if recipe.noise_model == "gaussian":
        raise ValueError("Richardson-Lucy is for photon noise, not for gaussian.")
    camera = NoiseModel.of(recipe.noise_model).camera or _COUNTS
    idle: Any = dict.fromkeys(("subspace", "defects", "polish", "weight_factors"))
    return replace(recipe, regularizer=TV(), weight=0, noise_model=camera, keep_flux=False, **idle)


def is_open(recipe: Recipe) -> bool:
    """Whether the regularizer, the subspace or what goes with that is still to be chosen."""
    is_automatic = isinstance(recipe.regularizer, Automatic) or recipe.polish == "auto"
    is_plugged = isinstance(recipe.regularizer, PlugIn)
    return bool(is_automatic or is_plugged or recipe.subspace)


def leaves_prior_open(recipe: Recipe) -> bool:
    """Whether more than the weight and the flaws is to be read from the image."""
    is_read = default_noise_model(recipe).has_gaps or isinstance(recipe.psf, Estimate)
    return is_read or is_open(recipe)
