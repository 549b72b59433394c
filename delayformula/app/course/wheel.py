"""The installed package as a wheel, since students cannot get it from an index."""

from __future__ import annotations

import base64
import hashlib
import io
import zipfile
from importlib import metadata
from pathlib import Path

from delayformula.errors import DelayFormulaError
from delayformula.version import __version__

NAME = f"delayformula-{__version__}-py3-none-any.whl"
_PACKAGE = Path(__file__).parents[2]
_WHEEL = "Wheel-Version: 1.0\nGenerator: delayformula\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def _about() -> dict[str, str]:
    try:
        installed = metadata.distribution("delayformula")
    except metadata.PackageNotFoundError:
        raise DelayFormulaError(
            "delayformula is not installed. Install it with pip, or pass source=."
        ) from None
    texts = {name: installed.read_text(name) for name in ("METADATA", "entry_points.txt", "licenses/LICENSE")}
    return {name: text for name, text in texts.items() if text} | {"WHEEL": _WHEEL}


def wheel(without: Path) -> bytes:
    """All of the package but one folder. The same files always give the same bytes."""
    paths = (path for path in sorted(_PACKAGE.rglob("*")) if path.is_file() and without not in path.parents)
    files = {
        path.relative_to(_PACKAGE.parent).as_posix(): path.read_bytes()
        for path in paths
        if "__pycache__" not in path.parts
    }
    folder = f"delayformula-{__version__}.dist-info"
    files |= {f"{folder}/{name}": text.encode() for name, text in _about().items()}
    record = ""
    for name, content in files.items():
        digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
        record += f"{name},sha256={digest},{len(content)}\n"
    files[f"{folder}/RECORD"] = f"{record}{folder}/RECORD,,\n".encode()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
