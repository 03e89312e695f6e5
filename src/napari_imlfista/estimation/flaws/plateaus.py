"""Which exactly constant regions were never measured.

Noise leaves no region constant, unless it is clipped there or no photon came. The data then fade
into that value and fray at its outline. At a gap they go on, noise and all, and simply end.
"""

from collections import Counter
from dataclasses import astuple, dataclass, field
from operator import add

import numpy as np

from ...data.blanks import beside, regions
from ...kernels.interrupts import checkpoint
from .extremes import Extremes

# Any region has a run of so many equal values, in every third row or column.
_RUN, _EVERY = 16, 3
# A value is looked into if it has this share of the runs, or is their lowest or highest.
_COMMON = 0.2
# So many values are read on a way out of a region.
_DEPTH = 6
_LEAST_WAYS = 24
# Of the ways. White noise zigzags on 73%, and a smooth scene on few.
_CLEAR, _ZIGZAG, _ABRUPT, _ISLANDS = 0.5, 0.35, 0.55, 0.005
# An abrupt way's first value is this share as far from the region's as its third, or further.
_STEP = 0.7
# Of a value's runs. With more at other values the picture is drawn or compressed, and not noisy.
_OTHER_RUNS = 0.05
_CHANCE = 1e-3


@dataclass(frozen=True)
class _Outline:
    """Counts about one value's regions.

    Attributes
    ----------
    ways : Out of a region, along a row or a column.
    clear : Those that do not meet the value again. Of these, some ``zigzag`` or are ``abrupt``.
    islands : Lone other values within a region, as photons are.
    strays, others : Lone pixels of the value, and the pixels of any other.
    whole : The pixels of planes that hold nothing else.
    """

    ways: int = 0
    clear: int = 0
    zigzag: int = 0
    abrupt: int = 0
    islands: int = 0
    strays: int = 0
    others: int = 0
    whole: int = 0

    def __add__(self, other: "_Outline") -> "_Outline":
        return _Outline(*map(add, astuple(self), astuple(other)))

    @property
    def borders_on_noise(self) -> bool:
        is_crisp = self.clear >= max(_CLEAR * self.ways, _LEAST_WAYS)
        is_empty = self.islands <= _ISLANDS * self.ways
        return is_crisp and is_empty and self.zigzag >= _ZIGZAG * self.clear


@dataclass(frozen=True)
class Plateaus:
    """How many constant runs each value has, and how its regions end. Those of parts add up."""

    runs: Counter[float] = field(default_factory=Counter)
    outlines: dict[float, _Outline] = field(default_factory=dict)

    @classmethod
    def of(cls, picture: np.ndarray, unknown: np.ndarray | None) -> "Plateaus":
        """Of (bands, rows, columns)."""
        checkpoint()
        unknown = np.broadcast_to(False, picture.shape) if unknown is None else unknown
        runs = _runs(picture, unknown) + _runs(picture.swapaxes(1, 2), unknown.swapaxes(1, 2))
        common = {value for value, n in runs.items() if n >= _COMMON * runs.total()}
        outlines = {
            value: sum(map(_outline, picture, unknown, [value] * len(picture)), _Outline())
            for value in (common | {min(runs), max(runs)} if runs else ())
        }
        return cls(runs, outlines)

    def __add__(self, other: "Plateaus") -> "Plateaus":
        added = {v: it + self.outlines.get(v, _Outline()) for v, it in other.outlines.items()}
        return Plateaus(self.runs + other.runs, self.outlines | added)

    def blanks(self, extremes: Extremes, *, is_blurred: bool, is_volume: bool) -> tuple[float, ...]:
        """The values whose regions were not measured."""
        fills = extremes.fills()
        extremes = extremes.without(fills)
        ends = min(extremes.counts), max(extremes.counts)

        def is_blank(value: float, outline: _Outline) -> bool:
            if value in fills:
                return outline.ways > 0
            if is_volume and outline.whole and outline.whole == extremes.counts.get(value):
                return len(self.runs) == 1 and extremes.is_apart(value)
            elsewhere = sum(n for one, n in self.runs.items() if one not in (value, *ends, *fills))
            if elsewhere > _OTHER_RUNS * self.runs[value] and not extremes.is_apart(value):
                return False
            # Data that fade into an end of their range were clipped, and a deblurring needs to know
            # that. With no blur a floor, such as the sea, only misleads the estimates.
            may_fade = value not in ends or (value == ends[0] and not is_blurred)
            is_abrupt = outline.abrupt >= _ABRUPT * outline.clear
            return outline.borders_on_noise and (is_abrupt or may_fade)

        return tuple(sorted(value for value, it in self.outlines.items() if is_blank(value, it)))

    def is_foreign(self, value: float, extremes: Extremes) -> bool:
        """Whether no measurement comes to this value of a blank, even by chance."""
        if value in extremes.counts:
            return extremes.is_apart(value)
        outline = self.outlines[value]
        return outline.strays <= _CHANCE * outline.others


def _runs(picture: np.ndarray, unknown: np.ndarray) -> Counter[float]:
    """Along the rows. What few of many bands have is a defect of those."""
    stop = picture.shape[2] // _RUN * _RUN
    first, last = (picture[:, ::_EVERY, start:stop:_RUN] for start in (0, _RUN - 1))
    bands, rows, starts = np.nonzero((first == last) & ~unknown[:, ::_EVERY, :stop:_RUN])
    values = first[bands, rows, starts]
    for offset in range(1, _RUN - 1):
        same = picture[bands, rows * _EVERY, starts * _RUN + offset] == values
        bands, rows, starts, values = bands[same], rows[same], starts[same], values[same]
    places = rows * first.shape[2] + starts
    found, counts = np.unique(
        values[np.bincount(places)[places] >= len(picture) // 3], return_counts=True
    )
    return Counter(dict(zip(map(float, found), counts.tolist(), strict=True)))


def _outline(plane: np.ndarray, unknown: np.ndarray, value: float) -> _Outline:
    same = (plane == value) & ~unknown
    if same.all():
        return _Outline(whole=same.size)
    inside = regions(same)
    outline = _Outline(
        islands=_count(~(inside | unknown | beside(~inside))),
        strays=_count(same & ~beside(same)),
        others=_count(~(same | unknown)),
    )
    if inside.any():
        for turns in range(4):
            outline += _ways_out(value, *(np.rot90(one, turns) for one in (plane, unknown, inside)))
    return outline


def _ways_out(value: float, plane: np.ndarray, unknown: np.ndarray, inside: np.ndarray) -> _Outline:
    """Down the columns."""
    rows, columns = np.nonzero((inside[:-1] & ~inside[1:])[: 1 - _DEPTH])
    way = rows + np.arange(1, _DEPTH + 1)[:, None], columns
    heights = plane[way][:, ~unknown[way].any(axis=0)].astype(float) - value
    clear = heights[:, heights.all(axis=0)]
    bends = np.sign(np.diff(clear[-4:], 2, axis=0))
    return _Outline(
        ways=heights.shape[1],
        clear=clear.shape[1],
        zigzag=_count(bends[0] * bends[1] < 0),
        abrupt=_count(abs(clear[0]) >= _STEP * abs(clear[2])),
    )


def _count(mask: np.ndarray) -> int:
    return int(np.count_nonzero(mask))
