"""What one part of settling hands back."""

from dataclasses import dataclass, field
from typing import Any

from ..data.records import WeightCurve


@dataclass(frozen=True, eq=False)
class Findings:
    """Changes to the recipe, what the user is told of them, and any search for the weight."""

    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    curve: WeightCurve | None = None
