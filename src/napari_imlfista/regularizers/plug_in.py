"""Priors that are denoisers, and have no objective. `solver/plug_in.py` has their loop."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ..data.axes import Layout
from ..kernels.parallel import Array
from ..operators.base import Operator
from ..settings.declaration import option
from ..settings.kinds import Number, Positive
from .base import Penalty, Regularizer
from .hessian import Hessian
from .tv import TV

# TV's best weight is about this times noise^1.5 / contrast^0.5: with no blur, and with one.
_TV_GAINS = (2.5, 0.6)
#: With more missing than this, the gaps are the main task.
NOTABLE_GAPS = 0.2


def usual_tv_weight(noise: float, contrast: float, is_blurred: bool, known_share: float) -> float:
    """A rule of thumb."""
    gain = _TV_GAINS[is_blurred] * max(known_share, 0.01) ** 0.25
    return float(gain * noise * (noise / contrast) ** 0.5)


#: What the picture has lost most by. A shake under loud noise repays the most passes. Speckle is
#: any loud noise that grows with the light. Samples lie on another grid than the picture.
Task = Literal["noise", "speckle", "blur", "shake", "gaps", "samples", "mosaic"]


@dataclass(frozen=True, kw_only=True)
class Passes:
    """How a denoiser is best run on a task.

    Attributes
    ----------
    fine, coarse : The passes on the finest level, and the louder ones before them that skip it.
    first, last : Multiply the two ends of the sigma's fall.
    inertia : The share of its last move by which the picture goes on before a data step.
    caution, coarse_caution : Multiply the sigma that it is told, on the finest level and below.
    smoothing : The deviation, in coarse pixels, of the Gaussian that a correction passes through.
    """

    fine: int
    coarse: int = 0
    first: float = 1
    last: float = 1
    inertia: float = 0
    caution: float = 1
    coarse_caution: float = 1
    smoothing: float = 0.9


@dataclass(frozen=True, eq=False)
class Noisy:
    """What a denoiser is given. Pictures are (bands, rows, columns), over the data range.

    Attributes
    ----------
    pilot : The last iterate.
    task, peak : What it is for, and the start's largest size.
    sigma, variance : The noise's deviation, and a plane that multiplies its square.
    covariance : For a reach and a scale, that of the noise over its variance. See `Grain`.
    scale : Of this level's pixels, over the finest. The sigma is that on the finest level.
    number, is_last : Of this pass, from 0; and whether its picture is the result.
    frame, layout : The rows and columns that were seen, and the order of the user's axes.
    """

    image: Array
    pilot: Array
    task: Task
    peak: float
    sigma: float
    variance: Array
    covariance: Callable[[int, int], Array]
    scale: int
    number: int
    is_last: bool
    frame: tuple[slice, ...]
    layout: Layout


@dataclass(frozen=True, kw_only=True)
class PlugIn(Regularizer):
    """It refines the minimiser of TV, whose weight also tells it how much noise to expect."""

    #: Whether it heeds a `Noisy`'s pilot, variance and covariance.
    is_collaborative: ClassVar[bool] = False

    contrast: float | None = option(
        None,
        "The spread of the picture's values, over the data range. Unset takes it from the picture.",
        kind=Positive(),
    )
    missing_share: float | None = option(
        None, "The share of the values that are missing. Unset counts them.", kind=Number(0, 1)
    )

    @property
    def couples_bands(self) -> bool:
        return True

    @property
    def start(self) -> Regularizer:
        return Hessian() if (self.missing_share or 0) > NOTABLE_GAPS else TV()

    def extra_copies(self, bands: int) -> float:
        return 4.0

    def penalty(
        self, shape: tuple[int, ...], dtype: np.dtype, guide: Array | None = None
    ) -> Penalty:
        return self.start.penalty(shape, dtype)

    def fitted(self, operator: Operator) -> Penalty:
        return self.start.fitted(operator)

    def weight_for(self, noise: float, is_blurred: bool) -> float:
        return usual_tv_weight(noise, self.contrast or 1, is_blurred, 1 - (self.missing_share or 0))

    def noise_for(self, weight: float, is_blurred: bool) -> float:
        """The inverse of `weight_for`."""
        return float((weight / self.weight_for(1, is_blurred)) ** (2 / 3))

    @abstractmethod
    def passes(self, task: Task, bands: int, *, is_white: bool) -> Passes: ...

    @abstractmethod
    def denoised(self, noisy: Noisy) -> Array: ...
