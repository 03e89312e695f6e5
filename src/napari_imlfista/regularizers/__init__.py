"""Regularizers of the form g∘D, and the names under which they are offered."""

from ..settings.checks import check_choice
from ..settings.declaration import differences
from .automatic import Automatic
from .base import Penalty, Regularizer
from .denoiser import Denoiser
from .hessian import Hessian
from .nltv import NLTV
from .patches import Patches
from .plug_in import PlugIn
from .roughness import Roughness
from .sparse import Sparse
from .tv import TV
from .wavelet import Wavelet

__all__ = [
    "NLTV",
    "REGULARIZERS",
    "TV",
    "Automatic",
    "Denoiser",
    "Hessian",
    "Patches",
    "Penalty",
    "PlugIn",
    "Regularizer",
    "Roughness",
    "Sparse",
    "Wavelet",
]

REGULARIZERS: dict[str, Regularizer] = {
    "tv": TV(),
    "hessian": Hessian(),
    "nltv": NLTV(),
    "nuclear-nltv": NLTV(norm="nuclear", search_radius=2),
    "wavelet": Wavelet(),
}


#: No menu offers these, since they are a person's own code.
DENOISER, OWN = "denoiser", "own"


def offered() -> dict[str, Regularizer]:
    others = {"patches": Patches(), "roughness": Roughness(), "sparse": Sparse()}
    return {"auto": Automatic(), **REGULARIZERS, **others}


def resolve(regularizer: str | Regularizer) -> Regularizer:
    if isinstance(regularizer, Regularizer):
        return regularizer
    check_choice("regularizer", regularizer, list(offered()))
    return offered()[regularizer]


def name_of(regularizer: Regularizer) -> str:
    """The name of the entry of its class that it differs least from, if there is one."""
    if isinstance(regularizer, Denoiser):
        return DENOISER
    names = [name for name, entry in offered().items() if type(entry) is type(regularizer)]
    return min(names, key=lambda name: len(differences(regularizer, offered()[name])), default=OWN)
