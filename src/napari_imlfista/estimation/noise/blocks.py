"""The local deviation of a picture, block by block."""

import numpy as np

from ...model.noise import BLOCK

_LEAST_KNOWN = 4


def block_deviations(picture: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The deviation of the known values in each block of each band that has a few."""
    bands, rows, columns = picture.shape
    down, across = rows // BLOCK, columns // BLOCK
    values, known = (
        one[:, : down * BLOCK, : across * BLOCK]
        .reshape(bands, down, BLOCK, across, BLOCK)
        .swapaxes(2, 3)
        .reshape(-1, BLOCK**2)
        for one in (picture, known)
    )
    used = known.sum(axis=1) >= _LEAST_KNOWN
    return np.std(values[used], axis=1, where=known[used], dtype=float, ddof=1)
