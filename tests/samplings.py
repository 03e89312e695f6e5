"""Pictures, and forward maps that are written apart from the package's."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from skimage import data, transform


def phantom(side):
    return transform.resize(data.shepp_logan_phantom(), (side, side))


def photograph(rows=96, columns=96):
    return data.astronaut()[90 : 90 + rows, 170 : 170 + columns].astype(np.float32) / 255


def mosaic_of(colour, pattern):
    mosaic = np.empty(colour.shape[:2], colour.dtype)
    for number, letter in enumerate(pattern):
        place = np.s_[number // 2 :: 2, number % 2 :: 2]
        mosaic[place] = colour[place][..., "RGB".index(letter)]
    return mosaic


def radon(side, views=12):
    """Each pixel is shared between the two nearest bins of each view."""
    rows, columns = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    bins, pixels, parts = int(1.42 * side) + 3, np.tile(np.arange(side**2), 2), []
    for angle in np.linspace(0, np.pi, views, endpoint=False):
        first, share = np.divmod(rows * np.cos(angle) + columns * np.sin(angle) + (bins - 1) / 2, 1)
        places = np.r_[first, first + 1].astype(int), pixels
        parts.append(sparse.csr_array((np.r_[1 - share, share], places), (bins, side**2)))
    return sparse.vstack(parts).tocsr()


def fourier(side, share=0.3):
    """Random frequencies, more of them among the low ones."""
    density = 1 / (1 + (np.hypot(*np.meshgrid(*[np.fft.fftfreq(side)] * 2)) / 0.08) ** 2)
    draws = np.random.default_rng(0).random((side, side))
    kept = np.flatnonzero(draws < density * share / density.mean())

    def forward(x):
        return np.fft.fft2(x.reshape(side, side), norm="ortho").ravel()[kept]

    def adjoint(y):
        waves = np.zeros(side**2, complex)
        waves[kept] = y.ravel()
        return np.fft.ifft2(waves.reshape(side, side), norm="ortho").ravel()

    return LinearOperator((len(kept), side**2), forward, adjoint, dtype=complex)
