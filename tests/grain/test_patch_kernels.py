"""The patch prior's kernels, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from napari_imlfista.kernels.parallel import limit_threads
from napari_imlfista.model.grain import Grain
from napari_imlfista.regularizers.patches.matching import RIM, WINDOW, match
from napari_imlfista.regularizers.patches.matrices import invert
from napari_imlfista.regularizers.patches.passes import Grouping, filtered

quick = settings(max_examples=10, deadline=None, derandomize=True)


def groups_of(guide, rows, columns, side, count):
    groups = np.empty((len(rows) * len(columns), count), np.int32)
    match(np.pad(guide.astype(np.float32), RIM, "symmetric"), rows, columns, side, groups)
    return groups


@quick
@given(st.integers(1, 16), st.integers(0, 99))
def test_the_inverse_is_numpys(quarter, seed):
    size, columns = 4 * quarter, -(-quarter // 4) * 16
    root = np.random.default_rng(seed).normal(size=(size, size))
    matrix = np.pad(root @ root.T + np.eye(size), [(0, 0), (0, columns - size)]).astype(np.float32)
    expected = np.linalg.inv(matrix[:, :size])
    invert(flat := matrix.ravel(), size, columns, np.ones(columns, np.float32))
    np.testing.assert_allclose(flat.reshape(size, -1)[:, :size], expected, atol=2e-4)


@quick
@given(st.integers(0, 40), st.integers(0, 34), st.sampled_from([16, 48]))
def test_a_group_is_its_own_patch_and_the_nearest_in_its_window(row, column, count):
    guide, side = np.random.default_rng(0).random((46, 40)), 5
    [group] = groups_of(guide, np.array([row]), np.array([column]), side, count)
    patches = sliding_window_view(np.pad(guide, RIM, "symmetric"), (side + 2 * RIM,) * 2)
    distances = np.sum((patches - patches[row, column]) ** 2, axis=(2, 3))
    top, left = np.clip(
        np.subtract((row, column), WINDOW // 2), 0, np.subtract(distances.shape, WINDOW)
    )
    nearest = np.sort(distances[top : top + WINDOW, left : left + WINDOW], axis=None)[:count]
    assert group[0] == 40 * row + column and len(set(group)) == count
    np.testing.assert_allclose(np.sort(distances[np.divmod(group, 40)]), nearest, rtol=1e-3)


@pytest.mark.parametrize(("bands", "mixes"), [(1, False), (1, True), (3, False)])
def test_a_pass_is_wieners_filter_of_each_group(bands, mixes):
    generator, side, count, size = np.random.default_rng(0), 5, 32, 41
    pilot = np.cumsum(generator.normal(0, 0.05, (bands, size, size)), axis=2).astype(np.float32)
    noisy = pilot + generator.normal(0, 0.1, pilot.shape).astype(np.float32)
    grain = Grain(terms=[(n, 0.4 * n, 0.7, 1 + n) for n in range(bands)])
    lags, variance = grain.covariance(bands, 8), generator.uniform(0.005, 0.02, (size, size))
    down, across, band = np.indices((side, side, bands)).reshape(3, -1, 1)
    noise = lags[band, band.T, 8 + down - down.T, 8 + across - across.T]
    corners, (sums, weights) = np.arange(0, size - side + 1, 4), np.zeros((2, size, size, bands))
    guide = (pilot[0] - pilot[0].mean()) / float(variance.mean()) ** 0.5
    for group in groups_of(guide, corners, corners, side, count):
        boxes = [
            np.s_[i : i + side, j : j + side] for i, j in zip(*np.divmod(group, size), strict=True)
        ]
        seen, led = (
            np.array([x.transpose(1, 2, 0)[at].ravel() for at in boxes], float)
            for x in (noisy, pilot)
        )
        led, mean, trust = led - led.mean(axis=0), seen.mean(axis=0), np.ones(count)
        own = noise * variance[boxes[0]][side // 2, side // 2]
        if mixes:
            mix = np.linalg.solve(led @ led.T + np.trace(own) * np.eye(count), led @ led.T)
            clean, trust = mix @ (seen - mean), 1 / (1 + count * np.sum(mix**2, axis=1))
        else:
            clean = (seen - mean) @ np.linalg.solve(led.T @ led + count * own, led.T @ led)
        for at, patch, weight in zip(boxes, clean + mean, trust, strict=True):
            sums[at] += weight * patch.reshape(side, side, bands)
            weights[at] += weight
    result = filtered(noisy, pilot, pilot[0], lags, variance, Grouping(side, count, mixes))
    np.testing.assert_allclose(result, np.moveaxis(sums / weights, -1, 0), atol=2e-3)


def test_the_number_of_threads_changes_nothing():
    noisy, ones = np.random.default_rng(0).random((1, 130, 90), np.float32), np.ones((130, 90))
    results = []
    for threads in (1, 3):
        with limit_threads(threads):
            results.append(
                filtered(noisy, noisy, noisy[0], Grain().covariance(1, 8), ones, Grouping(6, 32))
            )
    np.testing.assert_array_equal(*results)


def test_a_grains_covariance_is_the_transform_of_its_power():
    grain = Grain(terms=[(0, 0, 0, 0.3), (0, 1.1, 0.45, 0.7)])
    angles = abs(2 * np.pi * np.fft.fftfreq(256))
    lags = np.fft.fftshift(np.fft.ifft2(grain.power(1, angles, angles)[0]).real)[125:132, 125:132]
    np.testing.assert_allclose(grain.covariance(1, 3)[0, 0], lags, atol=1e-4)
    assert lags[3, 3] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("bad", [np.nan, -np.nan, np.inf, 3e38])
def test_matching_ends_whatever_the_distances_are(bad):
    guide, groups = np.full((40, 40), bad, np.float32), np.zeros((1, 16), np.int64)
    guide[::2] *= -1
    match(guide, np.array([10]), np.array([10]), 6, groups)
    assert len(set(groups[0])) == 16 and groups.max() < 38 * 38
