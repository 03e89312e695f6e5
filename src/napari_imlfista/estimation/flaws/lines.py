"""The lines that a sensor's detectors draw across a picture: rows, columns, or slanted ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...kernels.interrupts import checkpoint

# The slope is settled on the lines within so many pixels of the middle, to this drift at the ends.
_STRIP, _DRIFT = 24, 0.02
# One part in so many of a line's width, at each side, may belong to the next.
_DOUBTFUL = 5
# Lines that drift by fewer pixels than this may as well be upright.
_CLEAR_DRIFT = 3
# Stripes jump so many times as far as chance, and oftener than a road or two in the scene.
_CLEAR, _LEAST_JUMPS = 3, 8
_FINEST, _PIXELS_PER_BIN, _WIDEST = 32, 3, 1.6


@dataclass(frozen=True, eq=False)
class Lines:
    """``labels`` number them in order, and broadcast to the plane.

    They run nearest to this ``axis`` of a (bands, rows, columns) picture.
    """

    labels: np.ndarray
    axis: int

    @classmethod
    def along(cls, axis: int, plane: tuple[int, ...]) -> "Lines":
        return cls(np.expand_dims(np.arange(plane[2 - axis]), axis - 1), axis)

    @property
    def is_slanted(self) -> bool:
        return self.labels.shape[self.axis - 1] > 1

    @cached_property
    def count(self) -> int:
        return int(self.labels.max()) + 1

    def sums(self, planes: np.ndarray) -> np.ndarray:
        """As (planes, lines)."""
        checkpoint()
        if not self.is_slanted:
            return np.asarray(planes.sum(axis=self.axis), float)
        return binned(self.labels.ravel(), planes.reshape(len(planes), -1), self.count)

    def levelled(self, planes: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Without the means of their lines."""
        means = self.sums(planes) / np.maximum(self.sums(known[None]), 1)
        return np.asarray((planes - self.spread(means)) * known, planes.dtype)

    def spread(self, table: np.ndarray) -> np.ndarray:
        """From a value for each line, along the last axis, to planes that broadcast."""
        return table[..., self.labels]


