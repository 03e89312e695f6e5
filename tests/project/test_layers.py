"""Imports point down the layers, and the library needs no Qt."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import numpy as np

PACKAGE = "napari_imlfista"
SOURCE = Path(__file__).parents[2] / "src" / PACKAGE

# From the top down. Whatever is not named is a shared basic, below them all.
LAYERS = [
    {"gui", "cli", "__main__"},
    {"tiling"},
    {"io", "recipe", "display", "samples"},
    {"api"},
    {"estimation", "scene"},
    {"solver"},
    {"degradation", "regularizers", "transfer"},
]
# Helpers of the public surface, which stand beside `api` and build on what it does.
BESIDE_API = {"measures", "memory", "simulate", "job", "levels", "settle"}
# Imports inside one function each: a result shows itself, and a look at one kernel's cache.
EXCEPTIONS = {("records", "display"), ("parallel", "regularizers")}
GUI_LIBRARIES = {"napari", "qtpy", "magicgui", "superqt", "vispy", "PySide6", "PyQt5", "PyQt6"}


def depth(part):
    part = "api" if part in BESIDE_API else part
    return next((i for i, layer in enumerate(LAYERS) if part in layer), len(LAYERS))


def imports():
    """(part of the package, module that it imports, where), for every import statement."""
    for path in sorted(SOURCE.rglob("*.py")):
        relative = path.relative_to(SOURCE)
        part = relative.parts[0].removesuffix(".py")
        package = ".".join([PACKAGE, *relative.parts[:-1]])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{base}.{alias.name}" for alias in node.names]
            else:
                continue
            for name in names:
                yield part, name.split("."), f"{relative}:{node.lineno} imports {name}"


def test_imports_point_down():
    inner = [
        (part, module[1], where)
        for part, module, where in imports()
        if module[0] == PACKAGE and len(module) > 1 and part != "__init__"
    ]
    assert ("tiling", "api") in {(part, target) for part, target, _ in inner}
    upward = [
        where
        for part, target, where in inner
        if depth(target) < depth(part) and (part, target) not in EXCEPTIONS
    ]
    assert upward == []


def test_only_the_gui_knows_napari_and_qt():
    assert {part for part, module, _ in imports() if module[0] in GUI_LIBRARIES} == {"gui"}


def loaded_after(code, folder):
    script = f"{code}\nimport sys\nprint(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=folder)
    assert run.returncode == 0, run.stderr
    return {name.partition(".")[0] for name in run.stdout.splitlines()[-1].split()}


def test_importing_the_package_is_light(tmp_path):
    loaded = loaded_after("import napari_imlfista", tmp_path)
    assert PACKAGE in loaded
    assert not loaded & {*GUI_LIBRARIES, "dask", "matplotlib", "numba"}


def test_the_command_restores_without_qt(tmp_path):
    extra = ["--tile", "16", "--report", "report.png"]
    np.save(tmp_path / "in.npy", np.random.default_rng(0).random((24, 24), np.float32))
    arguments = ["restore", "in.npy", "-o", "out.tif", "--weight", "0.05", *extra]
    code = f"from napari_imlfista.cli import main\nassert not main({arguments})"
    assert not loaded_after(code, tmp_path) & GUI_LIBRARIES
    assert (tmp_path / "out.tif").exists()
    assert (tmp_path / "report.png").exists()
