"""Messages in the terms of the view that shows them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..recipe.recipe import Recipe
from ..settings.declaration import options_of

# The library names its arguments: with a value, after "as", or bare if they are no plain words.
_WITH_VALUE = re.compile(r"\b(?:([Ss]et|use) )?([a-z_]+)(?:=| to )(True|[Ff]alse|None|'auto')")
_BARE = re.compile(r"(?<= as )[a-z]+\b(?=[.,])|(?<![^ ])[a-z]+(?:_[a-z]+)+(?![^ .,:?]|\.\w)")
_VALUES = {"true": "on", "false": "off"}


@dataclass(frozen=True)
class Wording:
    """What a view calls its controls. What it has no control for is named as an argument.

    Attributes
    ----------
    labels : By the name of an option of the recipe or the solver; or "reference" or "residual".
    estimate : How to have the blur estimated, as a clause.
    """

    labels: Mapping[str, str] = field(default_factory=dict)
    estimate: str = 'try psf="estimate:gaussian"'

    def name(self, option: str) -> str:
        return self.labels.get(option, option)

    def of(self, text: str) -> str:
        """A note or an error of the library."""
        return _BARE.sub(self._bare, _WITH_VALUE.sub(self._with_value, text))

    def of_notes(self, notes: Sequence[str]) -> tuple[str, ...]:
        """Advice that several of them end with is left to the last."""
        parts = [self.of(note).rpartition(". ") for note in notes]
        return tuple(
            f"{start}."
            if start and any(end == it[2] for it in parts[n + 1 :])
            else start + gap + end
            for n, (start, gap, end) in enumerate(parts)
        )

    def _with_value(self, found: re.Match[str]) -> str:
        verb, option, value = found.groups()
        if option not in self.labels:
            return found[0]
        verb = "Set" if verb == "Set" else "set" if verb else "setting"
        return f"{verb} {self.labels[option]} to {_VALUES.get(value.lower(), value)}"

    def _bare(self, found: re.Match[str]) -> str:
        return self.name(found[0]) if found[0] in options_of(Recipe) else found[0]
