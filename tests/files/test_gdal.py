"""GDAL writes and we read; we write and GDAL reads; and GDAL edits what we wrote."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio import CRS, Affine

import napari_imlfista as iml

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
NORTH_UP = Affine(30, 0, 440720, 0, -20, 3751320)
PLANES = np.random.default_rng(0).uniform(1, 9, (3, 40, 48)).astype("f4")
HOLE = np.zeros((40, 48), bool)
HOLE[16:32, 16:32] = True


def create(path, planes=PLANES, **options):
    sizes = dict(zip(("count", "height", "width"), planes.shape, strict=True))
    place = {"driver": "GTiff", "crs": "EPSG:32611", "transform": NORTH_UP, "dtype": planes.dtype}
    return rasterio.open(path, "w", **sizes, **place | options)


def assert_same(path, cube=None):
    """We read what GDAL does."""
    cube = (cube or iml.read(path)).load()
    with rasterio.open(path) as theirs:
        planes = theirs.read(masked=True)
        hidden = np.moveaxis(np.ma.getmaskarray(planes) | np.isnan(planes.data), 0, 2)
        np.testing.assert_array_equal(
            np.atleast_3d(False if cube.missing is None else cube.missing) | (0 * hidden > 0),
            hidden,
        )
        np.testing.assert_array_equal(
            np.atleast_3d(cube.data)[~hidden], np.moveaxis(planes.data, 0, 2)[~hidden]
        )
        np.testing.assert_allclose(cube.map_info.transform, theirs.transform.to_gdal(), atol=1e-9)
        assert cube.map_info.epsg == (theirs.crs and theirs.crs.to_epsg())
        assert (cube.scale or (1,) * cube.bands) == theirs.scales
        assert (cube.offset or (0,) * cube.bands) == theirs.offsets
    return cube


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("kind", ["lerc", "sparse", "inner mask", "outer mask", "aux.xml"])
def test_every_kind_of_hole(tmp_path, kind, bands):
    path, planes = tmp_path / "a.tif", PLANES[:bands]
    options = {
        "lerc": {"compress": "lerc"},
        "sparse": {
            "tiled": True,
            "blockxsize": 16,
            "blockysize": 16,
            "sparse_ok": True,
            "nodata": -9,
        },
        "aux.xml": {"nodata": -9, "profile": "BASELINE"},
    }.get(kind, {})
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=kind == "inner mask"),
        create(path, planes, **options) as file,
    ):
        file.write(planes if "mask" in kind else np.where(HOLE, file.nodata or np.nan, planes))
        if "mask" in kind:
            file.write_mask(~HOLE)
    assert np.atleast_3d(assert_same(path).missing)[HOLE].all()
    lazy = iml.read(path)
    np.testing.assert_array_equal(lazy.missing[20, 10:40:3], lazy.load().missing[20, 10:40:3])


def test_a_mask_that_is_no_tiff_is_refused(tmp_path):
    create(tmp_path / "a.tif").close()
    (tmp_path / "a.tif.msk").write_text("<VRTDataset/>")
    with pytest.raises(ValueError, match="is not a TIFF"):
        iml.read(tmp_path / "a.tif")


@pytest.mark.parametrize("output", ["b.tif", "b.img"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"crs": "EPSG:3035"},
        {"crs": "+proj=laea +lat_0=12 +lon_0=34 +ellps=GRS80"},
        {"profile": "BASELINE"},
        {"driver": "ENVI"},
        {"driver": "ENVI", "transform": Affine(30, 0, 440720, 0, 30, 3751320)},
        {"driver": "ENVI", "transform": NORTH_UP * Affine.rotation(20)},
    ],
    ids=["UTM", "EPSG", "no EPSG", "aux.xml", "ENVI", "south up", "rotated"],
)
def test_position_and_scale_pass_from_gdal_to_gdal(tmp_path, options, output):
    path = tmp_path / ("a.img" if "driver" in options else "a.tif")
    with create(path, **options) as file:
        file.write(PLANES)
        file.scales, file.offsets = (2.75e-5, 1, 3), (-0.2, 0, 1)
    cube = assert_same(path)
    iml.write(tmp_path / output, cube.data, like=cube)
    assert_same(tmp_path / output)
    with rasterio.open(path) as first, rasterio.open(tmp_path / output) as second:
        assert first.transform.almost_equals(second.transform, 1e-6)
        assert first.crs.to_dict() == second.crs.to_dict()
        assert (second.scales, second.offsets) == ((2.75e-5, 1, 3), (-0.2, 0, 1))


def test_a_world_file(tmp_path):
    with create(tmp_path / "a.tif", profile="BASELINE", tfw=True) as file:
        file.write(PLANES)
    (tmp_path / "a.tif.aux.xml").unlink()
    iml.write(tmp_path / "b.tif", assert_same(tmp_path / "a.tif"))
    assert assert_same(tmp_path / "b.tif").map_info.transform == list(NORTH_UP.to_gdal())


@pytest.mark.parametrize("bands", [1, 3, 5])
@pytest.mark.parametrize("name", ["ours.tif", "ours.ome.tif"])
@pytest.mark.parametrize("edit", ["overviews", "COG", "interleave", "one band", "CRS", "unscale"])
@pytest.mark.slow(quick=slice(None, None, 5))
def test_our_tiff_after_gdal(tmp_path, edit, name, bands):
    planes, path = np.tile(PLANES, (2, 16, 14))[:bands], tmp_path / name
    with create(tmp_path / "a.tif", planes) as file:
        file.write(planes)
        file.scales = (2,) * bands
    source = iml.read(tmp_path / "a.tif")
    iml.write(
        path, source, wavelengths=None if bands < 5 else np.arange(5) + 500, recipe=iml.Recipe()
    )
    if edit in ("overviews", "CRS", "unscale"):
        with rasterio.open(path, "r+") as file:
            file.build_overviews([2, 4] if edit == "overviews" else [])
            file.crs = CRS.from_epsg(32612 if edit == "CRS" else 32611)
            file.scales = (1 if edit == "unscale" else 2,) * file.count
    else:
        opened = f"vrt://{path}?bands=1" if edit == "one band" else path
        path, driver = tmp_path / "edited.tif", "COG" if edit == "COG" else "GTiff"
        rasterio.shutil.copy(
            opened, path, driver=driver, **{"interleave": "pixel"} if edit == "interleave" else {}
        )
    cube = iml.read(path)
    if name == "ours.tif" or bands == 1:
        assert_same(path)
    assert cube.recipe is not None
    np.testing.assert_array_equal(np.atleast_3d(cube.data)[..., 0], planes[0])
    iml.write(tmp_path / "again.tif", cube)
    assert assert_same(tmp_path / "again.tif").map_info.epsg == (32612 if edit == "CRS" else 32611)


@pytest.mark.parametrize("old", ["a.img.hdr", "a", "a.dat", "a.tif.ovr"])
def test_an_overwrite_leaves_no_companion_that_wins(tmp_path, old):
    path = tmp_path / ("a.tif" if "tif" in old else "a.img")
    options = (
        {} if "tif" in old else {"driver": "ENVI", "suffix": "add" if "hdr" in old else "replace"}
    )
    with (
        rasterio.Env(TIFF_USE_OVR=True),
        create(path if len(old) > 5 else tmp_path / old, **options) as file,
    ):
        file.write(PLANES)
        file.build_overviews([2] * ("tif" in old))
        file.update_tags(1, note="in a file beside it")
    assert (tmp_path / old).exists()
    new = np.arange(140, dtype="f4").reshape(10, 14)
    with pytest.raises(ValueError, match="already exists"):
        iml.write(path, new)
    iml.write(path, new, overwrite=True)
    assert not (tmp_path / old).exists()
    with rasterio.open(path) as file:
        np.testing.assert_array_equal(file.read(1), new)
        assert not file.overviews(1) and file.crs is None
    np.testing.assert_array_equal(np.squeeze(iml.read(path).data), new)


def test_a_strangers_file_is_not_taken_for_a_companion(tmp_path):
    (tmp_path / "a").write_text("notes")
    with pytest.raises(ValueError, match="would take"):
        iml.write(tmp_path / "a.hdr", PLANES[0], overwrite=True)
    assert (tmp_path / "a").read_text() == "notes"


@pytest.mark.parametrize(
    ("fields", "transform"),
    [("5, 9, 2, 2, Rotation = 90", [5, 0, 2, 9, 2, 0]), ("x, 9, 2, 2", None), ("5, 9, 0, 0", None)],
)
def test_map_fields_that_gdal_would_misread(make_envi, fields, transform):
    found = iml.read(make_envi(f"map info = {{Arbitrary, 1, 1, {fields}}}")).map_info.transform
    assert found == (transform and pytest.approx(transform))
