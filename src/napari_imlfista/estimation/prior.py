"""The regularizers that ``regularizer="auto"`` chooses among. docs/automatic.md has the reasons."""

import numpy as np

from ..model.scene import Scene
from ..regularizers import REGULARIZERS, TV, Hessian, Regularizer, Sparse
from .crops import Crop, lost_share
from .subspace import MANY_BANDS

# More missing than this, and patches say too little for non-local TV to be the likeliest.
_NOTABLE_GAPS = 0.2
_FEW_COUNTS = 20


def candidates(scene: Scene, crops: list[Crop], *, are_alike: bool) -> list[Regularizer]:
    """The likeliest first. Bands that ``are_alike`` are coupled."""
    smooth = Hessian(coupling="nuclear" if are_alike else "none")
    non_local = REGULARIZERS["nuclear-nltv" if are_alike else "nltv"]
    if scene.layout.bands < MANY_BANDS and _has_few_photons(crops):
        # A graph would link the photons that fell together, and no risk estimate notices.
        return [Sparse() if scene.camera and scene.psfs else smooth]
    if scene.camera is not None:
        return [Sparse(), non_local]
    if lost_share(crops) > _NOTABLE_GAPS:
        return [smooth, non_local]
    if scene.psfs and not are_alike:
        return [TV(), smooth, non_local]
    return [non_local, smooth]


def _has_few_photons(crops: list[Crop]) -> bool:
    values = [crop.scene.planes[0][crop.counted[0]] for crop in crops]
    return bool(values) and len(np.unique(np.concatenate(values))) < _FEW_COUNTS
