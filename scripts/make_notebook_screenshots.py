"""Take the manual's pictures of the notebook, in JupyterLab.

    python scripts/make_notebook_screenshots.py [FOLDER]

It needs the `test` extra, and `chromium` on the path.
"""

import base64
import runpy
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import expect

ROOT = Path(__file__).parents[1]
CELLS = (
    "import napari_imlfista as iml\n\nexplorer = iml.widget()\nexplorer",
    "from napari_imlfista.samples import blurred_photograph\n\n"
    "sample = blurred_photograph()\n"
    "iml.restore(sample.image, psf=sample.psf, regularizer='auto')",
)


def main(folder):
    browser = runpy.run_path(str(ROOT / "tests" / "browser.py"))
    with (
        tempfile.TemporaryDirectory() as scratch,
        browser["notebook_page"](Path(scratch), CELLS, height=1400) as page,
    ):
        explorer = browser["run_cell"](page, 0).locator(".widget-vbox").first
        expect(explorer).to_contain_text("Deblurred")
        explorer.screenshot(path=folder / "notebook-widget.png")
        address = browser["run_cell"](page, 1).locator("img").get_attribute("src")
        (folder / "notebook-result.png").write_bytes(base64.b64decode(address.partition(",")[2]))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "docs" / "images")
