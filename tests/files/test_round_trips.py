"""Whatever a cube states comes back from every format that keeps metadata."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_imlfista as iml

LENGTHS = ["picometer", "angstrom", "nanometer", "micrometer", "millimeter", "inch", "meter"]
TIMES = ["microsecond", "millisecond", "second", "minute", "hour"]
STEPS = st.floats(1e-3, 1e3).map(lambda step: float(f"{step:.5g}"))
FLAT = (".hdr", ".png", ".jpg")


@st.composite
def cubes(draw, ending):
    def maybe(strategy):
        return draw(st.none() | strategy)

    def each(strategy):
        return st.lists(strategy, min_size=bands, max_size=bands, unique=True)

    is_picture = ending in (".png", ".jpg")
    letters = "" if ending in FLAT else draw(st.sampled_from(["", "T", "Z", "TZ"]))
    bands = draw(st.sampled_from([1, 3] if is_picture else [1, 2, 3, 6]))
    shape = (*(2 + n for n in range(len(letters))), 7, 8, *[bands] * (bands > 1))
    dtype = "u1" if is_picture else draw(st.sampled_from(["u1", "u2", "i2", "f4", "f8"]))
    data = np.random.default_rng(0).integers(0, 100, shape).astype(dtype)
    units = {"T": st.sampled_from(TIMES), "Z": st.sampled_from(LENGTHS)}
    steps = {k: (draw(STEPS), draw(units[k])) for k in letters if draw(st.booleans())}
    facts = {"stack_axes": letters, "stack_steps": steps}
    if draw(st.booleans()):
        unit = draw(st.sampled_from([*LENGTHS, "1/nm", "1/Å", "mrad"]))
        facts |= {"pixel_size": (draw(STEPS), draw(STEPS)), "pixel_unit": unit}
    placed = [*steps, *"YX" * ("pixel_size" in facts)]
    facts["origin"] = {k: draw(STEPS) - 2000 for k in placed if draw(st.booleans())}
    facts["descending"] = "".join(k for k in placed if draw(st.booleans()))
    facts["value_unit"] = maybe(st.sampled_from(["K", "photon"]))
    if bands > 1:
        if draw(st.booleans()):
            facts["wavelengths"] = 300.0 + np.array(draw(each(st.integers(0, 9000)))) / 4
            facts["fwhm"] = maybe(each(STEPS).map(np.array))
        elif draw(st.booleans()):
            facts["positions"] = np.array(draw(each(STEPS)))
            facts["position_unit"] = draw(st.sampled_from(["keV", "1/cm"]))
        facts["band_names"] = maybe(each(st.text("aµ,=<{ 1", min_size=1, max_size=4)).map(tuple))
        facts["bad_bands"] = tuple(sorted(draw(st.sets(st.integers(1, bands - 1)))))
        if draw(st.booleans()):
            facts |= {"scale": tuple(draw(each(STEPS))), "offset": tuple(draw(each(STEPS)))}
    return iml.Cube(data, -1 if bands > 1 else None, **facts)


@pytest.mark.parametrize("ending", [".tif", ".ome.tif", ".zarr", ".fits", ".hspy", *FLAT])
@settings(max_examples=30, deadline=None, derandomize=True)
@given(draws=st.data())
def test_every_format_gives_back_what_it_got(tmp_path_factory, ending, draws):
    cube, path = draws.draw(cubes(ending)), tmp_path_factory.mktemp("trip") / f"a{ending}"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* has no field for .* Only napari-imlfista")
        iml.write(path, cube)
    again = iml.read(path).load()
    assert again.data.dtype == cube.data.dtype
    error = np.abs(again.data.squeeze().astype(float) - cube.data).mean()
    assert error <= (4 if ending == ".jpg" else 0)
    names = "stack_axes descending band_names bad_bands position_unit value_unit scale offset"
    for name in names.split():
        assert getattr(again, name) == getattr(cube, name), name
    for name in ("wavelengths", "fwhm", "positions", "origin"):
        assert getattr(again, name) == pytest.approx(getattr(cube, name)), name
    assert again.steps == {k: (pytest.approx(it[0]), it[1]) for k, it in cube.steps.items()}
