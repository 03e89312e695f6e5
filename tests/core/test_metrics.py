import numpy as np
import plain
import pytest
from skimage import metrics

import napari_imlfista as iml


def test_measures_agree_with_scikit_image():
    clean = plain.photograph(40, colour=True).astype(float)
    noisy = iml.degrade(clean, noise=0.05, seed=0).image
    assert iml.snr(clean, noisy) == pytest.approx(
        -20 * np.log10(metrics.normalized_root_mse(clean, noisy))
    )
    assert iml.psnr(clean, noisy) == pytest.approx(
        metrics.peak_signal_noise_ratio(clean, noisy, data_range=clean.max())
    )
    expected = metrics.structural_similarity(
        clean, noisy, channel_axis=-1, data_range=np.ptp(clean)
    )
    assert iml.ssim(clean, noisy) == pytest.approx(expected)


def test_unsigned_pictures_do_not_wrap_and_equal_ones_are_infinitely_close():
    ten = np.full((4, 4), 10, np.uint8)
    assert iml.snr(ten, ten - 1) == pytest.approx(20)
    assert iml.snr(ten, ten) == np.inf


def test_the_spectral_angle_ignores_brightness():
    assert iml.spectral_angle(
        np.tile([1, 0], (3, 3, 1)), np.tile([5, 5], (3, 3, 1))
    ) == pytest.approx(45)


def test_the_residual_of_the_truth_is_the_noise():
    clean, psf = plain.photograph(60), iml.disk_psf(2)
    seen = iml.degrade(clean, psf=psf, missing=0.3, noise=0.02, seed=0)
    residual = iml.residual(seen.image, clean, psf=psf, missing=seen.missing)
    assert not residual[seen.missing].any()
    assert residual[~seen.missing].std() == pytest.approx(0.02 * clean.max(), rel=0.05)


def test_other_shapes_are_refused():
    with pytest.raises(ValueError, match="shape"):
        iml.snr(np.ones((3, 3)), np.ones((3, 4)))
