"""The inputs of the stores in `tiles/`, each of which its release left after one tile."""

import numpy as np
from scipy import ndimage

RANDOM = np.random.RandomState(0)  # Its stream never changes.
WAVES = 0.5 + 0.3 * np.sin(np.arange(96) / 5) * np.cos(np.arange(48) / 7)[:, None]
NOISY = WAVES + RANDOM.normal(0, 0.05, WAVES.shape)
SALTED = np.where(RANDOM.rand(*WAVES.shape) < 0.05, RANDOM.randint(2, size=WAVES.shape), NOISY)
SPOTS = ndimage.gaussian_filter(3000.0 * (RANDOM.rand(6, 12, 24) < 0.01), 1) + 5
OPTICS = {"psf": "confocal:na=1.3,wavelength=520", "spacing": (0.2, 0.1, 0.1)}

STORES = {
    "e0d533d-polished": (NOISY.astype("f4"), {"regularizer": "auto", "tile": 48}),
    "db88df8-patches": (SALTED.astype("f4"), {"regularizer": "auto", "tile": 48}),
    "db88df8-volume": (
        RANDOM.poisson(SPOTS).astype("u2"),
        {"regularizer": "auto", "tile": 12, **OPTICS},
    ),
}
