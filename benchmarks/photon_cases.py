"""Count maps with a known answer, and the baselines that are tuned against it."""

import numpy as np
from scipy import ndimage


def phases(bands=256, side=64, seed=0):
    """An EDS map: grains of five phases, each a few lines on a falling continuum."""
    generator, energy = np.random.default_rng(seed), np.linspace(0, 1, bands)
    centres = generator.uniform(0.05, 0.9, 10)
    lines = np.exp(-(((energy - centres[:, None]) / max(0.012, 1.5 / bands)) ** 2))
    shares = generator.random((5, 10)) * (generator.random((5, 10)) < 0.35)
    spectra = shares @ lines + 0.02 * (1.2 - energy)
    grains = ndimage.gaussian_filter(generator.normal(size=(5, side, side)), (0, 4, 4)).argmax(0)
    return ndimage.gaussian_filter(np.moveaxis(spectra[grains], -1, 0), (0, 0.7, 0.7))


def scaled_pca(counts, most=12):
    """Keenan and Kotula's scaling, at each rank, with and without that of the pixels."""
    table = counts.reshape(len(counts), -1).astype(float)
    by_band = np.sqrt(np.maximum(table.mean(axis=1, keepdims=True), 1e-9))
    for by_pixel in (np.sqrt(np.maximum(table.mean(axis=0), 1e-9)), 1):
        scaled = table / by_band / by_pixel
        vectors = np.linalg.eigh(scaled @ scaled.T)[1][:, ::-1]
        for rank in range(1, most + 1):
            kept = vectors[:, :rank] @ (vectors[:, :rank].T @ scaled)
            yield (kept * by_band * by_pixel).reshape(counts.shape)


def gaussian_filters(counts):
    for space in (0.7, 1.5, 2.5, 4, 7):
        for along in (0, 1, 3):
            yield ndimage.gaussian_filter(counts.astype(float), (along, space, space))
