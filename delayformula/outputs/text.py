"""Text, to a file or to stdout."""

from __future__ import annotations

import sys
from pathlib import Path

from ..atomic import replacing


def write_text(text: str, path: Path | None) -> None:
    """A file is UTF-8, and appears whole or not at all."""
    if path is None:
        sys.stdout.write(text)
        return
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode())
