"""ND2, CZI and LIF files, against what was written and against the formats' own libraries."""

import pickle
import struct
import sys
from copy import deepcopy

import liffile
import nd2
import numpy as np
import ome_types
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from pylibCZIrw import czi

import napari_imlfista as iml

LIF_AXES = {"X": 1, "Y": 2, "Z": 3, "T": 4, "E": 5, "M": 10, "?": 77}


def write_lif(path, values, axes, *, lengths=(), origins=(), tags="0123", more=""):
    """``axes`` has a letter for each of the values', of which C is the channels."""
    strides = dict(zip(axes, values.strides, strict=True))
    sizes = dict(zip(axes, values.shape, strict=True))
    lengths = {k: (n - 1) * (2 if k == "T" else 1e-7) for k, n in sizes.items()} | dict(lengths)
    dimensions = "".join(
        f'<DimensionDescription DimID="{LIF_AXES[k]}" NumberOfElements="{sizes[k]}" BitInc="0" '
        f'Origin="{dict(origins).get(k, 0)}" Length="{lengths[k]}" BytesInc="{strides[k]}" '
        f'Unit="{"s" if k == "T" else "m"}"/>'
        for k in axes.replace("C", "")
    )
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{tags[n]}" Min="0" Max="1" Unit="" '
        f'Resolution="{8 * values.itemsize}" LUTName="c{n}" IsLUTInverted="0" BitInc="0" '
        f'NameOfMeasuredQuantity="" BytesInc="{n * strides.get("C", 0)}"/>'
        for n in range(sizes.get("C", 1))
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="p"><Children><Element Name="a"><Data>'
        f"<Image><ImageDescription><Channels>{channels}</Channels><Dimensions>{dimensions}"
        f'</Dimensions></ImageDescription>{more}</Image></Data><Memory Size="{values.nbytes}" '
        'MemoryBlockID="M"/></Element></Children></Element></LMSDataContainerHeader>'
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, values.nbytes, 0x2A, 1) + b"M\0"
    path.write_bytes(head + block + values.tobytes())
    return path


def numbered(*shape):
    return np.arange(1, 1 + np.prod(shape), dtype="u2").reshape(shape)


@given(st.lists(st.sampled_from("ZTCM"), unique=True), st.data())
def test_a_lif_keeps_every_axis_in_any_order(tmp_path_factory, further, draws):
    axes = "".join(further) + "YX"
    values = numbered(*({"Y": 5, "X": 6, "Z": 4, "T": 3}.get(k, 2) for k in axes))
    path = write_lif(tmp_path_factory.mktemp("lif") / "a.lif", values, axes)
    cube = iml.read(path)
    order = "".join(k for k in "MTZYXC" if k in axes)
    expected = liffile.imread(path).transpose([axes.index(k) for k in order])
    assert cube.stack_axes == order[: order.index("Y")]
    steps = {"Z": (0.1, "micrometer"), "T": (2, "second")}
    assert cube.stack_steps == {k: steps[k] for k in steps if k in axes}
    window = tuple(draws.draw(st.slices(n) | st.integers(0, n - 1)) for n in expected.shape)
    sent = pickle.loads(pickle.dumps(cube.data))
    np.testing.assert_array_equal(np.asarray(sent), expected)
    source = sent.dask[f"original-{sent.name}"]
    np.testing.assert_array_equal(source[window], expected[window])


def test_a_lif_in_colour_along_the_spectrum_and_downwards(tmp_path):
    path = write_lif(tmp_path / "a.lif", numbered(5, 6, 3), "YXC", tags="321")
    cube = iml.read(path)
    assert cube.rgb
    np.testing.assert_array_equal(cube.data, numbered(5, 6, 3)[..., ::-1])
    np.testing.assert_array_equal(cube.data, liffile.imread(path))
    scan = {"lengths": {"E": 3e-8, "Z": -4e-7}, "origins": {"E": 5e-7}}
    cube = iml.read(write_lif(path, numbered(4, 3, 5, 6), "EZYX", **scan))
    np.testing.assert_array_equal(cube.data, np.moveaxis(numbered(4, 3, 5, 6), 0, -1))
    assert cube.wavelengths.tolist() == [500, 510, 520, 530]
    assert cube.stack_steps == {"Z": (0.2, "micrometer")}


def test_a_lif_scan_of_one_line_has_z_for_its_rows(tmp_path):
    path = write_lif(tmp_path / "a.lif", numbered(5, 2, 6), "ZCX", lengths={"Z": 8e-7})
    with pytest.warns(UserWarning, match="rows run along z"):
        cube = iml.read(path)
    np.testing.assert_array_equal(cube.data, numbered(5, 2, 6).transpose(0, 2, 1))
    assert cube.pixel_size == (0.2, 0.1)


