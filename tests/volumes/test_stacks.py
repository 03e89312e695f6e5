"""Volumes through the library, tiles, recipes and the command."""

import numpy as np
import pytest
import stacks
import tifffile
from scipy import signal
from stacks import SPACING, stack

import napari_imlfista as iml
from napari_imlfista import cli, tiling
from napari_imlfista.auto.resolve import resolve
from napari_imlfista.recipe.job import Job

BRIEF = {"regularizer": "auto", "solver": iml.Solver(max_iterations=3, levels=2)}
MICROSCOPE = "widefield:1.3,520,size=9+15+15"


def best_of_richardson_lucy(truth, counts, psf):
    """With unknown edges."""
    back = psf[::-1, ::-1, ::-1].astype(np.float32)
    seen = np.maximum(signal.fftconvolve(np.ones(counts.shape, np.float32), back), 1e-4)
    x, scores = np.full(seen.shape, counts.mean(), np.float32), [0]
    inner = tuple(slice(k // 2, -(k // 2)) for k in psf.shape)
    while scores[-1] == max(scores):
        ratio = counts / np.maximum(signal.fftconvolve(x, back[::-1, ::-1, ::-1], "valid"), 1e-6)
        x *= np.maximum(signal.fftconvolve(ratio, back), 0) / seen
        scores.append(iml.psnr(truth, x[inner]))
    return max(scores)


def test_nothing_tuned_beats_richardson_lucy_at_its_best_and_the_recipe_repeats_it(tmp_path):
    truth, counts, psf = stack()
    result = iml.restore(counts, psf=psf, spacing=SPACING, regularizer="auto")
    assert iml.psnr(truth, result.image) > best_of_richardson_lucy(truth, counts, psf)
    assert result.prior.startswith("roughness for photon noise") and result.levels > 1
    result.recipe.save(tmp_path / "recipe.toml")
    recipe = iml.Recipe.load(tmp_path / "recipe.toml")
    assert recipe == result.recipe
    np.testing.assert_array_equal(iml.restore(counts, **recipe.options()).image, result.image)


@pytest.mark.parametrize(
    ("name", "model", "is_blurred"),
    [
        ("auto", None, True),
        ("tv", "gaussian", True),
        ("hessian", "poisson", True),
        ("tv", "gaussian", False),
    ],
)
@pytest.mark.slow(quick=slice(None, None, 3))
def test_gaps_are_filled_under_an_automatic_weight(name, model, is_blurred):
    truth, counts, psf = (one[:10, :32, :32] for one in stack())
    if not is_blurred:
        truth = stack(20000)[1][:10, :32, :32] / 100
    gaps = np.random.default_rng(0).random(counts.shape) < 0.3
    options = {"regularizer": name, "noise_model": model, "psf": psf if is_blurred else None}
    image = iml.restore(
        np.where(gaps, np.nan, counts).astype("f4"), spacing=SPACING, **options
    ).image
    assert iml.snr(truth, image) > iml.snr(truth, counts) + 2


def test_channels_have_their_own_psf_camera_and_weight_and_times_go_in_turn():
    (_, first, psf), (_, second, _) = stack(), stack(30, 1)
    wider = iml.microscope_psf(**stacks.OPTICS | {"wavelength": 680}, size=psf.shape)
    movie = np.stack([np.stack([first, 3.0 * second + 50], axis=-1)] * 2).astype(np.float32)
    steps = iml.iterate(movie, psf=[psf, wider], spacing=SPACING, **BRIEF)
    finest = [
        (one.index, one.image.shape, one.scale) for one in steps if not (one.level or one.iteration)
    ]
    assert finest == [(index, first.shape, (1, 1, 1)) for index in np.ndindex(2, 2)]
    result = iml.restore(movie[0], psf=[psf, wider], spacing=SPACING, **BRIEF)
    np.testing.assert_allclose(result.recipe.noise_model.gain, (1, 3))
    alone = iml.restore(movie[0, ..., 1], psf=wider, spacing=SPACING, **BRIEF).image
    assert iml.snr(alone, result.image[..., 1]) > 40


@pytest.mark.parametrize(("weight", "has_photons"), [("auto", True), (0.01, False)])
def test_photons_are_read_under_tv_unless_a_weight_states_the_objective(weight, has_photons):
    job = Job.of(stack()[1], psf=stack()[2], regularizer="tv", weight=weight)
    assert resolve(job.observation, job.recipe).noise.has_photons == has_photons


def test_coarse_volumes_lie_over_the_source():
    _, counts, psf = stack()
    steps = {step.level: step for step in iml.iterate(counts, psf=psf, spacing=SPACING, **BRIEF)}
    assert steps[1].scale == (1, 2, 2)
    binned = steps[0].image.reshape(16, 24, 2, 24, 2).mean(axis=(2, 4))
    assert iml.snr(binned, steps[1].image) > 15


def test_without_a_3d_psf_or_spacing_a_stack_goes_plane_by_plane():
    counts = stack()[1][:3]
    planes = iml.restore(counts, weight=0.05, data_range=200, channel_axis=None).image
    np.testing.assert_array_equal(
        planes[1], iml.restore(counts[1], weight=0.05, data_range=200).image
    )


@pytest.mark.slow
def test_tiles_agree_with_the_whole_and_resume(tmp_path):
    (_, counts, psf), store = stack(shape=(32, 64, 48)), tmp_path / "out.zarr"
    options = {"psf": psf, "spacing": SPACING, "regularizer": "auto", "tile": 32}
    events = tiling.iterate_tiled(counts, store, **options)
    next(event for event in events if isinstance(event, tiling.TileDone))
    events.close()
    done = [
        e for e in tiling.iterate_tiled(counts, store, **options) if isinstance(e, tiling.TileDone)
    ]
    assert [event.resumed for event in done] == [True, False, False, False]
    tiled = iml.restore_tiled(counts, store, **options)
    whole = iml.restore(counts, **tiled.recipe.options()).image
    assert iml.snr(whole, np.asarray(tiled.image)) > 40


@pytest.mark.slow
def test_tiles_cut_along_z_and_keep_channels_apart(tmp_path):
    counts = np.stack([stack()[1], 2 * stack(30, 1)[1]], axis=1)[..., :8, :8].astype(np.float32)
    counts[2:5, 0] = np.nan
    options = {"spacing": SPACING, "channel_axis": 1, "weight": 0.02, "weight_factors": (1, 0.2)}
    tiled = iml.restore_tiled(counts, tmp_path / "out.zarr", tile=8, **options)
    assert "All 4 tiles" in tiled.reason
    assert iml.snr(iml.restore(counts, **options).image, np.asarray(tiled.image)) > 40


def test_a_measured_psf_is_cleaned_centred_and_resampled():
    optics = stacks.OPTICS | {"kind": "confocal"}
    fine = iml.microscope_psf(**optics | {"spacing": (0.1, 0.05, 0.05)}, size=25)
    bead = np.pad(1e5 * fine, [(8, 0), (0, 8), (4, 4)]) + 100
    recipe = iml.Recipe(bead, psf_spacing=(0.1, 0.05, 0.05), spacing=SPACING, regularizer="auto")
    plan = resolve(Job.of(stack()[1], channel_axis=None).observation, recipe)
    [used], expected = plan.psf.kernels, iml.microscope_psf(**optics, size=13)
    assert "cleaned of its background and resampled" in plan.notes[0]
    assert np.unravel_index(used.argmax(), used.shape) == tuple(n // 2 for n in used.shape)
    assert used.max() / used.sum() == pytest.approx(expected.max(), rel=0.1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"regularizer": "nltv"}, "NLTV is 2-D"),
        ({"regularizer": "wavelet"}, "Wavelet is 2-D"),
        ({"channel_axis": 0}, "needs a volume"),
        ({"spacing": (1, 1)}, "three values"),
        ({"spacing": (1, 1, 1, 1)}, "spacing is"),
        ({"subspace": 1}, "for 2-D pictures"),
        ({"psf": "widefield:1.4,520"}, "needs the spacing"),
        ({"psf": "widefield:nm=500", "spacing": SPACING}, "no setting 'nm'"),
        ({"psf": "confocal:1.4,460+520", "spacing": SPACING}, "2 PSFs for 1 bands"),
    ],
)
def test_bad_settings_name_their_fault(options, cause):
    with pytest.raises(ValueError, match=cause):
        iml.iterate(np.ones((5, 8, 8)), **{"psf": np.ones((3, 3, 3))} | options)


