"""Zeiss's LSM, MetaMorph's STK, and TIFFs whose colours are not stored as red, green and blue."""

import struct

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms
from skimage import data

import napari_imlfista as iml

STACK = np.random.default_rng(0).integers(0, 4096, (4, 3, 12, 16)).astype("u2")
PHOTO = data.astronaut()[30:126:4, 130:258:4]
# Both programs store the display's colours of a single channel as a palette.
GREEN = {"photometric": "palette", "colormap": np.outer([0, 1, 0], np.arange(2**16)).astype("u2")}


def write_lsm(path, pages, scan_type=0, **sizes):
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    stated = {"MagicNumber": 67127628, "StructureSize": info.nbytes, "ScanType": scan_type}
    stated |= {"VoxelSizeX": 1e-7, "VoxelSizeY": 2e-7, "VoxelSizeZ": 5e-7, "TimeIntervall": 3}
    sizes = dict(zip(("Z", "Channels", "Y", "X"), pages.shape, strict=True), Time=1) | sizes
    for name, value in (stated | {f"Dimension{k}": n for k, n in sizes.items()}).items():
        info[name] = value
    colours = {"photometric": "rgb", "planarconfig": "separate"}
    tags = [(34412, "B", info.nbytes, info.tobytes(), True)]
    with tifffile.TiffWriter(path) as file:
        for page in pages:
            kind = colours if len(page) == 3 else GREEN
            file.write(page.squeeze(), metadata=None, extratags=tags, **kind)
            file.write(np.zeros((3, 8, 8), "u1"), metadata=None, subfiletype=1, **colours)
    return path


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("planes", [1, 4])
def test_an_lsm_keeps_its_counts_and_steps(tmp_path, planes, channels):
    values = STACK[:planes, :channels]
    cube = iml.read(path := write_lsm(tmp_path / "a.lsm", values))
    np.testing.assert_array_equal(cube.data, np.moveaxis(values, 1, -1).squeeze())
    assert not cube.rgb and cube.pixel_size == (0.2, 0.1)
    assert cube.stack_steps == ({"Z": (0.5, "micrometer")} if planes > 1 else {})
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(ValueError, match=r"too short|damaged"):
        iml.read(path)


def test_an_lsm_film_and_a_scan_of_one_line(tmp_path):
    cube = iml.read(write_lsm(tmp_path / "a.lsm", STACK, 6, Z=2, Time=2))
    assert (cube.data.shape, cube.stack_axes) == ((2, 2, 12, 16, 3), "TZ")
    assert cube.stack_steps["T"] == (3, "second")
    cube = iml.read(write_lsm(tmp_path / "b.lsm", STACK[:1], 1, Y=1, Z=12))
    np.testing.assert_array_equal(cube.data, np.dstack(STACK[0]))
    assert cube.pixel_size == (0.5, 0.1)


def write_stk(path, planes, step, **options):
    """The calibration lies in a tag of its own, at a place that a first draft shows."""
    calibration = struct.pack("<5I", 1, 10, 1, 5, 3) + b"um\0"
    times = [n for i in range(len(planes)) for n in (step, 10, 2451545, i, 2451545, i)]
    place = 8
    for _ in range(2):
        tags = [
            (33628, "I", 8, (3, 1, 4, place, 5, place + 8, 6, place + 16), True),
            (33629, "2I", 3 * len(planes), [n % 2**32 for n in times], True),
            (65000, "B", len(calibration), calibration, True),
        ]
        tifffile.imwrite(path, planes[0], metadata=None, extratags=tags, **options)
        with tifffile.TiffFile(path, is_stk=False) as file:
            found = file.pages.first.tags
            place, offsets = found[65000].valueoffset, [found[n].offset for n in (33628, 33629)]
    content = bytearray(path.read_bytes())
    # MetaMorph counts its entries and its planes there, and not their numbers.
    for offset, count in zip(offsets, (4, len(planes)), strict=True):
        struct.pack_into("<I", content, offset + 4, count)
    path.write_bytes(content + planes[1:].tobytes())
    return path


@pytest.mark.parametrize("options", [{}, GREEN], ids=["grey", "palette"])
@pytest.mark.parametrize(("step", "axes", "falls"), [(3, "Z", ""), (-3, "Z", "Z"), (0, "T", "")])
def test_an_stk_keeps_its_counts_and_steps(tmp_path, options, step, axes, falls):
    cube = iml.read(path := write_stk(tmp_path / "a.stk", STACK[:, 0], step, **options))
    np.testing.assert_array_equal(cube.data, STACK[:, 0])
    assert (cube.stack_axes, cube.descending, cube.pixel_size) == (axes, falls, (0.2, 0.1))
    assert cube.stack_steps == ({"Z": (0.3, "micrometer")} if step else {})
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(ValueError, match="too short"):
        iml.read(path)


@pytest.mark.parametrize("orientation", [1, 3, 6])
@pytest.mark.parametrize("mode", ["YCbCr", "LAB"])
def test_other_colour_spaces_come_as_red_green_and_blue(tmp_path, mode, orientation):
    picture = Image.fromarray(PHOTO)
    profiles = (ImageCms.createProfile(name) for name in ("sRGB", "LAB"))
    lab = ImageCms.profileToProfile(picture, *profiles, outputMode="LAB")
    stored = lab if mode == "LAB" else picture.convert(mode)
    stored.save(tmp_path / "a.tif", tiffinfo={274: orientation})
    cube = iml.read(tmp_path / "a.tif").load()
    shown = np.rot90(PHOTO, {1: 0, 3: 2, 6: -1}[orientation])
    assert cube.rgb and cube.icc_profile is None
    assert np.abs(cube.data - shown.astype(float)).mean() < 2


def test_a_tiff_that_is_cut_before_its_directory(tmp_path):
    Image.fromarray(PHOTO).save(path := tmp_path / "a.tif", compression="tiff_lzw")
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ValueError, match="damaged or incomplete"):
        iml.read(path)
