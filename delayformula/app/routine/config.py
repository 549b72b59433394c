"""The routine's TOML file, read into a job for each series."""

from __future__ import annotations

import dataclasses
import datetime as dt
import graphlib
import hashlib
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, get_type_hints

from delayformula.errors import DataError, check_choice, listing, whole_number, without_passwords
from delayformula.output.report.disclosure import LEAST_HIDDEN, Disclosure, disclosure_of

from ..jobs.job import Job
from .settings import converted, setting_named

_OF_THE_SITE = "out", "title", "fits", "jobs", "dask"
_DEEPEST = 10  # judged: levels of tables and lists; the deepest setting needs 6
_GROUPS: dict[str, Any] = get_type_hints(Job)
_KINDS: dict[str, Any] = {
    name: kind for group in _GROUPS.values() for name, kind in get_type_hints(group).items()
}
_KINDS |= {"title": str, "stale_after": int, "trusted_from": str, "keep_fits": int}


class Series(NamedTuple):
    """One table of the file."""

    name: str
    title: str
    job: Job  # without what it borrows from other series
    leaders: Mapping[str, str]  # other series, by the names that formulas know them by
    lenders: Mapping[str, str]  # other series, under "whole" or "delay_prior"
    stale_after: int | None  # days
    trusted_from: dt.date | None  # the export is not compared with those of earlier runs
    settings: Mapping[str, str]  # as they were written, so that a later run can tell what changed
    keep_fits: int | None  # days
    disclosure: Disclosure

    @property
    def needs(self) -> set[str]:
        """The series that must be fitted first."""
        return {*self.leaders.values(), *self.lenders.values()}


class Routine(NamedTuple):
    file: Path
    site: Path
    fits: Path
    title: str
    jobs: int | None
    dask: str | None  # a scheduler's address
    series: Mapping[str, Series]


def folder_of(name: str) -> str:
    """A name that is not safe on every system is changed, and marked so that it stays distinct."""
    is_reserved = re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", name, re.IGNORECASE)
    plain = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:60]
    mark = hashlib.sha256(name.encode()).hexdigest()[:8]
    return name if plain == name and name and not is_reserved else f"{plain or 'series'}-{mark}"


def _is_deeper(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(each, levels - 1) for each in inner)


