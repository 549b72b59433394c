"""Read dates, with one reading settled for a whole table. A date is a count of days since 1970."""

from __future__ import annotations

import datetime as dt
import itertools
import re
import zoneinfo
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from delayformula.errors import DataError

from ..triangle.calendar import Calendar
from ..triangle.groups import tidy
from ..triangle.remarks import Remark, pointing
from . import weeks
from .spellings import full_year, part_of_year, with_month_name
from .table import Table, distinct, header_key, is_missing
from .weeks import day_number, week_begins
from .zones import TIME, mixed_zones

DateLike = str | int | dt.date | np.datetime64
YEARS = range(1700, 2151)  # judged
_EPOCHS = {"excel": -25569, "sas": -3653, "stata": -3653, "r": 0}  # derived: the day that each numbers 0
_DAY_NUMBERS = (10_000, 70_000)  # judged
_EXCEL_1990 = 32874  # derived: Excel's number for 1 January 1990
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_NUMBER = re.compile(r"-?\d{1,9}(\.\d+)?")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/. ] ?(\d{1,2})(?:[-/. ] ?(\d{1,2})\.?)?|(\d{2})(\d{2}))")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/. ] ?(\d{1,2})[-/. ] ?(\d{4}|\d{2})")


def _is_year(text: str) -> bool:
    return len(text) == 4 and text.isdecimal() and int(text) in YEARS


def _are_years_beside_dates(columns: Sequence[list[str]]) -> bool:
    """Whether one column holds years alone, and another has no number, as an insurer's table may."""
    filled = [texts for each in columns if (texts := [text for text in each if not is_missing(text)])]
    return any(all(map(_is_year, texts)) for texts in filled) and any(
        not any(map(_NUMBER.fullmatch, texts)) for texts in filled
    )


