"""A folder of dated copies of one export, or a pattern that matches them."""

from __future__ import annotations

import glob
import itertools
import os
import re
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

from delayformula.errors import DataError, listing

from ...triangle.remarks import pointing
from .names import days_of, has_date
from .stacking import Archive, Copy

_DEEPEST = 3  # judged: subfolders, as in 2024/03/01/cases.csv


class Folder(NamedTuple):
    """Files within a folder. Its own name is never a pattern, so it may have brackets."""

    root: Path
    pattern: str | None  # without one: its files; or, if none of those is dated, those of its subfolders

    @classmethod
    def of(cls, source: object) -> Folder | None:
        """None, unless the source is a folder or a pattern."""
        if not isinstance(source, str | os.PathLike):
            return None
        path = Path(os.path.expanduser(source))
        if os.path.exists(path):
            return cls(path, None) if path.is_dir() else None
        root = next(filter(os.path.isdir, path.parents), Path(path.anchor))
        pattern = str(path.relative_to(root))
        return cls(root, pattern) if glob.has_magic(pattern) else None

    def _matching(self, pattern: str) -> list[Path]:
        found = (self.root / name for name in glob.glob(pattern, root_dir=self.root, recursive=True))
        return sorted(path for path in found if path.is_file() and _is_visible(path))

    def _has_own_copies(self) -> bool:
        return any(has_date([path.name]) for path in self._matching("*"))

    def files(self) -> list[Path]:
        """Those that are read, or that are said to have no date."""
        if self.pattern is not None or self._has_own_copies():
            return self._matching(self.pattern or "*")
        return sorted(path for depth in range(_DEEPEST + 1) for path in self._matching("*/" * depth + "*"))

    def _names(self, files: Sequence[Path]) -> list[list[str]]:
        """Each file's name, and then that with more and more of its folders, less any "year=" in them."""
        least = 1 if any(has_date([path.name]) for path in files) else 2
        found = []
        for path in files:
            depth = max(len(path.relative_to(self.root).parts), least)
            parts = [re.sub(r"^\w+=", "", part) for part in path.parts[-depth:]]
            found.append(["/".join(parts[-count:]) for count in range(1, len(parts) + 1)])
        return found

    def dated(self, files: Sequence[Path]) -> list[Path]:
        """Those that would be read; or, if their dates cannot be settled, those that might be."""
        names = self._names(files)
        try:
            is_dated = [day is not None for day in days_of(names, True, None)]
        except DataError:
            is_dated = list(map(has_date, names))
        return list(itertools.compress(files, is_dated))

    def would_read(self, path: Path) -> bool:
        """Whether a file that is written there would be taken for a copy. Both paths must be resolved."""
        if not path.is_relative_to(self.root) or not (parts := path.relative_to(self.root).parts):
            return False
        if self.pattern is not None:
            is_listed = _matches(parts, Path(self.pattern).parts)
        else:
            is_listed = len(parts) == 1 or (len(parts) <= _DEEPEST + 1 and not self._has_own_copies())
        return is_listed and _is_visible(path) and path in self.dated([*self.files(), path])

    def archive(self, dayfirst: bool | None, week_system: int | None) -> Archive:
        """Each file with the date in its name, or else in its folders' names."""
        files = self.files()
        if not files:
            raise DataError(f"There is no file in {str(self.root / (self.pattern or ''))!r}. Check the path.")
        names = [str(path.relative_to(self.root)) for path in files]
        days = days_of(self._names(files), dayfirst, week_system)
        copies: dict[int, Copy] = {}
        for day, name, path in zip(days, names, files, strict=True):
            if day is not None and copies.setdefault(day, Copy(day, name, path)).name != name:
                raise DataError(
                    f"{copies[day].name!r} and {name!r} are snapshots of the same date. Remove one, or give "
                    "a pattern that matches only one kind, such as 'copies/flu-*.csv' or 'copies/*/flu.csv'."
                )
        if not copies:
            raise DataError(
                f"The report date of a snapshot comes from its name, and {names[0]!r} has none. "
                "Name each copy like 2024-03-01.csv, or give the path of one file."
            )
        others = [name for day, name in zip(days, names, strict=True) if day is None]
        caution = pointing("Files with no date in their names were left out", f": {listing(others, 4)}")
        return Archive(
            [copies[day] for day in sorted(copies)],
            "files were read, each dated by its name",
            [caution] if others else [],
        )


def _is_visible(path: Path) -> bool:
    """Hidden files and Office's locks are passed over."""
    return not path.name.startswith((".", "~$"))


def _matches(names: Sequence[str], patterns: Sequence[str]) -> bool:
    """As `glob` does it, for a path that need not exist."""
    if not patterns or not names:
        return len(names) == len(patterns)
    if patterns[0] == "**":
        return _matches(names, patterns[1:]) or _matches(names[1:], patterns) or len(patterns) == 1
    return fnmatch(names[0], patterns[0]) and _matches(names[1:], patterns[1:])


def copies_in(source: Path) -> list[Path]:
    """The dated files of a folder or a pattern, and none for any other source."""
    folder = Folder.of(source)
    return folder.dated(folder.files()) if folder else []


def would_be_copy(path: Path, source: Path) -> bool:
    """Whether a file written at `path` would be read as a part of the source."""
    path, source = (Path(os.path.realpath(each.expanduser())) for each in (path, source))
    folder = Folder.of(source)
    return folder is not None and folder.would_read(path)
