"""A hook for MkDocs that makes the pages which live outside docs/: the README, the course and the reference."""

import base64
import html
import inspect
import re
from pathlib import Path

import nbformat
from mkdocs.structure.files import File, InclusionLevel

import delayformula as dl
from delayformula.api.criticism import Criticism
from delayformula.api.study import Simulations, Study

ROOT = Path(__file__).parents[2]


def _practical(path):
    """A notebook's page and pictures, from the outputs that it was saved with."""
    parts, pictures = [f"[Download this notebook]({path.name}?download)"], {}
    for cell in nbformat.read(path, as_version=4).cells[1:]:  # the first only installs the library
        if cell.cell_type == "markdown":
            parts.append(cell.source.replace("](../docs/", "](../").replace("<details>", '<details markdown="1">'))
        elif cell.source != "# Your answer":
            parts.append(f"```python\n{cell.source}\n```")
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "image/png" in data:
                name = f"{path.stem}_{len(pictures)}.png"
                pictures[name] = base64.b64decode(data["image/png"])
                parts.append(f"![The plot that the code above draws]({name})")
            else:
                text = html.escape(output.get("text") or data["text/plain"])
                parts.append(f'<div class="output">{data.get("text/html") or f"<pre>{text}</pre>"}</div>')
    return {f"{path.stem}.md": "\n\n".join([*parts[1:], parts[0]]), path.name: path.read_bytes(), **pictures}


def _entry(value, name, level):
    options = f"heading: {name}, toc_label: {name}, heading_level: {level}"
    if value in (dl.Model, dl.Ensemble, dl.Map, dl.GeneralizedDirichletMultinomial, dl.extend.LinearPredictor):  # users make these
        options += ", merge_init_into_class: true"
    if value in dl.extend._PUBLIC:  # noqa: SLF001
        options += f", members: [{', '.join(dl.extend._PUBLIC[value])}]"  # noqa: SLF001
    return f"::: {value.__module__}.{value.__name__}\n    options: {{{options}}}"


def _reference():
    """Every public name, in the order of a user's work; then the errors, and the modules."""
    rest = sorted(dl.__all__, key=lambda name: (inspect.ismodule(getattr(dl, name)), name.endswith(("Error", "Warning"))))
    names = dict.fromkeys(["nowcast", "Triangle", "Model", "Ensemble", "Fit", "load", "backtest", "Backtest", *rest])
    parts = ["# API reference", "This is what `help()` shows, after `import delayformula as dl`."]
    for name in names:
        if inspect.ismodule(value := getattr(dl, name)):
            parts += [f"## dl.{name}", value.__doc__]
            parts += [_entry(getattr(value, member), f"{name}.{member}", 3) for member in value.__all__]
        else:
            parts.append(_entry(value, f"dl.{name}", 2))
    returned = {Criticism: "Fit.check", Simulations: "Model.simulate", Study: "Simulations.study"}
    return "\n\n".join([*parts, *(_entry(kind, f"What {name} returns", 2) for kind, name in returned.items())])


def on_files(files, config):
    made = {
        "index.md": (ROOT / "README.md").read_text("utf-8").replace("](docs/", "]("),
        "CONTRIBUTING.md": (ROOT / "CONTRIBUTING.md").read_text("utf-8").replace("](docs/", "]("),
        **{name: (ROOT / name).read_bytes() for name in ("LICENSE", "CITATION.cff")},
        "reference/api.md": _reference(),
        "examples/README.md": (ROOT / "examples/README.md").read_text("utf-8").replace("](../docs/", "](../"),
        **{f"examples/{path.name}": path.read_bytes() for path in ROOT.glob("examples/new_*.py")},
    }
    for path in sorted(ROOT.glob("examples/*.ipynb")):
        made |= {f"examples/{name}": content for name, content in _practical(path).items()}
    for name, content in made.items():
        files.append(File.generated(config, name, content=content, inclusion=InclusionLevel.INCLUDED))


def on_page_markdown(markdown, **_):
    """In the repository, links reach the course from docs/, and end at its notebooks."""
    return re.sub(r"\.ipynb\)", ".md)", markdown.replace("](../../", "](../"))
