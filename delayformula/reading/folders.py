"""A folder of dated copies of one export, or a pattern that matches them, as one table."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from ..triangle.remarks import Remark, pointing
from .table import Table, header_key
from .weeks import day_number

_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?=\D|\d{4}(?:\d\d)?(?!\d)|$)")


def _is_visible(path: Path) -> bool:
    """Hidden files and Office's locks are passed over."""
    return not path.name.startswith((".", "~$"))


def _is_pattern(path: Path) -> bool:
    return glob.has_magic(str(path)) and not os.path.exists(path)


def _listed(source: str | os.PathLike[str]) -> list[Path] | None:
    path = Path(os.path.expanduser(source))
    if os.path.isdir(path):
        found = list(path.iterdir())
    elif _is_pattern(path):
        found = list(map(Path, glob.glob(str(path), recursive=True)))
    else:
        return None
    return sorted(each for each in found if each.is_file() and _is_visible(each))


def files_of(source: object) -> list[Path] | None:
    """None, unless the source is a folder or a pattern."""
    files = _listed(source) if isinstance(source, str | os.PathLike) else None
    if files == []:
        raise DataError(f"There is no file in {str(source)!r}. Check the path.")
    return files


def _is_dated(path: Path) -> bool:
    return any(_DATE.search(name) for name in (path.name, path.parent.name))


def copies_in(source: Path) -> list[Path]:
    """The dated files of a folder or a pattern, and none for any other source."""
    return list(filter(_is_dated, _listed(source) or ()))


def _matches(names: Sequence[str], patterns: Sequence[str]) -> bool:
    """As `glob` does it, for a path that need not exist."""
    if not patterns or not names:
        return len(names) == len(patterns)
    if patterns[0] == "**":
        return _matches(names, patterns[1:]) or _matches(names[1:], patterns) or len(patterns) == 1
    return fnmatch(names[0], patterns[0]) and _matches(names[1:], patterns[1:])


def would_be_copy(path: Path, source: Path) -> bool:
    """Whether a file written at `path` would be read as a part of the source."""
    path, source = (Path(os.path.realpath(each.expanduser())) for each in (path, source))
    is_within = _matches(path.parts, source.parts) if _is_pattern(source) else path.parent == source
    return is_within and _is_visible(path) and _is_dated(path)


def _day_of(path: Path) -> int | None:
    """From its name, or else its folder's."""
    for name in (path.name, path.parent.name):
        try:
            days = {day_number(int(y), int(m), int(d)) for y, _, m, d in _DATE.findall(name)}
        except ValueError:
            return None
        if len(days) > 1:
            raise DataError(f"{name!r} has two dates in it. Leave only that of the snapshot.")
        if days:
            return days.pop()
    return None


def _by_day(files: list[Path]) -> tuple[dict[int, Path], list[Path]]:
    """The copies, and the files that have no date."""
    dated: dict[int, Path] = {}
    days = list(map(_day_of, files))
    for day, path in zip(days, files, strict=True):
        if day is not None and dated.setdefault(day, path) != path:
            raise DataError(
                f"{dated[day].name!r} and {path.name!r} are snapshots of the same date. "
                "Remove one, or give a pattern that matches only one kind, such as 'copies/flu-*.csv'."
            )
    if not dated:
        raise DataError(
            f"The report date of a snapshot comes from its name, and {files[0].name!r} has none. "
            "Name each copy like 2024-03-01.csv, or give the path of one file."
        )
    return dict(sorted(dated.items())), [path for day, path in zip(days, files, strict=True) if day is None]


def stacked(files: list[Path], read: Callable[[Path], Table], column: str, needed: list[str]) -> Table:
    """Each file's rows, with its date under `column` unless it has that already."""
    (dated, others), frames, spellings = _by_day(files), [], dict[str, object]()
    whole = Table(pd.DataFrame(), "line")
    for day, path in dated.items():
        try:
            table = read(path)
            for name in needed:
                table.position(name, "reference=, count= or by")
        except DataError as error:
            raise DataError(f"In {path.name!r}: {error}") from None
        frame = table.frame.loc[:, ~pd.Index(map(header_key, table.frame.columns)).duplicated()]
        frame = frame.rename(columns=lambda name: spellings.setdefault(header_key(name), name)).astype(object)
        if not table.has(column):
            frame[spellings.setdefault(header_key(column), column)] = np.datetime64(day, "D").astype(
                "datetime64[s]"
            )
            whole.is_dated_by_name = True
        frames.append(frame.set_axis([f"{line} of {path.name}" for line in frame.index]))
        whole.notes += table.notes
        whole.cautions += table.cautions
    whole.frame = pd.concat(frames)
    whole.notes = [Remark(f"{len(frames):,} files were read, each dated by its name."), *whole.notes[:3]]
    whole.cautions = list(dict.fromkeys(whole.cautions))[:3]
    if others:
        whole.cautions.append(
            pointing(
                "Files with no date in their names were left out", f": {listing((p.name for p in others), 4)}"
            )
        )
    if whole.is_dated_by_name and not len(whole):
        raise DataError("Every snapshot has a header but no rows. Check the export.")
    return whole
