"""The code in the README, the docs, the docstrings and the course all runs."""

import doctest
import importlib
import re

import matplotlib.pyplot as plt
import pytest
from helpers import ROOT, SHARED

import delayformula as dl
from delayformula.inference import settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
SHORT_CHAINS = "from delayformula.inference import settings; settings._DRAWS['nuts'] = 25"


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(
            page, id=page.name, marks=[pytest.mark.slow] * (page.name in ("README.md", "extending.md"))
        )
        for page in PAGES
        if CODE.search(page.read_text("utf-8"))
    ],
)
@pytest.mark.filterwarnings("ignore:The (chains disagree|centre of|tails of)")  # they are cut short here
def test_code_on_the_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.setitem(settings._DRAWS, "nuts", 25)
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(CODE.findall(page.read_text("utf-8"))), page.name, "exec"), {"__name__": "page"})
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize(
    "module",
    [
        "facade.model",
        "facade.triangle",
        "likelihood.distribution",
        "recipes",
        "simulation",
        "facade.predictor",
    ],
)
def test_docstring_examples(module):
    result = doctest.testmod(importlib.import_module(f"delayformula.{module}"))
    assert result.attempted and not result.failed


def test_every_public_name_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    names = [*dl.__all__, *dl.plots.__all__, *dl.recipes.__all__, *dl.datasets.__all__, *dl.extend.__all__]
    names += [
        name
        for kind in (dl.Triangle, dl.Model, dl.Fit, dl.Backtest)
        for name in vars(kind)
        if not name.startswith("_")
    ]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", manual)] == []


@pytest.mark.course
@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.ipynb")), ids=lambda path: path.stem)
def test_the_course_runs_with_its_solutions(path, tmp_path, monkeypatch):
    nbclient = pytest.importorskip("nbclient")
    nbformat = pytest.importorskip("nbformat")
    # The first practical gets an empty folder, so that the fall-back to simulation is run too.
    has_data = SHARED.is_dir() and not path.name.startswith("1")
    monkeypatch.setenv("DELAYFORMULA_DATA", str(SHARED.resolve() / "data/raw" if has_data else tmp_path))
    notebook = nbformat.read(path, as_version=4)
    notebook.cells = [nbformat.v4.new_code_cell(SHORT_CHAINS)] + [
        nbformat.v4.new_code_cell(code[0]) if (code := CODE.findall(cell.source)) else cell
        for cell in notebook.cells
    ]
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    if "dl.datasets" in path.read_text("utf-8"):
        assert any(("Real data" if has_data else "SIMULATED") in output.get("text", "") for output in outputs)
