"""Extreme requests get a result, or a refusal that names the cause."""

import shutil
import tracemalloc

import dask.array as da
import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mixtures import mixture, noisy

import napari_imlfista as iml
from napari_imlfista.cli import main
from napari_imlfista.operators.psf import folded_psf

BRIEF = iml.Solver(max_iterations=3)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@given(st.tuples(*[st.integers(1, 5)] * 2), st.tuples(*[st.integers(1, 24)] * 2))
def test_a_folded_psf_blurs_as_the_whole_one_does(shape, size):
    generator = np.random.default_rng(0)
    picture, psf = generator.random((1, *shape)), generator.random(size)
    folded = folded_psf(psf, shape)
    assert all(side <= 2 * n + 1 for side, n in zip(folded.shape, shape, strict=True))
    np.testing.assert_allclose(plain.blur(picture, folded), plain.blur(picture, psf))


@pytest.mark.parametrize("boundary", ["reflect", "unknown"])
def test_a_psf_far_larger_than_the_picture_is_cut_to_what_matters(boundary):
    options = {"psf": "gaussian:601,30", "boundary": boundary, "solver": BRIEF}
    result = iml.restore(plain.photograph(24)[:, :20], **options)
    assert np.shape(result.recipe.psf) == (49, 41)
    assert any("cut to 49 x 41" in note for note in result.notes) == (boundary == "unknown")


@pytest.mark.parametrize("psf", ["disk:200", "gaussian:601,100", "motion:400,30"])
def test_a_psf_that_leaves_no_detail_is_refused(psf):
    with pytest.raises(ValueError, match="farther than this image of 24 x 20 pixels"):
        iml.restore(plain.photograph(24)[:, :20], psf=psf, regularizer="auto")


def test_a_long_smear_along_one_axis_leaves_the_detail_along_the_other():
    rows = np.repeat(np.arange(24.0)[:, None] % 6, 20, axis=1)
    result = iml.restore(rows, psf="motion:400,0", weight=1e-5)
    np.testing.assert_allclose(result.image, rows, atol=0.05)


def test_a_deep_psf_takes_little_memory_and_is_centred():
    tracemalloc.start()
    psf = iml.microscope_psf(
        spacing=(2, 0.1, 0.1), na=1.4, wavelength=520, sample=1.33, depth=200, size=9
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e8
    assert np.unravel_index(psf.argmax(), psf.shape) == (4, 4, 4)


def test_what_the_disk_cannot_hold_is_refused_before_any_work(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.ones((64, 64), np.uint8))
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=10_000))
    assert main(["restore", "a.npy", "-o", "new/b.tif"]) == 1
    assert "its disk has" in capsys.readouterr().err
    for work in (iml.restore_tiled, lambda image, path: iml.write(path, image)):
        with pytest.raises(ValueError, match="its disk has"):
            work(da.ones((64, 64)), "b.zarr")
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]


def test_a_recipe_that_cannot_be_read_or_written_names_its_file(tmp_path):
    (tmp_path / "deep.toml").write_text("version = 1\npsf = " + "[" * 5000 + "]" * 5000)
    with pytest.raises(ValueError, match=r"deep\.toml.*nested too deeply"):
        iml.Recipe.load(tmp_path / "deep.toml")
    with pytest.raises(ValueError, match=r"caf.*not in UTF-8"):
        iml.Recipe(mask="caf\udce9.npy").save(tmp_path / "r.toml")


@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_extreme_values_are_restored_as_plain_ones_or_refused(scale):
    cube = noisy(mixture())[:16, :24, :24].astype(float)
    options = {"channel_axis": 0, "regularizer": "auto", "solver": BRIEF}
    expected = iml.restore(cube, **options).image
    np.testing.assert_allclose(
        iml.restore(cube * scale, **options).image / scale, expected, atol=1e-3
    )
    with pytest.raises(ValueError, match=f"too {'large' if scale > 1 else 'small'}"):
        iml.restore(cube[0] * scale, noise_model="poisson", regularizer="tv")
    seen = plain.blur(plain.photograph(128)[None].astype(float), iml.gaussian_psf(15, 2))[0]
    widths = (iml.estimate_psf(seen * one, "gaussian").width for one in (1, scale))
    assert next(widths) == pytest.approx(next(widths), rel=0.01)


def test_values_below_the_cameras_offset_do_not_come_back_flat_in_silence():
    counts = np.random.default_rng(0).poisson(20, (2, 24, 24))
    options = {"noise_model": iml.Poisson(gain=1, offset=100), "channel_axis": 0, "solver": BRIEF}
    with pytest.raises(ValueError, match="below the camera's offset of 100"):
        iml.restore(counts, **options)
    counts[0] += 100
    assert "in band 1" in " ".join(iml.restore(counts, **options).notes)