@pytest.mark.parametrize(
    ("stated", "found"),
    [
        (
            '<ATLConfocalSettingDefinition NumericalAperture="1.2" RefractionIndex="1.33" '
            'PinholeAiry="0.8"/>',
            {"kind": "confocal", "na": 1.2, "immersion": 1.33, "pinhole": 0.8},
        ),
        ('<FilterSettingRecord Attribute="NumericalAperture" Variant="1.4"/>', {"na": 1.4}),
    ],
    ids=["LAS X", "LAS AF"],
)
def test_a_lifs_optics(tmp_path, stated, found):
    more = f'<Attachment Name="HardwareSetting">{stated}</Attachment>'
    assert iml.read(write_lif(tmp_path / "a.lif", numbered(5, 6), "YX", more=more)).optics == found


def test_a_lif_that_cannot_be_read_rightly_is_refused(tmp_path):
    with pytest.raises(ValueError, match="DimID 77"):
        iml.read(write_lif(tmp_path / "a.lif", numbered(2, 5, 6), "?YX"))
    path = write_lif(tmp_path / "b.lif", numbered(2, 5, 6), "ZYX")
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(ValueError, match="too short"):
        iml.read(path)


def write_czi(path, *blocks):
    with czi.create_czi(str(path)) as file:
        for values, where in blocks:
            file.write(np.atleast_3d(values), **where)
    return path


def test_a_czi_in_colour_or_of_mixed_types(tmp_path):
    cube = iml.read(write_czi(tmp_path / "a.czi", (numbered(20, 30, 3), {})))
    assert cube.rgb
    np.testing.assert_array_equal(cube.data, numbered(20, 30, 3)[..., ::-1])
    assert int(cube.data[0, 0, 0]) == 3
    planes = [np.full((20, 30), 7, "u1"), 10 * numbered(20, 30)]
    blocks = ((one, {"plane": {"C": n}}) for n, one in enumerate(planes))
    np.testing.assert_array_equal(
        iml.read(write_czi(tmp_path / "b.czi", *blocks)).data, np.dstack(planes)
    )


def test_what_a_czi_did_not_record_is_missing(tmp_path):
    tile = numbered(20, 30)
    places = [(5, (-10, 0)), (5, (30, 25)), (7, (-10, 0))]
    blocks = ((tile, {"plane": {"Z": z}, "location": corner}) for z, corner in places)
    cube, expected = iml.read(write_czi(tmp_path / "a.czi", *blocks)), np.zeros((3, 45, 70))
    expected[0, :20, :30] = expected[0, 25:, 40:] = expected[2, :20, :30] = tile
    np.testing.assert_array_equal(cube.data, expected)
    np.testing.assert_array_equal(cube.missing, expected == 0)
    np.testing.assert_array_equal(cube.missing[0, 15:30, 25:50], expected[0, 15:30, 25:50] == 0)


def test_every_scene_of_a_czi_is_offered(tmp_path):
    path = write_czi(tmp_path / "a.czi", *((n + numbered(4, 5), {"scene": n}) for n in range(3)))
    with pytest.raises(ValueError, match="scenes 0, 1, 2"):
        iml.read(path)
    np.testing.assert_array_equal(iml.read(path, variable="2").data, 2 + numbered(4, 5))


@pytest.mark.parametrize("ending", ["tif", "ome.tif", "zarr", "fits"])
def test_the_phases_of_a_czi_are_kept_and_keep_their_name(tmp_path, ending):
    values = numbered(3, 2, 4, 5)
    blocks = ((values[t, z], {"plane": {"T": t, "Z": z}}) for t, z in np.ndindex(3, 2))
    path = write_czi(tmp_path / "a.czi", *blocks)
    # The library writes no other axis, so time is renamed in each block's directory entry.
    content = path.read_bytes()
    for t in range(3):
        content = content.replace(*(k + struct.pack("<3xii", t, 1) for k in (b"T", b"H")))
    path.write_bytes(content)
    cube = iml.read(path)
    assert cube.stack_axes == "HZ"
    with pytest.warns(UserWarning, match="names of the stack's axes"):
        iml.write(tmp_path / f"b.{ending}", cube)
    again = iml.read(tmp_path / f"b.{ending}")
    assert again.stack_axes == "HZ"
    np.testing.assert_array_equal(again.data, values)


def test_tiles_of_a_czi_that_hide_each_other_are_refused(tmp_path):
    with pytest.raises(ValueError, match="M axis"):
        iml.read(write_czi(tmp_path / "a.czi", *[(numbered(4, 5), {})] * 2))


