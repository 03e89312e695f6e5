import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from npe2 import PluginManifest
from PIL import Image

import napari_imlfista as iml
from napari_imlfista.gui.plugin import files as file_plugins

PLUGIN = "napari-imlfista"
METADATA = "wavelength = {400, 450, 500, 550, 600}\ndata ignore value = 260\n"


@pytest.fixture(autouse=True)
def registered(npe2pm):
    npe2pm.register(PluginManifest.from_distribution(PLUGIN))


@pytest.mark.parametrize("load_bytes", [0, 2**20])
def test_cube_opens_with_bands_on_the_slider(make_envi, values, monkeypatch, load_bytes):
    monkeypatch.setattr(file_plugins, "LOAD_BYTES", load_bytes)
    (layer,) = ViewerModel().open(make_envi(METADATA), plugin=PLUGIN)
    assert isinstance(layer.data, np.ndarray) == bool(load_bytes)
    np.testing.assert_array_equal(layer.data, values.transpose(2, 0, 1))
    np.testing.assert_array_equal(layer.metadata["missing"], layer.data == 260)
    assert (layer.name, layer.rgb, layer.metadata["channel_axis"]) == ("scene", False, 0)
    assert layer.metadata["wavelengths"].tolist() == [400, 450, 500, 550, 600]
    assert list(layer.contrast_limits) == [263, values.max()]


@pytest.mark.parametrize("name", ["out.tif", "out.zarr", "out.hdr"])
def test_saved_layer_opens_again(make_envi, tmp_path, values, name):
    viewer = ViewerModel()
    header = make_envi(METADATA + "pixel size = {0.5, 2, units=Micrometers}")
    (layer,) = viewer.open(header, plugin=PLUGIN)
    layer.metadata["recipe"] = iml.Recipe(weight=0.5).to_dict()
    layer.save(str(tmp_path / name), plugin=PLUGIN)
    (again,) = viewer.open(tmp_path / name, plugin=PLUGIN)
    np.testing.assert_array_equal(again.data, np.where(layer.data == 260, np.nan, layer.data))
    assert again.scale.tolist() == [1, 2, 0.5] and str(again.units[-1]) == "micrometer"
    assert again.metadata["recipe"]["weight"] == 0.5
    assert again.metadata["wavelengths"].tolist() == [400, 450, 500, 550, 600]


def test_plain_layer_keeps_its_colours_and_scale(tmp_path):
    pixels = np.arange(60, dtype=np.uint8).reshape(4, 5, 3)
    layer = ViewerModel().add_image(pixels, rgb=True, scale=(3, 2), units=("mm", "mm"))
    layer.save(str(tmp_path / "a.zarr"), plugin=PLUGIN)
    data, keywords, _ = file_plugins.layer_data(tmp_path / "a.zarr")
    np.testing.assert_array_equal(data, pixels)
    assert keywords["rgb"] and keywords["scale"] == (3, 2)
    assert keywords["units"] == ("millimeter", "millimeter")


def test_saving_never_replaces_the_input(make_envi):
    header = make_envi()
    (layer,) = ViewerModel().open(header, plugin=PLUGIN)
    with pytest.raises(OSError, match="would change the input"):
        layer.save(str(header), plugin=PLUGIN)


def test_files_that_napari_opens_well_are_left_to_it(tmp_path, values):
    Image.new("RGB", (4, 4)).save(tmp_path / "a.png")
    tifffile.imwrite(tmp_path / "grey.tif", values[..., 0])
    tifffile.imwrite(tmp_path / "pages.tif", values.T, metadata=None)
    np.save(tmp_path / "a.npy", values[..., 0])
    (tmp_path / "sky.hdr").write_bytes(b"#?RADIANCE\n")
    (tmp_path / "camera.raw").write_bytes(b"1234")
    taken = [path.name for path in tmp_path.iterdir() if file_plugins.get_reader(str(path))]
    assert taken == []


def test_float_nodata_is_a_reason_to_take_a_tiff(tmp_path):
    image = np.full((4, 4), -9999, np.float32)
    tifffile.imwrite(tmp_path / "a.tif", image, extratags=[(42113, "s", 0, "-9999")])
    (layer,) = ViewerModel().open(tmp_path / "a.tif", plugin=PLUGIN)
    assert layer.metadata["missing"].all()
