import csv
import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from mixtures import mixture, noisy
from PIL import Image

import napari_imlfista as iml
from napari_imlfista import tiling
from napari_imlfista.cli import main
from napari_imlfista.cli import restore as restore_command
from napari_imlfista.cli.parser import build_parser, regularizer_families
from napari_imlfista.cli.settings import recipe_from
from napari_imlfista.settings.declaration import differences, options_of

QUICK = "--weight 0.01 --max-iterations 3 --levels 1"
SOLVER = iml.Solver(max_iterations=3, levels=1)


@pytest.fixture
def image():
    return np.random.default_rng(0).integers(1, 1000, (40, 44, 5)).astype(np.uint16)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, make_envi, image):
    """Run a command line in a folder that holds scene.hdr, and return what it printed."""
    monkeypatch.chdir(tmp_path)
    make_envi("wavelength = {400, 450, 500, 550, 600}", data=image)

    def run(line, status=0):
        returned = main(shlex.split(line))
        printed = capsys.readouterr()
        assert returned == status, printed.err
        assert "Traceback" not in printed.err and "unexpected" not in printed.err
        return printed

    return run


def recipe_of(options):
    return recipe_from(build_parser().parse_args(["restore", "in", "-o", "out", *options]))


def test_a_cube_gets_the_automatic_prior(run):
    tifffile.imwrite("cube.tif", noisy(mixture()))
    line = "restore cube.tif --channel-axis 0 -o"
    printed = run(f"{line} c.tif --save-recipe r.toml")
    assert "on 4 components of 40 bands" in printed.out
    run(f"{line} d.tif --recipe r.toml")
    np.testing.assert_array_equal(iml.read("c.tif").data, iml.read("d.tif").data)


def test_restore_gives_what_the_library_gives(run, image):
    np.save("mask.npy", np.eye(40, 44))
    options = f"--psf gaussian:5,1 --mask mask.npy --bounds -1,800 {QUICK}"
    run(f"restore scene.hdr -o a.tif {options} --history h.csv --report r.png --save-recipe r.toml")
    expected = iml.restore(
        image,
        psf=iml.gaussian_psf(5, 1),
        missing=np.eye(40, 44),
        bounds=(-1, 800),
        weight=0.01,
        solver=SOLVER,
        channel_axis=-1,
    )
    cube = iml.read("a.tif")
    np.testing.assert_array_equal(cube.data, expected.image)
    assert cube.wavelengths.tolist() == [400, 450, 500, 550, 600]
    with Path("h.csv").open(newline="") as file:
        objectives = [float(row["objective"]) for row in csv.DictReader(file)]
    np.testing.assert_allclose(objectives, expected.history.objective)
    with Image.open("r.png") as figure:
        assert np.array(figure).std() > 10

    Path("stored.toml").write_text(run("info a.tif --recipe").out)
    for recipe in ("r.toml", "stored.toml"):
        run(f"restore scene.hdr -o b.zarr --recipe {recipe} --overwrite")
        np.testing.assert_array_equal(iml.read("b.zarr").data, expected.image)


# For each flag, a value that is not its default: (what is typed, what it means).
RECIPE_FLAGS = {
    "psf": ("disk:2", "disk:2"),
    "clean_psf": (None, True),
    "mask": (__file__, __file__),
    "boundary": ("unknown", "unknown"),
    "regularizer": ("hessian", iml.Hessian()),
    "weight": ("0.3", 0.3),
    "noise": ("1,2", (1, 2)),
    "channel_axis": ("none", None),
    "wavelengths": ("400,500", (400, 500)),
    "data_range": ("7", 7),
    "bounds": ("-1,none", (-1, None)),
    "tile": ("64", 64),
    "fill": ("-9999,-1", (-9999, -1)),
    "saturation": ("none", False),
    "hot_pixels": ("auto", "auto"),
    "psf_spacing": ("0.1", 0.1),
    "subspace": ("4", 4),
    "defects": ("off", False),
    "polish": ("0.1", 0.1),
    "noise_model": ("poisson", iml.Poisson()),
    "spacing": ("0.3,0.1,0.1", (0.3, 0.1, 0.1)),
    "keep_flux": ("on", True),
    "give_back": ("off", False),
    "blank": ("0", 0),
    "non_negative": ("off", False),
    "weight_factors": ("1,2", (1, 2)),
    "mend": ("on", True),
    "gamma": ("srgb", "srgb"),
    "white": ("4095", 4095),
    "operator": ("zoom:3", iml.Zoom(3)),
}


def another_value(option, value):
    if isinstance(value, bool):
        return None, not value
    if texts := [one for one in option.kind.choices if option.read(one) not in (value, None)]:
        return texts[-1], option.read(texts[-1])
    other = 3 if value is None else value + 1 if isinstance(value, int) else 0.75 * value
    return str(other), other


