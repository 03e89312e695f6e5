"""The choices of the Sampling menu, and what a view needs of a result on another grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data.axes import Layout
from ..io.cube import Cube
from ..io.finer import finer, like_result
from ..io.mosaic import split_mosaic
from ..operators.sampling.base import Sampling, result_factor, result_layout
from ..operators.sampling.bayer import PATTERNS, Bayer
from ..operators.sampling.fusion import Fusion
from ..operators.sampling.own import Operator
from ..operators.sampling.zoom import Zoom
from ..recipe.job import Job

AS_MEASURED = "As measured"
SAMPLING_TIP = (
    "How the picture was sampled, after any blur.\n"
    "A zoom restores onto a finer grid, whose pixels the blur is then stated in.\n"
    "A Bayer pattern restores the colours behind a raw mosaic.\n"
    "Sharpening puts a cube on the grid of a finer picture of the same ground."
)
#: By its label, each value of the option `operator`.
Choices = dict[str, Any]

_ZOOMS, _MOSAICS = [Zoom(n) for n in (2, 3, 4)], [Bayer(pattern) for pattern in PATTERNS]
_PAIRS = [Fusion(ratio=n) for n in (2, 4)]
# For each kind: its label in a menu, and the word for what a run does.
_KINDS: dict[type, tuple[str, str]] = {
    Zoom: ("Zoom by {0.n}", "Zoomed"),
    Bayer: ("Bayer {0.pattern}", "Demosaiced"),
    Fusion: ("Sharpen with {0.name}", "Sharpened"),
    Operator: ("{0}", "Reconstructed"),
}


def label_of(sampling: Any) -> str:
    if isinstance(sampling, Fusion) and sampling.is_simulated:
        return f"Cube by {sampling.factor} and sharp picture"
    return _KINDS[type(sampling)][0].format(sampling) if sampling else AS_MEASURED


def work_of(sampling: Sampling) -> str:
    return _KINDS[type(sampling)][1]


def choices_to_restore(
    measured: Layout, current: Any, *, is_mosaic: bool = False, fusions: Sequence[Fusion] = ()
) -> Choices:
    """``is_mosaic``: its file states a pattern, even if it is now held as four planes."""
    if isinstance(current, Operator):
        return {label_of(current): current}
    if is_mosaic:
        return {AS_MEASURED: False} | _labelled(*_MOSAICS, *filter(None, [current]))
    is_grey = measured.channel_axis is None and min(measured.plane) > 1
    offered = [*_ZOOMS, *_MOSAICS * is_grey, *fusions]
    return _labelled(None, *offered * (not measured.is_volume), current)


def choices_to_simulate(current: Any, *, is_colour: bool, has_bands: bool) -> Choices:
    return _labelled(None, *_ZOOMS, *_MOSAICS * is_colour, *_PAIRS * has_bands, current)


def for_fusion(before: Any, after: Any) -> dict[str, Any]:
    """What goes back to auto: a fusion has its own prior, with a weight of another scale."""
    is_crossed = isinstance(before, Fusion) != isinstance(after, Fusion)
    return {"regularizer": "auto", "weight": "auto", "subspace": None} if is_crossed else {}


def _labelled(*samplings: Any) -> Choices:
    return {label_of(one): one or None for one in samplings}


def mosaic_for(cube: Cube, sampling: Any) -> Cube:
    """A mosaic that is to stay one becomes four planes, so that no colour enters another."""
    if isinstance(sampling, Bayer):
        return cube._whole or cube
    return split_mosaic(cube) if sampling is False else cube


def factor_of(job: Job) -> int:
    """The result's pixels for each measured one, along a row."""
    return result_factor(job.recipe.operator)


def cube_of_result(cube: Cube, job: Job) -> Cube:
    """The facts of the image's file, as they hold on the result's grid."""
    if isinstance(job.recipe.operator, Bayer):
        cube = cube.as_stack()
        return like_result(cube, (*cube.data.shape, 3), -1)
    return finer(cube, factor) if (factor := factor_of(job)) > 1 else cube


def fitting_reference(reference: Any, job: Job) -> Any:
    """None if it is for another choice of the menu, so that each of them can be tried."""
    measured, wanted = job.observation.layout, job.result_layout.shape
    if reference is None or (shape := tuple(np.shape(reference))) == wanted:
        return reference
    choices = choices_to_restore(measured, job.recipe.operator).values()
    if shape not in (result_layout(measured, one).shape for one in choices):
        owner = "result" if job.recipe.operator else "image"
        raise ValueError(f"The reference has the shape {shape}, and the {owner} {wanted}.")
    return None


def measured_planes(planes: np.ndarray, sampling: Sampling, corner: Sequence[int]) -> np.ndarray:
    """Of a part of a result, as (bands, rows, columns). ``corner`` is among the measurements."""
    measured = sampling.for_part(corner).measured(planes, Layout(planes.shape, 0))
    return np.reshape(measured, (-1, *measured.shape[-2:]))