@dataclass
class DateReader:
    """The user's options for dates, and then what a table settled."""

    dayfirst: bool | None = None
    date_format: str | None = None
    timezone: str | None = None
    first_weekday: int | None = None
    is_weekly: bool = False  # so that 2020-05 is a week, not a month
    numbers_are: str | None = None  # "steps", "years", or one of `_EPOCHS`
    readings: set[str] = field(default_factory=set)
    cautions: list[str] = field(default_factory=list)
    numbers_weeks: bool = False
    expects_years: bool = False  # so that 2020 is a year, not a numbered step
    has_bare_months: bool = False  # such as 2020-12, which is read as its first day
    stata_weeks: weeks.StataWeeks | None = None

    def __post_init__(self) -> None:
        if self.dayfirst not in (None, True, False):
            raise DataError(f"dayfirst must be True or False, not {self.dayfirst!r}.")
        if (name := str(self.date_format).casefold()) in ("steps", *_EPOCHS):
            self.numbers_are, self.date_format = name, None
        if self.date_format is not None and "%" not in str(self.date_format):
            raise DataError(
                "date_format must be 'excel', 'sas', 'stata', 'r', "
                f"'steps' or a pattern such as '%d.%m.%Y', not {self.date_format!r}."
            )
        try:
            if self.timezone is not None:
                zoneinfo.ZoneInfo(self.timezone)
        except (KeyError, ValueError, TypeError, OSError):
            raise DataError(
                f"Unknown timezone {self.timezone!r}. Give a name such as 'Europe/London'."
            ) from None

    @property
    def week_system(self) -> int | None:
        """How weeks are numbered, if that is settled."""
        return self.first_weekday if self.first_weekday in (weeks.ISO, weeks.CDC) else None

    def _week(self, text: str) -> tuple[int, int, int] | None:
        """The year, the week and the days into it, if the text is a numbered week."""
        if match := weeks.LETTERED.fullmatch(text):
            return int(match[1]), int(match[3]), int(match[4] or 1) - 1
        match = weeks.BARE.fullmatch(text)
        is_week = match and (
            self.numbers_weeks or (self.is_weekly and (text.isdigit() or int(match[2]) > 12))
        )
        return (int(match[1]), int(match[2]), 0) if match and is_week else None

    def _are_weeks(self, texts: list[str]) -> bool:
        """Whether one column's bare numbers, such as 2020-05, are weeks."""
        bare = [int(match[2]) for text in texts if (match := weeks.BARE.fullmatch(text))]
        is_most = 2 * len(bare) > sum(not is_missing(text) for text in texts) and not self.numbers_are
        # One month of 13 is more likely a slip than a sign of weeks.
        return is_most and (self.is_weekly or len({n for n in bare if n > 12}) > 1 or max(bare) > 51)

    def _settle_weeks(self, texts: list[str], headers: Sequence[object]) -> None:
        """By which system weeks are numbered."""
        numbered = {week[:2] for text in texts if (week := self._week(text))}
        if self.first_weekday is not None:
            return
        if re.search("%[UW]", self.date_format or "") and not re.search("%[aAwudj]", self.date_format or ""):
            self.cautions.append(
                Remark(
                    "%U and %W count from the year's first Sunday or Monday, which in some years is a week "
                    "later than week 1 of the CDC or of ISO. For those, pass week_start='CDC' or "
                    "week_start='ISO'."
                )
            )
        if not numbered:
            return
        marks = {match["mark"] for text in texts if (match := weeks.LETTERED.fullmatch(text))}
        possible = weeks.systems_with(numbered)
        if any(map(weeks.EPIDEMIOLOGICAL.search, [*marks, *map(header_key, headers)])):
            possible = [weeks.CDC]
        if len(possible) > 1 and not marks:
            self.cautions.append(
                Remark(
                    "The numbered weeks were read as ISO's, from Monday. If they are epidemiological weeks, "
                    "from Sunday, pass week_start='CDC'; if not, week_start='ISO' silences this."
                )
            )
        self.first_weekday = possible[0] if possible else weeks.ISO

    def _text(self, value: object, by_pattern: bool = True) -> str:
        """The value's date in lower case, without its weekday or time of day."""
        if isinstance(value, pd.Period):
            value = value.start_time
        text = tidy(value).casefold()
        if by_pattern and self.date_format and not is_missing(text) and not isinstance(value, dt.date):
            try:
                text = str(weeks.by_pattern(tidy(value), self.date_format, self.week_system))
            except (ValueError, re.error):
                return f"not {text}"
        time = TIME.search(text)
        if time and time["zone"] and self.timezone:
            stamp = pd.to_datetime(text.upper(), errors="coerce", format="ISO8601")
            return f"not {text}" if pd.isna(stamp) else str(stamp.tz_convert(self.timezone).date())
        return _WEEKDAY.sub("", text[: time.start()] if time else text)

    def _parse(self, text: str, dayfirst: bool) -> float:
        """NaN for a missing date, and infinity for text that is not a date."""
        if is_missing(text):
            return np.nan
        try:
            if week := self._week(text):
                self.readings.add("CDC weeks" if self.week_system == weeks.CDC else "ISO weeks")
                return week_begins(week[0], week[1], self.week_system or weeks.ISO) + week[2]
            if _NUMBER.fullmatch(text) and self.numbers_are in _EPOCHS and len(text.split(".")[0]) < 8:
                epoch = _EPOCHS[self.numbers_are]
                self.readings.add(
                    "Excel serial numbers"
                    if self.numbers_are == "excel"
                    else f"days since {np.datetime64(epoch, 'D')}"
                )
                return float(text) // 1 + epoch
            if (first_day := part_of_year(text)) is not None:
                return first_day
            if self.numbers_are == "years" and _is_year(text):
                return day_number(int(text), 1, 1)
            if self.numbers_are == "steps":
                return int(text)
            if match := _YEAR_FIRST.fullmatch(text):
                self.has_bare_months |= not (match[3] or match[5])
                return day_number(int(match[1]), int(match[2] or match[4]), int(match[3] or match[5] or 1))
            if match := _YEAR_LAST.fullmatch(text):
                day, month = (match[1], match[2]) if dayfirst else (match[2], match[1])
                return day_number(full_year(match[3]), int(month), int(day))
            return with_month_name(text)
        except (ValueError, OverflowError):
            return np.inf

    def _settle_numbers(self, texts: list[str], point: Callable[[Sequence[int]], str]) -> None:
        numbers = {
            i: float(text) for i, text in enumerate(texts) if _NUMBER.fullmatch(text) and not self._week(text)
        }
        numbers = {i: number for i, number in numbers.items() if number < 1e7}  # longer ones are YYYYMMDD
        if self.numbers_are or not numbers:
            return
        middle = np.median(list(numbers.values()))
        if self.expects_years and all(_is_year(texts[i]) for i in numbers):
            self.numbers_are = "years"
        elif _DAY_NUMBERS[0] <= middle <= _DAY_NUMBERS[1]:
            self.numbers_are = self._epoch(middle, point(list(numbers)))
        elif middle < 10_000 and 2 * len(numbers) > sum(not is_missing(text) for text in texts):
            self.numbers_are = "steps"
        elif middle >= 10_000:
            raise DataError(
                f"The numbers in {point(list(numbers))} could be dates in several ways. "
                "For weeks, pass step='week'. Otherwise pass date_format='steps' or a pattern such as '%Y%m'."
            )

    def _epoch(self, number: float, where: str) -> str:
        """Whose day numbers they are. Data are seldom from before 1990, and never from the future."""
        years = {name: str(np.datetime64(int(number) + day, "D"))[:4] for name, day in _EPOCHS.items()}
        likely = [name for name in ("sas", "r") if int(years[name]) <= dt.date.today().year]
        if number >= _EXCEL_1990 or not likely:
            return "excel"
        if len(likely) > 1:
            raise DataError(
                f"The numbers in {where} could be dates in several ways: {years['r']} in R, {years['sas']} "
                f"in SAS or Stata, or {years['excel']} in Excel. Pass date_format='r', 'sas', 'stata' or "
                "'excel'."
            )
        self.cautions.append(
            Remark(
                f"The dates are numbers, and were read as SAS's or Stata's, so they are of {years['sas']}. "
                f"If they are Excel's, of {years['excel']}, pass date_format='excel'; if not, "
                "date_format='sas' silences this."
            )
        )
        return "sas"

    def _settle_order(
        self, texts: list[str], values: list[object], point: Callable[[Sequence[int]], str]
    ) -> None:
        unsure = {i: match for i, text in enumerate(texts) if (match := _YEAR_LAST.fullmatch(text))}
        if not unsure:
            return
        day_first = [i for i, match in unsure.items() if int(match[1]) > 12 >= int(match[2])]
        month_first = [i for i, match in unsure.items() if int(match[2]) > 12 >= int(match[1])]
        if self.dayfirst is None:
            spreads = [int(np.ptp([int(match[part]) for match in unsure.values()])) for part in (1, 3)]
            if all(len(match[3]) == 2 for match in unsure.values()) and spreads[1] > max(spreads[0], 2):
                raise DataError(
                    f"The year may come first or last in {point(list(unsure))}. "
                    "Pass date_format, such as '%y-%m-%d'."
                )
            if day_first and month_first:
                raise DataError(
                    f"The day comes first in {point(day_first)} but second in {point(month_first)}. "
                    "Write all dates one way, best as 2020-04-15."
                )
            if not (day_first or month_first or all(int(m[1]) == int(m[2]) for m in unsure.values())):
                raise DataError(
                    f"Day and month cannot be told apart in {point(list(unsure))}. "
                    "Pass dayfirst=True if the day comes first, or dayfirst=False."
                )
            self.dayfirst = bool(day_first)
        # A spreadsheet set to the other order converts only the dates that it can swap.
        converted = {i: v for i, v in enumerate(values) if isinstance(v, dt.date) and v is not pd.NaT}
        if (
            converted
            and len(day_first + month_first) == len(unsure)
            and all(date.day <= 12 for date in converted.values())
        ):
            raise DataError(
                f"A spreadsheet seems to have swapped day and month in {point(list(converted))}, "
                "and left the later days of each month as text. Export the dates again as 2020-04-15."
            )
        self.readings.add("day first" if self.dayfirst else "month first")

    def without_times(self, column: pd.Series) -> pd.Series:
        """Drop times of day in bulk where that is simple, so that few distinct values remain."""
        if column.dtype.kind == "M" and hasattr(column.dt, "normalize"):
            if getattr(column.dt, "tz", None) is not None:
                local = column.dt.tz_convert(self.timezone) if self.timezone else column
                column = local.dt.tz_localize(None)
            return column.dt.normalize()
        if len(column) > 10_000 and not (self.timezone or self.date_format) and column.dtype != "category":
            text = column.astype("str")
            timed = text.str.match(r"\d{4}-\d\d-\d\d[T ]\d\d:").fillna(False).astype(bool)
            return text.str[:10].where(timed, text) if timed.any() else column
        return column

    def read(
        self, table: Table, columns: Sequence[pd.Series], headers: Sequence[object] = ()
    ) -> list[np.ndarray]:
        """Each column's dates as floats, NaN where missing; then the headers' dates, if any."""
        parts = [distinct(self.without_times(column)) for column in columns]
        parts.append((np.arange(len(headers)), list(headers)))
        values = [value for _, distinct_values in parts for value in distinct_values]
        starts = np.cumsum([0] + [len(distinct_values) for _, distinct_values in parts])
        texts = [self._text(value) for value in values]

        def point(bad: Sequence[int]) -> str:
            part = int(np.searchsorted(starts, bad[0], "right")) - 1
            if part == len(columns):
                return f"the header {tidy(values[bad[0]])!r}"
            return table.show(columns[part], parts[part][0], np.asarray(bad) - starts[part])

        by_column = [texts[start:stop] for start, stop in itertools.pairwise(starts)]
        self.numbers_weeks |= any(map(self._are_weeks, by_column))
        self.expects_years |= _are_years_beside_dates(by_column)
        self._settle_weeks(texts, [column.name for column in columns])
        self._settle_numbers(texts, point)
        if self.timezone is None:
            self.cautions += map(Remark, mixed_zones(columns))
        self._settle_order(texts, values, point)
        days = np.array([self._parse(text, bool(self.dayfirst)) for text in texts], float)
        if bad := np.flatnonzero(np.isinf(days)).tolist():
            advice = "say how dates are written with dayfirst= or date_format=."
            if self._week(texts[bad[0]]):
                advice = (
                    "say with week_start= whether weeks are ISO's or the CDC's: that year has no such week."
                )
            raise DataError(pointing("Cannot read a date", f" in {point(bad)}", f". Correct it, or {advice}"))
        absurd = np.flatnonzero(self._is_absurd(days)).tolist()
        if absurd:
            raise DataError(
                pointing(
                    "The year looks mistyped",
                    f" in {point(absurd)}",
                    f": it is outside {YEARS[0]} to {YEARS[-1]}. Correct it.",
                )
            )
        days = self._in_whole_weeks(days, values)
        return [days[start:][codes] for start, (codes, _) in zip(starts, parts, strict=False)]

    def _in_whole_weeks(self, days: np.ndarray, values: Sequence[object]) -> np.ndarray:
        """Stata's weeks begin on another weekday each year, so they are laid end to end."""
        own = days[[isinstance(value, weeks.StataWeek) for value in values]]
        if not len(own) or np.ptp(own % 7) == 0:
            return days
        self.stata_weeks = weeks.StataWeeks(int(own.max()))
        self.cautions.append(
            Remark(
                "Stata's weeks begin on 1 January, and the last of each year has 8 or 9 days. They were laid "
                "end to end as weeks of 7 days, so the dates of earlier years are up to "
                f"{np.max(self.stata_weeks.moved(own) - own):.0f} days later than Stata's."
            )
        )
        return self.stata_weeks.moved(days)

    def _is_absurd(self, days: float | np.ndarray) -> np.ndarray:
        if self.numbers_are == "steps":
            return np.asarray(np.abs(days) > 1e9)
        return np.asarray((days < day_number(YEARS[0], 1, 1)) | (days > day_number(YEARS[-1], 12, 31)))

    def loosely(self, values: Sequence[object]) -> np.ndarray:
        """Dates from cells that may hold anything, and NaN for the rest. It settles nothing for later."""
        reader = replace(self, readings=set(), cautions=[])
        texts = [self._text(value) for value in values]
        with suppress(DataError):
            DateReader._settle_numbers(reader, texts, str)
        with suppress(DataError):
            DateReader._settle_order(reader, texts, list(values), str)
        days = np.full(len(values), np.nan)
        for i, value in enumerate(values):
            with suppress(DataError):
                days[i] = reader.one(value, "")
        return days

    def one(self, value: object, what: str) -> int:
        """A date given as an argument, read as the table's were."""
        plain = self._text(value, by_pattern=False)
        text = self._text(value) if self.date_format and not _YEAR_FIRST.fullmatch(plain) else plain
        orders = [True, False] if self.dayfirst is None else [self.dayfirst]
        days = {day for order in orders if np.isfinite(day := self._parse(text, order))}
        if len(days) != 1 or self._is_absurd(min(days)):
            form = (
                "a whole number, as the data's times are"
                if self.numbers_are == "steps"
                else "a date such as '2020-04-15'"
            )
            raise DataError(f"{what} must be {form}, not {value!r}.")
        if self.numbers_are == "years" and _is_year(text):  # the whole of it
            return day_number(int(text), 12, 31)
        found = np.array([days.pop()], float)
        return int((self.stata_weeks.moved(found) if self.stata_weeks else found)[0])


def reader_for(calendar: Calendar) -> DateReader:
    """A reader for dates that refer to a calendar."""
    return DateReader(
        first_weekday=calendar.first_weekday % 7,
        numbers_are="steps" if not calendar.dated else "years" if calendar.months >= 12 else None,
        is_weekly=calendar.dated and calendar.step == "week",
        numbers_weeks=calendar.numbers_weeks,
    )
