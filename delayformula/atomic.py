"""Write a file whole, or not at all."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import DataError


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot become a file, before any work is spent on it."""
    target = Path(path).expanduser()
    if target.is_dir() or not target.parent.is_dir():
        problem = "it is a folder" if target.is_dir() else f"the folder {str(target.parent)!r} does not exist"
        raise DataError(f"Cannot write {str(path)!r}: {problem}. Choose another path.")
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path that takes the place of `path` only if the block finishes."""
    target = check_writable(path).resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise DataError(
            f"Cannot write {str(path)!r}: {error.strerror or error}. Choose another path."
        ) from None
    finally:
        temporary.unlink(missing_ok=True)
