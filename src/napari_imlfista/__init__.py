"""Restore blurred, noisy and incomplete images with inexact multilevel FISTA."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import estimate_noise, iterate, residual, restore
    from .data.metrics import psnr, snr, spectral_angle, ssim
    from .data.records import Step
    from .gui.explore import controls, explore
    from .io import Cube, read, write
    from .operators.psf import clean_psf, disk_psf, gaussian_psf, motion_psf
    from .operators.simulate import degrade
    from .pipeline.memory import TooLargeError
    from .pipeline.recipe import Recipe
    from .pipeline.result import Result
    from .regularizers import NLTV, TV, Hessian, Wavelet
    from .solver.settings import Solver
    from .tiling import restore_tiled

__version__ = "0.1.0"

__all__ = [
    "NLTV",
    "TV",
    "Cube",
    "Hessian",
    "Recipe",
    "Result",
    "Solver",
    "Step",
    "TooLargeError",
    "Wavelet",
    "clean_psf",
    "controls",
    "degrade",
    "disk_psf",
    "estimate_noise",
    "explore",
    "gaussian_psf",
    "iterate",
    "motion_psf",
    "psnr",
    "read",
    "residual",
    "restore",
    "restore_tiled",
    "snr",
    "spectral_angle",
    "ssim",
    "write",
]

# Imported on first use, so that nobody waits for Qt, dask or a file library they do not need.
_MODULES = {
    "api": ("estimate_noise", "iterate", "residual", "restore"),
    "gui.explore": ("controls", "explore"),
    "io": ("Cube", "read", "write"),
    "pipeline.memory": ("TooLargeError",),
    "data.metrics": ("psnr", "snr", "spectral_angle", "ssim"),
    "operators.psf": ("clean_psf", "disk_psf", "gaussian_psf", "motion_psf"),
    "pipeline.recipe": ("Recipe",),
    "data.records": ("Step",),
    "pipeline.result": ("Result",),
    "regularizers": ("NLTV", "TV", "Hessian", "Wavelet"),
    "operators.simulate": ("degrade",),
    "solver.settings": ("Solver",),
    "tiling": ("restore_tiled",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
