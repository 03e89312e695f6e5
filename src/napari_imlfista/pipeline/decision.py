"""What one stage has found in an image."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Decision:
    """One stage's changes to the recipe, and what the user is told of them."""

    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def as_option(by_band: Any) -> Any:
    """One number, where all bands share it."""
    return float(np.min(by_band)) if np.min(by_band) == np.max(by_band) else by_band
