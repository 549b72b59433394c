"""Runs of days or of whole months, as numbered steps."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from delayformula.errors import DataError, suggest

Days = TypeVar("Days", int, np.ndarray)  # since 1970; or steps, where that is said
STEPS = ("day", "week", "month")
_DAYS = {"day": 1, "week": 7, "fortnight": 14}  # derived: from the calendar
_MONTHS = {"month": 1, "quarter": 3, "half-year": 6, "year": 12}  # derived: from the calendar
_MOST_DAYS, _MOST_MONTHS = 366, 120  # judged: in a step
_LENGTH = re.compile(
    r"(?P<number>\d{1,3})[ -]?(?P<unit>d(ays?)?|w(eeks?)?|m(onths?)?|q(uarters?)?|y(ears?)?)?( period)?"
)
_EVIDENT = 6  # judged: dates; fewer could be evenly spaced by chance
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def weekday(days: Days) -> Days:
    """Monday is 0."""
    return (days + 3) % 7


def _convert(counts: Days, unit: str, other: str) -> Days:
    """Days since 1970 as months or years, or the reverse."""
    return cast(
        Days, np.asarray(counts).astype(f"datetime64[{unit}]").astype(f"datetime64[{other}]").astype(np.int64)
    )


def find_weekday(name: object) -> int | None:
    """The number of a weekday named in full or by its first three letters or more."""
    text = str(name).strip().casefold()
    return next(
        (i for i, day in enumerate(WEEKDAYS) if len(text) > 2 and day.casefold().startswith(text)), None
    )


def first_weekday(week_start: object, week_end: object = None) -> int | None:
    """Read the options `week_start` and `week_end`. ``week_end=True`` leaves the day to the dates."""
    found = set()
    for option, value, after in (("week_start", week_start, 0), ("week_end", week_end, 1)):
        if value is None or (after and isinstance(value, bool)):
            continue
        day = find_weekday(value)
        first = {"iso": 0, "cdc": 6, "mmwr": 6}.get(
            str(value).casefold(), None if day is None else (day + after) % 7
        )
        if first is None:
            raise DataError(f"Unknown {option} {value!r}. {suggest(value, [*WEEKDAYS, 'ISO', 'CDC'])}")
        found.add(first)
    if len(found) > 1:
        raise DataError(f"A week from {week_start} does not end on {week_end}. Give only one of them.")
    return found.pop() if found else None


def _of_days(days: int) -> str:
    return next((name for name, length in _DAYS.items() if length == days), f"{days}-day period")


def _of_months(months: int) -> str:
    return next((name for name, length in _MONTHS.items() if length == months), f"{months}-month period")


def step_named(option: str, given: object) -> str:
    """A step's name, which is a noun. It may be given as "10 days", "2 weeks", "4 months" or "2 years"."""
    text = str(given).strip().casefold().replace("half year", "half-year")
    if text in (*_DAYS, *_MONTHS):
        return text
    if match := _LENGTH.fullmatch(text):
        number, unit = int(match["number"]), (match["unit"] or "d")[0]
        if 0 < (days := number * {"d": 1, "w": 7}.get(unit, 0)) <= _MOST_DAYS:
            return _of_days(days)
        if 0 < (months := number * {"m": 1, "q": 3, "y": 12}.get(unit, 0)) <= _MOST_MONTHS:
            return _of_months(months)
    raise DataError(
        f"Unknown {option} {given!r}. {suggest(given, [*_DAYS, *_MONTHS, '10 days', '4 months'])}"
    )


def months_in(step: str) -> int:
    """Or 0, if the step is a number of days."""
    return _MONTHS.get(step) or (int(step.partition("-")[0]) if step.endswith("-month period") else 0)


def days_in(step: str) -> float:
    """On average. A numbered step of no stated unit counts as 1."""
    if months := months_in(step):
        return 30.4 * months
    return _DAYS.get(step) or int(re.sub(r"\D", "", step) or 1)


def anchor(step: str, day: int) -> int:
    """A `Calendar.first_weekday` under which a step begins on this day, or in its month."""
    if months := months_in(step):
        return int(_convert(day, "D", "M") % months)
    return int((day + 3) % max(days_in(step), 1))


def _months_apart(days: np.ndarray) -> int:
    """For dates that are all the first of a month, or the last, or one other day of it. Otherwise 0."""
    months = _convert(days, "D", "M")
    into, is_end = days - _convert(months, "M", "D"), _convert(days + 1, "D", "M") > months
    is_same_day = len(days) > 3 and np.ptp(into) == 0 and into[0] < 27
    if into.any() and not is_end.all() and not is_same_day:
        return 0
    gaps = np.diff(months)
    length = int(np.gcd.reduce(gaps))
    is_evident = length % 12 == 0 or (len(days) > 2 and np.median(gaps) == length)
    if is_evident and length <= _MOST_MONTHS:
        return length
    return 3 if len(days) > 3 and length % 3 == 0 else 1


def spacing(days: np.ndarray) -> str:
    """The longest step that distinct dates, in order, could be labels of."""
    if len(days) > 1:
        if months := _months_apart(days.astype(np.int64)):
            return _of_months(months)
        gaps = np.diff(days).astype(np.int64)
        if len(days) >= _EVIDENT and np.median(gaps) == (length := int(np.gcd.reduce(gaps))) <= _MOST_DAYS:
            return _of_days(length)
        if np.ptp(weekday(days)) == 0:
            return "week"
    return "day"


