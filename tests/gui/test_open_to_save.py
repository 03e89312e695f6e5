"""From File > Open to a saved file that is read back."""

import numpy as np
import pytest
import rasterio
import tifffile
from opening import PLACE, QUICK, READERS
from PIL import ExifTags, Image

import napari_imlfista as iml
from napari_imlfista.explorer.saving import result_files
from napari_imlfista.gui.layers import arrivals

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def jpeg(tmp_path, photograph):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation], exif[ExifTags.Base.Make] = 6, "Maker"
    Image.fromarray(np.rot90(photograph)).save(tmp_path / "a.jpg", exif=exif, quality=98)
    return tmp_path / "a.jpg"


def test_a_jpeg_is_restored_and_saved_upright(jpeg, photograph, restore, save):
    result = restore(jpeg)
    assert iml.snr(photograph, result.image) > 20
    with Image.open(path := save()) as saved:
        assert (saved.format, saved.getexif()[ExifTags.Base.Make]) == ("JPEG", "Maker")
        assert saved.getexif().get(ExifTags.Base.Orientation, 1) == 1
        assert iml.snr(result.image, np.array(saved)) > 30
    assert iml.read(path).recipe["weight"] == QUICK["weight"]
    np.testing.assert_array_equal(iml.read(save("b.png")).data, np.rint(result.image).clip(0, 255))


def test_the_input_is_never_replaced(jpeg, restore, save):
    restore(jpeg)
    before = jpeg.read_bytes()
    with pytest.raises(OSError, match="would change the input"):
        save("a.jpg")
    assert jpeg.read_bytes() == before


@pytest.mark.parametrize("reader", READERS)
def test_a_geotiff_keeps_its_place_and_its_bands(tmp_path, restore, save, reader):
    values = np.random.default_rng(0).random((6, 32, 40), dtype="f4")
    layout = {"driver": "GTiff", "width": 40, "height": 32, "count": 6, "dtype": "float32"}
    with rasterio.open(tmp_path / "a.tif", "w", **layout, **PLACE) as file:
        file.write(values)
        file.descriptions = tuple("abcdef")
    result = restore(tmp_path / "a.tif", reader)
    with rasterio.open(path := save()) as file:
        assert (file.crs, file.transform) == (PLACE["crs"], PLACE["transform"])
        assert file.descriptions == tuple("abcdef")
        np.testing.assert_array_equal(file.read(), result.image)
    assert iml.read(path).recipe["weight"] == QUICK["weight"]


@pytest.mark.parametrize("reader", READERS)
def test_an_imagej_stack_keeps_its_calibration_and_its_colours(tmp_path, restore, save, reader):
    values = np.random.default_rng(0).integers(100, 4000, (3, 2, 32, 40), dtype="u2")
    tables = [np.outer(it, np.arange(256)).astype("u1") for it in ((0, 1, 0), (1, 0, 1))]
    fields = {"axes": "ZCYX", "unit": "micron", "spacing": 0.5, "LUTs": tables}
    tifffile.imwrite(tmp_path / "a.tif", values, imagej=True, resolution=(10, 10), metadata=fields)
    result = restore(tmp_path / "a.tif", reader)
    with tifffile.TiffFile(path := save()) as file:
        assert (file.series[0].axes, file.pages.first.resolution) == ("ZCYX", (10, 10))
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"]) == (0.5, "micron")
        np.testing.assert_array_equal(file.imagej_metadata["LUTs"], tables)
        np.testing.assert_allclose(file.asarray(), result.image, atol=0.5)
    assert iml.read(path).recipe["weight"] == QUICK["weight"]


@pytest.mark.parametrize("kind", ["transparent", "floats"])
def test_an_array_is_saved_as_png(viewer, dock, run, save, photograph, kind):
    alpha = np.full(photograph.shape[:2], 255, np.uint8)
    alpha[:9] = 0
    is_float = kind == "floats"
    viewer.add_image(photograph / 255 if is_float else np.dstack([photograph, alpha]))
    dock.settings.set_options(**QUICK)
    image = run().result.image * (255 if is_float else 1)
    saved = np.array(Image.open(save("a.png")))
    np.testing.assert_allclose(saved[..., :3], image.clip(0, 255), atol=0.51)
    assert saved.shape[-1] == 3 if is_float else np.array_equal(saved[..., 3], alpha)


def test_a_result_is_offered_as_files_in_memory(jpeg, restore, dock, tmp_path):
    result = restore(jpeg)
    ((name, content),) = result_files(dock.controller.record, iml.read(jpeg)).items()
    (tmp_path / name).write_bytes(content)
    assert name == "a-restored.jpg"
    assert iml.snr(result.image, iml.read(tmp_path / name).data) > 30


def test_a_jpeg_that_was_opened_before_the_dock_is_turned_unless_edited(viewer, jpeg, photograph):
    (plain,), (edited,) = viewer.open(jpeg), viewer.open(jpeg)
    edited.data = flipped = edited.data[::-1]
    # An earlier test's dock has had them turned at once.
    for layer in (plain, edited):
        layer.metadata = {}
    plain.data = np.array(Image.open(jpeg))
    arrivals._Arrivals(viewer)
    assert iml.snr(photograph, plain.data) > 20 and edited.data is flipped
