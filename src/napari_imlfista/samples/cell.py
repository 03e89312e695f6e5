"""A made-up cell: a nucleus with its envelope, filaments that fan out from beside it, vesicles."""

import numpy as np
from scipy import ndimage


def draw_cell(shape: tuple[int, ...], spacing: tuple[float, ...], seed: int = 0) -> np.ndarray:
    """The density of its dye, up to about 1."""
    generator, size = np.random.default_rng(seed), np.multiply(shape, spacing)
    places = np.ix_(*(np.arange(n) * step for n, step in zip(shape, spacing, strict=True)))
    centre, radii = size * (0.5, 0.56, 0.42), size * (0.24, 0.17, 0.21)
    distance = np.sqrt(
        sum(((at - c) / r) ** 2 for at, c, r in zip(places, centre, radii, strict=True))
    )
    clumps = ndimage.gaussian_filter(generator.normal(size=shape), np.divide(0.22, spacing))
    cell = 0.25 * np.exp(-(((distance - 1) / 0.07) ** 2))
    cell += 0.12 * (distance < 1) * np.maximum(clumps / clumps.std(), 0)

    def dots(points: np.ndarray, width: float) -> np.ndarray:
        outside = np.linalg.norm((points - centre) / radii, axis=1) > 1.1
        edges = [np.arange(n + 1) * step for n, step in zip(shape, spacing, strict=True)]
        counts = np.histogramdd(points[outside], edges)[0]
        drawn = ndimage.gaussian_filter(counts, np.divide(width, spacing), mode="constant")
        return np.minimum(drawn / np.quantile(drawn[counts > 0], 0.8), 1.5)

    turns = 0.012 * generator.normal(size=(36, 500, 3)) * (0.4, 1, 1)
    turns[:, 0] = generator.normal(size=(36, 3)) * (0.2, 1, 1)
    turns[:, 0] /= np.linalg.norm(turns[:, 0], axis=1, keepdims=True)
    headings = np.cumsum(turns, axis=1)
    headings /= np.linalg.norm(headings, axis=2, keepdims=True)
    filaments = size * (0.5, 0.36, 0.62) + size.max() / 600 * np.cumsum(headings, axis=1)[:, 30:]
    vesicles = size * generator.uniform((0.25, 0, 0), (0.75, 1, 1), (70, 3))
    return cell + 0.45 * dots(filaments.reshape(-1, 3), 0.075) + 0.7 * dots(vesicles, 0.12)