@dataclass(frozen=True)
class Calendar:
    """How a data set's dates fall into steps."""

    step: str
    first_weekday: int = 0  # or where any other step begins; see `anchor`
    dated: bool = True  # False when times are plain whole numbers
    whole_steps: bool = True  # each date labels its whole step, as in data that are already weekly
    labels_ends: bool = False  # a week is known by its last day
    numbers_weeks: bool = False  # the table wrote its weeks as 2020-05, so that is no month here
    part_steps: bool = False  # the step in progress counts, with its reports so far

    @property
    def week(self) -> int:
        """The steps that even out the weekdays: seven days, or else one step."""
        return 7 if self.step == "day" else 1

    @property
    def days(self) -> float:
        """A step's average length."""
        return days_in(self.step)

    @property
    def months(self) -> int:
        """In a step; or 0, if it is a number of days."""
        return months_in(self.step)

    def index(self, days: Days) -> Days:
        """The step that holds each day."""
        if not self.dated or self.step == "day":
            return days
        if self.months:
            return (_convert(days, "D", "M") - self.first_weekday % self.months) // self.months
        return (days + 3 - self.first_weekday) // int(self.days)

    def first_day(self, index: Days) -> Days:
        """The day on which each step begins."""
        if not self.dated or self.step == "day":
            return index
        if self.months:
            return _convert(index * self.months + self.first_weekday % self.months, "M", "D")
        return int(self.days) * index - 3 + self.first_weekday

    def last_day(self, index: Days) -> Days:
        """The day on which each step ends."""
        return self.first_day(index + 1) - 1

    def named_day(self, index: Days) -> Days:
        """The day by which each step is known."""
        return self.last_day(index) if self.labels_ends else self.first_day(index)

    def last_whole(self, now: int) -> int:
        """The last step whose reports are all in, at the end of day `now`."""
        return int(self.index(now) if self.whole_steps else self.index(now + 1) - 1)

    def last_known(self, now: int) -> int:
        """The last step of a triangle on day `now`."""
        return int(self.index(now)) if self.part_steps else self.last_whole(now)

    def cut_off(self, index: Days, now: int) -> Days:
        """The last day whose reports count as each step's. With part steps, that is as far in as `now` is."""
        if not (self.part_steps and self.last_whole(now) < self.index(now)):
            return self.last_day(index)
        into = now - self.first_day(self.index(now))
        return cast(Days, np.minimum(self.first_day(index) + into, self.last_day(index)))

    def christmas(self, steps: range) -> np.ndarray:
        """The share of each day or week that lies from 24 December to 1 January. Other steps have none."""
        if not (self.dated and steps) or self.months:
            return np.zeros(len(steps))
        edges = self.first_day(np.arange(steps.start, steps.stop + 1))
        new_years = _convert(
            np.arange(_convert(edges[0], "D", "Y"), _convert(edges[-1], "D", "Y") + 2), "Y", "D"
        )
        days = (new_years[:, None] + np.arange(-8, 1)).ravel()
        return np.asarray(np.diff(np.searchsorted(days, edges)) / np.diff(edges))

    def labels(self, index: int | np.ndarray) -> pd.Index:
        """Steps as a user sees them: the dates that they are known by, or the numbers themselves."""
        days = self.named_day(np.atleast_1d(index).astype(np.int64))
        return (
            pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[s]"))
            if self.dated
            else pd.Index(days)
        )

    def day_text(self, day: int) -> str:
        """One day, for a message."""
        return str(np.datetime64(int(day), "D")) if self.dated else str(day)

    def text(self, index: int) -> str:
        """One step, for a message."""
        return self.day_text(self.named_day(index))

    def units(self, number: int) -> str:
        """Such as "3 weeks"."""
        return f"{number:,} {self.step}{'' if number == 1 else 's'}"


def choose_calendar(
    references: np.ndarray,
    reports: np.ndarray,
    step: str | None,
    week_start: int | None,
    dated: bool,
    labels_ends: bool,
) -> Calendar:
    """The calendar that the options and a table's distinct dates imply."""
    if not dated:
        return Calendar(step or "step", dated=False)
    own = spacing(references)
    both = np.union1d(references, reports)
    step = step or (own if len(references) > 2 else spacing(both) if len(both) > 2 else "day")
    labels_ends = labels_ends and step != "day" and not months_in(step)
    if months_in(step) > 1:  # counted from January, unless the dates are those of other such steps
        new_year = _convert(_convert(references[0], "D", "Y"), "Y", "D")
        week_start = anchor(step, references[0] + 1 if own == step else new_year)
    elif step not in STEPS:  # the first date begins one
        first = int(references[0] + (labels_ends and own == step))
        week_start = anchor(step, first if week_start is None else first - (weekday(first) - week_start) % 7)
    elif week_start is None:
        is_weekly = step == "week" and np.ptp(weekday(references)) == 0
        week_start = int(weekday(references[0] + labels_ends)) if is_weekly else 0
    whole_steps = step == "day" or len(both) == 1 or spacing(both) == step
    return Calendar(step, week_start, whole_steps=whole_steps, labels_ends=labels_ends)
