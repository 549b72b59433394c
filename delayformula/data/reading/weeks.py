"""Numbered weeks. ISO's begin on Monday, and the CDC's epidemiological weeks on Sunday."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

ISO, CDC = 0, 6  # derived: each system's first weekday
LETTERED = re.compile(
    r"(\d{4})[-_/ ]?(?P<mark>ew|epi ?w(?:eek)?|mmwr|se|w(?:k|eek)?|kw|cw)[-_ ]?(\d{1,2})(?:-([1-7]))?"
)
BARE = re.compile(r"((?:19|20|21)\d\d)[-_/. ]?((?<=\D)\d|\d\d)")  # or a year and a month
EPIDEMIOLOGICAL = re.compile(r"^(ew|se)$|epi|mmwr|cdc")  # in a week's letters, or in a header
_EPOCH = dt.date(1970, 1, 1).toordinal()


def day_number(year: int, month: int, day: int) -> int:
    """Days since 1970. Raises ValueError for a date that does not exist."""
    return dt.date(year, month, day).toordinal() - _EPOCH


def week_begins(year: int, week: int, first_weekday: int) -> int:
    """The first day of a numbered week. Week 1 holds 4 January, in both ISO's and the CDC's rule."""
    first, following = (
        day - (day + 3 - first_weekday) % 7 for day in (day_number(y, 1, 4) for y in (year, year + 1))
    )
    if not 0 <= 7 * (week - 1) < following - first:
        raise ValueError(f"{year} has no week {week}")
    return first + 7 * (week - 1)


def systems_with(weeks: Collection[tuple[int, int]]) -> list[int]:
    """The systems in which all of these years have these weeks. Week 53 often settles it."""

    def has_all(system: int) -> bool:
        try:
            return all(week_begins(year, week, system) is not None for year, week in weeks)
        except ValueError:
            return False

    return [system for system in (ISO, CDC) if has_all(system)]


def by_pattern(text: str, pattern: str, system: int | None) -> dt.datetime:
    """As `strptime`, which ignores a week's number unless it has a weekday too."""
    code = re.search(r"%[UWV]", pattern)
    if code is None or re.search(r"%[aAwudj]", pattern):
        return dt.datetime.strptime(text, pattern.replace("%Y", "%G") if "%V" in pattern else pattern)
    if code[0] != "%V" and system is None:
        return dt.datetime.strptime(f"{text}|{int(code[0] == '%W')}", f"{pattern}|%w")
    # A day of the year stands in for the week, since it can be read back.
    read = dt.datetime.strptime(text, pattern.replace(code[0], "%j").replace("%G", "%Y"))
    day = week_begins(read.year, read.timetuple().tm_yday, ISO if system is None else system)
    return dt.datetime.fromordinal(day + _EPOCH)


class StataWeek(dt.date):
    """The first day of one of Stata's weeks, of which every year has 52."""


class StataWeeks(NamedTuple):
    """Those weeks as runs of seven days, counted from one that keeps its date."""

    fixed: int  # a week's first day

    def moved(self, days: np.ndarray) -> np.ndarray:
        """Each day in the same place of the same week. A year's last day or two join its 364th."""
        every = np.nan_to_num(np.r_[days, self.fixed]).astype(np.int64).astype("datetime64[D]")
        years = every.astype("datetime64[Y]")
        counted = 364 * years.astype(np.int64) + np.minimum((every - years).astype(np.int64), 363)
        return np.where(np.isnan(days), np.nan, self.fixed + counted[:-1] - counted[-1])
