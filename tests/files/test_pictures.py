import pickle

import dask.array as da
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import napari_imlfista as iml

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GREY = {"photometric": "minisblack"}


@pytest.mark.parametrize("compression", [None, "lzw", "zlib"])
@pytest.mark.parametrize(
    "options",
    [
        {"planarconfig": "separate", "byteorder": ">"},
        {"planarconfig": "contig", "tile": (16, 16)},
        {"metadata": None},
        {"imagej": True, "metadata": {"axes": "CYX"}},
        {"ome": True, "metadata": {"axes": "CYX"}},
    ],
)
def test_tiff_layouts(tmp_path, values, options, compression):
    stored = values if options.get("planarconfig") == "contig" else values.transpose(2, 0, 1)
    tifffile.imwrite(tmp_path / "a.tif", stored, compression=compression, **GREY, **options)
    cube = iml.read(tmp_path / "a.tif")
    assert isinstance(cube.data, da.Array) and cube.channel_axis == -1
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(cube.data)), values)


def test_tiff_with_pages_appended_one_by_one(tmp_path, values):
    for band in range(5):
        tifffile.imwrite(tmp_path / "a.tif", values[..., band], append=True)
    np.testing.assert_array_equal(iml.read(tmp_path / "a.tif").data, values)


def test_tiff_of_several_images(tmp_path, values):
    for image in (values[..., 0], values[:4, :, 1]):
        tifffile.imwrite(tmp_path / "a.tif", image, append=True)
    with pytest.raises(ValueError, match=r"0 \(7, 9\), 1 \(4, 9\)"):
        iml.read(tmp_path / "a.tif")
    assert iml.read(tmp_path / "a.tif", variable="1").data.shape == (4, 9)


def test_ome_stack(tmp_path, values):
    stack = np.stack([values, values + 1]).transpose(3, 0, 1, 2)
    channels = {"EmissionWavelength": [400, 450, 500, 550, 600]}
    metadata = {"axes": "CZYX", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.3, "Channel": channels}
    tifffile.imwrite(tmp_path / "a.ome.tif", stack, metadata=metadata, **GREY)
    cube = iml.read(tmp_path / "a.ome.tif")
    np.testing.assert_array_equal(cube.data[1], values + 1)
    assert (cube.stack_axes, cube.pixel_size, cube.pixel_unit) == ("Z", (0.3, 0.2), "micrometer")
    assert cube.wavelengths.tolist() == channels["EmissionWavelength"]


def test_geotiff(tmp_path, values):
    items = "".join(
        f'<Item name="wavelength" sample="{i}">0.{4 + i}</Item>'
        f'<Item name="wavelength_units" sample="{i}">Micrometers</Item>'
        for i in range(5)
    )
    keys = (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 2, 3072, 0, 1, 32611)
    tags = [
        (42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>"),
        (42113, "s", 0, "263"),
        (33550, "d", 3, (30, 20, 0)),
        (33922, "d", 6, (0, 0, 0, 1000, 5000, 0)),
        (34735, "H", 16, keys),
    ]
    stored = values.transpose(2, 0, 1)
    tifffile.imwrite(tmp_path / "a.tif", stored, planarconfig="separate", extratags=tags, **GREY)
    cube = iml.read(tmp_path / "a.tif")
    assert cube.wavelengths.tolist() == [400, 500, 600, 700, 800]
    np.testing.assert_array_equal(cube.missing, values == 263)
    assert (cube.map_info.transform, cube.map_info.epsg) == ([985, 30, 0, 5010, 0, -20], 32611)
    assert (cube.pixel_size, cube.pixel_unit) == ((20, 30), "meter")


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("metadata", [None, {"axes": "CYX"}])
def test_cut_tiff_is_refused(tmp_path, values, compression, metadata):
    path = tmp_path / "a.tif"
    stored = np.tile(values.transpose(2, 0, 1), (1, 8, 8))
    tifffile.imwrite(path, stored, compression=compression, metadata=metadata, **GREY)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match=r"too short|damaged"):
        iml.read(path)


def test_fourth_band_labelled_alpha_is_kept(tmp_path, values):
    tifffile.imwrite(tmp_path / "a.tif", values[..., :4], photometric="rgb")
    np.testing.assert_array_equal(iml.read(tmp_path / "a.tif").data, values[..., :4])


@pytest.mark.parametrize("bands", [0, slice(3)])
def test_png_keeps_16_bits(tmp_path, values, bands):
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(values[..., bands].copy()))
    np.testing.assert_array_equal(iml.read(tmp_path / "a.png").data, values[..., bands])


def test_jpeg_keeps_16_bits(tmp_path, values):
    encoded = imagecodecs.jpeg8_encode(values[..., 0].copy(), lossless=True, bitspersample=16)
    (tmp_path / "a.jpg").write_bytes(encoded)
    np.testing.assert_array_equal(iml.read(tmp_path / "a.jpg").data, values[..., 0])


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_transparent_pixels_are_missing(tmp_path, name):
    pixels = np.full((4, 5, 4), 255, np.uint8)
    pixels[1, 2, 3] = 0
    Image.fromarray(pixels).save(tmp_path / name)
    cube = iml.read(tmp_path / name).load()
    assert cube.data.shape == (4, 5, 3)
    assert np.argwhere(cube.missing).tolist() == [[1, 2, band] for band in range(3)]


def test_palette_gives_colours(tmp_path):
    picture = Image.new("P", (3, 2), 1)
    picture.putpalette([0, 0, 0, 10, 20, 30])
    picture.save(tmp_path / "a.png")
    assert iml.read(tmp_path / "a.png").data[0, 0].tolist() == [10, 20, 30]


def test_jpeg_is_turned_upright(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.new("RGB", (8, 4)).save(tmp_path / "a.jpg", exif=exif)
    assert iml.read(tmp_path / "a.jpg").data.shape == (8, 4, 3)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_folder_is_read_in_natural_order(tmp_path, values, suffix):
    for band, nanometres in enumerate(["900", "950.25", "950.5", "1000", "1100"]):
        Image.fromarray(values[..., band]).save(tmp_path / f"scene_{nanometres}nm{suffix}")
    Image.new("RGB", (9, 7)).save(tmp_path / "preview.bmp")
    (tmp_path / f"._scene{suffix}").write_text("left by macOS")
    with pytest.warns(UserWarning, match="preview.bmp"):
        cube = iml.read(tmp_path)
    np.testing.assert_array_equal(cube.data, values)
    assert cube.wavelengths.tolist() == [900, 950.25, 950.5, 1000, 1100]


def test_folder_with_a_wavelength_list_and_grey_in_colour(tmp_path):
    for number in (10, 2):
        Image.new("RGB", (3, 2), (number,) * 3).save(tmp_path / f"b{number}.png")
    (tmp_path / "wavelengths.txt").write_text("450\n550\n")
    cube = iml.read(tmp_path).load()
    assert (cube.data[0, 0].tolist(), cube.wavelengths.tolist()) == ([2, 10], [450, 550])


@pytest.mark.parametrize(
    "odd", [Image.new("L", (3, 3)), Image.new("I;16", (3, 2)), Image.new("RGB", (3, 2), "red")]
)
def test_folder_names_the_picture_that_differs(tmp_path, odd):
    Image.new("L", (3, 2)).save(tmp_path / "b1.png")
    odd.save(tmp_path / "b2.png")
    with pytest.raises(ValueError, match=r"b2\.png"):
        iml.read(tmp_path)
