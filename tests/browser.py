"""A notebook in JupyterLab, in a headless browser that is 900 pixels wide."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import nbformat
from playwright.sync_api import expect, sync_playwright

NOTEBOOK = "trial.ipynb"
# A first run may have to compile the solver.
_PATIENCE_MILLISECONDS = 300_000
_SERVER_FLAGS = (
    "--allow-root --no-browser --ip=127.0.0.1 --port=0 --expose-app-in-browser "
    "--LabApp.extension_manager=readonly"
)
# It would look for news and updates on the internet.
_NEWS = {"@jupyterlab/apputils-extension:announcements": True}
_BROWSER_FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@contextmanager
def _server(folder):
    """Gives its address. It has settings and kernels of its own."""
    token, log = secrets.token_hex(), []
    own = ("CONFIG_DIR", "DATA_DIR", "RUNTIME_DIR")
    environment = os.environ | {f"JUPYTER_{name}": str(folder / f".{name}") for name in own}
    environment |= {"JUPYTER_TOKEN": token, "IPYTHONDIR": str(folder / ".ipython")}
    (settings := folder / ".CONFIG_DIR" / "labconfig").mkdir(parents=True)
    (settings / "page_config.json").write_text(json.dumps({"disabledExtensions": _NEWS}))
    command = [sys.executable, "-m", "jupyterlab", *_SERVER_FLAGS.split()]
    options = {"cwd": folder, "env": environment, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **options) as server, ThreadPoolExecutor(1) as reader:
        try:
            for line in server.stderr:
                log.append(line)
                if found := re.search(r"http://127\.0\.0\.1:[1-9]\d*", line):
                    break
            else:
                raise RuntimeError("".join(log))
            # A full pipe would hold the server up.
            reader.submit(server.stderr.read)
            yield f"{found[0]}/lab/tree/{NOTEBOOK}?token={token}"
        finally:
            server.terminate()


@contextmanager
def notebook_page(folder, cells, height=1000):
    """Gives the page, once its kernel is ready. No cell has run."""
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python"}}
    cells = list(map(nbformat.v4.new_code_cell, cells))
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), folder / NOTEBOOK)
    expect.set_options(timeout=_PATIENCE_MILLISECONDS)
    with _server(folder) as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=_BROWSER_FLAGS.split(),
            # Chromium has no sandbox for root.
            chromium_sandbox=not (hasattr(os, "geteuid") and os.geteuid() == 0),
        )
        page = browser.new_page(viewport={"width": 900, "height": height})
        page.set_default_timeout(_PATIENCE_MILLISECONDS)
        page.goto(address)
        page.get_by_text("| Idle").wait_for()
        page.evaluate("jupyterapp.restored.then(() => jupyterapp.shell.collapseLeft())")
        yield page


def command(page, name, **arguments):
    """One of JupyterLab's, to its end."""
    page.evaluate(f"jupyterapp.commands.execute('{name}', {json.dumps(arguments)}).then(() => 0)")


def run_cell(page, number):
    """Return its output, once it has run."""
    page.evaluate(f"jupyterapp.shell.currentWidget.content.activeCellIndex = {number}")
    command(page, "notebook:run-cell")
    return page.locator(f".jp-CodeCell[data-windowed-list-index='{number}'] .jp-OutputArea")


def set_theme(page, name):
    command(page, "apputils:change-theme", theme=f"JupyterLab {name}")
    page.locator(f"body[data-jp-theme-name='JupyterLab {name}']").wait_for(state="attached")
    page.locator("#jupyterlab-splash").wait_for(state="detached")
