import gzip
import pickle

import dask.array as da
import numpy as np
import pytest
import tifffile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import napari_imlfista as iml
from napari_imlfista.io import raw

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WAVELENGTHS = "wavelength = {400, 450.5,\n500, 550, 600}"


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("byte_order", [0, 1])
def test_layouts_are_read_lazily(make_envi, values, interleave, byte_order):
    header = make_envi(interleave=interleave, byte_order=byte_order, header_offset=13)
    for path in (header, header.with_suffix(".img")):
        cube = iml.read(path)
        assert isinstance(cube.data, da.Array)
        assert (cube.data.dtype, cube.channel_axis, cube.missing) == (np.uint16, -1, None)
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(cube.data)), values)


@settings(
    derandomize=True,
    max_examples=40,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    index=st.tuples(*(st.slices(n) | st.integers(-n, n - 1) for n in (7, 9, 5))),
    interleave=st.sampled_from(["bsq", "bil", "bip"]),
)
def test_any_window_matches_numpy(make_envi, values, monkeypatch, index, interleave):
    monkeypatch.setattr(raw, "_MAPPED_BYTES", 200)
    cube = iml.read(make_envi("data ignore value = 263", interleave=interleave))
    np.testing.assert_array_equal(cube.data[index].compute(), values[index])
    np.testing.assert_array_equal(cube.missing[index].compute(), values[index] == 263)


def test_a_window_reads_no_more_than_itself(make_envi, monkeypatch):
    sizes, read = [], raw.RawLayout.read

    def counted(layout, path, index):
        window = read(layout, path, index)
        sizes.append(window.size)
        return window

    monkeypatch.setattr(raw.RawLayout, "read", counted)
    cube = iml.read(make_envi("data ignore value = 263", interleave="bil"))
    for array in (cube.data, cube.missing):
        array[1:3, 2:5, 1:3].compute()
    assert sizes == [12, 12]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.upper().encode(),
        lambda text: text.lower().encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode("latin-1"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("99}", "99\0\0}").replace("= 7", '=\u00a0"7"').encode(),
        lambda text: text.replace("\n", "\n; lines = 1 {\n\n").encode(),
        lambda text: text.replace(" = ", "\t=").replace("={", "=\n{").encode(),
        lambda text: text.replace("lines = 7", "lines = 7 ; rows").encode(),
        lambda text: text.replace("ENVI\n", "ENVI\nnote = {a stray { brace}\n").encode(),
    ],
)
def test_headers_as_people_write_them(make_envi, values, save):
    header = make_envi("description = {5 µm, gain = 2,\nbands = 99}\n" + WAVELENGTHS)
    header.write_bytes(save(header.read_text(encoding="utf-8")))
    cube = iml.read(header)
    np.testing.assert_array_equal(cube.data, values)
    assert cube.wavelengths.tolist() == [400, 450.5, 500, 550, 600]


@pytest.mark.parametrize(
    ("unit", "listed"),
    [
        ("Micrometers", "0.4, 0.5, 0.8, 1, 2"),
        ("µm", "0.4, 0.5, 0.8, 1, 2,"),
        ("Unknown", "0.4 0.5 0.8 1 2"),
        ("nm", "400,0; 500,0; 800,0; 1000,0; 2000,0"),
        ("nm", "400,0, 500,0, 800,0, 1000,0, 2000,0"),
        ("Angstroms", "4000, 5000, 8000, 1e4, 2e4"),
        ("Wavenumber", "25000, 20000, 12500, 10000, 5000"),
    ],
)
def test_wavelengths_come_out_in_nanometres(make_envi, unit, listed):
    cube = iml.read(make_envi(f"wavelength units = {unit}\nwavelength = {{{listed}}}"))
    assert cube.wavelengths.tolist() == [400, 500, 800, 1000, 2000]


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ("wavelength = {400, 500}", "2 wavelengths for 5 bands"),
        ("wavelength = {400, 500, x, 600, 700}", "'x' is not a wavelength"),
        ("wavelength units = cubits\n" + WAVELENGTHS, "cubits"),
        ("bbl = {1, 0}", "bad-band list"),
    ],
)
def test_unusable_lists_are_dropped_with_a_warning(make_envi, extra, cause):
    with pytest.warns(UserWarning, match=cause):
        cube = iml.read(make_envi(extra))
    assert cube.wavelengths is None and cube.missing is None


