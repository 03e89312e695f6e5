"""The conventions of netCDF, CF, xarray and HDF5, as netCDF4 and xarray read and write them."""

import h5py
import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr

import napari_imlfista as iml

STORED = (np.arange(6 * 8).reshape(6, 8) * 600 - 14000).astype("i2")
CONVENTIONS = {
    "default fill": ("f4", {}),
    "default whole fill": ("i2", {}),
    "own fill": ("i2", {"_FillValue": STORED[2, 2]}),
    "two kinds": ("f4", {"_FillValue": -9.0, "missing_value": np.float32([-14000, -13400])}),
    "range": ("i2", {"valid_range": np.int16([-9000, 9000])}),
    "least": ("f8", {"valid_min": -9000.0}),
    "most": ("i4", {"valid_max": np.int32(9000)}),
    "unsigned": ("i2", {"_Unsigned": "true", "_FillValue": STORED[2, 2]}),
    "unsigned range": (
        "i2",
        {"_Unsigned": "true", "_FillValue": -1, "valid_range": np.int16([900, -5000])},
    ),
    "packed": ("i2", {"scale_factor": 2e-6, "add_offset": 0.05, "_FillValue": -1, "units": "sr-1"}),
}


@pytest.mark.parametrize("version", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4"])
@pytest.mark.parametrize("convention", CONVENTIONS)
def test_values_and_masks_are_netcdf4s(tmp_path, convention, version):
    dtype, attributes = CONVENTIONS[convention]
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=version) as file:
        file.createDimension("y", 7), file.createDimension("x", 8)
        variable = file.createVariable(
            "v", dtype, ("y", "x"), fill_value=attributes.get("_FillValue")
        )
        variable.set_auto_maskandscale(False)
        variable.setncatts({k: v for k, v in attributes.items() if k != "_FillValue"})
        variable[:6] = STORED
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        theirs = file["v"][:]
    cube = iml.read(tmp_path / "a.nc").load()
    np.testing.assert_array_equal(cube.missing, theirs.mask)
    assert cube.missing[6].all()
    physical = cube.data * cube.scale[0] + cube.offset[0] if cube.scale else cube.data
    np.testing.assert_allclose(physical[~cube.missing], theirs.compressed())
    assert cube.value_unit == attributes.get("units")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_xarrays_zarr_fill(tmp_path, version, dtype):
    values = np.where(np.eye(6, 8), np.nan, STORED)
    encoding = {"v": {"_FillValue": -9999, "dtype": dtype}}
    options = {"encoding": encoding, "zarr_format": version, "consolidated": False}
    xr.Dataset({"v": (("y", "x"), values)}).to_zarr(tmp_path / "a.zarr", **options)
    np.testing.assert_array_equal(iml.read(tmp_path / "a.zarr").missing, np.eye(6, 8))
    zarr.create_array(tmp_path / "b.zarr", data=np.eye(6, dtype=dtype), zarr_format=version)
    assert iml.read(tmp_path / "b.zarr").load().missing is None


def test_coordinates_give_the_steps_and_the_origin(tmp_path):
    coordinates = {
        "time": ("time", [0.0, 6], {"units": "hours since 2020-01-01"}),
        "z": ("z", [2.0, 2.5, 3], {"units": "um"}),
        "y": ("y", 300 + 100.0 * np.arange(6), {"units": "nm"}),
        "x": ("x", 7 + 0.25 * np.arange(8), {"units": "micrometre"}),
    }
    xr.DataArray(np.ones((2, 3, 6, 8)), coordinates, name="v").to_netcdf(tmp_path / "a.nc")
    cube = iml.read(tmp_path / "a.nc")
    assert (cube.channel_axis, cube.stack_axes) == (None, "TZ")
    assert cube.stack_steps == {"T": (6, "hour"), "Z": (0.5, "micrometer")}
    assert (cube.pixel_size, cube.pixel_unit) == ((0.1, 0.25), "micrometer")
    assert cube.origin == {"Z": 2, "Y": 0.3, "X": 7}