@pytest.mark.parametrize("owner", ["recipe", "solver", *regularizer_families()])
def test_every_flag_changes_its_own_setting_and_no_other(owner):
    default = {"recipe": iml.Recipe(), "solver": iml.Solver(), **regularizer_families()}[owner]
    prefix, start = ("", []) if owner in ("recipe", "solver") else (owner, ["--regularizer", owner])
    for name, option in options_of(default).items():
        if name == "solver":
            continue
        own = RECIPE_FLAGS[name] if owner == "recipe" else None
        text, value = own or another_value(option, getattr(default, name))
        words = ["no" if text is None and not value else "", prefix, name.replace("_", "-")]
        flag = "--" + "-".join(filter(None, words))
        recipe = recipe_of([*start, flag if text is None else f"{flag}={text}"])
        settings = {"recipe": recipe, "solver": recipe.solver}.get(owner, recipe.regularizer)
        is_for_tv = name == "weight"
        assert differences(settings, default) == {name: value} | (
            {"regularizer": iml.TV()} if is_for_tv else {}
        )


def test_options_override_the_recipe(tmp_path):
    iml.Recipe(psf="disk:2", weight=1, tile=64).save(tmp_path / "r.toml")
    options = "--weight auto --paper --cit db4 --restart --regularizer wavelet --wavelet-scales 2"
    assert recipe_of(["--recipe", str(tmp_path / "r.toml"), *options.split()]) == iml.Recipe(
        psf="disk:2",
        tile=64,
        regularizer=iml.Wavelet(scales=2),
        solver=iml.Solver.paper(cit="db4", restart=True),
    )


@pytest.mark.parametrize(
    ("size", "sigma", "told"), [(0.1, 2, "resampled"), (0.2, 1, ""), (70, 1, "wrong")]
)
def test_a_psf_file_of_another_pixel_size(run, image, size, sigma, told):
    def save(name, values, size):
        stated = {"resolution": (1 / size, 1 / size), "metadata": {"unit": "um"}}
        tifffile.imwrite(name, values.astype("f4"), imagej=True, **stated)

    save("in.tif", image[..., 0], 0.2)
    save("psf.tif", iml.gaussian_psf(8 * sigma + 1, sigma), size)
    printed = run(f"restore in.tif -o a.tif --psf psf.tif --save-recipe r.toml -q {QUICK}").err
    assert told in printed and ("pixel size" in printed) == bool(told)
    used = iml.Recipe.from_dict(iml.read("a.tif").recipe).options()["psf"]
    np.testing.assert_allclose(used, iml.gaussian_psf(9, 1), atol=0.012)
    run("restore in.tif -o b.tif --recipe r.toml")
    np.testing.assert_array_equal(iml.read("b.tif").data, iml.read("a.tif").data)


def test_recipe_for_another_axis_order_is_refused(run):
    iml.Recipe(channel_axis=0, weight=0.01, solver=SOLVER).save("r.toml")
    assert (
        "axis 0, and this file on axis 2"
        in run("restore scene.hdr -o a.tif --recipe r.toml", 1).err
    )
    run("restore scene.hdr -o a.tif --recipe r.toml --channel-axis auto")
    assert iml.read("a.tif").bands == 5


def test_one_bad_file_does_not_stop_a_batch(run, image):
    Path("bad.tif").write_text("not a TIFF")
    np.save("grey.npy", image[..., 0])
    printed = run(f"restore bad.tif scene.hdr scene.img grey.npy -o out --history out {QUICK}", 1)
    assert "1 of 3 files failed: bad.tif" in printed.err
    written = sorted(path.name for path in Path("out").iterdir())
    assert written == [
        "grey.history.csv",
        "grey.npy",
        "scene.hdr",
        "scene.history.csv",
        "scene.img",
    ]


def test_a_batch_never_replaces_another_of_its_inputs(run, make_envi):
    make_envi(name="scene-out", suffix=".img")
    before = Path("scene-out.img").read_bytes()
    printed = run(f"restore scene.hdr scene-out.hdr -o {{name}}-out.hdr --overwrite {QUICK}", 1)
    assert "would change the input" in printed.err
    assert Path("scene-out.img").read_bytes() == before


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("absent.tif -o a.tif", 1, "does not exist"),
        ("scene.hdr -o a.doc", 2, "no format that is written"),
        ("scene.hdr -o a.png", 1, "1 or 3 bands"),
        ("scene.hdr -o scene.dat --overwrite", 1, "would change the input"),
        ("scene.hdr -o a.tif --history scene.img --overwrite", 1, "would change the input"),
        ("scene.hdr -o a.tif --history a.tif", 2, "both be written"),
        ("scene.hdr b.tif -o a.tif", 2, "2 inputs"),
        ("x/a.tif y/a.tif -o out", 2, "both be written"),
        ("scene.hdr -o a.tif --psf gaussian:3", 2, "does not describe a PSF"),
        ("scene.hdr -o a.tif --psf absent.txt", 2, "absent.txt"),
        ("scene.hdr -o a.tif --weight much", 2, "--weight must be a number"),
        ("scene.hdr -o a.tif --levels 0", 2, "levels"),
        ("scene.hdr -o a.tif --cit nothing", 2, "cit"),
        ("scene.hdr -o a.tif --bounds 1", 2, "LOW,HIGH"),
        ("scene.hdr -o a.tif --wavelet-scales 2", 2, "needs --regularizer wavelet"),
        ("scene.hdr -o a.tif --wavelengths 400,500", 1, "2 wavelengths for the 5 bands"),
        ("scene.hdr -o a.tif --channel-axis 3", 1, "not an axis"),
        ("scene.hdr -o a.tif --report r.doc", 2, "--report"),
        ("scene.hdr -o a.tif --recipe scene.hdr", 2, "not a recipe"),
    ],
)
def test_mistakes_are_named_before_any_work(run, monkeypatch, line, status, cause):
    monkeypatch.setattr(restore_command, "restoration", lambda *_, **__: pytest.fail("it started"))
    assert cause in run(f"restore {line}", status).err
    assert sorted(path.name for path in Path().iterdir()) == ["scene.hdr", "scene.img"]


