"""Whether a blurred picture's frame is a mirror, as in a simulation, or a cut through the scene."""

import numpy as np
import scipy  # Its parts load on first use.

from ...model.scene import Scene

_DEPTH, _ALONG = 6, 5
# Slopes at the frame with more than this share of the power of those further in are no mirror's.
_MOST_SHARE = 0.55


def is_mirrored(scene: Scene, noise: np.ndarray) -> bool:
    """A blurred mirror image has no slope across the mirror. True where that cannot be told."""
    index = scene.representative_indices(1)[0]
    picture, known = scene.planes[index], scene.picture(index).measured()
    if min(picture.shape[1:]) < 4 * _DEPTH:
        return True
    sides = [np.s_[:, :_DEPTH], np.s_[:, : -_DEPTH - 1 : -1]]
    rims, is_known = (
        np.concatenate([lines[side] for lines in (one, one.mT) for side in sides], axis=2)
        for one in (picture, known)
    )
    unit = float(np.max(noise)) or 1.0
    slopes = np.diff(np.where(is_known, rims, np.nan).astype(float) / unit, axis=1)
    slopes = scipy.ndimage.correlate1d(slopes, np.full(_ALONG, 1 / _ALONG))
    if np.isnan(slopes).mean() > 0.9:
        return True
    power = np.nanmean(slopes**2, axis=(0, 2)) - 2 / _ALONG * np.mean((noise / unit) ** 2)
    return not power[0] > max(_MOST_SHARE * power[-2:].mean(), 0.3 / _ALONG)