OME = """<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="0.5" Immersion="Air"/>
<Objective ID="Objective:1" LensNA="1.3" Immersion="Oil"/></Instrument>
<Image ID="Image:0"><ObjectiveSettings ID="Objective:1"/>
<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="48" SizeY="48" SizeZ="16"
SizeC="1" SizeT="1" PhysicalSizeX="0.1" PhysicalSizeY="0.1" PhysicalSizeZ="200"
PhysicalSizeZUnit="nm"><Channel ID="Channel:0" SamplesPerPixel="1" EmissionWavelength="520"/>
<TiffData/></Pixels></Image></OME>"""


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "flags",
    [
        "stated.ome.tif --psf widefield:size=9+15+15",
        f"plain.tif --psf {MICROSCOPE} --spacing 0.2,0.1,0.1",
        "plain.tif --psf psf.tif --spacing 0.2,0.1,0.1 --poisson-gain 1",
        "stated.ome.tif --psf psf.tif",
    ],
)
def test_the_command_takes_the_optics_from_the_file_or_from_flags(
    flags, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    _, counts, psf = stack()
    tifffile.imwrite("stated.ome.tif", counts, description=OME, metadata=None)
    tifffile.imwrite("plain.tif", counts)
    tifffile.imwrite("psf.tif", psf)
    more = "-o out.tif --regularizer auto --max-iterations 3 --levels 2"
    assert cli.main(f"restore {flags} {more}".split()) == 0
    printed = capsys.readouterr()
    assert "photon noise (gain 1," in printed.out and "warning" not in printed.err
    saved, expected = iml.read("out.tif"), iml.restore(counts, psf=psf, spacing=SPACING, **BRIEF)
    assert iml.snr(expected.image, np.asarray(saved.data)) > 60
    assert saved.stack_axes == "Z" and saved.pixel_size == pytest.approx((0.1, 0.1))
    assert iml.Recipe.from_dict(saved.recipe).spacing == pytest.approx(SPACING)
