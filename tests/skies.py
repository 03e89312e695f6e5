"""A simulated field of stars, with all that gets in the way of measuring them."""

import numpy as np


def moffat(rows, columns, width):
    return (1 + ((rows + 0.25 * columns) ** 2 + (0.85 * columns) ** 2) / width**2) ** -3.5


def star_field(seed=0, width=3.0, side=320, stars=70):
    """(counts, the true PSF), with close pairs, saturated stars and hot pixels."""
    generator, (rows, columns) = np.random.default_rng(seed), np.ogrid[:side, :side]
    places = generator.uniform(0, side, (stars, 2))
    fluxes = 10 ** generator.uniform(2.2, 5, stars)
    partners = places[: stars // 5] + generator.normal(0, width, (stars // 5, 2))
    places, fluxes = np.vstack([places, partners]), np.r_[fluxes, 0.6 * fluxes[: stars // 5]]
    light = 200 + 0.2 * rows + 0.1 * columns
    for (row, column), flux in zip(places, fluxes, strict=True):
        light = light + flux * moffat(rows - row, columns - column, width)
    counts = generator.poisson(light) + generator.normal(0, 5, light.shape)
    counts[tuple(generator.integers(0, side, (2, stars)))] += generator.uniform(500, 30000, stars)
    psf = moffat(*np.ogrid[-40:41, -40:41], width)
    return np.clip(counts, 0, 20000).astype(np.uint16), psf / psf.sum()
