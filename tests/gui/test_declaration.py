"""An option and a regularizer that are only declared reach every way in."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import napari_imlfista as iml

OPTION = '    sparkle: float = option(0.5, "How much it sparkles.")\n'

# Run in a process of its own, in which the recipe's source has one more line.
SCRIPT = """
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path

def get_code(loader, name, usual=SourceFileLoader.get_code):
    if name != "napari_imlfista.recipe.recipe":
        return usual(loader, name)
    return compile(Path("recipe.txt").read_text("utf-8"), loader.path, "exec")

SourceFileLoader.get_code = get_code

import numpy as np
import napari_imlfista as iml
from napari_imlfista.cli import main
from napari_imlfista.data.streams import drain
from napari_imlfista.regularizers import REGULARIZERS
from napari_imlfista.regularizers.base import option
from laplacian import Laplacian, dataclass

@dataclass(frozen=True)
class Soft(Laplacian):
    grade: int = option(1, "How soft.")

REGULARIZERS["soft"] = Soft()
image = np.load("in.npy")

result = drain(iml.iterate(image, weight=0.01, regularizer=Soft(3), sparkle=2))
assert (result.recipe.sparkle, result.recipe.regularizer) == (2, Soft(3))
assert iml.restore_tiled(image, "a.zarr", regularizer="soft", sparkle=2).recipe.sparkle == 2

result.recipe.save("r.toml")
assert iml.Recipe.load("r.toml") == result.recipe

flags = "--channel-axis none --weight 0.01 --regularizer soft --soft-grade 3 --sparkle 2"
assert main(f"restore in.npy -o out.tif {flags}".split()) == 0
assert iml.Recipe.from_dict(iml.read("out.tif").recipe) == result.recipe
assert np.array_equal(iml.read("out.tif").data, result.image)
assert main("restore in.npy -o bad.tif --sparkle much".split()) == 2

viewer = iml.explore(image, show=False, weight=0.01)
*_, dock = viewer.window.dock_widgets.values()
dock.settings.regularizer.name.value = "soft"
dock.settings.regularizer.forms[Soft].fields["grade"].value = "3"
iml.controls(viewer).run().wait()
field = dock.settings.expert.fields["sparkle"]
assert (field.value, field.tooltip) == ("0.5", "How much it sparkles.")
field.value = "2"
assert iml.controls(viewer).run().wait().recipe == result.recipe
assert "sparkle=2" in dock.script() and "grade=3" in dock.script()
assert len({run.objective_key for run in dock.compare.runs}) == 2
viewer.close()
print("found everywhere")
"""


@pytest.mark.slow
def test_an_option_and_a_regularizer_need_only_be_declared(tmp_path):
    source = Path(sys.modules[iml.Recipe.__module__].__file__).read_text("utf-8")
    anchor = "\n    def __post_init__"
    (tmp_path / "recipe.txt").write_text(source.replace(anchor, OPTION + anchor), "utf-8")
    manual = (Path(__file__).parents[2] / "docs" / "extending.md").read_text("utf-8")
    example = re.search(r"```python\n(from dataclasses.*?)```", manual, re.DOTALL)[1]
    (tmp_path / "laplacian.py").write_text(example, "utf-8")
    np.save(tmp_path / "in.npy", np.random.default_rng(0).random((24, 24), np.float32))
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, cwd=tmp_path
    )
    assert run.stdout.endswith("found everywhere\n"), run.stderr
