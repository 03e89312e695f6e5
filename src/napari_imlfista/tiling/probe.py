"""Whether a store's denoiser is the one at hand. Neither its name nor its code would tell."""

from typing import Any

import numpy as np

from ..data.axes import Layout
from ..regularizers import Denoiser

_SIDE, _SIGMA, _KEPT = 64, 0.1, 200
# Another machine's rounding may move an answer so far; a random function, so many times as far
# as it moves its own.
_ROUNDING, _CHANCE = 2e-4, 2


def answer_of(regularizer: Any, layout: Layout) -> list[float] | None:
    """Some of what a denoiser makes of a fixed picture. None for any other regularizer."""
    if not isinstance(regularizer, Denoiser) or not callable(regularizer.function):
        return None
    random = np.random.RandomState(0)  # Its stream never changes.
    squares = np.kron(random.uniform(0.2, 0.8, (layout.bands, 8, 8)), np.ones((_SIDE // 8,) * 2))
    picture = layout.from_picture(random.normal(squares, _SIGMA))
    try:
        answer = np.ravel(regularizer.function(np.array(picture, "f4", order="C"), _SIGMA))
        return list(map(float, answer[random.randint(picture.size, size=_KEPT)]))
    except Exception:
        # If it fails on the tiles too, the run says how.
        return None


def is_same_denoiser(stored: list[float] | None, regularizer: Any, layout: Layout) -> bool:
    if stored is None:
        return True
    first, second = (answer_of(regularizer, layout) for _ in range(2))
    if first is None or second is None:
        return False
    moved, chance = (np.abs(np.subtract(first, other)).mean() for other in (stored, second))
    return not moved > _ROUNDING + _CHANCE * chance
