"""The dates in the names of files. All the names of a folder are read in the same way."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from delayformula.errors import DataError

from ...triangle.calendar import Calendar
from .. import weeks
from ..spellings import full_year, month_named

_YEAR = r"((?:19|20)\d\d)"
_END = r"(?=\D|\d{4}(?:\d\d)?(?!\d)|$)"  # a time of day may follow
_WORD, _MARK, _ORDINAL = r"(?<![^\W\d_])([^\W\d_]{3,10})", r"[-_./, ]{0,2}", r"(?:st|nd|rd|th)?"
_YEAR_FIRST = re.compile(rf"(?<!\d){_YEAR}([-_./ ]?)(\d\d)\2(\d\d){_END}")
_UNPADDED = re.compile(rf"(?<!\d){_YEAR}([-_./ ])(\d\d?)\2(\d\d?)(?!\d)")
_YEAR_LAST = re.compile(rf"(?<!\d)(?:(\d\d)(\d\d)|(\d\d?)[-_./ ](\d\d?)[-_./ ]){_YEAR}{_END}")
_SHORT = re.compile(r"(?=(?<!\d)(\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d))")
_MONTH_NAMED = [  # each with the places of its year, month and day
    (re.compile(rf"(?=(?<!\d){_YEAR}{_MARK}{_WORD}{_MARK}(\d\d?)(?!\d))"), (0, 1, 2)),
    (re.compile(rf"(?={_WORD}{_MARK}(\d\d?){_ORDINAL}[-_./, ]{{1,2}}{_YEAR}(?!\d))"), (2, 0, 1)),
    (re.compile(rf"(?=(?<!\d)(\d\d?){_ORDINAL}{_MARK}{_WORD}{_MARK}(\d{{4}}|\d\d)(?!\d))"), (2, 1, 0)),
]
_YEAR_AND_MONTH = re.compile(rf"(?<!\d){_YEAR}[-_./]?(\d\d)(?![-_./]?\d)")

Spelling = Callable[[str], set[int]]  # gives the days that it finds in a name


def _day(year: str, month: str | int | None, day: str) -> set[int]:
    """Empty if there is no such date."""
    with suppress(ValueError):
        return {weeks.day_number(full_year(year), int(month or 0), int(day))}
    return set()


def _year_first(name: str) -> set[int]:
    found = _YEAR_FIRST.findall(name) or _UNPADDED.findall(name)
    return {each for year, _, month, day in found for each in _day(year, month, day)}


def _with_month_name(name: str) -> set[int]:
    for pattern, (year, month, day) in _MONTH_NAMED:
        found = [_day(each[year], month_named(each[month]), each[day]) for each in pattern.findall(name)]
        if days := set[int]().union(*found):
            return days
    return set()


def _year_last(name: str, dayfirst: bool) -> set[int]:
    days: set[int] = set()
    for *parts, year in _YEAR_LAST.findall(name):
        first, second = filter(None, parts)
        days |= _day(year, second, first) if dayfirst else _day(year, first, second)
    return days


def _short(name: str, order: str) -> set[int]:
    """With a year of two digits. `order` is such as "dmy". In "covid-19-03-20-22" the last three count."""
    for first, _, second, third in _SHORT.findall(name)[-1:]:
        parts = dict(zip(order, (first, second, third), strict=True))
        return _day(parts["y"], parts["m"], parts["d"])
    return set()


def _end_of_week(name: str, system: int | None) -> set[int]:
    days = set()
    for year, mark, week, _ in weeks.LETTERED.findall(name):
        usual = weeks.CDC if weeks.EPIDEMIOLOGICAL.search(mark) else weeks.ISO
        with suppress(ValueError):
            days.add(weeks.week_begins(int(year), int(week), usual if system is None else system) + 6)
    return days


def _end_of_month(name: str) -> set[int]:
    months = Calendar("month")
    firsts = (first for year, month in _YEAR_AND_MONTH.findall(name) for first in _day(year, month, "1"))
    return {int(months.last_day(months.index(first))) for first in firsts}


def _spellings(system: int | None) -> list[dict[str, Spelling]]:
    """From the surest. Those in one dict are rivals, by their order of day, month and year."""
    return [
        {"": _year_first},
        {"": _with_month_name},
        {"dmy": partial(_year_last, dayfirst=True), "mdy": partial(_year_last, dayfirst=False)},
        {"": partial(_end_of_week, system=system)},
        {order: partial(_short, order=order) for order in ("ymd", "dmy", "mdy")} | {"ym": _end_of_month},
    ]


def _nearest(spelling: Spelling, names: Sequence[str]) -> set[int]:
    return next(filter(None, (spelling(name.casefold()) for name in names)), set())


def has_date(names: Sequence[str]) -> bool:
    """Whether any of a file's names could be read as a date."""
    return any(_nearest(each, names) for rivals in _spellings(None) for each in rivals.values())


def _settled(readings: dict[str, list[set[int]]], example: str, dayfirst: bool | None) -> list[set[int]]:
    """The reading that dates the most files. The year is where it makes the dates span least."""
    most = max(sum(map(bool, days)) for days in readings.values())
    best = {order: days for order, days in readings.items() if sum(map(bool, days)) == most}
    if most and len(best) > 1:
        spans = {order: np.ptp([day for each in days for day in each]) for order, days in best.items()}
        best = {order: days for order, days in best.items() if spans[order] <= min(spans.values()) + 366}
    if best.keys() >= {"dmy", "mdy"} and dayfirst is not None:
        del best["mdy" if dayfirst else "dmy"]
    first, *others = best.values()
    if any(days != first for days in others):
        raise DataError(
            f"The order of the day, month and year cannot be told in names such as {example!r}. "
            "Pass dayfirst=True if the day comes first, or dayfirst=False. Or name each like 2024-03-01.csv."
        )
    return first


def days_of(files: Sequence[Sequence[str]], dayfirst: bool | None, system: int | None) -> list[int | None]:
    """Each file is given by its name, and then by that with more and more of its folders."""
    found: list[set[int]] = [set() for _ in files]
    for rank, rivals in enumerate(_spellings(system)):
        left = [i for i, days in enumerate(found) if not days]
        if not left or (rank > 2 and any(found)):  # beside full dates, such numbers are something else
            break
        readings = {order: [_nearest(each, files[i]) for i in left] for order, each in rivals.items()}
        dated = (i for i, *days in zip(left, *readings.values(), strict=True) if any(days))
        settled = _settled(readings, files[next(dated, 0)][0], dayfirst)
        for i, days, *rest in zip(left, settled, *readings.values(), strict=True):
            if not days and any(rest):
                raise DataError(
                    f"The date in {files[i][0]!r} is not written in the same order as the others. Rename it."
                )
            found[i] = days
    for names, days in zip(files, found, strict=True):
        if len(days) > 1:
            raise DataError(f"{names[0]!r} has two dates in it. Leave only that of the snapshot.")
    return [min(days, default=None) for days in found]