def test_input_too_large_for_memory_goes_in_tiles(run, monkeypatch, image):
    monkeypatch.setattr(restore_command.Job, "fits_in_memory", False)
    monkeypatch.setattr(iml.Cube, "load", lambda _: pytest.fail("it was loaded whole"))
    assert "in tiles" in run(f"restore scene.hdr -o a.hdr --report r.svg {QUICK}").err
    expected = iml.restore(image, weight=0.01, solver=SOLVER, channel_axis=-1).image
    np.testing.assert_allclose(iml.read("a.hdr").data, expected, atol=0.004 * image.max())
    assert not list(Path().glob("*.zarr"))


def test_stopped_run_resumes(run, monkeypatch):
    line = f"restore scene.hdr --tile 32 --save-recipe r.toml {QUICK} -o"
    run(f"{line} whole.tif")

    def stop_after_a_tile(events, progress):
        next(event for event in events if isinstance(event, tiling.TileDone))
        events.close()
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(tiling, "finish", stop_after_a_tile)
        run(f"{line} a.tif", 130)
    assert not Path("a.tif").exists()
    assert "unfinished" in run("info a.tif.tiles.zarr", 1).err
    assert "--overwrite" in run("restore scene.hdr --tile 32 --weight 0.5 -o a.tif", 1).err
    run(f"{line} a.tif")
    np.testing.assert_array_equal(iml.read("a.tif").data, iml.read("whole.tif").data)


def test_tiles_run_on_the_scheduler(run):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        run(f"restore scene.hdr -o a.tif --tile 32 {QUICK} --scheduler {cluster.scheduler_address}")
        assert cluster.workers[0].state.executed_count >= 4
    run(f"restore scene.hdr -o b.tif --tile 32 {QUICK}")
    np.testing.assert_array_equal(iml.read("a.tif").data, iml.read("b.tif").data)


def test_degrade_gives_what_the_library_gives(run, image):
    line = "degrade scene.hdr --psf disk:2 --missing 0.5 --noise 0.01 --seed 3"
    seen = iml.degrade(image, psf=iml.disk_psf(2), missing=0.5, noise=0.01, seed=3, channel_axis=-1)
    run(f"{line} -o a.tif")
    np.testing.assert_array_equal(
        iml.read("a.tif").data, np.where(seen.missing, np.nan, seen.image)
    )
    run(f"{line} -o b.tif --save-mask m.tif")
    np.testing.assert_array_equal(iml.read("b.tif").data, seen.image)
    run(f"restore a.tif -o c.npy {QUICK}")
    run(f"restore b.tif --mask m.tif -o d.npy {QUICK}")
    np.testing.assert_array_equal(np.load("c.npy"), np.load("d.npy"))


def test_degrade_does_not_smear_nodata(run, make_envi):
    flat = np.full((9, 9, 1), 100, np.int16)
    flat[4, 4] = -9999
    make_envi("data ignore value = -9999", name="gap", data=flat)
    run("degrade gap.hdr --psf disk:2 -o a.hdr")
    np.testing.assert_allclose(iml.read("a.hdr").data, np.where(flat < 0, np.nan, 100), rtol=1e-5)


def test_info(run, image):
    printed = run("info scene.hdr absent.hdr", 1)
    assert "(40, 44, 5)" in printed.out and "400 to 600 nm" in printed.out
    facts = json.loads(run("info scene.hdr --json --stats").out)
    assert (facts["sum"], facts["max"], facts["missing"]) == (image.sum(), image.max(), 0)


def test_gui_is_handed_its_files(run, monkeypatch):
    opened = []
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    monkeypatch.setattr("napari_imlfista.gui.explore.main", opened.append)
    assert "does not exist" in run("gui absent.tif", 2).err
    run("gui scene.hdr")
    assert opened == [["scene.hdr"]]


def test_no_qt_is_needed(run):
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['napari', 'qtpy', 'PySide6']));"
        "from napari_imlfista.cli import main;"
        f"print(main('restore scene.hdr -q -o a.tif {QUICK}'.split()), main(['gui']))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "0 2\n", done.stderr
    assert "napari-imlfista[gui]" in done.stderr
