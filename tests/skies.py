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


def lens_psf(row, column, side=25, shift=(0, 0)):
    """At a place from -1 to 1. Towards the corners it doubles in width, and stretches outwards."""
    down, across = (np.arange(side) - side // 2 - by for by in shift)
    radius, angle = np.hypot(row, column) / 2**0.5, np.arctan2(row, column)
    along = down[:, None] * np.sin(angle) + across * np.cos(angle)
    beside = down[:, None] * np.cos(angle) - across * np.sin(angle)
    width = 2.6 * (1 + radius**2)
    psf = (1 + (along / (1 + 0.5 * radius**2)) ** 2 / width**2 + beside**2 / width**2) ** -4.0
    return psf / psf.sum()


def lens_psfs(cells, side=25):
    places = (np.arange(cells) + 0.5) * 2 / cells - 1
    return np.array([[lens_psf(row, column, side) for column in places] for row in places])


def lens_stars(seed=0, side=384, stars=260):
    """(the sky, counts of it through the lens). Each star has the PSF of its very place."""
    draw, sky, light = np.random.default_rng(seed), *np.zeros((2, side, side))
    for place, flux in zip(
        draw.integers(12, side - 12, (stars, 2)), 10 ** draw.uniform(3.7, 5.3, stars), strict=True
    ):
        sky[*place] += flux
        light[*(slice(at - 12, at + 13) for at in place)] += flux * lens_psf(
            *(2 * (place + 0.5) / side - 1)
        )
    return sky + 100, draw.poisson(light + 100).astype(np.float32)
