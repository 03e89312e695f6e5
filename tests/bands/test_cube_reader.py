import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_imlfista.data.axes import Layout
from napari_imlfista.data.inputs import broadcast_mask
from napari_imlfista.data.labels import BandLabels
from napari_imlfista.data.streams import drain
from napari_imlfista.explorer.bands import reader as cube
from napari_imlfista.explorer.bands.pair import Pair
from napari_imlfista.explorer.bands.reader import CubeReader, Place
from napari_imlfista.gui.bands.composite import WHOLE_RANGE, compose, presets_for
from napari_imlfista.run import bands


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    layout=st.sampled_from([((4, 9, 7), 0), ((9, 7, 3), 2), ((2, 4, 9, 7), 1), ((4, 2, 9, 7), 0)]),
    mask_kind=st.sampled_from(["shape", "plane", "shape_without_bands"]),
    lazy=st.booleans(),
)
def test_any_layout_and_mask_gives_the_known_values(layout, mask_kind, lazy):
    layout, random = Layout(*layout), np.random.default_rng(0)
    data = random.integers(1, 999, layout.shape)
    mask = random.random(getattr(layout, mask_kind)) < 0.3
    index = (1,) * len(layout.stack)
    expected = layout.to_planes(np.where(broadcast_mask(mask, layout), np.nan, data))[index]
    wrap = da.from_array if lazy else np.asarray
    reader = CubeReader(wrap(data), layout.channel_axis, wrap(mask))

    np.testing.assert_array_equal(
        drain(reader.spectrum(Place(((5, 2),), index))).mean, expected[:, 5, 2]
    )
    box = Place(((-3, 0.5), (-3, 4.5), (6.5, 4.5), (6.5, 0.5)), index)
    np.testing.assert_allclose(
        drain(reader.spectrum(box)).mean, np.nanmean(expected[:, :7, 1:5], (1, 2))
    )
    np.testing.assert_array_equal(reader.read(index, slice(None), slice(None), 2), expected[2:3])


def test_an_area_read_in_strips_has_the_same_mean(monkeypatch):
    monkeypatch.setattr(cube, "_VALUES_PER_STRIP", 100)
    data = np.random.default_rng(0).random((3, 20, 20))
    triangle = Place(((-0.7, -0.5), (19.5, -0.5), (19.5, 19.7)))
    expected = data[:, np.tri(20, dtype=bool)].mean(1)
    np.testing.assert_allclose(drain(CubeReader(data, 0).spectrum(triangle)).mean, expected)


def test_an_area_outside_the_cube_is_missing():
    outside = Place(((30, 30), (30, 40), (40, 40)))
    assert np.isnan(drain(CubeReader(np.ones((3, 20, 20)), 0).spectrum(outside)).mean).all()


def test_presets_need_bands_near_their_wavelengths():
    assert list(presets_for(BandLabels(np.linspace(400, 700, 31), "nm"))) == [
        "True colour",
        WHOLE_RANGE,
    ]
    assert len(presets_for(BandLabels(np.linspace(400, 2500, 200), "nm"))) == 4
    assert presets_for(BandLabels(np.array([640.0, 550, 460]), "1/cm")) == {
        WHOLE_RANGE: (640, 550, 460)
    }


def test_dead_and_flat_bands_are_black_in_a_composite():
    data = np.stack([np.full((5, 5), np.nan), np.ones((5, 5)), np.arange(25.0).reshape(5, 5)])
    reader = CubeReader(data, 0)
    assert compose(reader, reader, (), [0, 1, 2])[0].max((0, 1)).tolist() == [0, 0, 255]


def test_a_large_cube_is_measured_at_its_centre_and_a_dead_band_is_left_out(monkeypatch):
    monkeypatch.setattr(bands, "_MOST_VALUES", 2 * 64 * 64)
    data = np.full((2, 128, 128), np.nan)
    data[0] = np.random.default_rng(0).normal(100, 30, (128, 128))
    data[0, 32:96, 32:96] = np.random.default_rng(0).normal(100, 1, (64, 64))
    reader = CubeReader(data, 0)
    found = Pair({"observed": reader}, reader, BandLabels.of(2)).quality(())
    assert found.window == (64, 64)
    assert found.errors["noise"] == pytest.approx([1, np.nan], rel=0.15, nan_ok=True)
    assert found.snr["observed, estimated"] == pytest.approx([40, np.nan], abs=1.5, nan_ok=True)
