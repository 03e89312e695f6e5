import tracemalloc
from dataclasses import replace
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

import napari_imlfista as iml
from napari_imlfista.io import lazy
from napari_imlfista.io.formats import envi_header, pictures

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*has no field for")
NAMES = ["out.zarr", "out.tif", "out.ome.tif", "out.hdr", "out.bil", "out.bip"]
FIXTURES = Path(__file__).parent / "fixtures"
METADATA = """wavelength units = um
wavelength = {0.4, 0.45, 0.5, 0.55, 0.6}
fwhm = {0.01, 0.01, 0.01, 0.01, 0.02}
reflectance scale factor = 10000
map info = {UTM, 2, 1, 440750, 3751320, 30, 20, 11, North, WGS-84}"""


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("name", NAMES)
def test_metadata_and_settings_survive(make_envi, tmp_path, values, name):
    awkward = ("a, b", "}\nlines = 1", "=SUM(A1)", '<µ & "x">', "; %7B")
    source = replace(iml.read(make_envi(METADATA)), band_names=awkward)
    recipe = iml.Recipe(psf=iml.gaussian_psf(9, 1.3), weight=0.02, regularizer="nltv")
    iml.write(tmp_path / name, values / 7, like=source, recipe=recipe)
    cube = iml.read(tmp_path / name)
    np.testing.assert_array_equal(cube.data, values / 7)
    assert cube.wavelengths.tolist() == [400, 450, 500, 550, 600]
    assert cube.fwhm.tolist() == [10, 10, 10, 10, 20]
    assert (cube.pixel_size, cube.pixel_unit) == ((20, 30), "meter")
    assert cube.map_info == source.map_info
    assert cube.map_info.transform == [440720, 30, 0, 3751320, 0, -20]
    assert cube.header == {"reflectance scale factor": "10000"}
    assert cube.band_names == awkward
    assert iml.Recipe.from_dict(cube.recipe) == recipe


def test_other_programs_find_the_metadata(make_envi, tmp_path, values):
    source = iml.read(make_envi(METADATA))
    for name in ("a.tif", "a.zarr"):
        iml.write(tmp_path / name, source)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        np.testing.assert_array_equal(file.asarray(), values.transpose(2, 0, 1))
        assert file.geotiff_metadata["ProjectedCSTypeGeoKey"] == 32611
        assert file.geotiff_metadata["ModelTiepoint"] == [0, 0, 0, 440720, 3751320, 0]
        assert '<Item name="wavelength" sample="4">600.0<' in file.pages[0].tags[42112].value
    group = zarr.open_group(tmp_path / "a.zarr", mode="r")
    (image,) = group.attrs["ome"]["multiscales"]
    assert [axis["name"] for axis in image["axes"]] == ["c", "y", "x"]
    assert image["datasets"][0]["coordinateTransformations"][0]["scale"] == [1, 20, 30]
    np.testing.assert_array_equal(group["0"], values.transpose(2, 0, 1))


@pytest.mark.parametrize("rotation", [0, 30])
def test_geotiff_position_is_translated_for_envi(make_envi, tmp_path, rotation):
    line = f"map info = {{UTM, 1, 1, 500, 900, 30, 30, 33, South, WGS-84, rotation={rotation}}}"
    source = iml.read(make_envi(line))
    neutral = replace(source, map_info=replace(source.map_info, envi={}))
    iml.write(tmp_path / "b.hdr", neutral)
    header = envi_header.read_header(tmp_path / "b.hdr")
    assert header["map info"].replace(" ", "").startswith("UTM,1,1,500,900,30,30,33,South,WGS-84")
    cos, sin = 30 * np.cos(np.radians(rotation)), 30 * np.sin(np.radians(rotation))
    transform = iml.read(tmp_path / "b.hdr").map_info.transform
    np.testing.assert_allclose(transform, [500, cos, sin, 900, sin, -cos])