def traced(
    planes: np.ndarray, known: np.ndarray, axis: int, slope: float, doubt: float
) -> Lines | None:
    """The lines of striped ``planes``, which drift across the ``axis`` by about this ``slope``.

    Resampling decides where one ends and the next begins, so that is read from the planes too. None
    where there are none, or upright ones fit as well.
    """
    along, across = np.indices(known.shape)[:: 1 if axis == 1 else -1]
    length = known.shape[axis - 1]
    along, across = along - np.median(along[known]), across - np.median(across[known])
    strip = known & (abs(across + slope * along) <= _STRIP)
    values, step = planes[:, strip], 0.5 / length
    tried = slope + step * np.arange(-np.ceil(doubt / step), np.ceil(doubt / step) + 1)
    places = across[strip] + slope * along[strip]
    values = values * _stripe_shares(values, places)[:, None]
    while step * length > _DRIFT:
        width = max(step * length, 1 / 8)
        scores = [_agreement(values, across[strip] + one * along[strip], width) for one in tried]
        slope, step = tried[np.argmax(scores)], step / 3
        tried = slope + step * np.arange(-3, 4)
    places = across + slope * along
    per_pixel = int(np.clip(length / _PIXELS_PER_BIN, 4, _FINEST))
    bins = ((places - places.min()) * per_pixel).astype(int)
    weighted = planes * _stripe_shares(planes[:, known], places[known])[:, None, None]
    values = weighted[:, known]
    if _clear_jumps(values, (places - places.min()).astype(int)[known]) < _LEAST_JUMPS:
        return None
    toll = 2 * _scatter(values, bins[known])
    of_bin = _segments(values, bins[known], bins.max() + 1, int(_WIDEST * per_pixel), toll)
    labels, reach = of_bin[bins], -(-per_pixel // _DOUBTFUL)
    options = of_bin[np.clip(bins[known] + [[0], [-reach], [reach]], 0, bins.max())]
    labels[known] = _nearest(values, options, toll / len(values))
    if abs(slope) * length < _CLEAR_DRIFT and not _has_breaks(weighted, known, labels, axis):
        return None
    # A line that has lost all its pixels gives up its number.
    numbers = np.unique(labels[known])
    labels = np.searchsorted(numbers, labels).clip(max=len(numbers) - 1)
    return Lines(labels, axis)


def _clear_jumps(values: np.ndarray, labels: np.ndarray) -> int:
    """How many lines differ from the next by more than chance."""
    counts = np.bincount(labels) + 1e-9
    jumps = np.sum(np.diff(binned(labels, values) / counts) ** 2, axis=0)
    return int(
        np.sum(jumps > _CLEAR * _scatter(values, labels) * (1 / counts[1:] + 1 / counts[:-1]))
    )


def _has_breaks(planes: np.ndarray, known: np.ndarray, labels: np.ndarray, axis: int) -> bool:
    """Whether the planes step along the ``axis`` where the labels do, as they step across it."""
    planes, known, labels = (one.swapaxes(-2, axis - 3) for one in (planes, known, labels))
    along, across = (np.sum(np.diff(planes, axis=n) ** 2, axis=0) for n in (1, 2))
    pairs = known[1:] & known[:-1]
    if not (breaks := pairs & (labels[1:] != labels[:-1])).any():
        return False
    plain, crossing = np.median(along[pairs]), np.median(across[known[:, 1:] & known[:, :-1]])
    return bool(np.mean(along[breaks] > (plain + crossing) / 2) > 0.4 and crossing > 1.1 * plain)


def _scatter(values: np.ndarray, labels: np.ndarray) -> float:
    """The variance within the lines, summed over the planes."""
    counts = np.bincount(labels)
    explained = np.sum(binned(labels, values) ** 2 / np.maximum(counts, 1))
    return float(np.sum(values**2) - explained) / max(
        len(labels) - int(np.count_nonzero(counts)), 1
    )


def _nearest(values: np.ndarray, options: np.ndarray, margin: float) -> np.ndarray:
    """A pixel at a line's edge, or in a sliver between two, joins the one that it is most like."""
    count, labels = options.max() + 1, options[0]
    for _ in range(2):
        checkpoint()
        sizes = np.bincount(labels, minlength=count)
        means = binned(labels, values, count) / np.maximum(sizes, 1)
        costs = np.array([np.sum((values - means[:, one]) ** 2, axis=0) for one in options])
        # Its own line's mean has it in it, and it needs a reason to move.
        costs *= np.where(options == labels, 1 + 2 / (sizes[labels] - 0.99), 1)
        costs[0] -= margin
        labels = options[costs.argmin(axis=0), np.arange(len(labels))]
    return labels


def binned(bins: np.ndarray, values: np.ndarray, count: int = 0) -> np.ndarray:
    return np.array([np.bincount(bins, one, count) for one in values])


def _agreement(values: np.ndarray, places: np.ndarray, width: float) -> float:
    """The power that the values in a bin share."""
    checkpoint()
    bins = ((places - places.min()) / width).astype(int)
    pairs = np.sum(binned(bins, values) ** 2, axis=0) - np.bincount(bins, np.sum(values**2, 0))
    return float(np.sum(pairs / np.maximum(np.bincount(bins) - 1, 1)))


def _stripe_shares(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The root of the share of each plane's power that jumps from one line to the next."""
    bins = (places - places.min()).astype(int)
    counts = np.bincount(bins)
    means = binned(bins, values) / np.maximum(counts, 1)
    jumps = np.average(np.diff(means, 2) ** 2, axis=1, weights=counts[1:-1] ** 2 + 1e-9) / 6
    return np.asarray(np.sqrt(jumps / (np.mean(values**2, axis=1) + 1e-30)))


def _segments(
    values: np.ndarray, bins: np.ndarray, count: int, longest: int, toll: float
) -> np.ndarray:
    """A label for each bin: the partition into level runs that Mallows' criterion prefers."""
    counts, sums = np.bincount(bins, minlength=count), binned(bins, values, count)
    counts, sums = np.r_[0, counts].cumsum(), np.pad(sums, ((0, 0), (1, 0))).cumsum(axis=1)
    gains = np.full((count + 1, longest), -np.inf)
    for size in range(1, min(longest, count) + 1):
        checkpoint()
        power = np.sum((sums[:, size:] - sums[:, :-size]) ** 2, axis=0)
        gains[size:, -size] = power / np.maximum(counts[size:] - counts[:-size], 1) - toll
    best, sizes = np.zeros(longest + count + 1), np.zeros(count + 1, int)
    for end in range(1, count + 1):
        totals = best[end : end + longest] + gains[end]
        best[longest + end], sizes[end] = totals.max(), longest - totals.argmax()
    starts, end = np.zeros(count, int), count
    while (end := end - sizes[end]) > 0:
        starts[end] = 1
    return starts.cumsum()
