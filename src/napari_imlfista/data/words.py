"""Numbers as people read them."""

from collections.abc import Sequence

import numpy as np

_MOST_SPANS = 12
# In micrometres.
_LENGTHS = {"km": 1e9, "m": 1e6, "mm": 1e3, "µm": 1.0, "nm": 1e-3}


def duration(seconds: float) -> str:
    """To two or three digits, and never with an exponent."""
    decimals = sum(seconds < least for least in (100, 10, 0.1, 0.01))
    return f"{seconds:.{decimals}f} s"


def lengths(micrometres: Sequence[float]) -> str:
    """Such as "30 x 30 m": in the largest unit of which the longest is at least a twentieth."""
    fitting = (unit for unit, size in _LENGTHS.items() if max(micrometres) >= size / 20)
    unit = next(fitting, "nm")
    return f"{' x '.join(f'{one / _LENGTHS[unit]:.4g}' for one in micrometres)} {unit}"


def bands_named(numbers: np.ndarray) -> str:
    """Such as "band 3" or "bands 3, 7-9", from rising numbers."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1) if len(numbers) else []
    spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:_MOST_SPANS]]
    rest = sum(map(len, runs[_MOST_SPANS:]))
    return f"band{'s' * (len(numbers) != 1)} {', '.join(spans)}" + f" and {rest} more" * (rest > 0)
