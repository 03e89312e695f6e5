"""The notebook's explorer under a zoom, a mosaic and a person's own operator."""

import io
from dataclasses import dataclass

import numpy as np
import pytest
from fusions import fields, sensed
from mixtures import mixture
from pages import finish, likeness
from PIL import Image
from samplings import fourier, mosaic_of, phantom, photograph, radon

import napari_imlfista as iml
from napari_imlfista.explorer.noise_spectra import noise_spectra
from napari_imlfista.explorer.saving import result_files
from napari_imlfista.regularizers import Regularizer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"weight": 2e-3, "solver": iml.Solver(levels=2, max_iterations=6)}


def ended(view):
    finish()
    assert view.controller.error is None and view.controller.record, view.status.value
    return view.controller.record


def downloaded(view, folder):
    ((name, content),) = result_files(view.controller.record, view._cube()).items()
    (folder / name).write_bytes(content)
    return iml.read(folder / name)


def test_a_zoom_is_chosen_measured_and_downloaded(tmp_path):
    clean = photograph(64, 80)[..., 1]
    seen = iml.degrade(clean, noise=0.02, seed=0, operator=iml.Zoom(2)).image
    cube = iml.Cube(seen, pixel_size=(3.0, 3.0), pixel_unit="micrometer")
    view = iml.widget(cube, reference=clean, **QUICK)
    assert not ended(view).measures
    view.form.sampling.value = "Zoom by 2"
    record, wipe = ended(view), view.screen.wipe
    assert record.measures["SNR"] == iml.snr(clean, record.result.image)
    assert likeness(wipe.before, np.kron(seen, np.ones((2, 2)))) > 0.99
    assert likeness(wipe.after, record.result.image) > 0.99
    assert "Zoomed" in view.status.value and "2 times finer" in view.found.value
    assert downloaded(view, tmp_path).pixel_size == pytest.approx((1.5, 1.5))
    view.form.blur.value = "estimate"
    assert "estimated only" in view.status.value and view.form.blur.value == "none"
    with pytest.raises(ValueError, match="reference has the shape"):
        iml.widget(seen, reference=clean[1:], operator="zoom:2")


def test_a_mosaic_is_demosaiced_or_kept_with_its_colours_apart(tmp_path):
    clean = 4000 * photograph(48, 56)
    raw = mosaic_of(clean, "BGGR") + np.random.default_rng(0).normal(0, 100, (48, 56))
    iml.write(tmp_path / "a.fits", iml.Cube(raw.astype("f4"), mosaic="BGGR"))
    view = iml.widget(tmp_path / "a.fits", regularizer="tv")
    record = ended(view)
    assert view.form.sampling.value == "Bayer BGGR" and iml.snr(clean, record.result.image) > 20
    assert Image.open(io.BytesIO(view.screen.wipe.after)).mode == "RGB"
    left = raw - mosaic_of(record.result.image, "BGGR")
    assert noise_spectra(record).residual.mean() == pytest.approx(left.std(), 0.25)
    assert downloaded(view, tmp_path).bands == 3
    view.form.sampling.value = "As measured"
    assert ended(view).result.image.shape == (24, 28, 4)
    assert downloaded(view, tmp_path).mosaic == "BGGR"
    view.form.sampling.value = "Bayer BGGR"
    assert ended(view).result.image.shape == clean.shape


def test_a_zoomed_cube_has_its_spectra_maps_and_table():
    seen = iml.degrade(
        mixture(12, 32, 32), noise=0.01, seed=0, operator=iml.Zoom(2), channel_axis=0
    )
    view = iml.widget(seen.image, operator=iml.Zoom(2), channel_axis=0, **QUICK)
    ended(view)
    view.screen.wipe.picked = [0.99, 0.5]
    assert "row 15 and column 8" in view.screen.bands.spectrum.residual_axes.get_xlabel()
    for name in ("Residual", "Spectral angle", "Index"):
        view.screen.view.value = name
        assert view.screen.wipe.names[1].startswith(name)
    view.screen.bands.table.selected_index = 0
    assert len(view.screen.bands.table.rows.options) == 12


@pytest.mark.parametrize("kind", ["flat", "sinogram", "complex"])
def test_an_own_operator_shows_its_back_projection_and_levels(kind, tmp_path):
    truth, linear = phantom(32), fourier(32) if kind == "complex" else radon(32)
    seen = (linear @ truth.ravel()).reshape((12, -1) if kind == "sinogram" else -1)
    own = iml.Operator(linear, shape=truth.shape)
    view = iml.widget(seen, operator=own, reference=truth, **QUICK)
    record, wipe = ended(view), view.screen.wipe
    assert view.form.sampling.options == (str(own),) and "Reconstructed" in view.status.value
    assert wipe.names[0] == "Back-projection" and likeness(wipe.before, truth) > 0.5
    assert likeness(wipe.after, record.result.image) > 0.95
    assert "16 × 16" in view.screen.levels.children[0].children[1].value
    np.testing.assert_array_equal(downloaded(view, tmp_path).data, record.result.image)
    view.experiment.button.click()
    finish()
    assert "In equal time" in view.experiment.words.value


def test_an_own_regularizer_is_named(tmp_path):
    @dataclass(frozen=True)
    class Curvature(Regularizer):
        couples_bands, reach = False, 2

        def penalty(self, shape, dtype, guide=None):
            return iml.Hessian().penalty(shape, dtype)

    view = iml.widget(photograph(40, 40), regularizer=Curvature(), **QUICK)
    ended(view)
    assert view.form.regularizer.value == "Curvature" and "your own" in view.found.value
    assert downloaded(view, tmp_path).recipe["weight"] == QUICK["weight"]


def test_a_fusion_stays_on_offer_and_is_downloaded(tmp_path):
    cube, sharp = sensed(clean := fields())
    cube = iml.Cube(cube, -1, pixel_size=(4.0, 4.0), pixel_unit="micrometer")
    view = iml.widget(cube, operator=iml.Fusion(sharp), reference=clean)
    record = ended(view)
    assert record.measures["SNR"] > 30 and "Sharpened" in view.status.value
    assert view.form.regularizer.disabled and "too far down" in view.found.value
    assert downloaded(view, tmp_path).pixel_size == pytest.approx((1, 1))
    view.form.sampling.value = "As measured"
    view.form.sampling.value = "Sharpen with the given picture"
    assert np.array_equal(ended(view).result.image, record.result.image)