def _parsed(path: Path) -> dict[str, Any]:
    try:
        content = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise DataError(f"Cannot read {str(path)!r}: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise DataError(f"{path.name} is not UTF-8 text. Save it again as that.") from None
    except tomllib.TOMLDecodeError as error:
        hint = (
            'Text needs quotes, as in by = "region", and a Windows path needs single ones, as in '
            "'C:\\data'."
        )
        raise DataError(f"{path.name} is not valid TOML: {error}. {hint}") from None
    except RecursionError:
        content = None
    if content is None or _is_deeper(content, _DEEPEST):
        raise DataError(f"{path.name} nests lists or tables more deeply than any setting does. Correct it.")
    return content


def _leaders(given: object, names: list[str]) -> tuple[dict[str, str], list[str]]:
    """Those that are series of this file; and the rest, as NAME=FIT.nc."""
    if isinstance(given, Mapping):
        pairs = [(name, str(source)) for name, source in given.items()]
    else:
        texts = map(str, given if isinstance(given, list) else [given])
        pairs = [
            (re.sub(r"\W", "_", t), t) if t in names or "=" not in t else t.partition("=")[::2] for t in texts
        ]
    for _, source in pairs:
        if not source.lower().endswith(".nc"):
            check_choice("leading series", source, names, DataError)
    own = {name: source for name, source in pairs if source in names}
    return own, [f"{name}={source}" for name, source in pairs if source not in names]


def _series(name: str, given: dict[str, Any], names: list[str], home: Path) -> Series:
    if "file" not in given:
        raise DataError('It names no export. Add a line such as file = "exports/flu.csv".')
    written = {key: without_passwords(repr(value)) for key, value in given.items()}
    leaders, given["leading"] = _leaders(given.get("leading", []), names)
    lenders = {key: given.pop(key) for key in ("whole", "delay_prior") if given.get(key) in names}
    if "whole" in given and not str(given["whole"]).lower().endswith(".nc"):
        check_choice("whole", given["whole"], names, DataError)
    given.setdefault("model_output", "model-output")
    values = {"target": None} | {
        key: converted(key, value, _KINDS[key], home) for key, value in given.items()
    }
    job = Job(
        **{
            part: group(**{f.name: values[f.name] for f in dataclasses.fields(group) if f.name in values})
            for part, group in _GROUPS.items()
        }
    )
    job.check()
    if job.reading.now not in (None, "today", "yesterday"):
        check_day(job.reading.now, 'now, unless it is "today" or "yesterday",')
    stale_after = given.get("stale_after") and whole_number("stale_after", given["stale_after"], DataError)
    trusted_from = check_day(given["trusted_from"], "trusted_from") if "trusted_from" in given else None
    keep_fits = whole_number("keep_fits", given["keep_fits"], DataError) if "keep_fits" in given else None
    if (hide_below := job.writing.hide_below) is not None:
        whole_number("hide_below", hide_below, DataError, LEAST_HIDDEN)
    return Series(
        *(name, given.get("title", name), job, leaders, lenders, stale_after, trusted_from, written),
        *(keep_fits, disclosure_of(hide_below)),
    )


def check_day(text: object, what: str) -> dt.date:
    try:
        return dt.date.fromisoformat(str(text))
    except ValueError:
        raise DataError(f"{what} must be a date such as 2024-03-01, not {text!r}.") from None


def _named(table: Mapping[str, Any], also: tuple[str, ...] = ()) -> dict[str, Any]:
    found = {setting_named(key, [*_KINDS, *also]): value for key, value in table.items()}
    if len(found) < len(table):
        raise DataError(f"One setting is spelled in two ways among {listing(table, 20)}. Remove one.")
    return found


def _check_together(series: Mapping[str, Series]) -> None:
    folders = [folder_of(name).casefold() for name in series]
    if len(set(folders)) < len(folders):
        raise DataError("Two series have names that differ only in their capitals. Rename one.")
    try:
        graphlib.TopologicalSorter({name: each.needs for name, each in series.items()}).prepare()
    except graphlib.CycleError as error:
        ring = " needs ".join(reversed(error.args[1]))
        raise DataError(f"A series cannot wait for itself, but {ring}. Remove one of those links.") from None


def read_routine(path: Path) -> Routine:
    """Paths are from the file's own folder. A setting above the first table is every series' default."""
    content, home = _parsed(path.expanduser()), path.expanduser().resolve().parent
    tables = content.pop("series", None)
    if not (isinstance(tables, dict) and tables and all(isinstance(each, dict) for each in tables.values())):
        raise DataError(
            f'{path.name} needs a table for each series, such as [series.flu] with file = "flu.csv".'
        )
    series, place = {}, path.name
    try:
        defaults = _named(content, _OF_THE_SITE)
        own = {key: defaults.pop(key) for key in _OF_THE_SITE if key in defaults}
        site = converted("out", own.get("out", "site"), Path, home)
        fits = converted("fits", own.get("fits", f"{site}-fits"), Path, home)
        jobs = whole_number("jobs", own["jobs"], DataError, 1) if "jobs" in own else None
        title, dask = (converted(key, own.get(key, ""), str, home) for key in ("title", "dask"))
        for name, table in tables.items():
            place = f"{path.name}, [series.{name}]"
            series[name] = _series(name, defaults | _named(table), list(tables), home)
    except DataError as error:
        raise DataError(f"In {place}: {error}") from None
    _check_together(series)
    return Routine(path, site, fits, title or "Nowcasts", jobs, dask or None, series)
