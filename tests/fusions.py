"""A scene of fields, and what two sensors see of it."""

import numpy as np
import rasterio
from scipy import ndimage


def fields(rows=96, columns=120, bands=12, seed=0):
    """(rows, columns, bands): patches of five materials, under a fine texture."""
    random = np.random.default_rng(seed)
    seeds = random.random((rows * columns // 150, 2)) * (rows, columns)
    sown = np.ones((rows, columns), bool)
    sown[*seeds.astype(int).T] = False
    nearest = ndimage.distance_transform_edt(sown, return_distances=False, return_indices=True)
    kinds = random.integers(5, size=(rows, columns))[*nearest]
    spectra = 0.5 + 0.35 * ndimage.gaussian_filter1d(random.normal(size=(5, bands)), 1.5).clip(
        -1, 1
    )
    texture = 1 + 0.2 * ndimage.gaussian_filter(random.normal(size=(rows, columns)), 1)
    return ndimage.gaussian_filter(spectra[kinds] * texture[..., None], (0.6, 0.6, 0))


def coarse(clean, ratio=4, sigma=1.2):
    blurred = ndimage.gaussian_filter(clean, (sigma, sigma, 0))
    rows, columns, bands = clean.shape
    return blurred.reshape(rows // ratio, ratio, columns // ratio, ratio, bands).mean((1, 3))


def sensed(clean, ratio=4, sigma=1.2, shift=(0, 0), noise=0.002):
    """The cube, and a sharp picture whose two bands see the first two thirds of the spectrum."""
    random, third = np.random.default_rng(1), clean.shape[-1] // 3
    sharp = np.stack([clean[..., :third].mean(-1), clean[..., third : 2 * third].mean(-1)], -1)
    sharp = ndimage.shift(sharp, (*shift, 0), mode="reflect")
    pair = coarse(clean, ratio, sigma), sharp
    return [one + noise * random.normal(size=one.shape) for one in pair]


def interpolated(cube, ratio=4):
    return ndimage.zoom(cube, (ratio, ratio, 1), mode="reflect", grid_mode=True)


def mapped(path, image, size, east=0.0, south=0.0, crs="EPSG:32633"):
    transform = rasterio.Affine(size, 0, 5e5 + east, 0, -abs(size), 4e6 - south)
    shape = dict(zip(("height", "width", "count"), image.shape, strict=True))
    with rasterio.open(
        path, "w", "GTiff", dtype="float32", crs=crs, transform=transform, **shape
    ) as file:
        file.write(np.moveaxis(image, -1, 0))
    return path
