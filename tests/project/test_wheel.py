import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
SOURCE = ROOT / "src" / "napari_imlfista"


def test_a_wheel_holds_the_manifest_the_samples_and_every_module(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT]
    run = subprocess.run(build, capture_output=True, text=True, cwd=tmp_path)
    assert run.returncode == 0, run.stdout + run.stderr
    (path,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(path) as wheel:
        samples = "samples/indian_pines.npz", "samples/CREDITS.md"
        for name in ("napari.yaml", "py.typed", "notebook/wipe.js", *samples):
            assert wheel.read(f"napari_imlfista/{name}") == (SOURCE / name).read_bytes()
        modules = {file.relative_to(SOURCE.parent).as_posix() for file in SOURCE.rglob("*.py")}
        assert {name for name in wheel.namelist() if name.endswith(".py")} == modules
        (entries,) = (name for name in wheel.namelist() if name.endswith("entry_points.txt"))
        declared = wheel.read(entries).decode()
    assert "[napari.manifest]\nnapari-imlfista = napari_imlfista:napari.yaml" in declared
    assert "imlfista = napari_imlfista.cli:main" in declared


def test_the_manifest_at_the_top_is_the_package_s():
    assert (ROOT / "napari.yaml").resolve() == (SOURCE / "napari.yaml").resolve()
