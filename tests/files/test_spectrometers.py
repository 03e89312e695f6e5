"""Files that RosettaSciIO reads, and spectral axes that are no wavelengths."""

import sys

import numpy as np
import pytest
from rsciio import hspy, ripple

import napari_imlfista as iml

pytestmark = pytest.mark.filterwarnings("ignore:.*has no field")
COUNTS = np.random.default_rng(0).poisson(3, (6, 5, 20)).astype("u2")


def signal(unit, data=COUNTS, offset=-0.2):
    """As HyperSpy hands it to a writer."""
    steps = [("y", 2.0, 0, "nm"), ("x", 0.003, 1, "µm"), ("Energy", 0.05, offset, unit)][
        -data.ndim :
    ]
    axes = [
        {"name": name, "size": size, "scale": scale, "offset": start, "units": units}
        | {"navigate": name != "Energy", "_type": "UniformDataAxis", "is_binned": name == "Energy"}
        for size, (name, scale, start, units) in zip(data.shape, steps, strict=True)
    ]
    metadata = {
        "General": {"title": "map"},
        "Signal": {"signal_type": "EDS_SEM"},
        "Sample": {"elements": ["Fe"]},
    }
    empty = ("original_metadata", "tmp_parameters", "learning_results", "models")
    facts = {"attributes": {"_lazy": False}, "package_info": {"package": "", "package_version": ""}}
    return {"data": data, "axes": axes, "metadata": metadata} | facts | {key: {} for key in empty}


@pytest.mark.parametrize("ending", [".hspy", ".hdr", ".tif", ".zarr", ".fits"])
@pytest.mark.parametrize("unit", ["keV", "1/cm"])
def test_the_axis_keeps_its_unit_in_every_output(tmp_path, unit, ending):
    hspy.file_writer(tmp_path / "in.hspy", signal(unit))
    cube = iml.read(tmp_path / "in.hspy")
    assert (cube.pixel_size, cube.pixel_unit) == ((0.002, 0.003), "micrometer")
    result = iml.restore(cube, weight=0.01)
    iml.write(tmp_path / f"out{ending}", result.image, like=cube, recipe=result.recipe)
    again = iml.read(tmp_path / f"out{ending}")
    for positions in (again.positions, result.bands.wavelength):
        np.testing.assert_allclose(positions, -0.2 + 0.05 * np.arange(20), atol=1e-12)
    assert (again.position_unit, result.bands.unit[0], again.wavelengths) == (unit, unit, None)
    np.testing.assert_array_equal(again.data, result.image)
    assert iml.Recipe.from_dict(again.recipe) == result.recipe


def test_hyperspy_finds_its_own_metadata_in_a_result(tmp_path):
    hspy.file_writer(tmp_path / "in.hspy", signal("nm", offset=500))
    cube = iml.read(tmp_path / "in.hspy")
    assert cube.wavelengths[1] == 500.05 and cube.positions is None
    iml.write(tmp_path / "out.hspy", cube)
    (found,) = hspy.file_reader(tmp_path / "out.hspy")
    assert found["metadata"]["Signal"]["signal_type"] == "EDS_SEM"
    assert found["metadata"]["Sample"]["elements"] == ["Fe"]
    described = [(one["size"], one["units"], one["navigate"]) for one in found["axes"]]
    assert described == [(6, "µm", True), (5, "µm", True), (20, "nm", False)]
    assert found["axes"][2]["is_binned"] and found["axes"][2]["scale"] == pytest.approx(0.05)


def test_a_ripple_pair_is_read_and_its_values_are_never_replaced(tmp_path):
    ripple.file_writer(
        str(tmp_path / "map.rpl"),
        signal("keV") | {"metadata": {"General": {"title": ""}, "Signal": {"signal_type": ""}}},
    )
    cube = iml.read(tmp_path / "map.rpl")
    np.testing.assert_array_equal(cube.data, COUNTS)
    assert cube.position_unit == "keV"
    with pytest.raises(ValueError, match="input"):
        iml.write(tmp_path / "map.raw", COUNTS, like=cube, overwrite=True)


def test_wavenumbers_of_an_envi_file_are_wavelengths_too_and_stay_wavenumbers(tmp_path):
    (tmp_path / "a.img").write_bytes(bytes(8))
    fields = "samples=2\nlines=2\nbands=2\ndata type=1\ninterleave=bsq\nwavelength={1000,2000}"
    (tmp_path / "a.hdr").write_text(f"ENVI\n{fields}\nwavelength units=Wavenumber\nbbl={{1,0}}")
    iml.write(tmp_path / "b.hdr", np.ones((2, 2, 2)), like=iml.read(tmp_path / "a.hdr"))
    cube = iml.read(tmp_path / "b.hdr")
    assert (cube.wavelengths.tolist(), cube.positions.tolist()) == ([1e4, 5e3], [1000, 2000])
    assert cube.bad_bands == (1,)


def test_what_cannot_be_read_is_named(tmp_path, monkeypatch):
    hspy.file_writer(tmp_path / "line.hspy", signal("eV", COUNTS[0]))
    with pytest.raises(ValueError, match="a line of spectra, not a map"):
        iml.read(tmp_path / "line.hspy")
    (tmp_path / "cut.dm4").write_bytes(b"\0\0\0\4\0")
    with pytest.raises(ValueError, match=r"Cannot read .*cut\.dm4"):
        iml.read(tmp_path / "cut.dm4")
    monkeypatch.setitem(sys.modules, "rsciio.hspy", None)
    with pytest.raises(ValueError, match=r"napari-imlfista\[spectrometers\]"):
        iml.read(tmp_path / "line.hspy")
