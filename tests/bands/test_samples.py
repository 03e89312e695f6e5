from importlib import resources

import numpy as np
import pytest
from napari.components import ViewerModel
from scipy import ndimage

import napari_imlfista as iml
from napari_imlfista import samples


def test_the_cube_is_indian_pines_with_its_step_back():
    cube = samples.indian_pines()
    assert (cube.image.shape, cube.channel_axis) == ((33, 145, 145), 0)
    assert (cube.image.sum(), cube.image[5, 10, 20]) == (2775280912, 5196)
    assert cube.wavelengths[[0, 30, 31, 32]].tolist() == [400.02, 696.5, 686.91, 696.55]
    folder = resources.files(samples)
    assert len((folder / "indian_pines.npz").read_bytes()) < 2_000_000
    assert "10.4231/R7RX991C" in (folder / "CREDITS.md").read_text()


def test_the_blurred_photograph_has_the_blur_that_it_states():
    sample = samples.blurred_photograph()
    psf = iml.Recipe(psf=sample.psf).options()["psf"]
    blurred = ndimage.convolve(sample.reference[:128, :128, 0].astype(float), psf)
    noise = (sample.image[:128, :128, 0] - blurred)[:100, :100]
    assert noise.std() == pytest.approx(2.55, rel=0.05)


def test_the_incomplete_photograph_hides_what_its_mask_says():
    sample = samples.incomplete_photograph()
    assert sample.missing.mean() == pytest.approx(0.5, abs=0.01)
    assert not sample.image[sample.missing].any()
    assert np.abs(sample.image - sample.reference.astype(float))[~sample.missing].max() < 16


@pytest.mark.parametrize(
    ("key", "rgb", "facts"),
    [
        ("clean", True, set()),
        ("blurred", True, {"psf", "reference"}),
        ("incomplete", True, {"missing", "reference"}),
        ("indian-pines", False, {"wavelengths"}),
    ],
)
def test_samples_open_from_the_menu(key, rgb, facts, npe2pm):
    npe2pm.register(str(resources.files(iml) / "napari.yaml"))
    (layer,) = ViewerModel().open_sample("napari-imlfista", key)
    assert layer.rgb == rgb
    assert set(layer.metadata) == facts | {"channel_axis", "opens_on"}
