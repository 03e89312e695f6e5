"""Files as instruments and other programs write them, made here byte by byte where need be."""

import gzip
import struct

import h5py
import imagecodecs
import mrcfile
import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from rsciio import hspy

import napari_imlfista as iml
from napari_imlfista.operators.microscope_spec import Microscope

FILM = np.random.default_rng(0).poisson(30, (17, 12, 16)).astype("u2")
COLOURS = np.dstack(FILM[:3]).astype("u1")


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a.gif", None),
        ("a.ppm", None),
        ("a.jp2", None),
        ("a.jfif", None),
        ("a.avif", None),
        ("a.tga", None),
        ("a.dat", "PNG"),
        ("a", "BMP"),
        ("a.tif", "PNG"),
        ("a.png", "TIFF"),
        ("a.st", "TIFF"),
        ("a.map", "PNG"),
    ],
)
def test_what_pillow_reads_opens_whatever_its_ending(tmp_path, name, kind):
    Image.fromarray(COLOURS).save(tmp_path / name, kind)
    shown = np.array(Image.open(tmp_path / name).convert("RGB"))
    np.testing.assert_array_equal(iml.read(tmp_path / name).data, shown)


def test_deep_colours_keep_their_bits(tmp_path):
    deep = COLOURS.astype("u2") * 41
    (tmp_path / "a.ppm").write_bytes(b"P6 16 12 4095\n" + deep.astype(">u2").tobytes())
    (tmp_path / "b.ppm").write_text(f"P3 16 12 4095\n{' '.join(map(str, deep.ravel()))}")
    (tmp_path / "c.jp2").write_bytes(imagecodecs.jpeg2k_encode(deep, reversible=True))
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(iml.read(path).data, deep)


@pytest.mark.parametrize("name", ["a.gif", "a.png"])
def test_an_animation_is_a_film(tmp_path, name):
    first, *rest = (Image.fromarray(frame.astype("u1")) for frame in FILM[:5])
    first.save(tmp_path / name, save_all=True, append_images=rest)
    cube = iml.read(tmp_path / name)
    assert cube.stack_axes == "T"
    np.testing.assert_array_equal(cube.data[..., 0] if cube.rgb else cube.data, FILM[:5])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.ser", b"LUCAM-RECORDER" + bytes(200), "astronomer's SER"),
        ("a.nef", b"II*\0" + bytes(200), "camera's raw file"),
        ("a.eps", b"%!PS-Adobe-3.0 EPSF-3.0\n%%BoundingBox: 0 0 9 9\n", "no known format"),
        ("a.ppm", b"P6 16 12 4095\n" + bytes(50), "too short"),
        ("a.gif", b"some words", "cannot identify"),
        ("a.mrc", b"some words", "header"),
        ("a.map", b"some words" * 200, "no MRC header"),
    ],
)
def test_refusals_name_the_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        iml.read(tmp_path / name)


@pytest.mark.parametrize("blocks", [(6, 6, 5), (16, 1), (1, 16), (14, 3)])
def test_a_film_that_was_appended_in_blocks(tmp_path, blocks):
    for block in np.split(FILM, np.cumsum(blocks)[:-1]):
        # tifffile has long taken three frames for colours.
        kind = {"photometric": "rgb", "planarconfig": "separate"} if len(block) == 3 else {}
        tifffile.imwrite(tmp_path / "a.tif", block, append=True, **kind)
    np.testing.assert_array_equal(iml.read(tmp_path / "a.tif").as_stack().data, FILM)


