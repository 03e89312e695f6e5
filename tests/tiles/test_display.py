from dataclasses import replace
from io import BytesIO

import dask.array as da
import numpy as np
import pytest
import stacks
from PIL import Image

import napari_imlfista as iml
from napari_imlfista.data.observation import Observation
from napari_imlfista.display import report_figure

BRIEF = {"weight": 0.05, "solver": iml.Solver(max_iterations=4, levels=1)}


def pictures(figure):
    return {
        axes.get_title("left"): axes.images[0].get_array() for axes in figure.axes if axes.images
    }


@pytest.mark.parametrize(
    ("shape", "channel_axis", "shown", "caption"),
    [
        ((20, 30), None, np.s_[:], "20 × 30"),
        ((1, 30), None, np.s_[:], "1 × 30"),
        ((20, 30, 3), -1, np.s_[:], "20 × 30 × 3"),
        ((20, 30, 2), -1, np.s_[..., 0], "20 × 30 × 2"),
        ((20, 30, 12), -1, np.s_[..., [10, 6, 2]], "bands 10, 6, 2 as red, green, blue"),
        ((3, 20, 30), None, np.s_[1], "plane 1 of the stack"),
    ],
)
def test_the_figure_shows_before_after_and_the_curve(shape, channel_axis, shown, caption):
    image = np.random.default_rng(0).random(shape, np.float32)
    result = iml.restore(image, channel_axis=channel_axis, **BRIEF)
    figure = report_figure(result)
    for title, values in [("Observed", image), ("Restored", result.image)]:
        drawn = pictures(figure)[title]
        assert drawn.shape == values[shown].shape
        assert np.corrcoef(drawn.ravel(), values[shown].ravel())[0, 1] > 0.98
    np.testing.assert_array_equal(figure.axes[-1].lines[0].get_ydata(), result.history.objective)
    assert caption in figure.get_supxlabel()


@pytest.mark.parametrize("shape", [(4, 20, 30), (2, 6, 20, 30)])
def test_the_figure_has_every_channel_and_the_warnings(shape):
    image = np.random.default_rng(0).random(shape, np.float32)
    psf = {"psf": np.ones((3, 3, 3)) / 27, "spacing": (1, 1, 1)} if len(shape) == 4 else {}
    result = iml.restore(image, channel_axis=0, **BRIEF, **psf)
    figure = report_figure(replace(result, notes=("It costs $5 or $_6.",)))
    figure.savefig(BytesIO())
    names = [axes.get_ylabel().partition("\n")[0] for axes in figure.axes]
    assert [name for name in names if "channel" in name] == [
        f"channel {n}" for n in range(shape[0])
    ]
    assert figure.get_suptitle() == "Warning: It costs $5 or $_6."


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_a_blank_picture_with_a_hole_makes_a_png():
    image = np.zeros((16, 16), np.float32)
    image[3, 3] = np.nan
    png = Image.open(BytesIO(iml.restore(image, **BRIEF)._repr_png_()))
    assert png.format == "PNG"
    assert png.width > png.height


def test_a_tiled_result_shows_itself_and_only_its_centre_is_read(noisy, store, quick):
    result = iml.restore_tiled(da.from_array(noisy, 20), store, **quick)
    assert pictures(report_figure(result))["Restored"].shape == noisy.shape
    huge = da.ones((40, 10**5, 10**5), chunks=(1, 2000, 2000), dtype=np.uint8)
    figure = report_figure(replace(result, image=huge, _seen=Observation.of(huge, None, 0)))
    assert pictures(figure)["Observed"].shape == (1024, 1024, 3)
    assert "central 1024 × 1024 pixels" in figure.get_supxlabel()


def test_a_volume_is_shown_in_two_cuts_on_scales_of_their_own():
    psf = {"psf": "widefield:1.3,520", "spacing": stacks.SPACING}
    result = iml.restore(stacks.stack()[1], **psf, weight=1e-3, solver=iml.Solver(max_iterations=9))
    figure = report_figure(result)
    pictures = [picture for axes in figure.axes for picture in axes.images]
    assert [one.axes.get_title("left") for one in pictures[::2]] == [
        "Observed",
        "Restored",
        "Residual",
    ]
    depth, rows, columns = result.image.shape
    assert [one.get_array().shape for one in pictures] == [(rows, columns), (depth, columns)] * 3
    assert pictures[0].get_clim()[1] <= stacks.stack()[1].max()
    assert pictures[0].axes.texts[0].get_text().endswith("µm")
    assert "NA 1.3" in figure.get_supxlabel()
