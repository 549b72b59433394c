"""Where a run's files go, and the order that keeps the site whole.

A run works in a folder of its own. Its files then take names that have its date, so no earlier page changes.
The front page is replaced in one step, after everything that it links to is in place.
"""

from __future__ import annotations

import datetime as dt
import os
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from ..atomic import replacing
from ..errors import DataError
from ..outputs.text import write_text
from ..report.html import GENERATOR
from .config import folder_of

_WORKING = ".unfinished-"
_LEFT_OVER = f".{'[0-9a-f]' * 32}.*"  # what `replacing` leaves if it is killed


class Places(NamedTuple):
    """The fits hold counts, so they are kept apart from the site, which may be published."""

    site: Path
    fits: Path
    working: Path

    def staged(self, name: str, suffix: str) -> Path:
        return self.working / f"{folder_of(name)}{suffix}"

    def kept(self, name: str) -> Path:
        """The folder of a series' fits and digests."""
        return self.fits / folder_of(name)

    def page(self, name: str, day: dt.date | str) -> Path:
        return self.site / folder_of(name) / f"{day}.html"

    def front_page(self, day: dt.date | str) -> Path:
        """That day's copy."""
        return self.site / f"index-{day}.html"

    def days(self) -> list[str]:
        """Of the runs that have a front page."""
        return sorted(path.stem.removeprefix("index-") for path in self.site.glob("index-????-??-??.html"))


def _try_lock(file: IO[bytes]) -> bool:
    """The system releases it when the process ends, however that happens."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


@contextmanager
def _locked(folder: Path, say: Callable[[str], None]) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("ab") as file:
        if not _try_lock(file):
            say(f"Another run is using {folder}. This one waits for it to end.")
            while not _try_lock(file):
                time.sleep(0.2)
        yield


@contextmanager
def taken(site: Path, fits: Path, say: Callable[[str], None]) -> Iterator[Places]:
    """The folders, for this run alone. What a killed run left in them is cleared."""
    places, index = Places(site, fits, fits / f"{_WORKING}{uuid.uuid4().hex}"), site / "index.html"
    with ExitStack() as stack:
        try:
            if index.exists() and GENERATOR.encode() not in index.read_bytes():
                raise DataError(
                    f"{index} is not a page of ours, and a run would replace it. Choose another out."
                )
            # Always in one order, or two runs could wait for each other for ever.
            for folder in sorted({site.resolve(), fits.resolve()}):
                stack.enter_context(_locked(folder, say))
            for folder in fits.glob(f"{_WORKING}*"):
                shutil.rmtree(folder, ignore_errors=True)
            for path in [*site.glob(_LEFT_OVER), *site.glob(f"*/{_LEFT_OVER}")]:
                path.unlink()
            places.working.mkdir()
            stack.callback(shutil.rmtree, places.working, ignore_errors=True)
            yield places
        except OSError as error:
            raise DataError(
                f"Cannot write to {error.filename or site}: {error.strerror}. Mend that, or choose another "
                "folder."
            ) from None


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    with replacing(target) as temporary:
        shutil.copyfile(source, temporary)


def publish(places: Places, day: dt.date, names: Iterable[str], front_page: str) -> None:
    """`names` are the series that have new files."""
    pages = {name: places.page(name, day) for name in names}
    for name, page in pages.items():
        _copy(places.staged(name, ".csv"), page.with_suffix(".csv"))
        _copy(places.staged(name, ".html"), page)
        places.kept(name).mkdir(exist_ok=True)
        for suffix in (".nc", ".json"):
            os.replace(places.staged(name, suffix), places.kept(name) / f"{day}{suffix}")
    for path in (places.front_page(day), places.site / "index.html"):
        write_text(front_page, path)
    for page in pages.values():  # addresses that stay the same, for bookmarks and dashboards
        for suffix in (".csv", ".html"):
            _copy(page.with_suffix(suffix), page.with_name(f"latest{suffix}"))
