"""The example notebooks, and the viewer, in a real kernel."""

import os
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def execute(tmp_path, monkeypatch):
    # This environment's own kernel, whatever "python3" the user has registered.
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "jupyter"))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))

    def run(notebook, *more):
        notebook.cells += [nbformat.v4.new_code_cell(source) for source in more]
        NotebookClient(notebook, timeout=600, kernel_name="python3").execute(cwd=tmp_path)
        return [output for cell in notebook.cells for output in cell.get("outputs", [])]

    return run


@pytest.mark.parametrize(
    ("name", "figures", "check"),
    [
        ("deblurring", 2, "assert iml.snr(clean, result.image) > iml.snr(clean, seen.image) + 2"),
        (
            "cube",
            2,
            "assert iml.snr(clean, result.image) > iml.snr(clean, seen.image) + 15\n"
            "assert difference <= 0.004",
        ),
        ("volume", 1, "assert iml.psnr(truth, result.image) > iml.psnr(truth, stack) + 3"),
        (
            "operators",
            2,
            "for one in (section, scan):\n"
            "    assert iml.snr(truth, one.image) > iml.snr(truth, one.observed) + 8",
        ),
    ],
    ids=["deblurring", "cube", "volume", "operators"],
)
@pytest.mark.slow
def test_an_example_runs_with_no_screen(execute, monkeypatch, name, figures, check):
    monkeypatch.delenv("DISPLAY", raising=False)
    notebook = nbformat.read(EXAMPLES / f"{name}.ipynb", as_version=4)
    outputs = execute(notebook, check, "import sys\nassert 'napari' not in sys.modules")
    assert sum("image/png" in output.get("data", {}) for output in outputs) == figures
    assert not [output for output in outputs if "Warning" in output.get("text", "")]


@pytest.mark.skipif(
    sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ),
    reason="needs a screen, or xvfb-run",
)
@pytest.mark.slow
def test_explore_leaves_the_kernel_free_and_its_controls_give_a_result(execute):
    outputs = execute(
        nbformat.v4.new_notebook(),
        "import numpy as np, napari_imlfista as iml\n"
        "image = np.random.default_rng(0).random((48, 48), np.float32)\n"
        "viewer = iml.explore(image)\n"
        # ipykernel's Qt loop now and then sleeps through a cell that arrives at once.
        "from qtpy.QtCore import QTimer\n"
        "nudge = QTimer()\n"
        "nudge.timeout.connect(lambda: get_ipython().kernel.app.qt_event_loop.quit())\n"
        "nudge.start(1000)",
        "assert get_ipython().active_eventloop.startswith('qt')\n"
        "controls = iml.controls(viewer)\n"
        "controls.set(weight=0.05, solver=iml.Solver(max_iterations=10))\n"
        "controls.run()",
        "result = controls.wait()\n"
        "expected = iml.restore(image, weight=0.05, solver=iml.Solver(max_iterations=10))\n"
        "np.testing.assert_allclose(result.image, expected.image, atol=1e-6)\n"
        "assert 'restored' in [layer.metadata.get('role') for layer in viewer.layers]\n"
        "viewer.close()\n"
        "result",
    )
    assert "image/png" in outputs[-1].data