@pytest.mark.parametrize(
    ("ending", "module", "remedy"),
    [("czi", "pylibCZIrw.czi", '"pylibCZIrw'), ("dv", "bioio", "bioio bioio-dv")],
)
def test_a_reader_that_is_not_installed_is_named(tmp_path, monkeypatch, ending, module, remedy):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / f"a.{ending}").write_bytes(b"data")
    with pytest.raises(ValueError, match=f"pip install {remedy}"):
        iml.read(tmp_path / f"a.{ending}")


def test_a_real_czi(real_files):
    cube = iml.read(path := real_files / "microscopy/two_scenes.czi", variable="1")
    with czi.open_czi(str(path)) as file:
        planes = [file.read(plane={"Z": z}, scene=1)[..., 0] for z in range(2)]
    np.testing.assert_array_equal(cube.data, planes)
    assert [step for step, _ in cube.steps.values()] == pytest.approx([0.3, 0.1956, 0.1956], 1e-3)
    light = {"wavelength": [578.617841], "excitation": [561]}
    assert cube.optics == {"kind": "confocal", "na": 1.4, "immersion": 1.518} | light


def test_a_real_nd2_keeps_its_optics_as_an_ome_tiff(real_files, tmp_path):
    cube = iml.read(path := real_files / "microscopy/stack.nd2")
    np.testing.assert_array_equal(cube.data, nd2.imread(path))
    assert [step for step, _ in cube.steps.values()] == pytest.approx([6, 0.3234, 0.3234], 1e-3)
    iml.write(copy := tmp_path / "a.ome.tif", cube)
    ome = ome_types.from_xml(tifffile.tiffcomment(copy), validate=True)
    (channel,) = ome.images[0].pixels.channels
    assert (channel.name, channel.emission_wavelength) == ("FITC BP", 512)
    assert ome.instruments[0].objectives[0].lens_na == 0.75
    assert iml.read(copy).optics == cube.optics


def test_an_nd2_that_is_not_calibrated_or_contradicts_itself(real_files, monkeypatch):
    with nd2.ND2File(path := real_files / "microscopy/stack.nd2") as file:
        metadata = deepcopy(file.metadata)
    metadata.channels[0].volume.axesCalibrated = (False, False, True)
    metadata.channels[0].microscope.objectiveNumericalAperture = 1.2
    monkeypatch.setattr(nd2.ND2File, "metadata", metadata)
    with pytest.warns(UserWarning, match="index is taken as unknown"):
        cube = iml.read(path)
    assert (cube.pixel_size, cube.optics["na"], cube.optics.get("immersion")) == (None, 1.2, None)


def ome_tiff(path, second_channel):
    xml = f"""<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
    <Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.22" Immersion="Multi"
    NominalMagnification="60"/></Instrument><Image ID="Image:0">
    <ObjectiveSettings ID="Objective:0" Medium="Oil"/><Pixels ID="Pixels:0" Type="uint16"
    DimensionOrder="XYCZT" SizeX="16" SizeY="16" SizeC="2" SizeZ="1" SizeT="1" PhysicalSizeX="0.1">
    <Channel ID="Channel:0" EmissionWavelength="500" ExcitationWavelength="405" PinholeSize="15"
    AcquisitionMode="LaserScanningConfocalMicroscopy"/><Channel ID="Channel:1" {second_channel}/>
    <TiffData/></Pixels></Image></OME>"""
    tifffile.imwrite(path, numbered(2, 16, 16), description=xml, metadata=None)
    return iml.read(path)


def test_a_confocal_file_sets_the_pinhole_and_objects_to_a_widefield_psf(tmp_path):
    cube = ome_tiff(tmp_path / "a.ome.tif", 'EmissionWavelength="600" ExcitationWavelength="561"')
    options = {"weight": 1e-4, "solver": iml.Solver(max_iterations=1)}
    used = iml.restore(cube, psf="confocal", **options).recipe.psf
    assert (used.immersion, used.pinhole, used.excitation) == (1.515, 0.5, (405, 561))
    assert iml.restore(cube, psf="confocal:pinhole=0.5", **options).notes == ()
    with pytest.warns(UserWarning):
        notes = iml.restore(cube, psf="widefield:1.4", spacing=(0.2, 0.2), **options).notes
    for words in ("image is confocal", "NA was given as 1.4", "states 0.1, 0.1"):
        assert words in " ".join(notes)


def test_a_channel_of_transmitted_light_costs_the_others_nothing(tmp_path):
    cube = ome_tiff(tmp_path / "a.ome.tif", 'IlluminationType="Transmitted"')
    assert cube.optics["wavelength"] == [500, None]
    with pytest.raises(ValueError, match=r"no wavelength for channel 1.*wavelength=500\+550"):
        iml.restore(cube, psf="confocal")
