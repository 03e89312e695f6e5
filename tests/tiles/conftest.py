import numpy as np
import pytest
from skimage import data

import napari_imlfista as iml


@pytest.fixture(scope="session")
def photograph():
    """A grey photograph from 0 to 1."""
    return data.camera().astype(np.float32) / 255


@pytest.fixture
def noisy(photograph):
    return iml.degrade(photograph[100:164, 200:280], noise=0.03, seed=0).image


@pytest.fixture
def quick():
    """Options that cut `noisy` into six tiles, and spend little on each."""
    return {"tile": 32, "weight": 0.02, "solver": iml.Solver(max_iterations=8, levels=1)}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"
