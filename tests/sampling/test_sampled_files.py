"""Results on another grid, in files and through the command."""

from dataclasses import dataclass

import numpy as np
import pytest
import rasterio
from astropy.io import fits
from astropy.wcs import WCS
from samplings import fourier, mosaic_of, phantom, photograph

import napari_imlfista as iml
from napari_imlfista.cli import main
from napari_imlfista.display import report_figure
from napari_imlfista.regularizers import Hessian
from napari_imlfista.regularizers.base import Regularizer
from napari_imlfista.run.residual import residual_of

QUICK = ["--weight", "0.002", "--quiet"]


def command(*arguments):
    assert main(list(map(str, arguments))) == 0


@pytest.mark.parametrize("ending", ["tif", "hdr"])
@pytest.mark.parametrize("tiles", [[], ["--tile", "48"]])
def test_a_zoomed_map_has_the_same_corners(tmp_path, ending, tiles):
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    size = {"height": 24, "width": 32, "count": 3, "dtype": "float32"}
    with rasterio.open(tmp_path / "in.tif", "w", "GTiff", **size, **place) as file:
        file.write(np.moveaxis(photograph(24, 32), -1, 0))
        bounds = file.bounds
    out = tmp_path / f"out.{ending}"
    command("restore", tmp_path / "in.tif", "-o", out, "--operator", "zoom:3", *QUICK, *tiles)
    with rasterio.open(iml.read(out).sources[-1] if ending == "hdr" else out) as file:
        assert (file.shape, file.res, file.bounds) == ((72, 96), (10, 10), bounds)
        assert file.crs.to_epsg() == 32633
    assert iml.Recipe.from_dict(iml.read(out).recipe).operator == iml.Zoom(3)


@pytest.mark.parametrize(
    "cards",
    [
        {"CDELT1": -1e-3, "CDELT2": 1e-3},
        {"PC1_1": -1e-3, "PC2_2": 1e-3, "PC1_2": 2e-4},
        {"CD1_1": -1e-3, "CD2_2": 1e-3, "CD1_2": 2e-4, "A_ORDER": 2, "B_ORDER": 2, "A_2_0": 1e-3},
    ],
)
def test_a_zoomed_sky_has_the_same_corners(tmp_path, cards):
    sip = "-SIP" * ("A_ORDER" in cards)
    header = {"CTYPE1": f"RA---TAN{sip}", "CTYPE2": f"DEC--TAN{sip}", "CRPIX1": 7.0, "CRPIX2": 3.0}
    fits.writeto(tmp_path / "in.fits", np.ones((10, 20), "f4"), fits.Header(header | cards))
    iml.write(tmp_path / "out.fits", np.ones((40, 80)), like=iml.read(tmp_path / "in.fits"))
    before, after = (WCS(fits.getheader(tmp_path / name)) for name in ("in.fits", "out.fits"))
    np.testing.assert_allclose(
        after.calc_footprint(center=False), before.calc_footprint(center=False), atol=1e-9
    )


def test_a_finer_pixel_begins_at_the_same_edge(tmp_path):
    like = iml.Cube(np.ones((8, 8)), pixel_size=(2, 2), pixel_unit="micrometer", origin={"X": 11})
    iml.write(tmp_path / "out.zarr", np.ones((32, 32)), like=like)
    again = iml.read(tmp_path / "out.zarr")
    assert (again.pixel_size, again.origin) == ((0.5, 0.5), {"Y": -0.75, "X": 10.25})


@pytest.fixture
def raw(tmp_path):
    counts = mosaic_of(photograph() * 4000, "GRBG").astype(np.uint16)
    fits.writeto(tmp_path / "raw.fits", counts, fits.Header({"BAYERPAT": "GRBG"}))
    return tmp_path / "raw.fits"


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_stated_pattern_is_taken_by_the_library(raw):
    result = iml.restore(cube := iml.read(raw))
    assert result.recipe.operator == iml.Bayer("GRBG")
    assert iml.psnr(photograph() * 4000, result.image) > 35
    iml.write(out := raw.with_name("out.fits"), result.image, like=cube, recipe=result.recipe)
    assert iml.read(out).mosaic is None
    np.testing.assert_array_equal(iml.read(out).data, result.image)


