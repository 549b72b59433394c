"""Write a file whole, or not at all."""

from __future__ import annotations

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from delayformula.errors import WriteError

_FULL = errno.ENOSPC, errno.EFBIG, errno.EDQUOT


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot become a file, before any work is spent on it."""
    target = Path(path).expanduser()
    if target.is_dir() or not target.parent.is_dir():
        problem = "it is a folder" if target.is_dir() else f"the folder {str(target.parent)!r} does not exist"
        raise WriteError(f"Cannot write {str(path)!r}: {problem}. Choose another path.")
    return target


def with_folder(path: Path) -> Path:
    """The same path, once its folder exists."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WriteError(
            f"Cannot make the folder {str(path.parent)!r}: {error.strerror}. Choose another."
        ) from None
    return path


def _keep_access(target: Path, temporary: Path) -> None:
    """These may be health data, so whoever could not read the old file cannot read the new."""
    old = target.stat()
    shutil.copystat(target, temporary)  # the mode, and any access list
    os.utime(temporary)
    if hasattr(os, "chown"):
        with suppress(PermissionError):
            os.chown(temporary, old.st_uid, -1)
        try:
            os.chown(temporary, -1, old.st_gid)
        except PermissionError:  # its rights must not pass to another group
            temporary.chmod(old.st_mode & 0o707)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path that takes the place and permissions of `path` if the block finishes."""
    target = check_writable(path).resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        temporary.touch(0o600 if target.exists() else 0o666)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            _keep_access(target, temporary)
        temporary.replace(target)
    except OSError as error:
        remedy = "Make room on the disk, or choose" if error.errno in _FULL else "Choose"
        raise WriteError(
            f"Cannot write {str(path)!r}: {error.strerror or error}. {remedy} another path."
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
