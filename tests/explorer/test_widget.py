"""The notebook's explorer, with no browser. `test_in_a_browser.py` uses one."""

import gc
import io
import itertools
import threading
import weakref
import zipfile

import ipywidgets
import numpy as np
import pytest
import tifffile
from mixtures import mixture, noisy
from pages import finish, likeness
from PIL import Image
from skimage import data

import napari_imlfista as iml
from napari_imlfista import samples
from napari_imlfista.estimation.weight.trials import Trials
from napari_imlfista.explorer.runs.whole import WholeRun

PSF = "gaussian:7,1.2"
SEEN = iml.degrade(
    data.camera()[60:252:3, 160:376:3], psf=iml.gaussian_psf(7, 1.2), noise=0.02, seed=0
).image
TIGHT = iml.Solver(levels=2, tolerance=1e-6)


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
    assert "Level 1\n32 × 36" in view.screen.levels.children[0].children[1].value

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
    assert (form.width.value, form.regularizer.value) == (2, "hessian")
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
    assert form.regularizer.value == first.prior.split()[0] and "Pinned" in form.note.value
    back = result_after(view, form.automatic, True)
    assert (form.regularizer.value, "Pinned" in form.note.value) == ("auto", False)
    assert back.recipe == first.recipe and np.array_equal(first.image, back.image)


def test_tv_then_a_width_then_nltv_gives_what_a_fresh_run_does():
    view = iml.widget(SEEN, psf=PSF)
    result_after(view)
    for control, value in ((view.form.regularizer, "tv"), (view.form.width, 1.5)):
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
    drawn = [line.get_ydata() for line in screen.bands.spectrum.plot.axes.lines[:2]]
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


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)))


def test_a_sample_opens_on_the_papers_method_and_one_click_gives_the_best_picture():
    clean = data.camera()[60:252:3, 160:376:3] / 255
    view = iml.widget(samples.Sample(SEEN / 255, None, psf=PSF, reference=clean))
    result, ways = result_after(view), view.form.ways
    assert result.algorithm == "IML FISTA" and result.history.v_cycle.sum() == 2
    assert (ways["paper"].button_style, ways["best"].button_style) == ("primary", "")
    assert "SNR" in view.status.value and view.run_plot.plot.axes.get_ylabel() == "objective"
    result_after(view, view.form.algorithm, "FISTA")
    legend = [one.get_text() for one in view.run_plot.plot.axes.get_legend().get_texts()]
    assert legend[:2] == ["IML FISTA (2 V-cycles)", "FISTA"]
    ways["best"].click()
    assert result_after(view).recipe == result_after(own := iml.widget(SEEN / 255, psf=PSF)).recipe
    assert own.form.ways["best"].button_style == "primary"


def test_the_experiment_shows_both_pictures_and_the_coarse_levels_until_the_next_run():
    view = iml.widget(SEEN, psf=PSF, weight=0.5, solver=TIGHT)
    result_after(view)
    (shown := view.experiment).button.click()
    finish()
    assert "In equal time" in shown.words.value and shown.levels.children
    for cell, run in zip(shown.pictures.children, shown.runs, strict=True):
        assert likeness(cell.children[0].value, run.picture) > 0.999
    result_after(view, view.form.weight.number, 1)
    assert not shown.words.value and shown.children[1].layout.display == "none"


def test_a_width_is_checked_and_going_back_gives_the_first_psf():
    view = iml.widget(SEEN, psf="gaussian:13,2", weight=0.5)

    def psf_after(control, value):
        result_after(view, control, value)
        return view.controller.record.job.recipe.psf

    form = view.form
    assert [psf_after(form.width.number, width) for width in (2.1, 4, 2)][-1] == "gaussian:13,2"
    form.width.number.value = -3
    assert "width must be" in view.status.value and form.width.number.value == 2
    assert psf_after(form.blur, "none") is None
    assert psf_after(form.blur, "gaussian") == "gaussian:13,2"
    form.blur.value = "motion"
    assert psf_after(form.angle, 30) == "motion:15,30"


def test_richardson_lucy_greys_out_what_it_ignores_and_says_why():
    view = iml.widget(SEEN.clip(0), psf=PSF, weight=0.5)
    form = view.form
    result_after(view, form.algorithm, "Richardson-Lucy")
    controls = (form.weight.slider, form.weight.number, form.automatic, form.regularizer, form.cit)
    assert all(one.disabled for one in controls) and "no prior" in form.note.value
    result_after(view, form.algorithm, "IML FISTA")
    assert not any(one.disabled for one in controls)


