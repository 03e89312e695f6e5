"""Steps, origins and world coordinates, between formats and as other libraries read them."""

import warnings
from dataclasses import replace

import ngff_zarr
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS

import napari_imlfista as iml

STACK = np.random.default_rng(0).integers(100, 200, (2, 3, 12, 14, 2), "u2")
CALIBRATED = iml.Cube(
    STACK,
    -1,
    stack_axes="TZ",
    pixel_size=(0.1, 0.25),
    pixel_unit="micrometer",
    stack_steps={"T": (2.5, "second"), "Z": (300, "nanometer")},
    origin={"Z": 900, "Y": -4, "X": 7},
    scale=(2, 3),
    offset=(-1, 0),
    value_unit="photon",
)
FIELDS = ("stack_axes", "steps", "origin", "scale", "offset", "value_unit")


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr", "a.fits"])
def test_it_all_comes_back_and_what_has_no_field_is_named(tmp_path, name):
    with pytest.warns(UserWarning, match=f"{name} has no field for .*the scale and offset"):
        iml.write(tmp_path / name, STACK.astype("f4"), like=CALIBRATED)
    cube = iml.read(tmp_path / name)
    np.testing.assert_array_equal(cube.data, STACK)
    for field in FIELDS:
        assert getattr(cube, field) == getattr(CALIBRATED, field), field


def test_npy_says_what_it_loses(tmp_path):
    with pytest.warns(UserWarning, match="the z or time step, the origin. That is not kept"):
        iml.write(tmp_path / "a.npy", CALIBRATED)


def written(path, cube=CALIBRATED):
    with warnings.catch_warnings(action="ignore"):
        iml.write(path, cube)
    return path


def test_a_hyperstack_comes_back_as_one(tmp_path):
    luts = [np.tile(np.arange(256, dtype="u1"), (3, 1)) // n for n in (1, 2)]
    about = {"axes": "TZCYX", "spacing": 0.3, "unit": "um", "finterval": 2.5, "xorigin": 5}
    about |= {"mode": "color", "LUTs": luts}
    planes = np.moveaxis(STACK, -1, 2)
    tifffile.imwrite(tmp_path / "a.tif", planes, imagej=True, resolution=(10, 5), metadata=about)
    source = iml.read(tmp_path / "a.tif")
    assert source.origin == {"X": -0.5}
    iml.write(tmp_path / "b.tif", source.data.astype("f4"), like=source)
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        np.testing.assert_array_equal(file.asarray(), planes)
        found = file.imagej_metadata
        assert (file.series[0].axes, file.pages[0].resolution) == ("TZCYX", (10, 5))
        assert found["hyperstack"] and (found["unit"], found["mode"]) == ("micron", "color")
        assert (found["spacing"], found["finterval"], found["xorigin"]) == (0.3, 2.5, 5)
        np.testing.assert_array_equal(found["LUTs"], luts)


def test_ome_tiff_is_valid(tmp_path):
    names = ('say "a" <&>', "μ")
    path = written(tmp_path / "a.ome.tif", replace(CALIBRATED, band_names=names))
    pixels = ome_types.from_tiff(path, validate=True).images[0].pixels
    assert (pixels.physical_size_z, pixels.physical_size_z_unit.value) == (300, "nm")
    assert (pixels.physical_size_y, pixels.physical_size_x, pixels.time_increment) == (
        0.1,
        0.25,
        2.5,
    )
    assert [(it.position_x, it.position_z) for it in pixels.planes] == [
        (7, 900 + 300 * it.the_z) for it in pixels.planes
    ]
    assert tuple(channel.name for channel in pixels.channels) == names == iml.read(path).band_names


def test_ome_tiff_with_a_unit_for_each_axis(tmp_path):
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 100, "PhysicalSizeYUnit": "nm"}
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK[0, 0, ..., 0], metadata=sizes)
    assert iml.read(tmp_path / "a.ome.tif").pixel_size == (0.1, 0.1)
    with pytest.raises(ValueError, match="OME has no such type"):
        iml.write(tmp_path / "b.ome.tif", STACK.astype("i8"))


