import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from npe2 import PluginManifest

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


def test_a_plain_file_opens_when_our_reader_is_chosen(tmp_path, values):
    tifffile.imwrite(tmp_path / "grey.tif", values[..., 0])
    np.save(tmp_path / "grey.npy", values[..., 0])
    for path in tmp_path.iterdir():
        (layer,) = ViewerModel().open(path, plugin=PLUGIN)
        np.testing.assert_array_equal(layer.data, values[..., 0])


def test_files_that_only_share_an_ending_are_left_alone(tmp_path):
    (tmp_path / "sky.hdr").write_bytes(b"#?RADIANCE\n")
    (tmp_path / "camera.raw").write_bytes(b"1234")
    assert not any(file_plugins.get_reader(str(path)) for path in tmp_path.iterdir())


def test_a_tiffs_float_nodata_is_missing(tmp_path):
    image = np.full((4, 4), -9999, np.float32)
    tifffile.imwrite(tmp_path / "a.tif", image, extratags=[(42113, "s", 0, "-9999")])
    (layer,) = ViewerModel().open(tmp_path / "a.tif", plugin=PLUGIN)
    assert layer.metadata["missing"].all()


def calibrated_layer(tmp_path):
    steps = {"stack_steps": {"Z": (0.5, "micrometer")}, "origin": {"Z": 3, "X": -2}}
    size = {"pixel_size": (0.1, 0.2), "pixel_unit": "micrometer", "stack_axes": "Z"}
    values = np.random.default_rng(0).random((4, 6, 7, 2))
    iml.write(tmp_path / "a.zarr", iml.Cube(values, -1, np.array([500.0, 600]), **steps, **size))
    return ViewerModel().open(tmp_path / "a.zarr", plugin=PLUGIN)[0]


@pytest.mark.parametrize("name", ["b.zarr", "b.ome.tif"])
def test_a_layer_has_its_files_place_and_saves_its_present_one(tmp_path, name):
    layer = calibrated_layer(tmp_path)
    assert (layer.scale.tolist(), layer.translate.tolist()) == ([0.5, 1, 0.1, 0.2], [3, 0, 0, -2])
    assert layer.axis_labels[0] == "z"
    layer.scale, layer.translate = (2, 1, 3, 4), (0, 0, 5, 0)
    layer.save(str(tmp_path / name), plugin=PLUGIN)
    cube = iml.read(tmp_path / name)
    assert cube.steps == {"Z": (2, "micrometer"), "Y": (3, "micrometer"), "X": (4, "micrometer")}
    assert cube.origin == {"Y": 5}


@pytest.mark.parametrize(("axes", "shape"), [(0, (6, 7, 2)), (1, (4, 6, 7)), ((0, 1), (6, 7))])
def test_a_projection_is_saved(tmp_path, axes, shape):
    layer = calibrated_layer(tmp_path)
    scale = np.delete(layer.scale, axes)
    flat = ViewerModel().add_image(layer.data.max(axes), metadata=layer.metadata, scale=scale)
    flat.save(str(tmp_path / "b.tif"), plugin=PLUGIN)
    cube = iml.read(tmp_path / "b.tif")
    assert (cube.data.shape, cube.pixel_size) == (shape, (0.1, 0.2))
    assert (cube.wavelengths is not None) == (axes == 0)


def test_a_mosaic_opens_and_is_saved_whole(tmp_path, values):
    iml.write(tmp_path / "a.fits", iml.Cube(values[..., 0], mosaic="GRBG"))
    (layer,) = ViewerModel().open(tmp_path / "a.fits", plugin=PLUGIN)
    np.testing.assert_array_equal(layer.data, values[..., 0])
    layer.save(str(tmp_path / "b.fits"), plugin=PLUGIN)
    np.testing.assert_array_equal(iml.read(tmp_path / "b.fits").data, values[..., 0])
