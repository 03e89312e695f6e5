"""`imlfista degrade`."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import distance_transform_edt

from ..data.inputs import broadcast_mask
from ..io import write
from ..io.atomic import check_not_input
from ..io.depth import PICTURE_TYPES
from ..io.writing import check_format, targets_of
from ..operators.encoding import stated_gamma
from ..operators.estimate_spec import Estimate
from ..operators.sampling.fusion import Fusion
from ..operators.simulate import degrade
from ..recipe.cubes import calibrated, like_measured, like_sharp, observation_of
from ..recipe.job import Job
from ..recipe.memory import fits_in_memory
from ..recipe.recipe import kernels_of
from . import outputs
from .messages import for_each
from .settings import open_input, recipe_from, side_inputs, stated_mask


def run(arguments: Namespace) -> int:
    """Degrade every input, and return the exit status."""
    recipe = recipe_from(arguments)
    options = recipe.options()
    is_lossy = arguments.missing or arguments.noise or recipe.mask or recipe.operator
    if options["psf"] is None and not is_lossy:
        raise ValueError("Nothing to do: give --psf, --operator, --noise, --missing or --mask.")
    if isinstance(recipe.psf, Estimate):
        raise ValueError(
            "An estimated PSF is for restoring. To degrade, describe one or name a file."
        )
    inputs = outputs.distinct(arguments.inputs)
    images = outputs.name_images(inputs, arguments.output, arguments.format)
    masks = {}
    if arguments.save_mask:
        masks = outputs.name_outputs(inputs, arguments.save_mask, "mask.tif")
    sharps = {}
    if isinstance(recipe.operator, Fusion) and recipe.operator.is_simulated:
        sharps = {path: it.with_name(f"{it.stem}.sharp.tif") for path, it in images.items()}
    targets = {
        path: [one for named in (images, masks, sharps) if named for one in targets_of(named[path])]
        for path in inputs
    }
    outputs.check_distinct(target for files in targets.values() for target in files)
    protected = outputs.files_read([*inputs, *side_inputs(arguments, recipe)])

    def degrade_file(path: Path) -> None:
        cube = open_input(path, arguments.variable, recipe)
        image, dtype = outputs.place_and_type(images[path], arguments, cube)
        check_format(image, cube, cube, dtype)
        if masks:
            check_format(masks[path], cube, cube, np.uint8)
        clean = observation_of(cube)
        if not fits_in_memory(clean.layout, clean.dtype):
            raise ValueError("It is too large to degrade in memory. Degrade a crop of it.")
        outputs.prepare(targets[path], overwrite=arguments.overwrite, inputs=protected)
        cube, hidden = calibrated(cube.load(), recipe.spacing), stated_mask(recipe, cube)
        seen = degrade(
            _filled(cube.data, cube.missing),
            psf=kernels_of(Job(clean, replace(recipe, operator=False)).recipe),
            missing=arguments.missing,
            noise=arguments.noise,
            seed=arguments.seed,
            channel_axis=cube.channel_axis,
            gamma=stated_gamma(recipe.gamma, cube.gamma),
            white=recipe.white,
            operator=recipe.operator or None,
        )
        gaps, fine = cube.missing, cube
        if recipe.operator:
            gaps = None if gaps is None else recipe.operator.measured(1.0 * gaps, clean.layout) > 0
            cube = like_measured(cube, recipe.operator)
        # It hides values after the blur, unlike the gaps that a file already has.
        hidden = None if hidden is None else broadcast_mask(hidden, observation_of(cube).layout)
        missing = np.zeros(cube.data.shape, bool)
        for mask in (seen.missing, gaps, hidden):
            missing |= False if mask is None else np.asarray(mask)
        values = np.where(missing, 0 if masks else np.nan, seen.image)
        image, dtype = outputs.place_and_type(images[path], arguments, cube, values)
        if missing.any() and not masks and outputs.follows_input(arguments):
            # Even a photograph needs floats to mark its gaps.
            image, dtype = outputs.stand_in(images[path]), arguments.depth
        if dtype is None and image.suffix.lower() not in PICTURE_TYPES:
            # Rounding and clipping would alter the noise that was asked for.
            dtype = values.dtype
        check_not_input(image, protected)
        write(image, values, like=cube, dtype=dtype, overwrite=arguments.overwrite)
        if masks:
            outputs.write_mask(masks[path], missing, cube, overwrite=arguments.overwrite)
        if seen.sharp is not None:
            like = like_sharp(fine, seen.sharp)
            write(sharps[path], seen.sharp, like=like, overwrite=arguments.overwrite)
        if not arguments.quiet:
            also = f" and {sharps[path]}" if sharps else ""
            print(f"{path} -> {image}{also}: {missing.mean():.1%} missing", flush=True)

    return for_each(inputs, degrade_file)


def _filled(data: np.ndarray, missing: np.ndarray | None) -> np.ndarray:
    """Put the nearest known value in each gap, so that the blur spreads no nodata value."""
    if missing is None:
        return data
    if missing.all():
        raise ValueError("Every value in it is missing.")
    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    return data[tuple(nearest)]
