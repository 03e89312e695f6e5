"""Imports point down the layers, and the library needs no Qt."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pytest

PACKAGE = "napari_imlfista"
SOURCE = Path(__file__).parents[2] / "src" / PACKAGE

# From the top down. Parts of one layer do not import each other.
LAYERS = [
    {"__init__"},
    {"cli"},
    {"gui", "notebook"},
    {"explorer"},
    {"api", "live", "tiling", "display", "samples"},
    {"run"},
    {"auto"},
    {"recipe"},
    {"estimation", "io"},
    {"solver"},
    {"model", "regularizers"},
    {"operators"},
    {"transfer"},
    {"settings", "data"},
    {"kernels"},
]
DEPTHS = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
GUI_LIBRARIES = {"napari", "qtpy", "magicgui", "superqt", "vispy", "PySide6", "PyQt5", "PyQt6"}


def module_name(path):
    return ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): path for path in sorted(SOURCE.rglob("*.py"))}


def imported_by(path):
    """Every module that a file imports, within functions and for types too."""
    package = ".".join(path.relative_to(SOURCE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                yield name if (name := f"{base}.{alias.name}") in MODULES else base


IMPORTS = {name: set(imported_by(path)) for name, path in MODULES.items()}


def part(module):
    return [*module.split("."), "__init__"][1]


def test_imports_point_down():
    edges = {(a, b) for a in IMPORTS for b in IMPORTS[a] & MODULES.keys() if part(a) != part(b)}
    assert ("tiling", "run") in {(part(a), part(b)) for a, b in edges}
    assert [(a, b) for a, b in edges if DEPTHS[part(a)] >= DEPTHS[part(b)]] == []


def test_no_import_goes_in_a_circle():
    order = TopologicalSorter({name: found & MODULES.keys() for name, found in IMPORTS.items()})
    assert set(order.static_order()) == set(MODULES)


def test_what_builds_or_solves_a_problem_sees_no_recipe():
    names = ("auto.plan", "run.run", "run.piece", "run.refinement", "run.levels", "run.warm")
    for name in names:
        assert not re.search(r"\b(Recipe|Job)\b", MODULES[f"{PACKAGE}.{name}"].read_text("utf-8"))


def test_only_the_noise_model_and_the_recipes_storage_ask_how_noise_was_stated():
    asking = re.compile(r"isinstance\(.*\b(Poisson|Grain)\b")
    found = {name for name, path in MODULES.items() if asking.search(path.read_text("utf-8"))}
    assert found == {f"{PACKAGE}.model.noise", f"{PACKAGE}.recipe.kinds"}


def test_only_the_gui_knows_napari_and_qt():
    users = {a for a in IMPORTS for b in IMPORTS[a] if b.partition(".")[0] in GUI_LIBRARIES}
    assert set(map(part, users)) == {"gui"}


def loaded_after(code, folder):
    script = f"{code}\nimport sys\nprint(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=folder)
    assert run.returncode == 0, run.stderr
    return {name.partition(".")[0] for name in run.stdout.splitlines()[-1].split()}


def test_importing_the_package_is_light(tmp_path):
    loaded = loaded_after("import napari_imlfista", tmp_path)
    assert PACKAGE in loaded
    assert not loaded & {*GUI_LIBRARIES, "dask", "matplotlib", "numba"}


@pytest.mark.slow
def test_the_command_restores_without_qt(tmp_path):
    extra = ["--tile", "16", "--report", "report.png"]
    np.save(tmp_path / "in.npy", np.random.default_rng(0).random((24, 24), np.float32))
    arguments = ["restore", "in.npy", "-o", "out.tif", "--weight", "0.05", *extra]
    code = f"from napari_imlfista.cli import main\nassert not main({arguments})"
    assert not loaded_after(code, tmp_path) & GUI_LIBRARIES
    assert (tmp_path / "out.tif").exists()
    assert (tmp_path / "report.png").exists()
