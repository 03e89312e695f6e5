"""An axis means the same in every format, to the library and to the command."""

import ngff_zarr
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS
from axes import OPTIONS, SOLVER, SPACING, WRITERS, case, pages

import napari_imlfista as iml
from napari_imlfista.cli import main

FLAGS = "--psf widefield:1.2,520,size=3 --spacing 0.3,0.1,0.1 --weight 0.01 --levels 1"
FLAGS = [*FLAGS.split(), "--max-iterations", "2"]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("shape", [(6, 14, 10), (9, 9, 9)], ids=str)
@pytest.mark.parametrize("name", WRITERS)
def test_a_z_stack_is_the_same_volume_whatever_holds_it(tmp_path, capsys, name, shape):
    stack, expected = case(shape)
    WRITERS[name](path := tmp_path / name, stack)
    out = tmp_path / "out.tif"
    assert main(["restore", str(path), "-o", str(out), *FLAGS]) == 0
    np.testing.assert_array_equal(tifffile.imread(out), expected)
    assert tuple(step for step, _ in iml.read(out).steps.values()) == pytest.approx(SPACING)
    said = capsys.readouterr().err
    assert "z {}, y {}, x {} (a volume); spacing 0.3 x 0.1 x 0.1 µm".format(*shape) in said
    assert "widefield, NA 1.2, wavelength 520, immersion index 1.333" in said
    cube = iml.read(path)
    result = iml.restore(cube.as_stack(), solver=SOLVER, **OPTIONS)
    np.testing.assert_array_equal(result.image, expected)


def test_the_library_never_returns_other_axes_than_its_cubes(tmp_path):
    pages(tmp_path / "a.tif", case((9, 9, 9))[0])
    with pytest.raises(ValueError, match=r"cube.as_stack\(\)"):
        iml.restore(iml.read(tmp_path / "a.tif"), **OPTIONS)
    restorer = iml.Restorer(iml.read(tmp_path / "a.tif"))
    with pytest.raises(ValueError, match=r"cube.as_stack\(\)"):
        restorer.update(**OPTIONS)


def test_pages_of_a_mask_and_of_a_psf_are_planes_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stack, psf = case((9, 9, 9))[0], np.arange(1, 126, dtype="f4").reshape(5, 5, 5)
    mask = np.zeros(stack.shape, np.uint8)
    mask[1, 2:6, 7] = 1
    for name, values in {"a.tif": stack, "psf.tif": psf, "mask.tif": mask}.items():
        pages(name, values)
    line = "restore a.tif -o b.npy --psf psf.tif --mask mask.tif"
    assert main([*line.split(), *FLAGS[2:]]) == 0
    expected = iml.restore(stack, missing=mask, solver=SOLVER, **OPTIONS | {"psf": psf})
    np.testing.assert_array_equal(np.load("b.npy"), expected.image)


def test_no_band_axis_makes_planes_of_the_pages(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pages("a.tif", stack := case((6, 14, 10))[0])
    assert (
        main(["restore", "a.tif", "-o", "b.npy", "--channel-axis", "none", "--weight", "0.01"]) == 0
    )
    np.testing.assert_array_equal(
        np.load("b.npy"), iml.restore(stack, weight=0.01, channel_axis=None).image
    )


@pytest.mark.parametrize(
    ("axes", "status", "words"),
    [("CYX", 1, "needs a volume"), ("TYX", 0, "T is taken for the volume's depth")],
)
def test_channels_and_time_do_not_pass_for_z_in_silence(tmp_path, capsys, axes, status, words):
    tifffile.imwrite(path := tmp_path / "a.ome.tif", case((6, 14, 10))[0], metadata={"axes": axes})
    assert main(["restore", str(path), "-o", str(tmp_path / "b.tif"), *FLAGS]) == status
    assert words in capsys.readouterr().err


def test_ome_zarr_of_a_newer_version_is_read_rightly_or_refused(tmp_path):
    steps = {"z": 0.5, "y": 0.25, "x": 0.25}
    image = ngff_zarr.to_ngff_image(np.zeros((2, 5, 8, 9), "u1"), dims="tzyx", scale=steps)
    pyramid = ngff_zarr.to_multiscales(image, scale_factors=[])
    ngff_zarr.to_ngff_zarr(path := tmp_path / "a.zarr", pyramid, version="0.6")
    cube = iml.read(path)
    assert (cube.stack_axes, cube.pixel_size, cube.steps["Z"][0]) == ("TZ", (0.25, 0.25), 0.5)
    group = zarr.open_group(path)
    group.attrs["ome"] = group.attrs["ome"] | {"version": "0.7"}
    with pytest.raises(ValueError, match=r"OME-Zarr 0\.7"):
        iml.read(path)


@pytest.mark.parametrize(("kind", "unit", "first"), [("VRAD", "m/s", None), ("WAVN", "m-1", 500)])
def test_every_description_of_a_fits_axis_moves_with_it(tmp_path, kind, unit, first):
    cards = {"CTYPE1": kind, "CUNIT1": unit, "CRVAL1": 2e6, "CRPIX1": 1.0, "CDELT2": 3.0}
    cards |= {"CTYPE1A": "FREQ", "CRVAL1A": 7.0, "PC2_3A": 0.5, "CDELT3A": 2.0}
    fits.writeto(tmp_path / "a.fits", np.ones((4, 5, 6), "f4"), fits.Header(cards))
    cube = iml.read(tmp_path / "a.fits")
    assert (cube.bands, first and cube.wavelengths[0]) == (6, first)
    iml.write(tmp_path / "b.fits", cube)
    for key in " A":
        before = WCS(fits.getheader(tmp_path / "a.fits"), key=key).pixel_to_world_values(1, 2, 3)
        after = WCS(fits.getheader(tmp_path / "b.fits"), key=key).pixel_to_world_values(2, 3, 1)
        np.testing.assert_allclose(np.roll(after, 1), before)