def test_nodata_nan_and_bad_bands_are_missing(make_envi, values):
    data = values.astype(np.float32)
    data[1, 2, 0], data[3, 4, 1] = np.nan, np.finfo(np.float32).min
    extra = "data ignore value = -3.40282e+38\nbbl = {1, 1, 1, 0, 1.0}"
    expected = np.zeros(data.shape, bool)
    expected[1, 2, 0] = expected[3, 4, 1] = expected[..., 3] = True
    np.testing.assert_array_equal(iml.read(make_envi(extra, data=data)).missing, expected)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"lines": 8}, "720 bytes, and it has 630 bytes"),
        ({"interleave": "bis"}, "unknown interleave 'bis'"),
        ({"file_type": "ENVI Spectral Library"}, "spectral library"),
        ({"samples": 10**12}, "size limits"),
        ({"samples": 10**6, "lines": 10**6}, "size limits"),
        ({"samples": 0}, "not a picture"),
        ({"samples": -9}, "samples must be a whole number"),
        ({"samples": None}, "does not state 'samples'"),
        ({"data_type": 6}, "complex"),
        ({"data_type": 7}, "unknown data type"),
        ({"byte_order": 2}, "byte order"),
        ({"LINES": 3}, "'lines' twice"),
        ({"wavelength": "{1, 2"}, "never closed"),
        ({"major_frame_offsets": "{4, 0}"}, "frame offsets"),
        ({"suffix": ".sta"}, "no data file"),
    ],
)
def test_bad_headers_are_refused_by_cause(make_envi, changes, cause):
    with pytest.raises(ValueError, match=cause):
        iml.read(make_envi(**changes))


def test_esri_header_is_refused_by_name(tmp_path):
    (tmp_path / "grid.hdr").write_text("BYTEORDER I\nNROWS 4\nNCOLS 4\n")
    with pytest.raises(ValueError, match="ESRI"):
        iml.read(tmp_path / "grid.hdr")


@pytest.mark.parametrize(
    ("changes", "cause"), [({"interleave": None}, "bsq is assumed"), ({"bands": 4}, "is longer")]
)
def test_doubtful_layouts_warn(make_envi, values, changes, cause):
    with pytest.warns(UserWarning, match=cause):
        np.testing.assert_array_equal(iml.read(make_envi(**changes)).data[..., 3], values[..., 3])


@pytest.mark.parametrize("suffix", ["", ".RAW", ".cam7"])
def test_data_file_is_found(make_envi, values, suffix):
    np.testing.assert_array_equal(iml.read(make_envi(suffix=suffix, byte_order=None)).data, values)


def test_two_data_files_are_not_guessed_between(make_envi, values):
    make_envi(suffix=".dat", data=values + 1)
    header = make_envi()
    with pytest.raises(ValueError, match=r"scene\.dat and scene\.img"):
        iml.read(header)
    np.testing.assert_array_equal(iml.read(header.with_suffix(".dat")).data, values + 1)


def test_compressed_data(make_envi, values):
    data = make_envi(file_compression=1).with_suffix(".img")
    stored = data.read_bytes()
    data.write_bytes(gzip.compress(stored))
    np.testing.assert_array_equal(iml.read(data).data, values)
    data.write_bytes(gzip.compress(stored[:-2]))
    with pytest.raises(ValueError, match="630 bytes, and it has 628"):
        iml.read(data)


def test_data_file_that_is_a_tiff(make_envi, values):
    header = make_envi(file_type="TIFF")
    tifffile.imwrite(
        header.with_suffix(".img"), values, photometric="minisblack", planarconfig="contig"
    )
    np.testing.assert_array_equal(iml.read(header).data, values)
