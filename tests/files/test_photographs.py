"""A photograph comes back as a photograph, and a measurement loses nothing to its depth."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps, PngImagePlugin
from PIL.ExifTags import GPS, IFD, Base
from skimage import data

import napari_imlfista as iml
from napari_imlfista.cli import main
from napari_imlfista.io import result_format

PHOTO = data.astronaut()[30:126:4, 130:258:4]
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif.update({Base.Model: "EOS", Base.Copyright: "(c) me", Base.Orientation: orientation})
    exif[Base.ImageDescription] = "At the launch"
    exif[IFD.Exif] = {Base.ColorSpace: 1, Base.ExposureTime: 0.125, Base.ExifImageWidth: 32}
    exif[IFD.Exif][IFD.Interop] = {1: "R98"}
    exif[IFD.GPSInfo] = {GPS.GPSLatitudeRef: "N"}
    return exif


@pytest.mark.parametrize("orientation", [1, 3, 6])
@pytest.mark.parametrize("first", ["b.jpg", "b.png", "b.tif"])
@pytest.mark.parametrize("second", ["c.jpg", "c.png", "c.tif"])
def test_exif_dpi_and_profile_pass_through_and_it_is_turned_once(orientation, first, second):
    options = {"exif": camera_exif(orientation), "dpi": (300, 150), "icc_profile": PROFILE}
    Image.fromarray(PHOTO).save("a.jpg", **options)
    shown, recipe = np.array(ImageOps.exif_transpose(Image.open("a.jpg"))), iml.Recipe(weight=0.5)
    for source, name in (("a.jpg", first), (first, second)):
        cube = iml.read(source)
        iml.write(name, cube.data + np.float32(0.2), like=cube, recipe=recipe)
    with Image.open(second) as picture:
        exif = picture.getexif()
        taken = exif.get_ifd(IFD.Exif)
        assert (exif[Base.Model], exif[Base.Copyright]) == ("EOS", "(c) me")
        assert exif[Base.ImageDescription] == "At the launch"
        assert (taken[Base.ExposureTime], taken[Base.ExifImageWidth]) == (0.125, shown.shape[1])
        assert exif.get_ifd(IFD.GPSInfo) == {GPS.GPSLatitudeRef: "N"}
        assert exif.get_ifd(IFD.Interop) == {1: "R98"}
        dpi = (150, 300) if orientation == 6 else (300, 150)
        assert tuple(map(float, picture.info["dpi"])) == pytest.approx(dpi, abs=0.1)
        assert picture.info["icc_profile"] == PROFILE
        error = np.abs(np.array(ImageOps.exif_transpose(picture), float) - shown).mean()
    assert error <= (3 if "jpg" in first + second else 0)
    assert iml.Recipe.from_dict(iml.read(second).recipe) == recipe


@pytest.mark.parametrize("first", ["b.jpg", "b.png", "b.tif"])
def test_exif_texts_keep_their_letters(first):
    exif, text = camera_exif(), "© Zoë 写真".encode()
    exif[Base.Copyright] = exif[Base.ImageDescription] = exif[IFD.Exif][Base.LensModel] = text
    Image.fromarray(PHOTO).save("a.jpg", exif=exif)
    iml.write(first, iml.read("a.jpg"))
    iml.write("c.jpg", iml.read(first))
    assert Path("c.jpg").read_bytes().count(text) == 3


def test_a_jpeg_holds_a_long_recipe_and_scales_16_bits_down():
    tifffile.imwrite("a.tif", PHOTO.astype("u2") * 257)
    cube, recipe = iml.read("a.tif"), {"note": "x" * 200_000}
    iml.write("b.jpg", cube.data * 1.0, like=cube, recipe=recipe)
    assert np.abs(np.array(Image.open("b.jpg"), float) - PHOTO).mean() < 3
    assert iml.read("b.jpg").recipe == recipe


@pytest.mark.parametrize(
    ("name", "values", "output"),
    [
        ("a.jpg", PHOTO, "a.jpg"),
        ("a.png", PHOTO[..., 0], "a.png"),
        ("a.bmp", PHOTO, "a.png"),
        ("a.tif", PHOTO, "a.tif"),
        ("a.tiff", PHOTO.astype("u2") * 257, "a.tiff"),
        ("a.png", PHOTO[..., 0].astype("u2") * 50, "a.png"),
        ("a.tif", PHOTO[..., 0].astype("u2") * 50, "a.tif"),
        ("a.npy", PHOTO[..., 0].astype("i2") * 50, "a.npy"),
    ],
)
def test_in_a_folder_the_format_and_depth_are_kept(name, values, output):
    imagecodecs.imwrite(name, values.copy(), codec="jpeg8" if "jpg" in name else None)
    assert main(f"restore {name} -o out --weight 0.01 --max-iterations 3".split()) == 0
    (path,) = Path("out").iterdir()
    assert (path.name, iml.read(path).data.dtype) == (output, values.dtype)


@pytest.mark.parametrize(
    ("name", "output"), [("a.png", "a.png"), ("a.tif", "a.tif"), ("a.pbm", "a.png")]
)
def test_one_bit_comes_back_as_greys_from_black_to_white(name, output):
    is_white = data.horse()[100:164, 200:264]
    Image.fromarray(is_white).save(name)
    assert main(f"restore {name} -o out --weight 0.01 --max-iterations 3".split()) == 0
    iml.write("copy.jpg", iml.read(name))
    for path in (Path("out", output), "copy.jpg"):
        with Image.open(path) as picture:
            assert picture.mode == "L"
            np.testing.assert_allclose(picture, 255 * is_white, atol=25)


def test_few_counts_keep_their_fractions_and_the_batch_resumes(capsys):
    counts = np.random.default_rng(0).poisson(1.5, (24, 24)).astype("u2")
    Image.fromarray(counts).save("a.png")
    line = "restore a.png -o out --weight 0.5 --max-iterations 9 --skip-existing"
    assert main(line.split()) == main(line.split()) == 0
    said = capsys.readouterr().err
    assert "stored in floating point" in said and "skipped" in said
    assert [path.name for path in Path("out").iterdir()] == ["a.png.tif"]
    assert iml.read("out/a.png.tif").load().data.mean() == pytest.approx(counts.mean(), rel=0.02)
    assert main([*line.replace("out", "whole").split(), "--depth", "uint16"]) == 0
    assert iml.read("whole/a.png").data.dtype == np.uint16


@pytest.mark.parametrize("value", [70_000, -3, np.nan])
def test_a_measurement_that_leaves_its_type_stays_in_floats(value):
    source = iml.Cube(PHOTO[..., 0].astype("u2") * 200)
    image = source.data + 0.3
    assert result_format(source, image) == (".tif", np.uint16)
    image[3, 4] = value
    assert result_format(source, image) == (".tif", None)


def test_a_photographs_residual_stays_in_floats():
    residual = np.random.default_rng(0).normal(0, 5, PHOTO.shape)
    iml.write("a.tif", residual, like=iml.Cube(PHOTO, -1, rgb=True))
    np.testing.assert_array_equal(tifffile.imread("a.tif"), residual)


def test_clipping_a_measurement_on_request_is_counted():
    with pytest.warns(UserWarning, match="2 values are clipped"):
        iml.write("a.tif", np.array([[-3, 1.6, 200.2, 300]]), dtype="uint8")
    assert tifffile.imread("a.tif").tolist() == [[0, 2, 200, 255]]


def png_chunk(kind, content):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(kind, content)
    return {"pnginfo": chunks}


@pytest.mark.parametrize(
    ("options", "gamma"),
    [
        ({}, None),
        ({"exif": camera_exif()}, "srgb"),
        ({"icc_profile": PROFILE}, "srgb"),
        ({"icc_profile": imagecodecs.cms_profile("adobergb"), "exif": camera_exif()}, 2.2),
        ({"icc_profile": imagecodecs.cms_profile("gray", gamma=1.0)}, 1),
        ({"icc_profile": b"broken" * 40}, None),
        (png_chunk(b"sRGB", b"\0"), "srgb"),
        (png_chunk(b"gAMA", (55556).to_bytes(4)), 1.8),
    ],
)
def test_the_curve_that_a_file_settles(options, gamma):
    Image.fromarray(PHOTO).save("a.png", **options)
    for name in ("b.png", "b.tif", "b.jpg"):
        iml.write(name, iml.read("a.png"))
        assert iml.read(name).gamma == iml.read("a.png").gamma == gamma
