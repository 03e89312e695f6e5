"""Any denoiser as the prior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.interrupts import Interrupted
from ..kernels.parallel import Array
from ..settings.declaration import option
from ..settings.kinds import Count, Kind
from .plug_in import Noisy, Passes, PlugIn, Task

_PASSES = 12
# A value of so many times the start's largest is no estimate of anything.
_DIVERGED = 4


class DenoiserError(ValueError):
    """``image`` is the last good iterate, in the input's units and axis order."""

    image: Any = None


class _Function(Kind):
    """It is stored as its name alone, and never imported: reading a recipe runs no code."""

    metavar = "NAME"

    def check(self, name: str, value: Any) -> Any:
        if not (callable(value) or isinstance(value, str)):
            raise ValueError(f"A Denoiser takes a function(image, sigma); got {value!r}.")
        return value

    def stored(self, value: Any) -> str:
        return value if isinstance(value, str) else getattr(value, "__name__", type(value).__name__)

    shown = stored


@dataclass(frozen=True)
class Denoiser(PlugIn):
    """A ``function(image, sigma)`` that removes white noise of that deviation.

    It gets one picture in the input's axis order, scaled to about 0 to 1, and returns one of the
    same shape. If it fails, the run raises a ValueError whose ``image`` is the last good iterate.
    """

    function: Callable[[Any, float], Any] | str = option(
        "unknown", "Takes an image and a sigma, and returns an image.", kind=_Function()
    )
    iterations: int | None = option(
        None,
        f"Calls of it on the finest level. Unset is 1 for white noise alone, and else {_PASSES}.",
        kind=Count(1),
    )

    @property
    def name(self) -> str:
        return _Function().stored(self.function)

    @property
    def reach(self) -> int:
        return 24

    def check_runs(self) -> None:
        if not callable(self.function):
            raise ValueError(
                f"A stored recipe holds only the name of its denoiser, {self.name!r}. Give the "
                "function again, as regularizer=Denoiser(function)."
            )

    def passes(self, task: Task, bands: int, *, is_white: bool) -> Passes:
        fine = self.iterations or (1 if task in ("noise", "speckle") and is_white else _PASSES)
        return Passes(fine=fine, coarse=fine // 4 * (task == "shake"))

    def denoised(self, noisy: Noisy) -> Array:
        assert callable(self.function)
        seen, cleaned = noisy.image[:, *noisy.frame], noisy.image.copy()
        given = np.array(noisy.layout.from_picture(seen), order="C")
        shape, sigma = given.shape, noisy.sigma * float(noisy.variance.mean()) ** 0.5 / noisy.scale
        call = f"The denoiser {self.name}, in pass {noisy.number + 1} with a sigma of {sigma:.3g},"
        try:
            returned = np.asarray(answer := self.function(given, sigma))
        except Interrupted:
            raise
        except Exception as error:
            raise DenoiserError(f"{call} raised {type(error).__name__}: {error}") from error
        if returned.dtype.kind not in "fiu":
            raise DenoiserError(f"{call} returned {answer!r:.60}, not an array of real numbers.")
        if returned.shape != shape:
            raise DenoiserError(f"{call} returned the shape {returned.shape}, not {shape}.")
        if not np.isfinite(returned).all():
            raise DenoiserError(f"{call} returned NaN or infinite values.")
        if abs(returned).max() > _DIVERGED * noisy.peak:
            raise DenoiserError(
                f"{call} has diverged: it returned values from {returned.min():.3g} to "
                f"{returned.max():.3g}. It must keep the scale that it is given, about 0 to 1."
            )
        cleaned[:, *noisy.frame] = noisy.layout.to_picture(returned)
        return cleaned
