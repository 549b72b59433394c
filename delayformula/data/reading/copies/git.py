"""The versions of a file in a git repository, as dated copies."""

from __future__ import annotations

import datetime as dt
import io
import os
import subprocess
import zoneinfo
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from delayformula.errors import DataError

from ...triangle.remarks import Remark
from ..weeks import day_number
from .stacking import Archive, Copy

# No program that the repository's own settings name is run.
_GIT = "git", "--literal-pathspecs", "-c", "core.fsmonitor=false", "-c", "log.showSignature=false"
_LOG = "log", "--first-parent", "-m", "--follow", "--raw", "--no-abbrev", "--no-ext-diff", "--no-textconv"


class _Version(NamedTuple):
    time: dt.datetime
    commit: str
    blob: str


@dataclass(frozen=True)
class GitHistory:
    """A file that is overwritten in a git repository. Any reader of dated copies takes it as its source.

    Each commit of the file on the current branch is a copy, whose report date is the author's date.
    Of several commits on one day, the last is read.

    Parameters
    ----------
    path : path
        The file, in a clone that has its whole history.

    Examples
    --------
    >>> dl.Triangle.from_cumulative(dl.GitHistory("agency/cases.csv"), max_delay=7)  # doctest: +SKIP
    """

    path: str | os.PathLike[str]

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise DataError(f"GitHistory needs the path of a file, not {type(self.path).__name__}.")


def _run(file: Path, *arguments: str) -> bytes:
    # Within a hook, git's variables would point at another repository.
    others = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE")
    variables = {name: value for name, value in os.environ.items() if name not in others}
    try:
        done = subprocess.run([*_GIT, "-C", str(file.parent), *arguments], capture_output=True, env=variables)
    except OSError:
        raise DataError("Reading a file's history needs the program git. Install it.") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().partition("\n")[0]
        raise DataError(f"Cannot read the history of {str(file)!r} ({said}). Give a file in a clone.")
    return done.stdout


def _versions(file: Path) -> Iterator[_Version]:
    """From the latest, through any renaming of the file."""
    log = _run(file, *_LOG, "--no-color", "--format=%x00%h %aI", "--", file.name)
    for entry in log.decode(errors="replace").split("\0")[1:]:
        heading, *lines = entry.splitlines()
        commit, time = heading.split()
        for line in lines:
            if line.startswith(":") and (blob := line.split()[3]).strip("0"):  # zeros, if it was deleted
                yield _Version(dt.datetime.fromisoformat(time), commit[:8], blob)


def archive_of(history: GitHistory, timezone: str | None) -> Archive:
    """A commit's date is that on its author's clock, unless `timezone` converts it."""
    file = Path(os.path.realpath(os.path.expanduser(history.path)))
    if file.is_dir():
        raise DataError(f"{str(file)!r} is a folder. Give the one file whose history is to be read.")
    latest: dict[int, _Version] = {}
    for version in _versions(file):
        time = version.time.astimezone(zoneinfo.ZoneInfo(timezone)) if timezone else version.time
        day = day_number(time.year, time.month, time.day)
        # No version came out after the one that replaced it, whatever its author's clock said.
        latest.setdefault(min(day, next(reversed(latest), day)), version)
    if not latest:
        raise DataError(f"No commit has the file {str(file)!r}. Check the path, and the branch.")
    cautions = []
    if _run(file, "rev-parse", "--is-shallow-repository").strip() == b"true":
        cautions.append(
            Remark("The clone is shallow, so it lacks the earlier copies. Run git fetch --unshallow in it.")
        )
    copies = (
        Copy(day, f"commit {version.commit}", io.BytesIO(_run(file, "cat-file", "blob", version.blob)))
        for day, version in reversed(latest.items())
    )
    return Archive(copies, "commits were read, each the last of its day", cautions, is_fixed=True)
