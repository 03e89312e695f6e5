"""The decisions of scripts/run, in a copy with stand-ins for the installers and the command."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="system packages are for Linux")


def stand_in(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


@pytest.fixture
def checkout(tmp_path):
    root = tmp_path / "a checkout"
    shutil.copytree(ROOT / "scripts", root / "scripts")
    shutil.copy(ROOT / "pyproject.toml", root)
    stand_in(root / ".venv/bin/python", 'echo "python $*" >>"$LOG"')
    stand_in(root / ".venv/bin/imlfista", 'echo "imlfista in $PWD:" "$@" >>"$LOG"; exit ${CODE:-0}')
    stand_in(tmp_path / "bin/apt-get", 'echo "apt-get $*" >>"$LOG"')
    stand_in(tmp_path / "bin/ldconfig", 'echo "libGL.so.1 (libc6) => /lib/libGL.so.1"')
    stand_in(tmp_path / "bin/id", 'echo "${USER_ID:-0}"')
    return root


def run(checkout, *arguments, script="run", **variables):
    outside, log = checkout.parent, checkout.parent / "log"
    log.write_text("")
    path = f"{outside / 'bin'}:{os.defpath}"
    done = subprocess.run(
        [checkout / "scripts" / script, *arguments],
        cwd=outside,
        env={"PATH": path, "LOG": str(log), **variables},
        capture_output=True,
        text=True,
    )
    return done, log.read_text()


def test_arguments_folder_and_status_pass_through(checkout):
    done, log = run(checkout, "info", "my file.hdr", CODE="3")
    assert done.returncode == 3
    assert f"imlfista in {checkout.parent}: info my file.hdr" in log
    assert "apt-get" not in log


def test_it_installs_once_for_each_pyproject(checkout):
    assert "pip install" in run(checkout, "info")[1]
    assert "pip install" not in run(checkout, "info")[1]
    with (checkout / "pyproject.toml").open("a") as file:
        file.write("\n")
    assert "pip install" in run(checkout, "info")[1]


@pytest.mark.parametrize(
    "python", ['[ "$2" != uv ]', '[ "$3" != config ] || echo global.index-url=mirror']
)
def test_pip_installs_where_uv_fails_or_would_pass_over_a_mirror(checkout, python):
    stand_in(checkout / ".venv/bin/python", f'echo "python $*" >>"$LOG"; {python}')
    done, log = run(checkout, "info")
    assert done.returncode == 0
    assert "-m pip install" in log.splitlines()[-2]
    assert ("-m uv" in log) == ("mirror" not in python)


def test_with_no_screen_it_restores_the_sample(checkout):
    done, log = run(checkout)
    assert done.returncode == 0
    assert f"restore_sample.py {checkout}/imlfista-sample.png" in log


def test_root_gets_the_missing_libraries_and_then_the_viewer(checkout):
    _, log = run(checkout, DISPLAY="stand-in")
    (install,) = (line.split() for line in log.splitlines() if line.startswith("apt-get install"))
    assert "libxcb-cursor0" in install
    assert "libgl1" not in install
    assert log.endswith(": gui\n")


def test_another_user_gets_the_line_to_run(checkout):
    done, log = run(checkout, DISPLAY="stand-in", USER_ID="1000")
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("sudo apt-get update && sudo apt-get install")
    assert log == ""


def test_an_old_python_is_refused(checkout):
    shutil.rmtree(checkout / ".venv")
    stand_in(checkout.parent / "bin/old", "exit 1")
    done, _ = run(checkout, "info", PYTHON="old")
    assert done.returncode == 1
    assert "3.11 or later" in done.stderr


def test_one_failed_check_fails_the_tests_and_the_others_still_run(checkout):
    stand_in(checkout / ".venv/bin/python", 'echo "python $*" >>"$LOG"; [ "$2" != mypy ]')
    done, log = run(checkout, "-k", "seams", script="test", DISPLAY="stand-in")
    assert done.returncode == 1
    assert done.stderr.endswith("Failed: mypy\n")
    assert log.endswith("-k seams\n")


def test_what_the_scripts_and_benchmarks_import_exists():
    root = Path(__file__).parents[2]
    for path in [*root.glob("scripts/*.py"), *root.glob("benchmarks/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("napari_imlfista"):
                names = {}
                exec(ast.unparse(node), names)
                assert {one.asname or one.name for one in node.names} <= set(names), path
