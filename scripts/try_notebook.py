"""Use the notebook's explorer in JupyterLab, in a headless browser, and take the manual's picture.

    pip install jupyterlab playwright
    python scripts/try_notebook.py [FOLDER]

It needs `chromium` on the path, and fails if the picture does not follow a drag.
"""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import nbformat
from playwright.sync_api import expect, sync_playwright

CELLS = (
    "import napari_imlfista as iml\n"
    "from skimage.data import astronaut\n"
    "seen = iml.degrade(astronaut(), psf=iml.gaussian_psf(20, 3.6), noise=0.01, seed=0).image\n"
    "explorer = iml.widget(seen, psf='gaussian:20,3.6')\n"
    "explorer",
    "print('Finished:', bool(explorer.found.value))",
)
PATIENCE_MILLISECONDS = 120_000


@contextmanager
def jupyter_lab(folder):
    """Gives the address of a notebook with the cells."""
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python"}}
    cells = list(map(nbformat.v4.new_code_cell, CELLS))
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), folder / "try.ipynb")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port, token = free.getsockname()[1], secrets.token_hex()
    flags = (
        f"--allow-root --no-browser --ip=127.0.0.1 --port={port} --log-level=ERROR "
        "--LabApp.news_url=None --LabApp.extension_manager=readonly "
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
    )
    environment = os.environ | {"JUPYTER_CONFIG_DIR": str(folder), "JUPYTER_TOKEN": token}
    command = [sys.executable, "-m", "jupyterlab", *flags.split()]
    with subprocess.Popen(command, cwd=folder, env=environment) as server:
        try:
            while server.poll() is None and not is_listening(port):
                time.sleep(0.5)
            yield f"http://127.0.0.1:{port}/lab/tree/try.ipynb?token={token}"
        finally:
            server.terminate()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def pictures_during_a_drag(page):
    handle, pictures = page.locator(".noUi-handle").first.bounding_box(), set()
    x, y = handle["x"] + handle["width"] / 2, handle["y"] + handle["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    for step in range(30):
        page.mouse.move(x + 2 * step, y)
        page.wait_for_timeout(50)
        pictures.add(page.locator(".imlfista-wipe img").first.get_attribute("src"))
    page.mouse.up()
    return len(pictures)


def use(page, picture):
    page.get_by_text("| Idle").wait_for()
    page.locator(".jp-CodeCell .cm-content").first.click()
    for _ in CELLS:
        page.keyboard.press("Shift+Enter")
    expect(page.locator(".jp-OutputArea-output pre"), "the kernel stays free").to_have_text(
        "Finished: False", timeout=PATIENCE_MILLISECONDS
    )
    page.get_by_text("What was found").wait_for()
    expect(page.get_by_label("Automatic weight")).to_be_checked()
    page.add_style_tag(content=".widget-hbox {width: fit-content}")
    page.locator(".widget-hbox").first.screenshot(path=picture)
    if (count := pictures_during_a_drag(page)) < 3:
        sys.exit("The picture did not follow the drag.")
    print(f"{count} pictures came while the mouse was down.")


def main(folder):
    with (
        tempfile.TemporaryDirectory() as scratch,
        jupyter_lab(Path(scratch)) as address,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1400, "height": 1200})
        page.set_default_timeout(PATIENCE_MILLISECONDS)
        page.goto(address)
        use(page, folder / "notebook-widget.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs" / "images")
