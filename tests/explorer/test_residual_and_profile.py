"""The evidence that a result is judged by."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import napari_imlfista as iml
from napari_imlfista.explorer.profiles import brightest_near, spot_widths
from napari_imlfista.explorer.shading import limits_of_result
from napari_imlfista.run.residual import residual_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BRIEF = {"regularizer": "tv", "weight": 1e-4, "solver": iml.Solver(levels=1, max_iterations=2)}


def points(shape, count, light, margin=8):
    sharp, random = np.zeros(shape), np.random.default_rng(0)
    sharp[tuple(random.integers(margin, n - margin, count) for n in shape)] = light
    return sharp


@pytest.mark.parametrize("noise_model", [None, iml.Poisson(gain=1, offset=0, read_noise=0)])
def test_bright_spots_stand_out_only_where_the_result_is_wrong(noise_model):
    psf, truth = iml.gaussian_psf(11, 1.5), 5 + points((128, 128), 20, 4e4)
    light = ndimage.convolve(truth, psf)
    seen = np.random.default_rng(1).poisson(light).astype("f4")
    seen[60:64, 2:6] = np.nan
    result = replace(iml.restore(seen, psf=psf, noise_model=noise_model, **BRIEF), image=truth)
    found = residual_of(result)
    for part in (light > 100, light < 6):
        assert found.deviations[part].std() == pytest.approx(1, abs=0.2)
    assert not found.marks.any() and not found.deviations[60:64, 2:6].any()

    lost = tuple(np.argwhere(truth > 5)[7])
    truth[lost] /= 2
    marked = np.argwhere(residual_of(result).marks)
    assert len(marked) and abs(marked - lost).max() < 12


@pytest.mark.parametrize("factor", [1e-30, 1e30])
def test_deviations_do_not_depend_on_the_unit(factor):
    image = np.random.default_rng(0).random((40, 48), np.float32)
    options = BRIEF | {"weight": 0.05}
    one, other = (residual_of(iml.restore(image * np.float32(k), **options)) for k in (1, factor))
    np.testing.assert_allclose(other.deviations, one.deviations, rtol=0.05, atol=0.01)


def test_widths_come_from_many_spots_and_never_from_a_spike():
    sharp, random = points((32, 96, 96), 25, 2e4), np.random.default_rng(0)
    before, after = (20 + ndimage.gaussian_filter(sharp, it) for it in ((3, 2, 2), (2, 1, 1)))
    seen = random.poisson(before).astype(float)
    seen[16, 3, 3] = 1e4
    widths = spot_widths(seen, after)
    assert 15 <= widths["x"].spots <= 25
    found = [[widths[name].before, widths[name].after] for name in "xz"]
    np.testing.assert_allclose(found, 2.355 * np.array([[2, 1], [3, 2]]), rtol=0.15)
    assert brightest_near(seen[16], (3, 3), 90) != (3, 3)

    noise = random.poisson(20, sharp.shape).astype(float)
    noise[10, 40, 40] = 1e4
    assert spot_widths(noise, after) == {}


def test_a_restored_volume_is_neither_burnt_nor_black():
    volume = np.random.default_rng(0).exponential(100, (8, 64, 64))
    for of_input in ((0, 50), (5000, 9000)):
        low, high = limits_of_result(volume, of_input, is_volume=True)
        assert np.mean(volume > high) < 1e-3 and np.mean(volume > low + 0.1 * (high - low)) > 0.2
        assert limits_of_result(volume, of_input, is_volume=False) == of_input
