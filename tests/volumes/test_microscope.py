"""A microscope's PSF against optics' closed forms, and how it is described and measured."""

import numpy as np
import pytest
import stacks
from scipy import special

import napari_imlfista as iml
from napari_imlfista.operators.psf import half_widths


def test_a_low_aperture_gives_airys_pattern_and_the_sinc_along_the_axis():
    na, wavelength, steps = 0.1, 0.5, (5.0, 0.1, 0.1)
    psf = iml.microscope_psf(spacing=steps, na=na, wavelength=500, size=(61, 81, 81))
    radius = 2 * np.pi * na / wavelength * 0.1 * np.arange(1, 41)
    np.testing.assert_allclose(
        psf[30, 40, 41:] / psf.max(), (2 * special.j1(radius) / radius) ** 2, atol=4e-3
    )
    along = np.sinc(na**2 * 5 * np.arange(-30, 31) / (2 * wavelength)) ** 2
    np.testing.assert_allclose(psf[:, 40, 40] / psf.max(), along, atol=4e-3)
    assert psf.sum() == pytest.approx(1)


def dipoles(na, immersion, sample, depth, stage, step, side):
    """The same light by another road: each dipole's field over the pupil, and an FFT."""
    k = 2 * np.pi / 0.52
    kx, ky = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(side, step)] * 2)
    rho, angle = np.hypot(kx, ky) / k, np.arctan2(ky, kx)
    outer, inner = (np.sqrt((1 - (rho / n) ** 2).astype(complex)) for n in (immersion, sample))
    s = 2 * immersion * outer / (immersion * outer + sample * inner)
    p = 2 * immersion * outer / (sample * outer + immersion * inner)
    with np.errstate(all="ignore"):
        phase = np.exp(1j * k * (depth * sample * inner - stage * immersion * outer)) / np.sqrt(
            outer
        )
    pupil, cos, sin = np.where(rho < na, phase, 0), np.cos(angle), np.sin(angle)
    waves = [(p * inner * cos, -s * sin), (p * inner * sin, s * cos), (p * rho / sample, 0)]
    fields = [(a * cos - b * sin, a * sin + b * cos) for a, b in waves]
    return np.fft.fftshift(sum(abs(np.fft.fft2(pupil * one)) ** 2 for two in fields for one in two))


@pytest.mark.parametrize(("sample", "depth"), [(1.515, 0), (1.36, 4)])
def test_a_high_aperture_is_vectorial_and_feels_the_mismatch(sample, depth):
    from napari_imlfista.operators.microscope import checked_optics

    optics = {"na": 1.3, "wavelength": 520, "immersion": 1.515, "sample": sample, "depth": depth}
    psf = iml.microscope_psf(spacing=(0.02, 0.02, 0.02), size=(61, 41, 41), **optics)
    stages = checked_optics(**optics).focus + 0.02 * np.array([-30, 0, 30])
    planes = np.array([dipoles(1.3, 1.515, sample, depth, at, 0.02, 800) for at in stages])
    expected = planes[:, 380:421, 380:421]
    np.testing.assert_allclose(psf[::30] / psf.max(), expected / expected.max(), atol=0.012)
    assert np.unravel_index(psf.argmax(), psf.shape) == (30, 20, 20)
    assert (abs(psf - psf[::-1]).sum() > 0.1) == bool(depth)


def test_a_voxel_holds_the_light_of_its_parts():
    optics = {"na": 1.2, "wavelength": 520}
    fine = iml.microscope_psf(spacing=(0.1, 0.04, 0.04), size=(27, 45, 45), **optics)
    coarse = iml.microscope_psf(spacing=(0.3, 0.2, 0.2), size=9, **optics)
    summed = fine.reshape(9, 3, 9, 5, 9, 5).sum(axis=(1, 3, 5))
    np.testing.assert_allclose(coarse, summed, atol=0.01 * summed.max())


def test_a_closed_pinhole_squares_the_light_and_an_open_one_does_nothing():
    optics = {"spacing": (0.03, 0.02, 0.02), "na": 1.2, "wavelength": 520, "size": 31}
    wide = iml.microscope_psf(**optics)
    for pinhole, power in ((0, 2), (20, 1)):
        psf = iml.microscope_psf(kind="confocal", pinhole=pinhole, excitation=520, **optics)
        np.testing.assert_allclose(psf / psf.max(), (wide / wide.max()) ** power, atol=0.01)


def test_coarse_sampling_is_warned_of():
    with pytest.warns(UserWarning, match="far below Nyquist"):
        psf = iml.microscope_psf(spacing=(6, 0.32, 0.32), na=1.4, wavelength=520)
    assert np.isfinite(psf).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"wavelength": 0.52}, "nanometres"),
        ({"spacing": (200, 100, 100)}, "micrometres"),
        ({"spacing": 0.1}, "z, rows, columns"),
        ({"immersion": 1.0}, "higher index"),
        ({"size": 8}, "odd"),
        ({"kind": "sted"}, "confocal"),
    ],
)
def test_bad_optics_name_their_fault(change, cause):
    with pytest.raises(ValueError, match=cause):
        iml.microscope_psf(**stacks.OPTICS | change)


def test_a_measured_psf_is_cleaned_and_centred():
    psf = iml.microscope_psf(**stacks.OPTICS, kind="confocal", size=(13, 15, 15))
    bead = np.pad(2e4 * psf, [(5, 1), (3, 9), (6, 6)]) + 100
    cleaned = iml.clean_psf(np.random.default_rng(0).normal(bead, 2))
    assert np.unravel_index(cleaned.argmax(), cleaned.shape) == tuple(n // 2 for n in cleaned.shape)
    assert cleaned.max() == pytest.approx(psf.max(), rel=0.05)
    np.testing.assert_allclose(half_widths(cleaned), half_widths(psf), rtol=0.03)
