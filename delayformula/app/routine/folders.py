"""Where a run's files go, and the order that keeps the site whole.

A run works in a folder of its own. Its files then take names that have its date, so no earlier page is lost.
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

from delayformula.errors import DataError
from delayformula.output.report.facts import schema
from delayformula.output.writers.request import write_text
from delayformula.support.atomic import replacing, with_folder

from .config import folder_of

TABLE, FACTS, PAGE, FIT, REPLAYS, DIGEST = ".csv", ".page.json", ".html", ".nc", ".npz", ".json"
_PUBLIC = TABLE, FACTS, PAGE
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

    def address(self, path: Path) -> str:
        """From the front page."""
        return path.relative_to(self.site).as_posix()

    @property
    def schema(self) -> Path:
        return self.site / "delayformula.schema.json"

    def dated(self, name: str, day: dt.date | str) -> dict[str, Path]:
        """A series' files of one day, by the suffix that each is staged under."""
        page, kept = self.page(name, day), self.kept(name)
        is_shared = kept.resolve() == page.parent.resolve()  # then the digest has the plain name
        return {
            TABLE: page.with_suffix(TABLE),
            FACTS: page.with_suffix(FACTS if is_shared else DIGEST),
            PAGE: page,
            **{suffix: kept / f"{day}{suffix}" for suffix in (FIT, REPLAYS, DIGEST)},
        }

    def latest(self, name: str, day: dt.date) -> dict[Path, Path]:
        """Addresses that stay the same, for bookmarks and dashboards; each with the file that it copies."""
        dated, latest = self.dated(name, day), self.dated(name, "latest")
        return {latest[suffix]: dated[suffix] for suffix in _PUBLIC}

    def front_pages(self, day: dt.date) -> list[Path]:
        """Each has its JSON beside it."""
        return [self.front_page(day), self.site / "index.html"]

    def written(self, names: Iterable[str], day: dt.date) -> list[Path]:
        """All that a run of these series may replace."""
        fronts = (path.with_suffix(suffix) for path in self.front_pages(day) for suffix in (PAGE, ".json"))
        of_series = (
            path for name in names for path in (*self.dated(name, day).values(), *self.latest(name, day))
        )
        return [*fronts, self.schema, *of_series]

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
    places = Places(site, fits, fits / f"{_WORKING}{uuid.uuid4().hex}")
    with ExitStack() as stack:
        try:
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
    with replacing(with_folder(target)) as temporary:
        shutil.copyfile(source, temporary)


def discard(places: Places, name: str) -> None:
    """Free the room that a failed series took, since the front page may need it."""
    for path in places.working.glob(f"{folder_of(name)}.*"):
        path.unlink(missing_ok=True)


def keep(places: Places, name: str, day: dt.date) -> None:
    """Give a series' files their dated names."""
    for suffix, path in places.dated(name, day).items():
        if suffix in _PUBLIC:
            _copy(places.staged(name, suffix), path)
        elif (staged := places.staged(name, suffix)).exists():
            os.replace(staged, with_folder(path))


def publish(places: Places, day: dt.date, names: Iterable[str], front_page: str, as_json: str) -> None:
    """`names` are the series that have new files."""
    write_text(schema(), places.schema)
    dated, index = places.front_pages(day)
    write_text(as_json, dated.with_suffix(".json"))
    write_text(front_page, dated)
    write_text(front_page, index)
    write_text(as_json, index.with_suffix(".json"))
    for name in names:
        for path, source in places.latest(name, day).items():
            _copy(source, path)
