"""Whether a result, blurred again, still has the level that was measured in each band."""

import numpy as np

from ...kernels.interrupts import checkpoint
from ...model.scene import Scene

# A mean has moved if it did so by this share of the band's level, and by so many standard errors.
_SHARE, _ERRORS = 0.01, 4
_MOST_NAMED = 5


def band_sums(scene: Scene, predicted: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """For each band: the count of measured values, and sums of their sizes, misses and squares.

    Those of several pictures add up. ``predicted`` is over the ``ranges``.
    """
    sums, is_whole = np.zeros((len(predicted), 4)), scene.unknown is scene.saturation is None
    values = scene.layout.piece(scene.planes)
    measured = None if is_whole else scene.layout.piece(scene.measured())
    for band, unit in enumerate(ranges):
        # A plane at a time, since the sums are in float64.
        for plane in np.ndindex(values.shape[1:-2]):
            checkpoint()
            where = ... if measured is None else measured[band][plane]
            seen = np.divide(values[band][plane][where], unit, dtype=float).ravel()
            misses = predicted[band][plane][where].ravel() - seen
            sums[band] += seen.size, abs(seen).sum(), misses.sum(), np.einsum("i,i", misses, misses)
    return sums


def keep_totals(
    image: np.ndarray, scene: Scene, predicted: np.ndarray, ranges: np.ndarray, dark: np.ndarray
) -> None:
    """Scale the light above ``dark`` in each band, so that it adds up to what was measured."""
    for band, (plane, known) in enumerate(zip(image, scene.measured(), strict=True)):
        checkpoint()
        if count := np.count_nonzero(known):
            seen = scene.planes[band].sum(where=known, dtype=float) / ranges[band] / count
            held = predicted[band].sum(where=known, dtype=float) / count
            seen, held = max(seen - dark[band].item(), 0), held - dark[band].item()
            light = (plane - dark[band]) * (seen / held) if held > 1e-6 * seen > 0 else seen
            plane[...] = dark[band] + light


def moved_means(sums: np.ndarray) -> list[str]:
    """A note, if there are any."""
    counts, sizes, misses, squares = sums.T
    spread = np.sqrt(np.maximum(squares - misses**2 / np.maximum(counts, 1), 0))
    # The second term is for a band of zeros, which comes back as rounding.
    limits = np.maximum(_SHARE * sizes + 1e-5 * counts, _ERRORS * spread)
    if not (moved := np.flatnonzero(abs(misses) > limits)).size:
        return []
    shares = misses[moved] / np.maximum(sizes[moved], abs(misses[moved]) / 10)
    worst = np.argsort(-abs(shares))[:_MOST_NAMED]
    named = [f"{shares[n]:+.1%}" + f" in band {moved[n]}" * (len(sums) > 1) for n in worst]
    rest = f", and less in {len(moved) - len(worst)} more" * (len(moved) > len(worst))
    return [
        f"The measured mean was not kept: it moved by {', '.join(named)}{rest}. Check the bounds "
        "and the camera's offset, or try a smaller weight."
    ]
