"""The cubes, degradations and baselines of spectral.py."""

import importlib.util
from pathlib import Path

import numpy as np
from scipy import io, ndimage

import napari_imlfista as iml

# (PSF, missing share, noise), on cubes scaled to a peak of 1.
DEGRADATIONS = {
    "Noise 0.05": (None, 0, 0.05),
    "Blur (7, 1.2)": (iml.gaussian_psf(7, 1.2), 0, 0.01),
    "50% missing": (None, 0.5, 0.01),
    "90% missing": (None, 0.9, 0.01),
}


def cubes(folder):
    """Bands first. All 200 bands of Indian Pines are there if tensorly is installed."""

    def read(name):
        cube = iml.read(Path(folder) / name)
        return np.moveaxis(np.asarray(cube.data), cube.channel_axis, 0)

    found = {
        "Pavia": np.moveaxis(io.loadmat(Path(folder) / "matlab/pavia.mat")["I1"], 2, 0),
        "Corn": read("envi/corn-kernel-hyperspectral.hdr"),
        "Pines 31": read("envi/pines31.hdr"),
        "MUUFL": read("matlab/muufl.mat"),
    }
    if tensorly := importlib.util.find_spec("tensorly"):
        path = Path(tensorly.origin).parent / "datasets/data/Indian_pines_corrected.npy"
        found["Pines 200"] = np.moveaxis(np.load(path), 2, 0)
    return {name: np.ascontiguousarray(x / x.max(), np.float32) for name, x in found.items()}


def degraded(clean, psf, missing, noise):
    """The options of `restore`, with a mask drawn for each band."""
    generator = np.random.default_rng(2)
    image = clean if psf is None else ndimage.convolve(clean, psf[None], mode="reflect")
    image = image + np.float32(noise) * generator.standard_normal(clean.shape, np.float32)
    lost = generator.random(clean.shape) < missing if missing else None
    image = image if lost is None else np.where(lost, 0, image)
    return {"image": image, "psf": psf, "missing": lost, "channel_axis": 0}


def with_defects(image):
    """Stripes of up to 0.2 on 40% of the columns, and 3 dead lines, in a third of the bands."""
    generator, image = np.random.default_rng(3), image.copy()
    bands, _, width = image.shape
    for band in generator.choice(bands, bands // 3, replace=False):
        image[band] += generator.uniform(-0.2, 0.2, width) * (generator.random(width) < 0.4)
        for column in generator.choice(width, 3):
            image[band, :, column : column + generator.integers(1, 3)] = 0
    return image


def through_pca(image, rank, restore):
    """Restore the first principal components, and rotate back."""
    spectra = image.reshape(len(image), -1)
    mean = spectra.mean(axis=1, keepdims=True)
    vectors = np.linalg.eigh(np.cov(spectra))[1][:, ::-1][:, :rank]
    components = (vectors.T @ (spectra - mean)).reshape(rank, *image.shape[1:])
    restored = restore(components.astype(np.float32))
    for kept in range(1, rank + 1):
        yield (mean + vectors[:, :kept] @ restored[:kept].reshape(kept, -1)).reshape(image.shape)


def probabilistic_pca(image, missing, rank, rounds=20):
    """Tipping and Bishop's model, by expectation-maximisation over the known values."""
    known = ~missing.reshape(len(image), -1).T
    mask, values = known.astype(np.float32), image.reshape(len(image), -1).T
    mean = (values * mask).sum(axis=0) / mask.sum(axis=0)
    # The start fills each band from its neighbouring pixels.
    sums, counts = (ndimage.gaussian_filter(x, (0, 2, 2)) for x in (image, 1.0 * ~missing))
    filled = np.where(missing, sums / np.maximum(counts, 1e-6), image).reshape(len(image), -1)
    powers, vectors = np.linalg.eigh(np.cov(filled))
    loadings, variance = vectors[:, -rank:] * np.sqrt(powers[-rank:]), powers[:-rank].mean()
    for _ in range(rounds):
        outer = (loadings[:, :, None] * loadings[:, None]).reshape(len(loadings), -1)
        doubts = np.linalg.inv((mask @ outer).reshape(-1, rank, rank) / variance + np.eye(rank))
        scores = np.einsum("pij,pj->pi", doubts, (values - mean) * mask @ loadings) / variance
        restored = mean + scores @ loadings.T
        moments = doubts + scores[:, :, None] * scores[:, None]
        normal = (mask.T @ moments.reshape(len(mask), -1)).reshape(-1, rank, rank)
        pulls = ((values - mean) * mask).T @ scores
        loadings = np.linalg.solve(normal, pulls[..., None])[..., 0]
        variance = (np.sum((values - mean) ** 2 * mask) - np.sum(loadings * pulls)) / known.sum()
        mean = ((values - scores @ loadings.T) * mask).sum(axis=0) / mask.sum(axis=0)
        loadings = loadings @ np.linalg.cholesky(moments.mean(axis=0))
    return restored.T.reshape(image.shape)
