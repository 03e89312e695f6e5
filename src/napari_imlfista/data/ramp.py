"""A threshold with no jump."""

from typing import Any

import numpy as np


def ramp(values: Any, ends: tuple[float, float]) -> Any:
    """From 0 at the first end to 1 at the second."""
    return np.clip((values - ends[0]) / (ends[1] - ends[0]), 0, 1)
