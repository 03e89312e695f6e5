"""`mend`, and what a given weight or a limit of iterations may not change."""

import numpy as np
import plain
import pytest
from scipy import ndimage
from skimage import data
from stacks import SPACING, stack

import napari_imlfista as iml
from napari_imlfista.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PSF = iml.gaussian_psf(7, 1.2)
SHAKE = np.diag([9, 7, 5, 4, 3, 2, 1]) / 31
COINS = data.coins()[40:296:2, 60:316:2] / np.float32(255)
GREY = plain.photograph(96)


def seen(clean=GREY, psf=PSF):
    return iml.degrade(clean, psf=psf, noise=0.005, seed=0).image


def spoilt():
    image = np.minimum(seen(), 0.8)
    image[70, 20], image[:4, :4] = -5, -9999
    return image


def stars():
    sky, generator = np.zeros((96, 96), np.float32), np.random.default_rng(0)
    sky[*generator.integers(5, 90, (2, 20))] = 2 + 20 * generator.random(20)
    return ndimage.convolve(sky, PSF) + generator.normal(0, 0.01, sky.shape).astype(np.float32)


def channels():
    return np.stack([stack()[1], 3 * stack(30, 1)[1] + 50], axis=-1)[:8, :24, :24]


CASES = {
    "hot or cold": lambda: (spoilt(), {"psf": PSF, "regularizer": "auto"}),
    "stands on a background": lambda: (
        seen(),
        {"psf": np.pad(PSF, 4) + 0.002, "regularizer": "auto"},
    ),
    "was turned": lambda: (seen(COINS, SHAKE), {"psf": SHAKE[::-1, ::-1], "regularizer": "auto"}),
    "kept above": lambda: (stars(), {"psf": PSF, "regularizer": "auto"}),
    "own data range": lambda: (np.dstack([seen(), seen(GREY.T) / 50]), {"regularizer": "nltv"}),
    "": lambda: (channels(), {"psf": stack()[2], "spacing": SPACING, "regularizer": "auto"}),
}


@pytest.mark.parametrize("note", CASES)
@pytest.mark.slow(quick=slice(None, None, 3))
def test_the_automatic_weight_typed_gives_the_automatic_picture(note):
    image, options = CASES[note]()
    options["solver"] = iml.Solver(max_iterations=5)
    automatic = iml.restore(image, **options)
    assert note in " ".join(automatic.notes)
    finish = {"give_back": True, "non_negative": automatic.recipe.non_negative}
    typed = iml.restore(image, weight=automatic.weight, mend=True, **options | finish)
    assert typed.recipe == automatic.recipe
    np.testing.assert_array_equal(typed.image, automatic.image)
    unasked = iml.restore(image, weight=automatic.weight, **options)
    assert not np.allclose(unasked.image, automatic.image)


def test_without_mending_flaws_stay_under_any_weight():
    image = seen()
    image[70, 20] = 5
    restorer = iml.Restorer(image, psf=np.pad(PSF, 4) + 0.002, mend=False, regularizer="tv")
    first = restorer.result()
    assert [note.endswith("Clean it first.") for note in first.notes][:1] == [True]
    assert first.recipe.hot_pixels is None and first.weight_curve is not None
    restorer.update(mend=True)
    assert iml.snr(GREY, restorer.result().image) > max(iml.snr(GREY, first.image), 25)


def test_the_command_mends_on_request(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", spoilt())
    for name, flag in {"on": "--mend", "off": "--mend off"}.items():
        line = f"restore in.npy -o {name}.npy --psf gaussian:7,1.2 --weight 0.001 -q {flag}"
        assert main(line.split()) == 0
    assert iml.snr(GREY, np.load("on.npy")) > 20 > 0 > iml.snr(GREY, np.load("off.npy"))


def test_a_limit_of_iterations_leaves_a_polished_run_as_it_is():
    image, options = iml.degrade(GREY, noise=0.1, seed=0).image, {"regularizer": "nltv"}
    free = iml.restore(image, polish="auto", weight=0.05, **options)
    limited = iml.restore(
        image, polish="auto", weight=0.05, solver=iml.Solver(max_iterations=500), **options
    )
    assert "0.25" in free.reason and limited.reason == free.reason
    np.testing.assert_array_equal(limited.image, free.image)


def test_a_result_names_its_algorithm():
    counts = np.random.default_rng(0).poisson(50 * GREY[:32, :32])

    def restored(**options):
        return iml.restore(counts, psf=PSF, weight=0.01, **options)

    result = restored(regularizer="sparse")
    assert result.algorithm == "L-BFGS (quasi-Newton)" and result.algorithm in result.reason
    assert restored(regularizer="sparse", bounds=(0, 30)).algorithm == "Adapted FISTA"
    assert restored(solver=iml.Solver.paper(max_iterations=2)).algorithm == "IML FISTA"
