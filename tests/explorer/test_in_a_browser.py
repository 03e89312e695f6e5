"""The notebook's explorer in JupyterLab, as a person uses it."""

import base64
import io
import shutil

import nbformat
import numpy as np
import pytest
from browser import NOTEBOOK, command, notebook_page, run_cell, set_theme
from PIL import Image
from playwright.sync_api import expect
from skimage import data

import napari_imlfista as iml

CLEAN = data.camera()[60:316:2, 160:416:2]
CELLS = (
    "import threading, napari_imlfista as iml\n"
    "explorer = iml.widget('seen.tif', psf='gaussian:13,2', regularizer='tv')\n"
    "threads = set()\n"
    "explorer.controller.drawn.connect(lambda: threads.add(threading.current_thread().name))\n"
    "explorer",
    "print(explorer.controller.settings.recipe.psf, 'MainThread' in threads)",
    "explorer.restorer.update(solver=iml.Solver(max_iterations=10**8, tolerance=0))\n"
    "old = explorer",
    "print('computing' if old.controller.busy else 'at rest')",
)
_PIXELS = """image => {
    const canvas = new OffscreenCanvas(image.naturalWidth || 1, image.naturalHeight || 1);
    const context = canvas.getContext("2d");
    context.drawImage(image, 0, 0);
    return context.getImageData(0, 0, canvas.width, canvas.height).data;
}"""


def type_into(field, text):
    field.fill(text)
    field.press("Enter")


def download(page, label, folder):
    with page.expect_download() as coming:
        page.get_by_role("button", name=label).click()
    coming.value.save_as(path := folder / coming.value.suggested_filename)
    return path


def wait_for_ink(page, plot, *, is_light):
    has_ink = f"""([image, isLight]) => ({_PIXELS})(image).some((alpha, at, values) =>
        at % 4 == 3 && alpha == 255 &&
        [1, 2, 3].every((back) => isLight ? values[at - back] > 220 : values[at - back] < 50))"""
    page.wait_for_function(has_ink, arg=[plot.element_handle(), is_light], polling=200)


def drag(page, handle, picture):
    """Each move must bring a new picture while the mouse is still down."""
    box = handle.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    for step in (1, 2, 3):
        before = picture.get_attribute("src")
        page.mouse.move(x - 6 * step, y)
        expect(picture).not_to_have_attribute("src", before)
    page.mouse.up()


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the path")
@pytest.mark.slow
def test_from_a_file_to_its_downloads_and_a_saved_notebook(tmp_path):
    seen = iml.degrade(CLEAN, psf=iml.gaussian_psf(13, 2), noise=0.01, seed=0).image
    source = iml.Cube(seen.astype("f4"), pixel_size=(0.2, 0.2), pixel_unit="micrometer")
    iml.write(tmp_path / "seen.tif", source.data, like=source)
    with notebook_page(tmp_path, CELLS) as page:
        output = run_cell(page, 0)
        expect(output).to_contain_text("Deblurred with total variation, by Adapted FISTA")
        picture, plot = (
            output.locator(".imlfista-wipe img").first,
            output.locator("img[width='640']"),
        )
        weight, width = (output.locator("input[type=number]").nth(n) for n in (0, 1))
        for part in (picture, weight):
            expect(part).to_be_in_viewport(ratio=1)
        assert picture.bounding_box()["x"] + 300 < weight.bounding_box()["x"]

        output.get_by_role("button", name="Paper's method").click()
        expect(output).to_contain_text("by IML FISTA on")
        expect(output.get_by_text("Level 2").first).to_be_visible()
        drag(page, output.locator(".noUi-handle").first, picture)
        expect(output.get_by_label("Automatic weight")).not_to_be_checked()

        type_into(width, "-3")
        expect(output).to_contain_text("The PSF's width must be")
        expect(width).to_have_value("2")
        type_into(width, "2.1")
        expect(output).not_to_contain_text("The PSF's width must be")
        type_into(width, "2")
        output.get_by_label("Algorithm").select_option("Richardson-Lucy")
        expect(output).to_contain_text("Deblurred by Richardson-Lucy")
        expect(weight).to_be_disabled()
        output.get_by_label("Algorithm").select_option("FISTA")
        expect(weight).to_be_enabled()
        type_into(weight, "0.002")
        output.get_by_label("Algorithm").select_option("Adapted FISTA")
        expect(output).to_contain_text("Deblurred with total variation, by Adapted FISTA")

        saved = iml.read(path := download(page, "Download result", tmp_path))
        recipe = iml.Recipe.load(download(page, "Download recipe", tmp_path))
        assert (path.name, recipe.weight, recipe.psf) == (
            "seen-restored.tif",
            0.002,
            "gaussian:13,2",
        )
        assert saved.pixel_size == pytest.approx((0.2, 0.2)) and saved.recipe["weight"] == 0.002
        assert iml.snr(iml.restore(source, **recipe.options()).image, np.asarray(saved.data)) > 50

        output.get_by_role("button", name="Residual").click()
        expect(output).to_contain_text("deviations of the noise")
        output.get_by_role("button", name="Result", exact=True).click()
        output.get_by_role("button", name="FISTA against IML FISTA").click()
        expect(output).to_contain_text("In equal time")
        wait_for_ink(page, plot.first, is_light=False)
        set_theme(page, "Dark")
        wait_for_ink(page, plot.first, is_light=True)

        still = output.locator("[class^=imlfista-still]")
        expect(still).to_contain_text(
            "Right: Result. Weight 0.002. Deblurred with total variation, by Ad"
        )
        expect(still).to_be_hidden()
        command(page, "docmanager:save")
        kept = nbformat.read(tmp_path / NOTEBOOK, as_version=4).cells[0].outputs[-1].data
        sheet = Image.open(io.BytesIO(base64.b64decode(kept["image/png"]))).convert("L")
        right = sheet.crop((366, 0, 726, 360)).resize(CLEAN.shape)
        assert np.corrcoef(np.ravel(right), np.ravel(saved.data))[0, 1] > 0.995

        expect(run_cell(page, 1)).to_have_text("gaussian:13,2 True")
        run_cell(page, 2)
        expect(run_cell(page, 3)).to_have_text("computing")
        run_cell(page, 0)
        expect(run_cell(page, 3)).to_have_text("at rest")