@pytest.mark.parametrize("name", ["out.zarr", "out.tif", "out.ome.tif", "out.hdr"])
@pytest.mark.parametrize(
    ("shape", "axis"),
    [((6, 7), None), ((6, 7, 1), -1), ((6, 7, 3), -1), ((4, 6, 3), 0), ((1, 7, 2), -1)],
)
def test_shapes_and_pixel_size(tmp_path, name, shape, axis):
    image = np.arange(np.prod(shape), dtype=np.float32).reshape(shape)
    source = iml.Cube(image, axis, pixel_size=(0.5, 0.25), pixel_unit="micrometer")
    iml.write(tmp_path / name, source)
    cube = iml.read(tmp_path / name)
    expected = np.moveaxis(image, axis, -1) if axis is not None else image
    np.testing.assert_array_equal(np.atleast_3d(cube.data), np.atleast_3d(expected))
    assert (cube.pixel_size, cube.pixel_unit) == ((0.5, 0.25), "micrometer")


@pytest.mark.parametrize("name", ["out.zarr", "out.tif", "out.ome.tif"])
@pytest.mark.parametrize(
    ("shape", "axis"), [((3, 6, 7), None), ((2, 6, 7, 3), -1), ((2, 3, 6, 7, 5), -1)]
)
def test_stacks_stay_stacks(tmp_path, name, shape, axis):
    image = np.arange(np.prod(shape), dtype=np.int16).reshape(shape)
    iml.write(tmp_path / name, image, channel_axis=axis)
    cube = iml.read(tmp_path / name)
    np.testing.assert_array_equal(cube.data, image)
    assert cube.channel_axis == axis


@pytest.mark.parametrize("name", NAMES[:4])
def test_missing_values_survive(make_envi, tmp_path, values, name):
    iml.write(tmp_path / name, iml.read(make_envi("data ignore value = 263")))
    np.testing.assert_array_equal(iml.read(tmp_path / name).missing, values == 263)


@pytest.mark.parametrize("name", [*NAMES, "out.npy", "out.png"])
@pytest.mark.slow
def test_lazy_image_is_never_loaded_whole(tmp_path, monkeypatch, name):
    monkeypatch.setattr(lazy, "CHUNK_BYTES", 2**19)
    monkeypatch.setattr(pictures, "CHUNK_BYTES", 2**18)
    rows = da.arange(4100, chunks=512, dtype=np.uint16)[:, None, None]
    image = rows + da.arange(520 * 3, chunks=1500, dtype=np.uint16).reshape(520, 3)
    iml.write(tmp_path / f"warm-{name}", image[:2, :2])
    tracemalloc.start()
    with dask.config.set(num_workers=1):
        iml.write(tmp_path / name, image)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * image.nbytes
    assert (iml.read(tmp_path / name).data == image).all().compute()


def test_png_is_rounded_and_clipped_to_the_input_type(tmp_path):
    source = iml.Cube(np.zeros((1, 4), np.uint8))
    with pytest.warns(UserWarning, match="2 values are clipped"):
        iml.write(tmp_path / "a.png", np.array([[-3, 1.6, 200.2, 300]]), like=source)
    with Image.open(tmp_path / "a.png") as picture:
        assert np.array(picture).tolist() == [[0, 2, 200, 255]]


