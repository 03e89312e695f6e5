import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import napari_imlfista as iml
from napari_imlfista.regularizers import REGULARIZERS

RECIPES = [
    iml.Recipe(),
    *(iml.Recipe(regularizer=name) for name in REGULARIZERS),
    iml.Recipe(psf="motion:15,30", bounds=(0, None), channel_axis=None, tile=256, noise=0),
    iml.Recipe(psf=iml.gaussian_psf(4, 1.1), clean_psf=True, weight=np.float32(0.1)),
    iml.Recipe(psf=[np.eye(2), np.eye(3)], noise=np.array([1, 2.5]), data_range=[3, 4]),
    iml.Recipe(solver=iml.Solver.paper(levels=None), wavelengths=np.array([500, 400])),
]


@pytest.mark.parametrize("recipe", RECIPES)
def test_round_trips(tmp_path, recipe):
    recipe.save(tmp_path / "r.toml")
    assert iml.Recipe.load(tmp_path / "r.toml") == recipe
    assert iml.Recipe.from_dict(json.loads(json.dumps(recipe.to_dict()))) == recipe


def test_every_setting_of_restore_is_held(tmp_path):
    np.savetxt(tmp_path / "mask.txt", np.eye(2))
    axes = {"channel_axis": 0, "time_axis": 1, "wavelengths": [400, 500]}
    recipe = iml.Recipe(mask=tmp_path / "mask.txt", **axes)
    settings = set(inspect.signature(iml.restore).parameters) - {"image", "progress"}
    assert set(recipe.options()) == settings


def test_version_1_stays_readable():
    assert iml.Recipe.load(Path(__file__).parent / "fixtures" / "version1.toml") == iml.Recipe(
        psf="gaussian:20,3.6",
        weight=0.005,
        bounds=(0, None),
        tile=256,
        regularizer="nuclear-nltv",
        solver=iml.Solver.paper(levels=3, cit="haar"),
    )


def test_pasted_spaces_and_capitals_are_forgiven(tmp_path):
    (tmp_path / "r.toml").write_text('version =\u00a01\n[solver]\ncit = "HAAR"', "utf-8")
    assert iml.Recipe.load(tmp_path / "r.toml").solver.cit == "haar"


def test_named_files_move_with_the_recipe(tmp_path):
    folder = tmp_path / "before"
    folder.mkdir()
    for name in ("psf.txt", "mask.txt"):
        np.savetxt(folder / name, np.eye(2))
    (folder / "a.toml").write_text('version = 1\npsf = "psf.txt"\nmask = "mask.txt"', "utf-16")
    iml.Recipe.load(folder / "a.toml").save(folder / "b.toml")
    options = iml.Recipe.load(folder.rename(tmp_path / "after") / "b.toml").options()
    assert options["psf"].tolist() == options["missing"].tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 2\nfuture = 1", "version 2.*Upgrade"),
        ("weight = 1", "version = 1"),
        ("version = 1\nweight = 0,5", "line 2"),
        ("version = 1\nwieght = 1", "Did you mean 'weight'"),
        ("version = 1\nweight = -1", "weight"),
        ("version = 1\nweight = true", "weight"),
        ("version = 1\nnoise = {a = 1}", "noise"),
        ("version = 1\nbounds = [1, 0]", "above the high bound"),
        ("version = 1\ntile = 0.5", "tile"),
        ("version = 1\npsf = [[1, 2], [3]]", "psf"),
        ("version = 1\npsf = 'airy:3'", "does not describe a PSF"),
        ("version = 1\nregularizer = 'tgv'", "tgv"),
        ("version = 1\nregularizer = {name = [1]}", "regularizer"),
        ("version = 1\n[solver]\nlevel = 2", "no setting 'level'"),
        ("version = 1\n[solver]\nlevels = 2.5", "levels must be a whole number"),
    ],
)
def test_bad_recipes_are_refused_by_cause(tmp_path, text, cause):
    (tmp_path / "r.toml").write_text(text)
    with pytest.raises(ValueError, match=rf"r\.toml.*{cause}"):
        iml.Recipe.load(tmp_path / "r.toml")


def test_a_recipe_is_replaced_only_when_told(tmp_path):
    iml.Recipe().save(tmp_path / "r.toml")
    with pytest.raises(ValueError, match="already exists"):
        iml.Recipe(weight=1).save(tmp_path / "r.toml")
    iml.Recipe(weight=1).save(tmp_path / "r.toml", overwrite=True)
    assert iml.Recipe.load(tmp_path / "r.toml").weight == 1