def test_a_slide_opens_without_its_previews(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.svs") as file:
        about = {"description": "Aperio Image Library v12|MPP = 0.25", "metadata": None}
        file.write(COLOURS, tile=(16, 16), **about)
        file.write(COLOURS[::2, ::2], **about)
    cube = iml.read(tmp_path / "a.svs")
    np.testing.assert_array_equal(cube.data, COLOURS)
    assert (cube.pixel_size, cube.pixel_unit) == ((0.25, 0.25), "micrometer")


@pytest.mark.parametrize(
    ("code", "text"),
    [
        (34682, "[Scan]\r\nPixelWidth=2.5e-009\r\nPixelHeight=2.5e-009\r\n"),
        (34118, "0\r\n0\r\n0\r\n3.90625e-011\r\nAP_MAG\r\nMag = 5 K X\r\n"),
    ],
    ids=["FEI", "Zeiss"],
)
def test_an_electron_microscopes_pixel_size(tmp_path, code, text):
    tifffile.imwrite(tmp_path / "a.tif", FILM[0], metadata=None, extratags=[(code, "s", 0, text)])
    iml.write(tmp_path / "b.tif", iml.read(tmp_path / "a.tif"))
    cube = iml.read(tmp_path / "b.tif")
    assert (cube.pixel_size, cube.pixel_unit) == ((2.5, 2.5), "nanometer")


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_gdal_finds_the_widths_and_the_bad_bands_again(tmp_path):
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 16, 12, 5, dtype="uint16") as file:
        file.write(FILM[:5])
        for band in range(1, 6):
            file.update_tags(band, wavelength=band / 2, fwhm=0.007, bbl=int(band != 2))
    cube = iml.read(tmp_path / "a.tif").load()
    assert cube.missing.all(axis=(0, 1)).tolist() == [False, True, False, False, False]
    iml.write(tmp_path / "b.tif", cube.data, like=cube)
    with rasterio.open(tmp_path / "b.tif") as file:
        assert (file.tags(2)["fwhm"], file.tags(2)["bbl"], file.tags(3)["bbl"]) == ("7.0", "0", "1")


def test_mrc_with_its_spacing(tmp_path):
    mrcfile.write(path := tmp_path / "a.mrc", FILM, voxel_size=(1.1, 1.2, 3.5))
    (tmp_path / "b.map.gz").write_bytes(gzip.compress(path.read_bytes()))
    for cube in map(iml.read, tmp_path.iterdir()):
        np.testing.assert_array_equal(cube.data, FILM)
        assert cube.steps == {
            "Z": (3.5, "angstrom"),
            "Y": (1.2, "angstrom"),
            "X": (1.1, "angstrom"),
        }
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(ValueError, match="too short"):
        iml.read(path)


def test_imods_bytes_have_no_sign(tmp_path):
    mrcfile.write(path := tmp_path / "a.rec", np.full((4, 5), 200, "u1").view("i1"))
    content = path.read_bytes()
    path.write_bytes(content[:152] + b"IMOD" + content[156:])
    assert iml.read(path).load().data.tolist() == [[200] * 5] * 4


