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
from napari_imlfista.regularizers.patches.shrinking import shrink

quick = settings(max_examples=10, deadline=None, derandomize=True)


def block(values):
    """As the kernels take it, with room for a vector after it."""
    values = np.atleast_3d(values)
    return np.append(values, np.zeros(16)).astype(np.float32)[:-16].reshape(values.shape)


def groups_of(guide, leaders, side, count, cover=1000):
    groups, (covered, added) = (
        np.empty((len(leaders), count), np.int32),
        map(block, [0 * guide] * 2),
    )
    found = match(block(guide), covered, np.int32(leaders), side, cover, 0, added, groups)
    return groups[:found], added[..., 0]


@quick
@given(st.integers(1, 16), st.integers(0, 99))
def test_the_inverse_is_numpys(quarter, seed):
    size, columns = 4 * quarter, -(-quarter // 4) * 16
    root = np.random.default_rng(seed).normal(size=(size, size))
    matrix = np.pad(root @ root.T + np.eye(size), [(0, 0), (0, columns - size)]).astype(np.float32)
    expected = np.linalg.inv(matrix[:, :size])
    invert(flat := matrix.ravel(), size, columns, np.eye(1, 3 * columns, columns, "f4")[0])
    np.testing.assert_allclose(flat.reshape(size, -1)[:, :size], expected, atol=2e-4)


@quick
@given(st.integers(17, 30), st.integers(17, 24), st.sampled_from([16, 48]))
def test_a_group_is_its_own_patch_and_the_nearest_in_its_window(row, column, count):
    guide, side = np.random.default_rng(0).random((56, 50)), 5
    [group], _ = groups_of(guide, [50 * row + column], side, count)
    patches = sliding_window_view(np.pad(guide, RIM), (side + 2 * RIM,) * 2)
    distances = np.sum((patches - patches[row, column]) ** 2, axis=(2, 3))
    top, left = np.subtract((row, column), WINDOW // 2)
    nearest = np.sort(distances[top : top + WINDOW, left : left + WINDOW], axis=None)[:count]
    assert group[0] == 50 * row + column and len(set(group)) == count
    np.testing.assert_allclose(np.sort(distances[np.divmod(group, 50)]), nearest, rtol=1e-3)


@pytest.mark.parametrize("cover", [1, 3])
def test_a_patch_leads_a_group_only_until_it_is_covered(cover):
    guide, corners = np.random.default_rng(0).random((90, 90)), np.arange(20, 60, 2)
    leaders = (90 * corners[:, None] + corners).ravel()
    groups, added = groups_of(guide, leaders, 4, 32, cover)
    counts = np.zeros(guide.shape)
    for i, j in zip(*np.divmod(groups.ravel(), 90), strict=True):
        counts[i : i + 4, j : j + 4] += 1
    np.testing.assert_array_equal(added, counts)
    assert counts[22:60, 22:60].min() >= cover and len(groups) < len(leaders) / 2


@pytest.mark.parametrize(("bands", "mixes"), [(1, False), (1, True), (3, False)])
def test_a_group_gets_wieners_filter(bands, mixes):
    generator, side, count, size = np.random.default_rng(0), 5, 32, 60
    pilot = np.cumsum(generator.normal(0, 0.5, (size, size, bands)), axis=1)
    noisy = pilot + generator.normal(size=pilot.shape)
    lags = Grain(terms=[(n, 0.4 * n, 0.7, 1 + n) for n in range(bands)]).covariance(bands, 8)
    down, across, band = np.indices((side, side, bands)).reshape(3, -1, 1)
    noise = lags[band, band.T, 8 + down - down.T, 8 + across - across.T]
    groups, _ = groups_of(
        pilot[..., 0], size * np.arange(18, 34, 3) + np.arange(33, 17, -3), side, count
    )
    variances, (sums, weights) = generator.uniform(0.5, 2, len(groups)), np.zeros((2, *pilot.shape))
    for group, variance in zip(groups, variances, strict=True):
        boxes = [
            np.s_[i : i + side, j : j + side] for i, j in zip(*np.divmod(group, size), strict=True)
        ]
        seen, led = (np.array([x[at].ravel() for at in boxes]) for x in (noisy, pilot))
        led, mean, trust = led - led.mean(axis=0), seen.mean(axis=0), np.ones(count)
        own = noise * variance
        if mixes:
            mix = np.linalg.solve(led @ led.T + np.trace(own) * np.eye(count), led @ led.T)
            clean, trust = mix @ (seen - mean), 1 / (1 + count * np.sum(mix**2, axis=1))
        else:
            clean = (seen - mean) @ np.linalg.solve(led.T @ led + count * own, led.T @ led)
        for at, patch, weight in zip(boxes, clean + mean, trust, strict=True):
            sums[at] += weight * patch.reshape(side, side, bands)
            weights[at] += weight
    ours, counted = block(0 * pilot), block(0 * pilot[..., 0])
    padded = np.pad(noise, (0, -len(noise) % 16)).astype(np.float32)
    shrink(
        block(noisy),
        block(pilot),
        groups,
        side,
        np.arange(side) * pilot.shape[1],
        padded,
        np.float32(variances),
        mixes,
        ours,
        counted,
    )
    np.testing.assert_allclose(counted[..., 0], weights[..., 0], rtol=5e-3)
    np.testing.assert_allclose(ours, sums, atol=0.02 * weights.max())


def passed(noisy, pilot, sigma, grouping=Grouping(6, 32), phase=0):  # noqa: B008 (it is frozen)
    lags, ones = Grain().covariance(len(noisy), 8), np.ones(noisy.shape[1:])
    return filtered(noisy, pilot, pilot[0], lags, sigma, ones, grouping, phase)


@quick
@given(st.integers(1, 210), st.integers(1, 210), st.integers(1, 4), st.integers(0, 7))
def test_with_no_noise_a_pass_gives_each_pixel_back(height, width, bands, phase):
    picture = 1e4 + np.random.default_rng(0).random((bands, height, width))
    result = passed(picture, picture, 1e-4, Grouping(4, 64), phase)
    np.testing.assert_allclose(result, picture, rtol=0, atol=2e-3)


def test_a_flat_pilot_leaves_the_means_of_its_groups():
    noisy = np.random.default_rng(0).normal(size=(1, 100, 100))
    assert passed(noisy, 0 * noisy, 1).std() < 0.2


def test_the_number_of_threads_changes_nothing():
    noisy, results = np.random.default_rng(0).random((1, 300, 290), np.float32), []
    for threads in (1, 3):
        with limit_threads(threads):
            results.append(passed(noisy, noisy, 1))
    np.testing.assert_array_equal(*results)


def test_a_grains_covariance_is_the_transform_of_its_power():
    grain = Grain(terms=[(0, 0, 0, 0.3), (0, 1.1, 0.45, 0.7)])
    angles = abs(2 * np.pi * np.fft.fftfreq(256))
    lags = np.fft.fftshift(np.fft.ifft2(grain.power(1, angles, angles)[0]).real)[125:132, 125:132]
    np.testing.assert_allclose(grain.covariance(1, 3)[0, 0], lags, atol=1e-4)
    assert lags[3, 3] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("bad", [np.nan, -np.nan, np.inf, 3e38])
def test_matching_ends_whatever_the_distances_are(bad):
    guide = np.full((50, 50), bad, np.float32)
    guide[::2] *= -1
    groups = np.zeros((1, 16), np.int32)
    match(
        block(guide),
        block(np.zeros((50, 50))),
        np.int32([1020]),
        6,
        1,
        0,
        block(np.zeros((50, 50))),
        groups,
    )
    assert len(set(groups[0])) == 16 and groups.max() < 44 * 50