@pytest.mark.parametrize(
    ("name", "image", "cause"),
    [
        ("a.gif", np.ones((4, 4)), "no format that is written"),
        ("a.png", np.ones((4, 4)), "whole numbers"),
        ("a.png", np.ones((4, 4, 2), np.uint8), "1 or 3 bands"),
        ("a.hdr", np.ones((2, 5, 5)), "stack"),
        ("a.tif", np.ones((4, 4), complex), "complex"),
        ("absent/a.tif", np.ones((4, 4)), "does not exist"),
    ],
)
def test_what_cannot_be_written_is_refused(tmp_path, name, image, cause):
    with pytest.raises(ValueError, match=cause):
        iml.write(tmp_path / name, image)
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("name", NAMES[:4])
def test_a_file_is_replaced_only_when_told_and_only_whole(tmp_path, values, name):
    path = tmp_path / name
    iml.write(path, values, channel_axis=-1)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="already exists"):
        iml.write(path, values[..., 0])

    def fail(block):
        raise OSError(28, "No space left on device")

    failing = da.ones((4, 4)).map_blocks(fail, meta=np.empty((0, 0)))
    with pytest.raises(ValueError, match="No space left"):
        iml.write(path, failing, overwrite=True)
    assert contents(tmp_path) == before
    iml.write(path, values[..., :2], overwrite=True)
    np.testing.assert_array_equal(iml.read(path).data, values[..., :2])
    assert not list(tmp_path.glob(".*"))


def test_failure_between_two_files_puts_the_old_ones_back(tmp_path, values, monkeypatch):
    iml.write(tmp_path / "a.hdr", values[..., :2])
    before, rename, moves = contents(tmp_path), Path.replace, []

    def fail_at_the_last_move(source, target):
        moves.append(target)
        if len(moves) == 4:
            raise PermissionError(13, "Permission denied")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", fail_at_the_last_move)
    with pytest.raises(ValueError, match="Permission denied"):
        iml.write(tmp_path / "a.hdr", values[..., :3], overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["scene.hdr", "scene.img", "scene.dat", "link/scene.hdr"])
def test_the_input_is_never_replaced(make_envi, tmp_path, name):
    source = iml.read(make_envi())
    (tmp_path / "link").symlink_to(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="would change the input"):
        iml.write(tmp_path / name, source.data + 1, like=source, overwrite=True)
    assert contents(tmp_path) == before


def test_a_folder_that_is_no_store_is_never_replaced(tmp_path, values):
    (tmp_path / "a.zarr").mkdir()
    (tmp_path / "a.zarr" / "thesis.txt").write_text("mine")
    with pytest.raises(ValueError, match="never replaced"):
        iml.write(tmp_path / "a.zarr", values[..., 0], overwrite=True)


def test_bands_are_found_on_another_axis(make_envi, tmp_path, values):
    iml.write(tmp_path / "a.tif", values.transpose(2, 0, 1), like=iml.read(make_envi(METADATA)))
    np.testing.assert_array_equal(iml.read(tmp_path / "a.tif").data, values)


def test_a_crop_does_not_inherit_the_position(make_envi, tmp_path, values):
    with pytest.warns(UserWarning, match="map information are not kept"):
        iml.write(tmp_path / "a.tif", values[2:], like=iml.read(make_envi(METADATA)))
    cube = iml.read(tmp_path / "a.tif")
    assert cube.map_info is None and len(cube.wavelengths) == 5


@pytest.mark.parametrize("name", ["version1.hdr", "version1.tif", "version1.zarr"])
def test_files_of_version_1_stay_readable(name):
    cube = iml.read(FIXTURES / name)
    assert np.ravel(cube.data).compute().tolist() == list(range(12))
    assert (cube.wavelengths.tolist(), cube.band_names) == ([450, 550], ("blue", "green"))
    assert (cube.pixel_size, cube.pixel_unit) == ((0.5, 0.25), "micrometer")
    assert iml.Recipe.from_dict(cube.recipe).psf == "disk:2"


@pytest.mark.parametrize("name", ["version1.hdr", "version1.tif"])
def test_newer_files_are_refused(tmp_path, name):
    for path in FIXTURES.glob("version1.[hit]*"):
        newer = path.read_bytes().replace(b'"version":1', b'"version":2')
        (tmp_path / path.name).write_bytes(newer.replace(b'"version": 1', b'"version": 2'))
    with pytest.raises(ValueError, match="version 2"):
        iml.read(tmp_path / name)
