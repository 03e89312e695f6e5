"""Forked processes, and what Windows does otherwise."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import napari_imlfista as iml
from napari_imlfista.cli import main
from napari_imlfista.data import memory

FORKING = """
import multiprocessing, sys
import napari_imlfista as iml

def copy(name):
    iml.write(name, iml.read("scene.hdr").load())

copy("a.zarr"), copy("a.tif")
for name in ("b.zarr", "b.tif"):
    child = multiprocessing.get_context("fork").Process(target=copy, args=[name], daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="There is no fork")
@pytest.mark.slow
def test_a_forked_child_reads_and_writes(make_envi, tmp_path, values):
    make_envi()
    subprocess.run([sys.executable, "-c", FORKING], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(iml.read(tmp_path / "b.zarr").data, values)


def test_a_pattern_that_no_shell_expanded(tmp_path, capsys, values):
    folder = tmp_path / "run[1]"
    folder.mkdir()
    for name in ("a.tif", "b.tif"):
        iml.write(folder / name, values)
    assert main(["info", str(folder / "*.tif")]) == 0
    assert capsys.readouterr().out.count("format") == 2
    assert main(["info", str(folder / "*.png")]) == 1


def test_a_pipe_that_lacks_greek(make_envi):
    header = make_envi("band names = {α, β, γ, δ, ε}")
    line = [sys.executable, "-m", "napari_imlfista.cli", "info", header]
    done = subprocess.run(
        line, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert done.returncode == 0 and rb"\u03b1" in done.stdout


def test_drafts_are_made_in_a_folder_of_ordinary_rights(tmp_path, values, monkeypatch):
    modes, replace = [], Path.replace

    def noting(self, target):
        modes.append(self.parent.stat().st_mode)
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", noting)
    iml.write(tmp_path / "a.tif", values)
    (tmp_path / "plain").mkdir()
    assert modes == [(tmp_path / "plain").stat().st_mode]


@pytest.mark.parametrize(
    ("listed", "top", "limit", "used"),
    [
        ("0::/slurm/job/step", "", "memory.max", "anon"),
        ("5:cpu:/\n4:memory:/slurm/job/step", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_a_limit_on_a_nested_control_group(tmp_path, monkeypatch, listed, top, limit, used):
    for name, most in (("slurm/job", 900), ("slurm/job/step", "max")):
        (folder := tmp_path / top / name).mkdir(parents=True)
        (folder / limit).write_text(f"{most}\n")
        (folder / "memory.stat").write_text(f"{used} 200\nfile 600\n")
    (tmp_path / "cgroup").write_text(listed)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.available_bytes() == 700
    np.savez(tmp_path / "a.npz", np.ones((9, 9)))
    with pytest.raises(ValueError, match="free memory"):
        iml.read(tmp_path / "a.npz")
