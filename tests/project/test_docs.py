"""The manual's links lead somewhere, and its examples work."""

import re
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import plain
import pytest

import napari_imlfista as iml

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_example(page, monkeypatch, number=0, **names):
    code = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)[number]
    module = ModuleType("example")
    vars(module).update(names)
    monkeypatch.setitem(sys.modules, "example", module)
    exec(code, vars(module))
    return module


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for file, _, anchor in re.findall(r"\]\(([^)#:]*)(#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_api_page_names_everything_public_and_its_example_restores(monkeypatch):
    text = "".join(
        (ROOT / "docs" / page).read_text("utf-8") for page in ("api.md", "regularizers.md")
    )
    assert [name for name in iml.__all__ if f"`{name}" not in text] == []
    clean = plain.photograph(64)
    example = run_example(ROOT / "docs" / "api.md", monkeypatch, clean=clean)
    assert iml.snr(clean, example.result.image) > 15


def test_the_example_regularizer_reaches_cvxpys_minimum(monkeypatch):
    example = run_example(ROOT / "docs" / "extending.md", monkeypatch)
    observed = plain.photograph(12)[None].astype(float)
    known = np.random.default_rng(0).random(observed.shape) < 0.6
    options = {"channel_axis": 0, "data_range": 1, "solver": iml.Solver(levels=2, tolerance=1e-6)}
    result = iml.restore(
        observed, missing=~known, weight=0.01, regularizer=example.Laplacian(), **options
    )
    minimum = plain.cvxpy_minimum(
        observed, known, None, 0.01, lambda x: plain.hessian(x)[:2].sum(0)[None], "l1"
    )
    assert result.history[-1].objective == pytest.approx(minimum, rel=1e-4)


def test_the_example_operator_has_its_adjoint(monkeypatch):
    example = run_example(ROOT / "docs" / "extending.md", monkeypatch, number=1)
    operator = example.Decimation(example.Grid.of((2, 7, 10), float))
    random = np.random.default_rng(0)
    x, y = random.random(operator.domain.shape), random.random(operator.range.shape)
    assert np.vdot(operator(x), y) == pytest.approx(np.vdot(x, operator.adjoint(y, x.copy())))


def test_the_restorers_example_steers(monkeypatch):
    psf = iml.gaussian_psf(7, 1.2)
    image = iml.degrade(plain.photograph(64), psf=psf, noise=0.01, seed=0).image
    example = run_example(ROOT / "docs" / "restorer.md", monkeypatch, image=image, psf=psf)
    assert example.smoother.weight == 1.3 * example.first.weight
    assert example.smoother.prior == example.first.prior