@pytest.mark.parametrize("steps", [0, 2])
def test_the_result_that_code_asks_for_after_stop_comes_on_show(monkeypatch, steps):
    count = itertools.count(1)
    gate, add, taken = threading.Event(), WholeRun.add, threading.Semaphore(0)

    def held(run, step):
        add(run, step)
        if next(count) >= steps:
            taken.release()
            gate.wait(120)

    monkeypatch.setattr(WholeRun, "add", held)
    view = iml.widget(SEEN, psf=PSF, weight=5, solver=iml.Solver(levels=1))
    assert not steps or taken.acquire(timeout=120)
    view.stop_button.click()
    gate.set()
    finish()
    assert view.stop_button.description == "Go on"
    stopped, result = view.screen.wipe.after, view.restorer.result()
    assert view.screen.wipe.after != stopped
    assert likeness(view.screen.wipe.after, result.image) > 0.999
    assert result_after(view).converged and not view.recipe_button.disabled


def test_a_closed_explorer_leaves_no_widget_and_is_freed():
    finish()
    others = set(ipywidgets.widgets.widget._instances)
    view = iml.widget(noisy(mixture()), channel_axis=0, weight=0.01)
    view.restorer.update(image=SEEN, channel_axis=None)
    view.restorer.result()
    restorer = weakref.ref(view.restorer)
    view.close()
    del view
    finish()
    gc.collect()
    assert restorer() is None and set(ipywidgets.widgets.widget._instances) <= others


def test_the_residual_is_in_deviations_and_marks_a_weight_that_is_too_large():
    view = iml.widget(SEEN, psf=PSF, weight=100)
    result_after(view, view.screen.view, "Residual")
    residual, shown = view.controller.record.residual, pixels(view.screen.wipe.after)
    is_grey = np.ptp(shown, axis=2) == 0
    expected = (residual.deviations.clip(-4, 4) + 4) * 255 / 8
    np.testing.assert_allclose(shown[is_grey, 0], expected[is_grey], atol=1.01)
    assert not is_grey.all() and "disagree" in view.screen.caption.value


def test_rgba_shows_in_colour():
    colours = data.astronaut()[:192:4, 160:352:4]
    view = iml.widget(np.dstack([colours, np.full((48, 48), 255, "u1")]), weight=1)
    result_after(view)
    assert likeness(view.screen.wipe.before, colours) > 0.999 and not view.screen.sliders


def test_a_volume_has_its_files_colour_usable_contrast_and_profiles():
    sample = samples.cell_stack()
    stack = np.stack([sample.image[8:-8, 32:96, 32:96]] * 2, -1)
    cube = iml.Cube(stack, -1, stack_axes="Z", colours=("00FF00", "FF00FF"))
    solver = iml.Solver(levels=2, max_iterations=10)
    view = iml.widget(cube, psf=sample.psf, spacing=sample.spacing, solver=solver)
    result_after(view, view.screen.sliders[3], 0)
    screen = view.screen
    shown, coarse = pixels(screen.wipe.after), pixels(screen.levels.children[0].children[0].value)
    assert not shown[..., [0, 2]].any() and np.mean(shown[..., 1] == 255) < 0.01
    assert min(shown.max(), coarse.max()) > 60
    assert screen.profile.axes.get_xlabel() == "x (µm)" and screen.profile.axes.get_title()


def test_a_files_pages_are_a_volume_under_a_microscopes_psf(tmp_path):
    sample = samples.cell_stack()
    tifffile.imwrite(tmp_path / "pages.tif", sample.image[:12, :32, :32], metadata=None)
    options = {"psf": sample.psf, "spacing": sample.spacing, "solver": iml.Solver(max_iterations=2)}
    assert result_after(iml.widget(tmp_path / "pages.tif", **options)).layout.is_volume


def test_a_files_cube_has_wavelengths_an_index_bands_to_take_back_and_a_download(tmp_path):
    values = np.moveaxis(noisy(mixture()), 0, -1).astype("f4") + 1
    wavelengths = np.linspace(500, 900, values.shape[-1])
    iml.write(tmp_path / "in.hdr", values, like=iml.Cube(values, -1, wavelengths, bad_bands=(1,)))
    view = iml.widget(iml.read(tmp_path / "in.hdr"), weight=0.01)
    assert result_after(view).filled[..., 1].all()
    view.screen.sliders[2].value = 0
    assert "500.0 nm" in view.screen.band_name.value
    view.screen.bands.table.buttons["Use all"].click()
    result = result_after(view, view.screen.view, "Index")
    assert result.filled is None or not result.filled[..., 1].all()

    wipe, bands = view.screen.wipe, [abs(wavelengths - one).argmin() for one in (840, 665)]
    assert wipe.names == ("NDVI, observed", "NDVI, restored")
    for png, cube in ((wipe.before, values), (wipe.after, result.image)):
        near, red = np.moveaxis(cube[..., bands], -1, 0)
        green = pixels(png)[..., 1].ravel()
        assert np.corrcoef(green, np.ravel((near - red) / (near + red)))[0, 1] > 0.98

    view.page.send = lambda _, buffers: zipfile.ZipFile(io.BytesIO(*buffers)).extractall(tmp_path)
    view.picture_button.click()
    saved = iml.read(tmp_path / "in-restored.hdr")
    np.testing.assert_allclose(saved.data, result.image, rtol=1e-6)
    np.testing.assert_allclose(saved.wavelengths, wavelengths)