@pytest.mark.parametrize("tiles", [[], ["--tile", "51"]])
def test_a_stated_pattern_is_taken_by_the_command(raw, tiles):
    extras = ["--report", raw.with_name("report.png"), "--filled", raw.with_name("filled.tif")]
    command("restore", raw, "-o", raw.with_name("out.tif"), "--quiet", *tiles, *extras)
    assert iml.psnr(photograph() * 4000, iml.read(raw.with_name("out.tif")).data) > 35


def test_the_command_can_leave_a_mosaic_one(raw):
    command("restore", raw, "-o", raw.with_name("out.fits"), "--operator", "none", *QUICK)
    again = iml.read(raw.with_name("out.fits"))
    assert (again.mosaic, again.data.shape) == ("GRBG", (96, 96))


@pytest.mark.parametrize("operator", ["zoom:2", "bayer:BGGR"])
def test_what_the_command_degrades_it_restores_in_place(tmp_path, operator):
    clean = iml.Cube(photograph(), -1, rgb=True, pixel_size=(0.5, 0.5), pixel_unit="micrometer")
    iml.write(tmp_path / "a.tif", clean)
    command("degrade", tmp_path / "a.tif", "-o", tmp_path / "b.tif", "--operator", operator)
    stated = ["--operator", operator] * ("zoom" in operator)
    command("restore", tmp_path / "b.tif", "-o", tmp_path / "c.tif", "--quiet", *stated)
    again = iml.read(tmp_path / "c.tif")
    assert again.pixel_size == clean.pixel_size
    assert iml.psnr(clean.data, again.data) > 28


@pytest.mark.parametrize("kind", ["zoom", "bayer", "own"])
def test_the_residual_is_judged_among_the_measurements(kind):
    clean = phantom(64) if kind == "own" else photograph(128, 128)
    own = iml.Operator(fourier(64), shape=(64, 64))
    operator = {"zoom": iml.Zoom(2), "bayer": iml.Bayer(), "own": own}[kind]
    seen = iml.degrade(clean, operator=operator, noise=0.03, seed=0).image
    result = iml.restore(seen, operator=operator)
    residual = residual_of(result)
    assert residual.deviations.shape == clean.shape
    assert 0.5 < residual.deviations.std() < 1.2
    assert residual.share < 0.01
    window = (slice(11, 50), slice(5, 64), slice(0, 3))[: clean.ndim]
    assert (
        np.corrcoef(
            residual_of(result, window).deviations.ravel(), residual.deviations[window].ravel()
        )[0, 1]
        > 0.9
    )
    assert report_figure(result).axes


@dataclass(frozen=True)
class Curvature(Regularizer):
    strength: float = 1.0

    couples_bands, reach = False, 2

    def penalty(self, shape, dtype, guide=None):
        return Hessian().penalty(shape, dtype)


def test_an_own_regularizer_is_named_in_a_recipe_and_never_imported(tmp_path):
    image, options = photograph(40, 40), {"regularizer": Curvature(2), "weight": 0.01}
    result = iml.restore(image, **options)
    iml.write(tmp_path / "out.tif", result.image, recipe=result.recipe)
    recipe = iml.Recipe.from_dict(stored := iml.read(tmp_path / "out.tif").recipe)
    assert recipe.to_dict() == stored
    with pytest.raises(ValueError, match=r"only the name .* Curvature\(strength=2.0\)"):
        iml.restore(image, **recipe.options())
    for _ in range(2):
        tiled = iml.restore_tiled(image, tmp_path / "out.zarr", tile=24, **options)
    assert iml.psnr(result.image, np.asarray(tiled.image)) > 45
    with pytest.raises(ValueError, match="other settings"):
        iml.restore_tiled(
            image, tmp_path / "out.zarr", tile=24, regularizer=Curvature(), weight=0.01
        )