def nd2_record(name, value):
    label = bytes([len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict):
        body = b"".join(nd2_record(*pair) for pair in value.items())
        sizes = struct.pack("<IQ", len(value), 13 + len(label) + len(body))
        return b"\x0b" + label + sizes + body + bytes(8 * len(value))
    code, form = {bool: (1, "<?"), int: (3, "<I"), float: (6, "<d")}[type(value)]
    return bytes([code]) + label + struct.pack(form, value)


def read_nd2(path, frames, *, planned=None, z_type=2, modality=0):
    """Write (frames, rows, columns, components) as a z stack, and read it."""
    count, rows, columns, parts = frames.shape
    layout = {"uiWidth": columns, "uiHeight": rows, "uiComp": parts, "uiSequenceCount": count}
    layout |= dict.fromkeys(("uiBpcInMemory", "uiBpcSignificant"), 8 * frames.itemsize)
    plane = {
        "uiCompCount": parts,
        "uiModalityMask": modality,
        "pFluorescentProbe": {"m_uiColor": 0},
    }
    planes = {"uiCount": 1, "sPlaneNew": {"a0": plane}}
    picture = {"bCalibrated": True, "dCalibration": 0.1, "sPicturePlanes": planes}
    loop = {
        "uiCount": planned or count,
        "dZStep": 0.3,
        "dZLow": 0.0,
        "dZHigh": 2.1,
        "iType": z_type,
    }
    records = {
        "ImageAttributesLV!": (
            "SLxImageAttributes",
            layout | {"uiWidthBytes": frames[0, 0].nbytes},
        ),
        "ImageMetadataSeqLV|0!": ("SLxPictureMetadata", picture),
        "ImageMetadataLV!": ("SLxExperiment", {"eType": 4, "uLoopPars": loop}),
    }
    chunks = {name: nd2_record(*record) for name, record in records.items()}
    chunks |= {f"ImageDataSeq|{n}!": bytes(8) + one.tobytes() for n, one in enumerate(frames)}

    def chunk(name, body, room=4072):
        start = struct.pack("<IIQ", 0x0ABECEDA, room, len(body))
        return start + name.encode().ljust(room, b"\0") + body

    content, index = chunk("ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, body in chunks.items():
        index += name.encode() + struct.pack("<QQ", len(content), len(body))
        content += chunk(name, body)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk("ND2 FILEMAP SIGNATURE NAME 0001!", index))
    return iml.read(path).load()


def test_an_nd2s_colours_come_red_first(tmp_path):
    np.testing.assert_array_equal(
        read_nd2(tmp_path / "a.nd2", COLOURS[None, ..., ::-1]).data, COLOURS
    )


def test_what_an_nd2_did_not_record_is_missing_and_a_dark_plane_is_not(tmp_path):
    frames = FILM[:3, ..., None] * np.reshape([1, 0, 1], (3, 1, 1, 1)).astype("u2")
    cube = read_nd2(tmp_path / "a.nd2", frames, planned=5)
    assert cube.missing.mean(axis=(1, 2)).tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize("depths", [1, 2])
def test_a_stack_from_the_top_down_gets_the_mirrored_psf(tmp_path, depths):
    up = read_nd2(tmp_path / "up.nd2", FILM[..., None])
    down = read_nd2(tmp_path / "down.nd2", FILM[::-1, ..., None], z_type=6)
    assert (up.descending, down.descending, down.stack_steps) == ("", "Z", up.stack_steps)
    psf = f"widefield:1.4,520,sample=1.33,depth=9,size=9+5+5,depths={depths}"
    options = {"psf": psf, "solver": iml.Solver.richardson_lucy(3)}
    expected = iml.restore(up, **options).image
    np.testing.assert_allclose(iml.restore(down, **options).image[::-1], expected, rtol=1e-3)
    wrong = iml.restore(down, **options | {"psf": f"{psf},planes=away"}).image[::-1]
    assert np.abs(wrong - expected).max() > 0.1


def test_a_negative_step_is_a_direction(tmp_path):
    about = {"axes": "ZYX", "spacing": -0.3, "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", FILM, imagej=True, metadata=about)
    cube = iml.read(tmp_path / "a.tif")
    assert (cube.stack_steps, cube.optics) == ({"Z": (0.3, "micrometer")}, {"planes": "towards"})


def test_a_multiphoton_nd2_has_the_square_of_its_lasers_focus(tmp_path):
    cube = read_nd2(tmp_path / "a.nd2", FILM[..., None], modality=0x10401)
    assert cube.optics["kind"] == "multiphoton"
    with pytest.raises(ValueError, match="infrared laser"):
        iml.restore(cube, psf="multiphoton:na=1,excitation=488")
    stated = Microscope.parse("multiphoton:na=1,excitation=920,size=21")
    ((psf,), _), spacing = stated.kernels((0.02, 0.02)), (0.02, 0.02)
    focus = iml.microscope_psf(spacing=spacing, na=1, wavelength=920, size=21) ** 2
    np.testing.assert_allclose(psf, focus / focus.sum(), rtol=0.01)


def write_hspy(path, data, *axes):
    """Each axis is (name, step, start, unit, whether it navigates)."""
    keys = ("name", "scale", "offset", "units", "navigate")
    axes = [
        dict(zip(keys, one, strict=True), size=size, _type="UniformDataAxis")
        for one, size in zip(axes, data.shape, strict=True)
    ]
    signal = {"data": data, "axes": axes, "attributes": {"_lazy": False}}
    signal["metadata"] = {"General": {"title": "in"}, "Signal": {"signal_type": ""}}
    signal["package_info"] = {"package": "", "package_version": ""}
    empty = ("original_metadata", "tmp_parameters", "learning_results", "models")
    hspy.file_writer(str(path), signal | {key: {} for key in empty})
    return path


PICTURE = [("ky", -0.02, 1, "1/Å", False), ("kx", 0.02, -1, "1/Å", False)]
PLACE = [("y", 8.2, 3, "pm", True), ("x", 8.2, 0, "pm", True)]


@pytest.mark.parametrize("stack", [[("tilt", 2, -60, "°", True)], [("t", 5, 1, "ms", True)], PLACE])
def test_hyperspy_finds_every_axis_again(tmp_path, stack):
    values = np.ones((2, 3, 4, 5)[-len(stack) - 2 :])
    iml.write(
        tmp_path / "b.hspy", iml.read(write_hspy(tmp_path / "a.hspy", values, *stack, *PICTURE))
    )
    (found,) = hspy.file_reader(tmp_path / "b.hspy")
    keys = ("name", "scale", "offset", "units", "navigate")
    assert [tuple(map(one.get, keys)) for one in found["axes"]] == [*stack, *PICTURE]


def test_a_map_wins_over_its_survey_picture_and_the_file_is_let_go(tmp_path):
    path = write_hspy(tmp_path / "a.hspy", np.ones((3, 4, 9)), *PLACE, ("E", 1, 9, "eV", False))
    survey = write_hspy(tmp_path / "b.hspy", np.ones((40, 50)), *PICTURE)
    with h5py.File(path, "a") as file, h5py.File(survey) as other:
        other.copy("Experiments/in", file["Experiments"], "survey")
    cube = iml.read(path)
    h5py.File(path, "r+").close()
    assert cube.load().data.shape == (3, 4, 9)


@pytest.mark.slow
def test_hspy_is_read_and_written_beside_a_cluster(tmp_path):
    from distributed import Client

    path = write_hspy(tmp_path / "a.hspy", FILM[0], *PICTURE)
    with Client(processes=False, n_workers=1, dashboard_address=None):
        iml.write(tmp_path / "b.hspy", iml.read(path))
        np.testing.assert_array_equal(iml.read(tmp_path / "b.hspy").data.compute(), FILM[0])


def dm_group(items):
    pairs = items.items() if isinstance(items, dict) else [("", one) for one in items]
    return struct.pack(">BBl", 0, 0, len(items)) + b"".join(dm_tag(*pair) for pair in pairs)


def dm_tag(name, value):
    label = struct.pack(">H", len(name)) + name.encode()
    if isinstance(value, dict | list):
        return b"\x14" + label + dm_group(value)
    if isinstance(value, str):
        kinds, body = (20, 4, len(value)), value.encode("utf-16-le")
    elif isinstance(value, np.ndarray):
        kinds, body = (20, 3, value.nbytes // 4), value.tobytes()
    else:
        kinds, body = (3,), struct.pack("<l", value)
    return b"\x15" + label + b"%%%%" + struct.pack(f">{1 + len(kinds)}l", len(kinds), *kinds) + body


def test_a_dm3_in_colour_keeps_its_instrument(tmp_path):
    axes = {"Dimension": [{"Origin": 0, "Scale": 2, "Units": "nm"}] * 2}
    stored = np.dstack([COLOURS[..., ::-1], np.zeros_like(COLOURS[..., 0])])
    data = {"Calibrations": axes, "Data": stored, "DataType": 23, "Dimensions": [16, 12]}
    image = {"ImageData": data, "ImageTags": {"Microscope Info": {"Voltage": 200_000}}, "Name": "a"}
    root = dm_group({"ImageList": [image], "Thumbnails": []})
    (tmp_path / "a.dm3").write_bytes(struct.pack(">3l", 3, len(root), 1) + root + bytes(8))
    cube = iml.read(tmp_path / "a.dm3")
    np.testing.assert_array_equal(cube.data, COLOURS)
    assert (cube.rgb, cube.pixel_size) == (True, (2, 2))
    iml.write(tmp_path / "b.hspy", cube)
    (found,) = hspy.file_reader(tmp_path / "b.hspy")
    assert found["metadata"]["Acquisition_instrument"]["TEM"]["beam_energy"] == 200
