"""The dock as a new user meets it, on a screen of 1366 x 768."""

import dask.array as da
import numpy as np
import pytest
from qtpy.QtWidgets import (
    QComboBox,
    QLineEdit,
    QPushButton,
    QStyle,
    QStyleOptionComboBox,
    QStyleOptionFrame,
    QWidget,
)
from scipy import ndimage

import napari_imlfista as iml

QUICK = {"weight": 5e-3, "solver": iml.Solver(levels=2, max_iterations=2)}


def lit(dock):
    return [name for name, one in dock.settings.ways.buttons.items() if one.native.isChecked()]


def text_and_room(field):
    style = field.style()
    if isinstance(field, QComboBox):
        field.initStyleOption(option := QStyleOptionComboBox())
        parts = QStyle.ComplexControl.CC_ComboBox, option, QStyle.SubControl.SC_ComboBoxEditField
        return field.currentText(), style.subControlRect(*parts, field).width()
    if isinstance(field, QLineEdit):
        field.initStyleOption(option := QStyleOptionFrame())
        room = style.subElementRect(QStyle.SubElement.SE_LineEditContents, option, field).width()
        return field.text() or field.placeholderText(), room - 4
    return field.text(), field.width() - 4


def clipped(*roots):
    fields = (one for root in roots for one in root.findChildren(QWidget) if one.isVisible())
    return [
        text
        for field in fields
        if isinstance(field, QComboBox | QLineEdit | QPushButton)
        for text, room in [text_and_room(field)]
        if field.fontMetrics().horizontalAdvance(text) > room
    ]


def test_the_sample_opens_on_the_papers_method_and_a_file_on_the_best_picture(viewer, dock):
    assert lit(dock) == ["best"]
    viewer.open_sample("napari-imlfista", "blurred")
    form = dock.settings
    shown = form.regularizer.name, form.solver.algorithm, form.solver.levels, form.solver.cit
    assert [one.value for one in shown] == ["tv", "IML FISTA", "5", "sym10"]
    form.solver.levels.value = "3"
    assert (lit(dock), dock.runs.pace.currentText()) == (["paper"], "Slow start")
    form.solver.algorithm.value = "FB"
    assert not lit(dock) and form.solver.levels.enabled and not form.solver.cit.enabled

    viewer.add_image(np.zeros((200, 200)))
    assert (lit(dock), dock.runs.pace.currentText()) == (["best"], "Full speed")
    assert form.recipe() == iml.Recipe(regularizer="auto", mend=True)
    form.solver.algorithm.value = "Richardson-Lucy"
    assert not form.weight.number.native.isEnabled() and "no prior" in form.solver.reason.text()
    assert not form.regularizer.name.native.isEnabled()


@pytest.mark.slow
def test_one_click_goes_from_one_way_to_the_other(
    viewer, dock, run, finish, qtbot, monkeypatch, grey
):
    monkeypatch.setattr("napari_imlfista.explorer.controller._SLOW_SECONDS", 0)
    viewer.add_image(iml.degrade(grey, psf=iml.gaussian_psf(7, 1.2), noise=0.02, seed=0).image)
    dock.settings.set_options(psf="gaussian:7,1.2")
    buttons, plot = dock.settings.ways.buttons, dock.runs.plot
    buttons["paper"].native.click()
    assert run().result.history.v_cycle.sum() == 2
    for way in ("best", "paper"):
        buttons[way].native.click()
        qtbot.wait(1)
        objective = finish().result.history.objective
        assert plot.chart.refinement.get_visible() == (way == "best") and lit(dock) == [way]
        curve = plot.axes.lines[0].get_ydata()
        np.testing.assert_array_equal(curve, objective[np.isfinite(objective)])
        assert curve[-1] < curve[0]
        qtbot.wait(50)
        assert (plot.axes.bbox.size / plot.devicePixelRatioF() >= (500, 160)).all()
        assert not dock.settings.solver.cit.native.visibleRegion().isEmpty()
    assert [dock.compare.table.topLevelItem(n).text(3) for n in (1, 2)] == [
        "another",
        f"{objective[-1]:.5g}",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("sample", ["blurred", "incomplete", "indian-pines", "cell-stack"])
def test_no_field_clips_its_text(viewer, dock, qtbot, sample):
    viewer.open_sample("napari-imlfista", sample)
    dock.settings.advanced.expand(animate=False)
    dock.settings.weight.number.value = "0.000123"
    found = set()

    def look():
        qtbot.wait(5)
        found.update(clipped(dock, dock.plots))

    for tab in (2, 1, 0):
        dock.setCurrentIndex(tab)
        look()
        menus = dock.findChildren(QComboBox) + dock.plots.findChildren(QComboBox)
        # The blur's menu is as wide as its entry needs, so each of those is chosen below.
        menus.remove(dock.settings.observed.blur.kind.native)
        menus.remove(dock.degrade.blur.kind.native)
        for menu in filter(QWidget.isVisible, menus):
            room, width = text_and_room(menu)[1], menu.fontMetrics().horizontalAdvance
            found |= {it for it in map(menu.itemText, range(menu.count())) if width(it) > room}
    for blur in ("None", "Disk", "Motion", "Microscope", "From a layer", "Gaussian"):
        dock.settings.observed.blur.kind.value = blur
        look()
    assert not found


def test_the_plots_dock_comes_back_with_a_run_and_leaves_with_the_dock(viewer, dock, run, grey):
    viewer.add_image(grey)
    dock.settings.set_options(**QUICK)
    viewer.window.remove_dock_widget(dock.plots)
    run()
    assert dock.runs.plot.isVisible()
    assert dock.runs.status.text().endswith("raise Advanced > Max iterations.")
    viewer.window.remove_dock_widget(dock)
    assert not viewer.window.dock_widgets


def test_a_preview_plots_its_objective(viewer, dock, finish, qtbot, grey):
    viewer.add_image(da.from_array(grey))
    dock.settings.set_options(**QUICK)
    dock.controller.start(is_live=True)
    finish()
    objective = dock.runs.plot.axes.lines[0].get_ydata()
    assert "Preview" in viewer.layers and objective[-1] < objective[0]


def test_a_denoiser_is_listed_like_any_prior(viewer, dock, run, grey):
    viewer.add_image(grey)
    dock.settings.set_options(regularizer=iml.Denoiser(lambda x, _: ndimage.gaussian_filter(x, 1)))
    run()
    assert "denoiser" in dock.compare.status.text() and "own prior" in dock.runs.status.text()


def test_the_weights_slider_follows_a_weight_above_1(viewer, dock, grey):
    viewer.add_image(grey)
    dock.settings.model.set({"chosen": 1.08})
    slider = dock.settings.weight.slider
    assert slider.value == pytest.approx((slider.min + slider.max) / 2, abs=1)
