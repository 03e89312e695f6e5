"""The ends of an image's range of values, where fill values and saturation show."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...kernels.interrupts import checkpoint

# So many different values are kept at each end.
_DEPTH = 6
_SAMPLE = 4000
# Numbers that files use for "no data". Others must be repeated to count as a fill.
_CUSTOMARY = {
    *(sign * (10**digits - 1) for digits in range(3, 9) for sign in (-1, 1)),
    *(-(2**bits) + one for bits in (15, 31) for one in (0, 1)),
    *(2**bits - 1 for bits in (15, 16, 31, 32)),
    *(-99, -999.9, -9999.9, -999.99, -9999.99),
}
_ABSURD = 1e19
_LEAST_REPEATS = 16
# The gap between a fill and the data, over the data's range. A negative customary fill needs less:
# unlike a positive one, it cannot be a saturated highlight.
_WIDE_GAP, _NARROW_GAP = 10.0, 0.1
_LEAST_SATURATED = 3


@dataclass(frozen=True)
class Extremes:
    """The few lowest and highest known values, and how often each occurs. Those of parts add up."""

    counts: dict[float, int]

    @classmethod
    def of(cls, values: np.ndarray, unknown: np.ndarray | None) -> "Extremes":
        checkpoint()
        # A sample's own extremes leave few values to be sorted.
        some = slice(None, None, values.size // _SAMPLE | 1)
        sample = np.unique(values.flat[some][... if unknown is None else ~unknown.flat[some]])
        if len(sample) > 2 * _DEPTH:
            outer = (values < sample[_DEPTH]) | (values > sample[-_DEPTH - 1])
        else:
            outer = np.ones(values.shape, bool)
        outer = outer if unknown is None else outer & ~unknown
        found, counts = np.unique(values[outer], return_counts=True)
        ends = np.r_[:_DEPTH, -_DEPTH:0] if len(found) > 2 * _DEPTH else slice(None)
        return cls(dict(zip(map(float, found[ends]), counts[ends].tolist(), strict=True)))

    def __add__(self, other: "Extremes") -> "Extremes":
        pairs = sorted((Counter(self.counts) + Counter(other.counts)).items())
        return Extremes(dict(pairs[:_DEPTH] + pairs[-_DEPTH:]))

    def without(self, values: tuple[float, ...]) -> "Extremes":
        return Extremes({value: n for value, n in self.counts.items() if value not in values})

    @property
    def peak(self) -> float:
        return max(map(abs, self.counts), default=0.0)

    def is_apart(self, value: float) -> bool:
        """Whether it is an end, further from the next value than the next few are spread."""
        values = sorted(self.counts)
        if len(values) < _DEPTH or value not in (values[0], values[-1]):
            return False
        near = values[1:_DEPTH] if value == values[0] else values[-2 : -_DEPTH - 1 : -1]
        return abs(near[0] - value) > abs(near[-1] - near[0])

    def fills(self) -> tuple[float, ...]:
        """Values, up to two at each end, that lie too far from all others to have been measured."""
        values = sorted(self.counts)
        for below, above in ((2, 2), (2, 1), (1, 2), (2, 0), (0, 2), (1, 1), (1, 0), (0, 1)):
            rest = values[below : len(values) - above]
            outer = (*values[:below], *values[len(values) - above :])
            # A chart of a few grey levels has wide gaps too.
            if len(rest) >= _DEPTH and all(self._is_fill(one, rest[0], rest[-1]) for one in outer):
                return outer
        return ()

    def _is_fill(self, value: float, low: float, high: float) -> bool:
        gap = max(low - value, value - high) / (high - low)
        is_customary = any(abs(value - known) <= 1e-7 * abs(known) for known in _CUSTOMARY)
        if is_customary and value < 0:
            # A noisy picture's own lowest value can be such a number by chance, but only once.
            return gap > (_NARROW_GAP if self.counts[value] > 1 else 1)
        is_marker = is_customary or abs(value) > _ABSURD or self.counts[value] >= _LEAST_REPEATS
        return is_marker and gap > _WIDE_GAP

    def saturation(self) -> float:
        """The highest value if values pile up there, and infinity otherwise."""
        highest = sorted(self.counts)[-4:]
        if len(self.counts) < _DEPTH:
            return np.inf
        *others, top = (self.counts[value] for value in highest)
        expected = float(np.mean(others))
        is_piled = top >= _LEAST_SATURATED and top > 1.5 * expected + 3 * (expected - 1) ** 0.5
        return highest[-1] if is_piled else np.inf
