import json
import pickle

import dask.array as da
import h5py
import numpy as np
import pytest
import scipy.io
import zarr
from astropy.io import fits

import napari_imlfista as iml

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NANOMETRES = np.array([400.0, 450, 500, 550, 600])


def save_mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update({f"scan/{name}": array for name, array in arrays.items()})


def save_zarr(path, arrays):
    group = zarr.open_group(path, mode="w")
    for name, array in arrays.items():
        group.create_array(name, data=np.asarray(array))


SAVERS = {
    "v5.mat": scipy.io.savemat,
    "struct.mat": lambda path, arrays: scipy.io.savemat(path, {"scan": arrays}),
    "v73.mat": save_mat73,
    "a.h5": save_hdf5,
    "a.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "a.zarr": save_zarr,
}


@pytest.fixture(params=SAVERS)
def saved(request, tmp_path):
    def save(**arrays):
        SAVERS[request.param](tmp_path / request.param, arrays)
        return tmp_path / request.param

    return save


def test_evident_cube_is_taken(saved, values):
    path = saved(a=values[..., 0], b=values[..., :3], cube=values, wavelength=NANOMETRES / 1000)
    cube = iml.read(path)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(cube.data)), values)
    np.testing.assert_array_equal(cube.wavelengths, NANOMETRES)
    assert cube.channel_axis == -1
    np.testing.assert_array_equal(iml.read(path, variable="a").data, values[..., 0])


def test_any_index_can_be_used(saved, values):
    data = iml.read(saved(cube=values, wavelength=NANOMETRES)).data
    for index in (np.s_[::-2, 1], np.s_[None, 2:, ..., [3, 0]], np.s_[1, 2, 3], np.s_[3:3]):
        np.testing.assert_array_equal(data[index], values[index])


def test_choices_are_listed(saved, values):
    path = saved(clean=values, noisy=values + 1, wl=NANOMETRES)
    for variable in (None, "absent"):
        with pytest.raises(ValueError, match=r"clean \(7, 9, 5\), \S*noisy \(7, 9, 5\)"):
            iml.read(path, variable=variable)
    np.testing.assert_array_equal(iml.read(path, variable="noisy").data, values + 1)


def test_unmixing_matrix_is_folded(saved, values):
    matrix = values.reshape(63, 5, order="F").T
    cube = iml.read(saved(Y=matrix, A=matrix[:2], nRow=7.0, nCol=9.0, bands=np.arange(1, 6)))
    np.testing.assert_array_equal(cube.data, values)
    assert (cube.channel_axis, cube.wavelengths) == (-1, None)


def test_matrix_that_does_not_fold_is_refused(saved, values):
    with pytest.raises(ValueError, match="nRow x nCol = 8 x 9"):
        iml.read(saved(Y=values.reshape(63, 5).T, nRow=8, nCol=9))


def test_complex_values_are_refused(saved):
    with pytest.raises(ValueError, match="complex"):
        iml.read(saved(cube=np.full((6, 6, 3), 1j)))


def test_hdf5_attributes(tmp_path, values):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        stored = file.create_dataset("r", data=values.transpose(0, 2, 1), compression="gzip")
        stored.attrs.update({"Data_Ignore_Value": 260, "wavelength": NANOMETRES * 10})
        stored.attrs["wavelength_units"] = "Angstrom"
    cube = iml.read(tmp_path / "a.h5")
    assert isinstance(cube.data, da.Array) and cube.channel_axis == 1
    assert np.argwhere(cube.missing.compute()).tolist() == [[0, 0, 0]]
    np.testing.assert_array_equal(cube.wavelengths, NANOMETRES)


@pytest.mark.parametrize(
    ("shape", "axis"), [((5, 7, 9), 0), ((7, 9, 5), -1), ((6, 6, 20), -1), ((20, 6, 6), 0)]
)
@pytest.mark.parametrize("order", "CF")
def test_unnamed_band_axis_is_guessed_aloud(tmp_path, shape, axis, order):
    array = np.arange(np.prod(shape)).reshape(shape).astype(">f4", order=order)
    np.save(tmp_path / "a.npy", array)
    with pytest.warns(UserWarning, match=f"axis {axis} is taken for the bands"):
        cube = iml.read(tmp_path / "a.npy")
    assert isinstance(cube.data, da.Array) and cube.channel_axis == axis
    np.testing.assert_array_equal(cube.data, array)


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    objects = np.full((2, 2), {"a": 1})
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", objects)
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("unpickled"))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(ValueError, match="never unpickled"):
            iml.read(tmp_path / name)


def test_short_npy_gives_both_byte_counts(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((4, 4)))
    (tmp_path / "a.npy").write_bytes((tmp_path / "a.npy").read_bytes()[:-8])
    with pytest.raises(ValueError, match="256 bytes, and it has 248"):
        iml.read(tmp_path / "a.npy")


