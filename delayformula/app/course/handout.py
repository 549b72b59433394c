"""Write the course to a folder."""

from __future__ import annotations

import json
import re
from pathlib import Path

from delayformula.errors import DataError, DelayFormulaError, listing
from delayformula.support.atomic import replacing

from . import wheel

_PACKED = Path(__file__).parent / "material"  # where a build puts examples/ and the glossary
_CLONE = Path(__file__).parents[3]  # where an editable install finds them
_SOURCE = re.compile(r'^SOURCE = ".*?"')  # in each notebook's first cell
_SOLUTION = "<details><summary>Solution"


def _material() -> Path:
    for folder in (_PACKED, _CLONE):
        if (folder / "examples/README.md").is_file():
            return folder
    raise DelayFormulaError(
        "This is a student's copy of delayformula, which has no course. Install it from a clone."
    )


def _notebook(path: Path, source: str, solutions: bool) -> bytes:
    notebook = json.loads(path.read_text("utf-8"))
    cells = [
        cell for cell in notebook["cells"] if solutions or not "".join(cell["source"]).startswith(_SOLUTION)
    ]
    for cell in cells:
        cell["source"] = [_SOURCE.sub(lambda _: f"SOURCE = {source!r}", line) for line in cell["source"]]
    return json.dumps(notebook | {"cells": cells}, indent=1, ensure_ascii=False).encode()


def _notes(path: Path) -> bytes:
    """With its links mended for the folder. The manual is not there, so links to it become plain words."""
    text = path.read_text("utf-8").partition("\n## Editing the course")[0]
    text = re.sub(r"\]\((?:\.\./docs/reference/)?glossary\.md\)", "](practicals/glossary.md)", text)
    text = re.sub(r"\[([^\]]+)\]\((?!practicals/)[^)]*\.md[^)]*\)", r"\1", text)
    return re.sub(r"\]\((\w+\.ipynb)\)", r"](solutions/\1)", text).encode()


def write_course(folder: Path, source: str | None) -> int:
    """Gives the number of practicals. No file that someone has changed is replaced."""
    if source is not None and "://" not in source:
        raise DataError(f"source= must be a URL, such as git+https://host/delayformula.git, not {source!r}.")
    material = _material()
    practicals = sorted(material.glob("examples/*.ipynb"))
    files = {
        "README.md": _notes(material / "examples/README.md"),
        "practicals/glossary.md": _notes(material / "docs/reference/glossary.md"),
    }
    installer = {} if source else {wheel.NAME: wheel.wheel(without=_PACKED)}
    for part in ("practicals", "solutions"):
        own = {path.name: _notebook(path, source or wheel.NAME, part == "solutions") for path in practicals}
        files |= {f"{part}/{name}": content for name, content in (own | installer).items()}
    try:
        if changed := [
            n for n, new in files.items() if (folder / n).exists() and (folder / n).read_bytes() != new
        ]:
            raise DataError(f"{folder} has other versions of {listing(changed, 3)}. Choose a new folder.")
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with replacing(folder / name) as temporary:
                temporary.write_bytes(content)
    except OSError as error:
        raise DataError(f"Cannot write to {folder}: {error.strerror}. Choose another folder.") from None
    return len(practicals)
