"""The code in the README, the docs, the docstrings and the course all runs."""

import doctest
import functools
import importlib
import inspect
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from constants import SOURCE, constants
from helpers import ROOT, SHARED
from surface import surface

import delayformula as dl

PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "examples/README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
]
CODE = re.compile(r"^```(python|sh|toml|formula)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PRACTICALS = sorted((ROOT / "examples").glob("*.ipynb"))
QUICK = "README.md", "language.md"


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name not in QUICK))
        for page in PAGES
        if CODE.search(page.read_text("utf-8"))
    ],
)
def test_code_on_the_page_runs(page, tmp_path, monkeypatch, request):
    """The commands that install and test are those that CI itself runs."""
    if "dl.datasets." in "".join(code for _, code in CODE.findall(page.read_text("utf-8"))):
        monkeypatch.setenv("DELAYFORMULA_DATA", str(request.getfixturevalue("shared").resolve() / "data/raw"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names = {"__name__": "page"}
    for language, code in CODE.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":  # its first line is a comment that names its file
            Path(code.split()[1]).write_text(code, "utf-8")
        elif language == "formula":
            dl.Model(code, data=dl.simulate(step="day" if "dow" in code else "week", dates=80).data)
        elif not code.startswith(("pip install", "python -m venv")):
            subprocess.run(["bash", "-ec", code], check=True)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_block_only_looks_like_a_formula_or_a_command(page):
    """A block that is marked as text is not run."""
    texts = re.findall(r"^```text\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    assert [text for text in texts if re.search(r"^(\S+ +~|delayformula )", text, re.MULTILINE)] == []


@pytest.mark.parametrize(
    "module",
    [
        "api.fit",
        "api.nowcast",
        "api.model",
        "api.ensemble",
        "api.backtest",
        "api.triangle",
        "model.likelihood.distribution",
        "recipes",
        "api.simulation",
        "api.predictor",
    ],
)
@pytest.mark.slow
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


@pytest.mark.parametrize("path", PRACTICALS, ids=lambda path: path.stem)
def test_a_practical_can_be_read_without_being_run(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert all(cell["execution_count"] for cell in cells if cell["cell_type"] == "code")
    assert any("image/png" in output.get("data", {}) for output in outputs) and path.stat().st_size < 400_000
    assert not any(output.get("name") == "stderr" for output in outputs)
    assert any(cell.get("outputs") for cell in cells[-2:])  # those of the real data
    assert cells[0]["source"] == json.loads(PRACTICALS[0].read_text("utf-8"))["cells"][0]["source"]


@pytest.mark.course
@pytest.mark.parametrize("path", PRACTICALS, ids=lambda path: path.stem)
def test_the_course_runs_with_its_solutions(path, tmp_path, monkeypatch):
    """The section on real data is run too, if those are at hand."""
    nbclient = pytest.importorskip("nbclient")
    nbformat = pytest.importorskip("nbformat")
    monkeypatch.setenv("DELAYFORMULA_DATA", str(SHARED.resolve() / "data/raw"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    sources = [
        cell.source if cell.cell_type == "code" else "".join(code for _, code in CODE.findall(cell.source))
        for cell in notebook.cells
    ]
    last = next(
        i for i, cell in enumerate(notebook.cells) if cell.source.startswith("## The same steps on real")
    )
    notebook.cells = list(map(nbformat.v4.new_code_cell, sources if SHARED.is_dir() else sources[:last]))
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert any(cell.outputs for cell in notebook.cells[last:]) == SHARED.is_dir()


def test_every_named_number_says_where_it_comes_from():
    unmarked = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in ROOT.glob("delayformula/**/*.py")
        for text in [path.read_text("utf-8")]
        for node, comment in constants(text)
        if not any(SOURCE.search(text.split("\n")[i]) for i in comment)
    ]
    assert unmarked == []


def test_every_public_function_says_what_it_returns():
    def value(name):
        return functools.reduce(getattr, name.split("."), dl)

    names = [
        name for name in surface() if " " not in name and not name.startswith(("Generalized", "extend.Basis"))
    ]
    functions = {name: value(name) for name in names if inspect.isroutine(value(name))}
    giving = [name for name, each in functions.items() if inspect.isfunction(inspect.unwrap(each))]
    giving = [name for name in giving if inspect.signature(functions[name]).return_annotation != "None"]
    assert len(giving) > 60 and [name for name in giving if "Returns\n" not in functions[name].__doc__] == []


def test_the_version_is_one_number():
    assert f"version: {dl.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
