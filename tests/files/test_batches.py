"""Many files in one command."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_imlfista.cli import main
from napari_imlfista.io import write

LINE = "restore a.tif =b.tif c.tif -o out --history out --summary s.csv --max-iterations 3"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = np.random.default_rng(0).normal(100, 1, (24, 24)).astype("f4")
    tifffile.imwrite("a.tif", image)
    image[:3, :4] = -9999
    tifffile.imwrite("=b.tif", image)
    Path("c.tif").write_text("broken")


def rows():
    with Path("s.csv").open(encoding="utf-8-sig") as file:
        return {row["input"]: row for row in csv.DictReader(file)}


def test_warnings_name_their_file_and_each_file_has_a_row(capsys):
    assert main(LINE.split()) == 1
    assert "warning: =b.tif: Values of -9999" in capsys.readouterr().err
    assert {name: row["status"] for name, row in rows().items()} == {
        "a.tif": "restored",
        "'=b.tif": "restored",
        "c.tif": "failed",
    }
    sound, flawed, broken = rows().values()
    assert (sound["axes"], sound["prior"], sound["warnings"]) == ("y 24, x 24", "hessian", "")
    assert min(float(sound["weight"]), float(sound["seconds"])) > 0
    assert (flawed["filled"], "-9999" in flawed["warnings"]) == ("12", True)
    assert "Cannot read c.tif" in broken["error"]


def test_a_batch_resumes_and_keeps_its_rows(capsys):
    main(LINE.split())
    before, written = rows(), Path("out/a.tif").stat().st_mtime_ns
    Path("c.tif").write_bytes(Path("a.tif").read_bytes())
    # As if it had been stopped between this file's history and its image.
    Path("out/=b.tif").unlink()
    assert main([*LINE.split(), "--skip-existing"]) == 0
    assert "a.tif: skipped" in capsys.readouterr().err
    assert (rows()["a.tif"], Path("out/a.tif").stat().st_mtime_ns) == (before["a.tif"], written)
    assert [row["status"] for row in rows().values()] == ["restored"] * 3
    assert Path("out/=b.tif").exists()


def test_another_table_is_not_taken_for_a_summary(capsys):
    Path("s.csv").write_text("my,own\n1,2\n")
    assert main(LINE.split()) == main([*LINE.split(), "--skip-existing"]) == 2
    assert Path("s.csv").read_text() == "my,own\n1,2\n"


def test_a_folder_is_one_image_and_the_command_says_how_to_do_otherwise(capsys):
    Path("scans").mkdir()
    for name in ("a.tif", "=b.tif"):
        Path(name).rename(Path("scans", name))
    assert main(["restore", "scans", "-o", "one.tif", "--max-iterations", "1"]) == 0
    assert f'imlfista restore "{Path("scans/*.tif")}" -o FOLDER/' in capsys.readouterr().err
    assert main(["restore", "scans/*.tif", "-o", "FOLDER/", "--max-iterations", "1"]) == 0
    assert len(list(Path("FOLDER").iterdir())) == 2


@pytest.mark.parametrize(("flag", "status"), [("--skip-existing", 0), ("--overwrite", 1)])
def test_a_pattern_does_not_take_the_outputs_for_inputs(flag, status):
    line = ["restore", "a*.tif", "-o", "{name}-sharp.tif", "--max-iterations", "1", flag]
    assert main(line) == 0
    before = Path("a-sharp.tif").stat().st_mtime_ns
    assert main(line) == status
    assert sorted(path.name for path in Path().glob("a*")) == ["a-sharp.tif", "a.tif"]
    assert Path("a-sharp.tif").stat().st_mtime_ns == before


def test_a_batch_that_is_killed_just_after_a_write_has_that_files_row(monkeypatch):
    def write_and_stop(*arguments, **options):
        write(*arguments, **options)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("napari_imlfista.cli.restore.write", write_and_stop)
        assert main(LINE.split()) == 130
    main([*LINE.split(), "--skip-existing"])
    assert (rows()["a.tif"]["status"], rows()["a.tif"]["prior"]) == ("restored", "hessian")