@pytest.mark.parametrize(
    "suffix", ["hdr", "tif", "mat", "h5", "npy", "npz", "fits", "png", "jpg", "xyz", "img"]
)
@pytest.mark.parametrize("content", [None, b"", b"not an image at all " * 20])
def test_absent_empty_and_foreign_files_are_refused_by_name(tmp_path, suffix, content):
    if content is not None:
        (tmp_path / f"odd.{suffix}").write_bytes(content)
    with pytest.raises(ValueError, match=f"odd.{suffix}"):
        iml.read(tmp_path / f"odd.{suffix}")


def test_ome_zarr_of_another_writer(tmp_path, values):
    scale = {"type": "scale", "scale": [1, 1, 1, 0.5, 0.25]}
    axes = [{"name": name, "unit": "micrometer"} for name in "tczyx"]
    datasets = [{"path": "s0", "coordinateTransformations": [scale]}, {"path": "s1"}]
    attributes = {
        "multiscales": [{"version": "0.4", "axes": axes, "datasets": datasets}],
        "omero": {"channels": [{"label": f"{value:g} nm"} for value in NANOMETRES]},
    }
    group = zarr.create_group(tmp_path / "a.zarr", zarr_format=2, attributes=attributes)
    group.create_array("s0", data=values.transpose(2, 0, 1)[None, :, None])
    cube = iml.read(tmp_path / "a.zarr")
    np.testing.assert_array_equal(cube.data, values)
    np.testing.assert_array_equal(cube.wavelengths, NANOMETRES)
    assert (cube.pixel_size, cube.pixel_unit) == ((0.5, 0.25), "micrometer")


def test_tiled_store_opens_only_when_finished(tmp_path, values):
    from napari_imlfista.tiling import TileDone, iterate_tiled

    image, store = np.tile(values.transpose(2, 0, 1), (1, 6, 6)), tmp_path / "out.zarr"
    options = {"tile": 32, "weight": 0.01, "channel_axis": 0, "wavelengths": NANOMETRES}
    options["solver"] = iml.Solver(levels=1, max_iterations=2)
    events = iterate_tiled(image, store, **options)
    next(event for event in events if isinstance(event, TileDone))
    events.close()
    with pytest.raises(ValueError, match="unfinished"):
        iml.read(store)
    result = iml.restore_tiled(image, store, **options)
    cube = iml.read(store)
    np.testing.assert_array_equal(cube.data, result.image)
    np.testing.assert_array_equal(cube.wavelengths, NANOMETRES)
    assert (cube.channel_axis, iml.Recipe.from_dict(cube.recipe).weight) == (0, 0.01)

    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"]["imlfista"]["version"] = 2
    (store / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(ValueError, match="version 2"):
        iml.read(store)


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz", "a.fits.fz"])
def test_fits_cube(tmp_path, values, name):
    kind = fits.CompImageHDU if name.endswith("fz") else fits.ImageHDU
    science = kind(values.transpose(2, 0, 1).copy(), name="SCI")
    science.header.update(CTYPE3="AWAV", CUNIT3="Angstrom", CRVAL3=4500, CRPIX3=2, CD3_3=500)
    errors = fits.ImageHDU(np.ones((5, 7, 9)), name="ERR")
    fits.HDUList([fits.PrimaryHDU(), errors, science]).writeto(tmp_path / name)
    cube = iml.read(tmp_path / name)
    assert cube.data.dtype == np.uint16
    np.testing.assert_array_equal(cube.data, values)
    np.testing.assert_array_equal(cube.wavelengths, NANOMETRES)
    assert iml.read(tmp_path / name, variable="err").data.sum() == values.size


def test_fits_logarithmic_wavelengths(tmp_path):
    unit = fits.PrimaryHDU(np.zeros((3, 4, 4)))
    unit.header.update(CTYPE3="WAVE-LOG", CUNIT3="nm", CRVAL3=500, CRPIX3=1, CDELT3=50)
    unit.writeto(tmp_path / "a.fits")
    expected = 500 * np.exp([0, 0.1, 0.2])
    np.testing.assert_allclose(iml.read(tmp_path / "a.fits").wavelengths, expected)


def test_fits_scaling_blank_and_truncation(tmp_path):
    path, unit = tmp_path / "a.fits", fits.PrimaryHDU(np.array([[1, 2], [-99, 4]], np.int16))
    unit.header.update(BSCALE=0.5, BZERO=10, BLANK=-99)
    unit.writeto(path)
    cube = iml.read(path).load()
    np.testing.assert_array_equal(np.where(cube.missing, np.nan, cube.data), fits.getdata(path))
    assert cube.data[0].tolist() == [10.5, 11]
    path.write_bytes(path.read_bytes()[:2884])
    with pytest.raises(ValueError, match="2888 bytes, and it has 2884"):
        iml.read(path)
