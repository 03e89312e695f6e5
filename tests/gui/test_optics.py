"""A z stack in the dock."""

import numpy as np
import pytest
from stacks import SPACING, stack

import napari_imlfista as iml
from napari_imlfista.gui.running.live_layers import RESTORED

BRIEF = iml.Solver(max_iterations=3, levels=3)


def type_optics(dock, **texts):
    blur = dock.settings.observed.blur
    blur.kind.value = "Microscope"
    for name, text in texts.items():
        (blur.spacing if name == "spacing" else blur.optics[name]).value = text
    return blur


@pytest.mark.parametrize("ndisplay", [2, 3])
@pytest.mark.slow
def test_an_objective_and_a_wavelength_are_enough(viewer, dock, run, ndisplay):
    counts = stack()[1]
    source = viewer.add_image(counts, scale=SPACING if ndisplay == 3 else None)
    viewer.dims.ndisplay = ndisplay
    iml.controls(viewer).set(image=source, solver=BRIEF)
    blur = type_optics(dock, na="1.3")
    assert "needs the wavelength" in blur.picture.above.toolTip()
    type_optics(dock, wavelength="520", **{} if ndisplay == 3 else {"spacing": "0.2, 0.1, 0.1"})
    assert not blur.picture.side.pixmap().isNull()
    result = run().result
    viewer.dims.ndisplay = 2
    assert "photons" in dock.runs.found.rows["noise"].words.text()
    options = {
        "psf": "widefield:1.3,520",
        "spacing": SPACING,
        "regularizer": "auto",
        "solver": BRIEF,
    }
    np.testing.assert_array_equal(result.image, iml.restore(counts, **options).image)
    restored, coarse = (dock.painter.layers.get(key) for key in (RESTORED, ("coarse", 2)))
    assert coarse.data.shape == (8, 12, 12)
    np.testing.assert_allclose(
        coarse._extent_world_augmented, source._extent_world_augmented, atol=1e-9
    )
    assert restored.contrast_limits[1] > 1.5 * source.contrast_limits[1]
    exec(dock.script(), names := {})
    np.testing.assert_array_equal(names["result"].image, result.image)


@pytest.mark.slow
def test_channels_take_their_wavelengths_from_the_layer(viewer, dock, run):
    both = np.stack([stack()[1], stack(30, 1)[1]])[:, :8, :24, :24]
    facts = {"channel_axis": 0, "wavelengths": [460, 600], "na": 1.2}
    source = viewer.add_image(both, scale=(1, *SPACING), metadata=facts)
    iml.controls(viewer).set(image=source, solver=BRIEF)
    assert type_optics(dock).optics["wavelength"].native.placeholderText() == "460, 600"
    assert "wavelength=460+600" in iml.controls(viewer).options["psf"]
    result = run().result
    assert result.recipe.psf.wavelength == (460, 600) and len(result.recipe.weight_factors) == 2
    np.testing.assert_array_equal(dock.painter.layers.get(RESTORED).data, result.image)
    assert dock.painter.layers.get(("coarse", 1)).data.shape == (2, 8, 12, 12)


@pytest.mark.slow
def test_a_psf_layer_of_three_axes_is_a_volume(viewer, dock, run):
    _, counts, psf = stack()
    source, measured = viewer.add_image(counts), viewer.add_image(psf)
    iml.controls(viewer).set(image=source, psf=measured, solver=BRIEF)
    expected = iml.restore(counts, psf=psf, regularizer="auto", solver=BRIEF)
    np.testing.assert_array_equal(run().result.image, expected.image)