def test_ome_zarr_is_a_valid_pyramid(tmp_path):
    large = np.tile(STACK[:, :2], (1, 1, 3, 80, 1)).astype("f4")
    large[..., 0, 0, :] = np.nan
    path = written(tmp_path / "a.zarr", replace(CALIBRATED, data=large, band_names=("a", "b")))
    ngff_zarr.validate(dict(zarr.open_group(path, mode="r").attrs), version="0.5")
    finest, half, quarter = ngff_zarr.from_ngff_zarr(path).images
    assert finest.scale == {"t": 2.5, "c": 1, "z": 300, "y": 0.1, "x": 0.25}
    assert (finest.translation["x"], finest.axes_units["z"]) == (7, "nanometer")
    assert (quarter.scale["x"], quarter.translation["x"]) == (1, 7 + 1.5 * 0.25)
    squares = np.moveaxis(large, -1, 1).reshape(2, 2, 2, 18, 2, 560, 2)
    np.testing.assert_allclose(half.data, np.nanmean(squares, axis=(4, 6)))


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr_of_another_writer_keeps_its_place(tmp_path, version):
    place = {"scale": {"z": 0.5, "y": 0.1, "x": 0.1}, "translation": {"z": 3, "y": -2, "x": 0}}
    image = ngff_zarr.to_ngff_image(
        STACK[0, ..., 0], dims="zyx", axes_units=dict.fromkeys("zyx", "micrometer"), **place
    )
    ngff_zarr.to_ngff_zarr(
        tmp_path / "a.zarr", ngff_zarr.to_multiscales(image, []), version=version
    )
    cube = iml.read(tmp_path / "a.zarr")
    assert (cube.stack_steps, cube.origin) == ({"Z": (0.5, "micrometer")}, {"Z": 3, "Y": -2})


def sky(order):
    """A cube whose spectral axis is FITS's third, or its first."""
    world = WCS(naxis=3)
    world.wcs.ctype, world.wcs.cunit = ["RA---TAN", "DEC--TAN", "WAVE"], ["deg", "deg", "m"]
    world.wcs.crval, world.wcs.cdelt = [83.6, 22, 5e-7], [-1e-4, 1e-4, 1e-9]
    world.wcs.crpix, world.wcs.pc = [3, 4, 1], [[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]]
    header = world.sub(order).to_header()
    header.update(OBJECT="Crab", BUNIT="Jy")
    planes = STACK[0, ..., 0]
    return world, fits.PrimaryHDU(planes.transpose([3 - n for n in order[::-1]]), header)


@pytest.mark.parametrize("order", [[1, 2, 3], [3, 1, 2]])
@pytest.mark.parametrize("between", [None, "b.tif"])
def test_fits_world_coordinates(tmp_path, order, between):
    world, unit = sky(order)
    unit.writeto(tmp_path / "a.fits")
    cube = iml.read(tmp_path / "a.fits")
    if between:
        with pytest.warns(UserWarning, match="no field for the FITS world coordinates"):
            iml.write(tmp_path / between, cube)
        cube = iml.read(tmp_path / between)
    iml.write(tmp_path / "c.fits", cube, recipe=iml.Recipe(weight=0.5))
    with fits.open(tmp_path / "c.fits") as file:
        file.verify("exception")
        np.testing.assert_array_equal(file[0].data, STACK[0, ..., 0])
        assert (file[0].header["OBJECT"], file[0].header["BUNIT"]) == ("Crab", "Jy")
        places = [it.pixel_to_world_values(9, 2, 1) for it in (WCS(file[0].header), world)]
    np.testing.assert_allclose(*places, rtol=1e-12)
    assert iml.read(tmp_path / "c.fits").recipe["weight"] == 0.5


def test_fewer_bands_do_not_inherit_a_spectral_axis(tmp_path):
    sky([1, 2, 3])[1].writeto(tmp_path / "a.fits")
    cube = iml.read(tmp_path / "a.fits")
    with pytest.warns(UserWarning, match="wavelengths are not kept"):
        iml.write(tmp_path / "b.fits", cube.data[..., 1:], like=cube)
    assert iml.read(tmp_path / "b.fits").wavelengths is None
    assert WCS(fits.getheader(tmp_path / "b.fits")).has_celestial


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "f2", "f4", "f8"])
@pytest.mark.parametrize("scale", [None, (0.5,) * 2])
def test_fits_values_and_wavelengths(tmp_path, dtype, scale):
    values = (STACK[0, 0] - 100).astype(dtype)
    cube = iml.Cube(values, -1, np.array([500.0, 510]), scale=scale, offset=scale)
    iml.write(tmp_path / "a.fits", cube)
    theirs, header = fits.getdata(tmp_path / "a.fits", header=True)
    physical = values * 0.5 + 0.5 if scale else values
    np.testing.assert_array_equal(np.moveaxis(theirs, 0, 2), physical)
    np.testing.assert_array_equal(iml.read(tmp_path / "a.fits").data, physical)
    assert WCS(header).spectral.pixel_to_world_values(1) == pytest.approx(510e-9)


@pytest.mark.parametrize(
    ("unit", "start"), [("10**-10 m", 5000), ("Angstrom", 5000), ("cm-1", 2e4)]
)
def test_fits_units_of_wavelength(tmp_path, unit, start):
    cards = {"CTYPE3": "WAVE", "CUNIT3": unit, "CRVAL3": start, "CRPIX3": 1}
    fits.PrimaryHDU(STACK[0, ..., 0], fits.Header(cards)).writeto(tmp_path / "a.fits")
    assert iml.read(tmp_path / "a.fits").wavelengths[0] == 500
