"""The notebook's explorer, with no browser. `scripts/try_notebook.py` uses one."""

import io
import threading

import numpy as np
import pytest
from mixtures import mixture, noisy
from PIL import Image
from skimage import data

import napari_imlfista as iml
from napari_imlfista.estimation.weight.trials import Trials

PSF = "gaussian:7,1.2"
SEEN = iml.degrade(
    data.camera()[60:252:3, 160:376:3], psf=iml.gaussian_psf(7, 1.2), noise=0.02, seed=0
).image
TIGHT = iml.Solver(levels=2, tolerance=1e-6)


def finish():
    for thread in threading.enumerate():
        if thread.name == "imlfista-run":
            thread.join(120)


def likeness(png, picture):
    return np.corrcoef(np.ravel(Image.open(io.BytesIO(png))), picture.ravel())[0, 1]


def test_it_returns_at_once_then_follows_its_controls_and_the_code(monkeypatch):
    gate, risk = threading.Event(), Trials.risk
    monkeypatch.setattr(Trials, "risk", lambda *a, **k: gate.wait(120) and risk(*a, **k))
    view = iml.widget(SEEN, psf=PSF, regularizer="tv", solver=TIGHT)
    assert not view.found.value
    gate.set()
    finish()
    expected, form, wipe = (
        iml.restore(SEEN, psf=PSF, solver=TIGHT, regularizer="tv"),
        view.form,
        view.screen.wipe,
    )
    np.testing.assert_array_equal(view.restorer.result().image, expected.image)
    assert form.automatic.value and form.weight.number.value == expected.weight
    assert likeness(wipe.before, SEEN) > 0.999 < likeness(wipe.after, expected.image)
    assert "Level 1: 32 × 36" in view.screen.levels.children[0].children[1].value

    for tick in range(-100, -59):
        form.weight.slider.value = tick
    finish()
    smooth = iml.restore(SEEN, psf=PSF, weight=0.0316, solver=TIGHT).image
    assert likeness(wipe.after, smooth) > 0.999 > likeness(wipe.after, expected.image)
    assert not form.automatic.value

    form.weight.number.value = -1
    assert "negative" in view.status.value and form.weight.number.value == 0.0316
    view.restorer.update(psf="disk:2", regularizer="hessian")
    finish()
    assert (form.blur.value, form.regularizer.value) == (2, "hessian")
    assert "second derivatives" in view.found.value


def result_after(view, control=None, value=None):
    if control is not None:
        control.value = value
    finish()
    assert "#d33" not in view.status.value
    return view.controller.record.result


def test_auto_then_tv_then_auto_gives_the_first_result():
    view = iml.widget(SEEN, psf=PSF)
    first, menu = result_after(view), view.form.regularizer
    assert (
        result_after(view, menu, "tv").recipe == iml.restore(SEEN, psf=PSF, regularizer="tv").recipe
    )
    back = result_after(view, menu, "auto")
    assert back.recipe == first.recipe and np.array_equal(first.image, back.image)
    assert likeness(view.screen.wipe.after, first.image) > 0.999


@pytest.mark.parametrize("factor", [0, 2])
def test_a_typed_weight_pins_the_prior_until_it_is_automatic_again(factor):
    view = iml.widget(SEEN, psf=PSF)
    first, form = result_after(view), view.form
    assert result_after(view, form.weight.number, factor * first.weight).prior == first.prior
    assert form.regularizer.value == first.prior.split()[0] and "Pinned" in form.pin.value
    back = result_after(view, form.automatic, True)
    assert (form.regularizer.value, form.pin.value) == ("auto", "")
    assert back.recipe == first.recipe and np.array_equal(first.image, back.image)


def test_tv_then_a_width_then_nltv_gives_what_a_fresh_run_does():
    view = iml.widget(SEEN, psf=PSF)
    result_after(view)
    for control, value in ((view.form.regularizer, "tv"), (view.form.blur, 1.5)):
        result_after(view, control, value)
    result = result_after(view, view.form.regularizer, "nltv")
    expected = iml.restore(SEEN, psf="gaussian:9,1.5", regularizer="nltv")
    assert result.recipe == expected.recipe and iml.snr(expected.image, result.image) > 40


def test_its_restorer_takes_another_image_a_region_and_a_cancel():
    view = iml.widget(SEEN, weight=0.01, solver=iml.Solver(max_iterations=10**8, tolerance=0))
    restorer = view.restorer
    assert isinstance(restorer, iml.Restorer)
    restorer.focus(np.s_[:8, :8])
    assert view.controller.request.region.spans == np.s_[0:8, 0:8]
    restorer.cancel()
    finish()
    assert view.stop_button.description == "Go on"
    with pytest.raises(ValueError, match="negative"):
        restorer.update(image=SEEN.T, weight=-1)
    restorer.update(image=SEEN[:40], solver=TIGHT)
    expected = iml.restore(SEEN[:40], weight=0.01, mend=True, solver=TIGHT).image
    assert iml.snr(expected, restorer.result().image) > 60
    finish()
    assert likeness(view.screen.wipe.after, expected) > 0.999 and view.stop_button.disabled


def test_a_cube_has_a_band_slider_and_the_spectrum_under_a_click():
    cube = noisy(mixture())
    view = iml.widget(cube, channel_axis=0, weight=0.01, solver=iml.Solver(max_iterations=3))
    finish()
    screen, restored = view.screen, view.restorer.result().image
    screen.sliders[0].value = 2
    assert likeness(screen.wipe.after, restored[2]) > 0.999
    screen.wipe.picked = [0.25, 0.5]
    at = np.s_[:, cube.shape[1] // 4, cube.shape[2] // 2]
    drawn = [line.get_ydata() for line in screen.spectrum.plot.axes.lines[:2]]
    np.testing.assert_allclose(drawn, [cube[at], restored[at]])


def test_stop_and_close_end_the_thread():
    endless = iml.Solver(max_iterations=10**8, tolerance=0)
    view = iml.widget(SEEN, weight=0.01, solver=endless)
    view.stop_button.click()
    finish()
    assert view.stop_button.description == "Go on"
    view.stop_button.click()
    view.close()
    finish()
    assert "imlfista-run" not in [thread.name for thread in threading.enumerate()]


def test_bad_arguments_are_raised_in_the_cell():
    with pytest.raises(ValueError, match="negative"):
        iml.widget(SEEN, weight=-1)


def test_one_click_removes_what_was_kept():
    random, clean = np.random.default_rng(0), data.camera()[40:200, 150:330] / 255
    view = iml.widget(clean + random.normal(0, 0.01, clean.shape) + random.normal(0, 0.05, 180))
    kept = result_after(view)
    assert view.remove_button.layout.display is None
    view.remove_button.click()
    assert iml.snr(clean, result_after(view).image) > iml.snr(clean, kept.image) + 3
    assert view.remove_button.layout.display == "none"
