"""A picture comes out as Pillow shows it."""

import io

import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, ImageCms, ImageOps
from skimage import data

import napari_imlfista as iml
from napari_imlfista.cli import main

PHOTO = Image.fromarray(data.astronaut()[30:126:4, 130:258:4])
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.mark.parametrize("kind", ["white is zero", "palette", "grey palette", "CMYK"])
def test_a_tiffs_colours(tmp_path, kind):
    path = tmp_path / "a.tif"
    if kind == "white is zero":
        tifffile.imwrite(path, np.array(PHOTO)[..., 1], photometric="miniswhite")
    elif kind == "CMYK":
        inks = np.dstack([np.array(PHOTO), np.array(PHOTO)[::-1, :, 0]])
        tifffile.imwrite(path, inks, photometric="separated")
    else:
        (PHOTO if kind == "palette" else PHOTO.convert("L")).quantize(64).save(path)
    cube = iml.read(path)
    shown = np.array(Image.open(path).convert("RGB" if cube.rgb else "L"))
    assert cube.rgb == (kind in ("palette", "CMYK"))
    np.testing.assert_allclose(np.asarray(cube.data, int), shown, atol=1)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation(tmp_path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    PHOTO.save(tmp_path / "a.png", exif=exif)
    shown = np.array(ImageOps.exif_transpose(Image.open(tmp_path / "a.png")))
    tifffile.imwrite(tmp_path / "b.tif", np.array(PHOTO), extratags=[(274, "H", 1, orientation)])
    Image.fromarray(np.array(PHOTO)[..., 0].astype("u2")).save(tmp_path / "c.png", exif=exif)
    for name, expected in (("a.png", shown), ("b.tif", shown), ("c.png", shown[..., 0])):
        np.testing.assert_array_equal(iml.read(tmp_path / name).data, expected)


@pytest.mark.parametrize("most", [15, 255, 1023, 4095, 65535])
def test_a_pgm_keeps_its_counts(tmp_path, most):
    counts = np.linspace(0, most, 600).astype("u1" if most < 256 else ">u2").reshape(20, 30)
    (tmp_path / "a.pgm").write_bytes(b"P5\n# 7 7 7\n30 20\n%d\n" % most + counts.tobytes())
    np.testing.assert_array_equal(iml.read(tmp_path / "a.pgm").data, counts)


@pytest.mark.parametrize("mode", ["RGBA", "LA"])
@pytest.mark.parametrize("source", ["a.png", "a.tif"])
def test_alpha_and_the_profile_survive_where_there_is_room(tmp_path, source, mode):
    picture, alpha = PHOTO.convert(mode), np.linspace(0, 255, 24 * 32).astype("u1").reshape(24, 32)
    picture.putalpha(Image.fromarray(alpha))
    picture.save(tmp_path / source, icc_profile=PROFILE)
    cube = iml.read(tmp_path / source)
    iml.write(tmp_path / "b.png", cube)
    iml.write(tmp_path / "c.tif", cube.data, like=cube)
    for name in ("b.png", "c.tif"):
        again = Image.open(tmp_path / name)
        np.testing.assert_array_equal(np.array(again)[..., -1], alpha)
        np.testing.assert_array_equal(np.array(again)[alpha > 0], np.array(picture)[alpha > 0])
        assert again.info["icc_profile"] == PROFILE
    iml.write(tmp_path / "d.tif", cube.data.astype("f4"), like=cube, dtype="f4")
    np.testing.assert_allclose(iml.read(tmp_path / "d.tif").alpha, alpha / 255, rtol=1e-6)
    with pytest.warns(UserWarning, match="the transparency, the ICC profile. That is not kept"):
        iml.write(tmp_path / "e.zarr", cube)


def test_16_bit_alpha(tmp_path):
    values = np.array(PHOTO.convert("RGBA")).astype("u2") * 200
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(values))
    iml.write(tmp_path / "b.png", iml.read(tmp_path / "a.png"))
    np.testing.assert_array_equal(imagecodecs.imread(tmp_path / "b.png"), values)


@pytest.mark.parametrize("shape", [(24, 32), (23, 31)])
@pytest.mark.parametrize("name", ["a.fits", "a.tif"])
def test_a_mosaics_colours_are_restored_apart(tmp_path, capsys, name, shape):
    clean = np.tile([[900, 500], [500, 100]], (12, 16))[: shape[0], : shape[1]]
    seen = np.random.default_rng(0).normal(clean, 20).astype("u2")
    fits.PrimaryHDU(seen, fits.Header({"BAYERPAT": "RGGB"})).writeto(tmp_path / "a.fits")
    tags = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    tifffile.imwrite(tmp_path / "a.tif", seen, photometric="cfa", extratags=tags)
    line = ["restore", str(tmp_path / name), "-o", str(tmp_path / "b.fits"), "--weight", "1"]
    line += ["--operator", "none"]
    assert main([*line, "--psf", "disk:2"]) == 1
    assert "Demosaic it too" in capsys.readouterr().err
    assert main(line) == 0
    restored, header = fits.getdata(tmp_path / "b.fits", header=True)
    assert header["BAYERPAT"] == "RGGB"
    np.testing.assert_allclose(restored, clean, atol=8)


def test_a_picture_under_a_headers_name_is_named(tmp_path):
    PHOTO.save(stream := io.BytesIO(), "PNG")
    (tmp_path / "a.hdr").write_bytes(stream.getvalue())
    with pytest.raises(ValueError, match="it is a PNG file"):
        iml.read(tmp_path / "a.hdr")
