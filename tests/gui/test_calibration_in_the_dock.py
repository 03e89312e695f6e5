"""The dock takes a file's axes as the command does, and keeps typed optics with their layer."""

import numpy as np
import pytest
from axes import OPTIONS, SOLVER, SPACING, WRITERS, case

import napari_imlfista as iml
from napari_imlfista.gui.plugin.files import layer_data


def opened(viewer, path):
    values, keywords, _ = layer_data(path)
    return viewer.add_image(values, **keywords)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_every_format_poses_the_same_volume(viewer, dock, tmp_path):
    stack = case((9, 9, 9))[0]
    for name, write in WRITERS.items():
        write(tmp_path / name, stack)
        dock.settings.set_options(image=opened(viewer, tmp_path / name), **OPTIONS)
        seen = dock.settings.job().observation
        assert (seen.layout.is_volume, seen.layout.channel_axis) == (True, None), name
        np.testing.assert_array_equal(seen.values, stack, name)
        viewer.layers.clear()


@pytest.mark.slow
def test_a_typed_spacing_is_on_the_result_and_in_its_file(viewer, dock, run, tmp_path):
    stack = case((6, 14, 10))[0].astype("f4")
    stack[2, 3, 4] = np.nan
    source = viewer.add_image(stack, scale=(2, 0.1, 0.1), units="micrometer")
    dock.settings.set_options(image=source, solver=SOLVER, **OPTIONS)
    for _ in range(2):
        assert "z step in µm was given as 0.3" in " ".join(run().result.notes)
    assert tuple(viewer.layers["Restored"].scale) == tuple(source.scale) == SPACING
    viewer.layers["Restored"].save(str(tmp_path / "a.ome.tif"), plugin="napari-imlfista")
    saved = iml.read(tmp_path / "a.ome.tif")
    assert list(saved.steps.values()) == [(step, "micrometer") for step in SPACING]
    np.testing.assert_array_equal(saved.filled, np.isnan(stack))
    dock.settings.set_options(spacing=None)
    assert dock.settings.job().recipe.spacing == tuple(source.scale) == (2, 0.1, 0.1)


@pytest.mark.slow
def test_typed_optics_stay_with_their_layer(viewer, dock):
    stack = case((6, 14, 10))[0]
    first = viewer.add_image(stack)
    second = viewer.add_image(stack, scale=(6, 0.3, 0.3), metadata={"na": 0.7, "wavelength": 600})
    dock.settings.set_options(image=first, **OPTIONS)
    for layer, na, spacing in ((second, 0.7, (6, 0.3, 0.3)), (first, 1.2, SPACING)):
        dock.settings.observed.image.value = layer.name
        recipe = dock.settings.job().recipe
        assert (recipe.psf.na, recipe.spacing, recipe.weight) == (na, spacing, 0.01)


@pytest.mark.slow
def test_a_typed_spacing_keeps_the_plane_on_show(viewer, dock):
    layer = viewer.add_image(np.arange(12.0)[:, None, None] * np.ones((12, 16, 16)))
    viewer.dims.set_current_step(0, 7)
    dock.settings.set_options(psf="widefield:1.3,520", spacing=(0.3, 0.1, 0.1))
    dock.settings.job()
    assert viewer.dims.current_step[0] == layer.get_value(viewer.dims.point, world=True) == 7
