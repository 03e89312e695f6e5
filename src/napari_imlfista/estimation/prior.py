"""The regularizers that ``regularizer="auto"`` chooses among. docs/automatic.md has the reasons."""

from ..likelihoods.scene import Scene
from ..regularizers import REGULARIZERS, TV, Hessian, Regularizer

# More missing than this, and patches say too little for non-local TV to be the likeliest.
_NOTABLE_GAPS = 0.2


def candidates(scene: Scene, missing_share: float, *, are_alike: bool) -> list[Regularizer]:
    """The likeliest first. Bands that ``are_alike`` are coupled."""
    smooth = Hessian(coupling="nuclear" if are_alike else "none")
    non_local = REGULARIZERS["nuclear-nltv" if are_alike else "nltv"]
    if missing_share > _NOTABLE_GAPS:
        return [smooth, non_local]
    if scene.psfs and not are_alike:
        return [TV(), smooth, non_local]
    return [non_local, smooth]