@pytest.mark.parametrize("is_projected", [False, True])
def test_a_grid_keeps_the_place_that_gdal_gives_it(tmp_path, is_projected):
    names = (
        ("projection_y_coordinate", "projection_x_coordinate")
        if is_projected
        else ("latitude", "longitude")
    )
    units = ("m", "m") if is_projected else ("degrees_north", "degrees_east")
    places = (50 - 0.5 * np.arange(6), 10 + 0.25 * np.arange(8))
    rows = zip("yx", places, names, units, strict=True)
    coordinates = {k: (k, at, {"standard_name": name, "units": unit}) for k, at, name, unit in rows}
    grid = xr.Dataset({"v": (("y", "x"), STORED)}, coordinates)
    if is_projected:
        grid["crs"] = ((), 0, {"crs_wkt": rasterio.CRS.from_epsg(3035).to_wkt()})
        grid["v"].attrs["grid_mapping"] = "crs"
    grid.to_netcdf(tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    iml.write(tmp_path / "b.tif", iml.read(tmp_path / "a.nc"))
    with rasterio.open(tmp_path / "a.nc") as theirs, rasterio.open(tmp_path / "b.tif") as ours:
        assert ours.transform.almost_equals(theirs.transform)
        assert ours.crs.to_epsg() == (3035 if is_projected else 4326)
        np.testing.assert_array_equal(ours.read(), theirs.read())


def test_hdf5s_own_ways(tmp_path, values):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        cube = file.create_dataset("cube", data=values, fillvalue=values[1, 1, 1])
        cube.attrs.update(Data_Ignore_Value="260", wavelengths=np.arange(5) / 10 + 0.4)
        cube.attrs["wavelength_units"] = np.array([b"um"] * 5)
    cube = iml.read(tmp_path / "a.h5").load()
    assert np.argwhere(cube.missing).tolist() == [[0, 0, 0], [1, 1, 1]]
    assert cube.wavelengths.tolist() == [400, 500, 600, 700, 800]


def test_an_external_link_is_followed_or_named(tmp_path, values):
    with h5py.File(tmp_path / "far.h5", "w") as file:
        file["cube"] = values
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["flat"], file["data"] = values[..., 0], h5py.ExternalLink("far.h5", "/cube")
        file["again"], file["loop"] = h5py.SoftLink("/flat"), h5py.SoftLink("/")
    with pytest.warns(UserWarning, match="does not name its axes"):
        cube = iml.read(tmp_path / "a.h5")
    np.testing.assert_array_equal(cube.data, values)
    assert tmp_path / "far.h5" in cube.sources
    (tmp_path / "far.h5").unlink()
    with pytest.raises(ValueError, match=r"data points to /cube in far\.h5"):
        iml.read(tmp_path / "a.h5")


def test_prisma(tmp_path, values):
    stored = values.transpose(0, 2, 1)
    with h5py.File(tmp_path / "a.he5", "w") as file:
        file["HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields/VNIR_Cube"] = stored
        file.attrs.update(List_Cw_Vnir=[0, 900, 800, 700, 600], List_Fwhm_Vnir=[0, 9, 8, 7, 6])
        file.attrs.update(L2ScaleVnirMin=0.1, L2ScaleVnirMax=0.9)
    cube = iml.read(tmp_path / "a.he5")
    np.testing.assert_array_equal(cube.data, stored[:, 1:])
    assert (cube.channel_axis, cube.wavelengths.tolist()) == (1, [900, 800, 700, 600])
    assert cube.fwhm.tolist() == [9, 8, 7, 6]
    assert cube.scale[0] * 65535 + cube.offset[0] == pytest.approx(0.9)


def test_emit(tmp_path, values):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        axes = [
            file.createDimension(*it).name
            for it in zip(("downtrack", "crosstrack", "bands"), values.shape, strict=True)
        ]
        file.createVariable("reflectance", "f4", axes, fill_value=-9999)[1:] = values[1:]
        file.createGroup("location").createVariable("lon", "f8", axes[:2])[:] = 1
        group = file.createGroup("sensor_band_parameters")
        stated = {
            "wavelengths": np.arange(5) * 7 + 381,
            "fwhm": 8,
            "good_wavelengths": [1, 1, 0, 1, 1],
        }
        for name, numbers in stated.items():
            group.createVariable(name, "f4", ("bands",))[:] = numbers
    cube = iml.read(tmp_path / "a.nc").load()
    assert (cube.channel_axis, cube.wavelengths[1], cube.fwhm[1]) == (-1, 388, 8)
    expected = np.zeros(values.shape, bool)
    expected[0] = expected[..., 2] = True
    np.testing.assert_array_equal(cube.missing, expected)
