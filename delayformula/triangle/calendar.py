"""Days, weeks and months as numbered steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from ..errors import DataError, suggest

Days = TypeVar("Days", int, np.ndarray)  # since 1970; or steps, where that is said
STEPS = ("day", "week", "month")
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def weekday(days: Days) -> Days:
    """Monday is 0."""
    return (days + 3) % 7


def _convert(counts: Days, unit: str, other: str) -> Days:
    """Days since 1970 as months, or the reverse."""
    return cast(
        Days, np.asarray(counts).astype(f"datetime64[{unit}]").astype(f"datetime64[{other}]").astype(np.int64)
    )


def find_weekday(name: object) -> int | None:
    """The number of a weekday named in full or by its first three letters or more."""
    text = str(name).strip().casefold()
    return next(
        (i for i, day in enumerate(WEEKDAYS) if len(text) > 2 and day.casefold().startswith(text)), None
    )


def first_weekday(week_start: object) -> int | None:
    """Read the `week_start` option."""
    if week_start is None:
        return None
    found = {"iso": 0, "cdc": 6, "mmwr": 6}.get(str(week_start).casefold(), find_weekday(week_start))
    if found is None:
        raise DataError(
            f"Unknown week_start {week_start!r}. {suggest(week_start, [*WEEKDAYS, 'ISO', 'CDC'])}"
        )
    return found


def spacing(days: np.ndarray) -> str:
    """The longest step that distinct dates could be labels of."""
    if len(days) > 1:
        for offset in (0, 1):  # the first days of months, or the last
            dates = (days + offset).astype("datetime64[D]")
            if (dates == dates.astype("datetime64[M]")).all():
                return "month"
        if np.ptp(weekday(days)) == 0:
            return "week"
    return "day"


@dataclass(frozen=True)
class Calendar:
    """How a data set's dates fall into steps."""

    step: str
    first_weekday: int = 0
    dated: bool = True  # False when times are plain whole numbers
    whole_steps: bool = True  # each date labels its whole step, as in data that are already weekly

    def index(self, days: Days) -> Days:
        """The step that holds each day."""
        if not self.dated or self.step == "day":
            return days
        if self.step == "week":
            return (days + 3 - self.first_weekday) // 7
        return _convert(days, "D", "M")

    def first_day(self, index: Days) -> Days:
        """The day on which each step begins."""
        if not self.dated or self.step == "day":
            return index
        if self.step == "week":
            return 7 * index - 3 + self.first_weekday
        return _convert(index, "M", "D")

    def last_known(self, now: int) -> int:
        """The last step whose reports are all in, at the end of day `now`."""
        return int(self.index(now) if self.whole_steps else self.index(now + 1) - 1)

    def labels(self, index: int | np.ndarray) -> pd.Index:
        """Steps as a user sees them: their first dates, or the numbers themselves."""
        days = self.first_day(np.atleast_1d(index).astype(np.int64))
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
        return self.day_text(self.first_day(index))

    def units(self, number: int) -> str:
        """Such as "3 weeks"."""
        return f"{number:,} {self.step}{'' if number == 1 else 's'}"


def choose_calendar(
    references: np.ndarray, reports: np.ndarray, step: str | None, week_start: int | None, dated: bool
) -> Calendar:
    """The calendar that the options and a table's distinct dates imply."""
    if not dated:
        return Calendar(step or "step", dated=False)
    own = spacing(references)
    both = np.union1d(references, reports)
    step = step or (own if len(references) > 2 else spacing(both) if len(both) > 2 else "day")
    if week_start is None:
        week_start = int(weekday(references[0])) if step == "week" and np.ptp(weekday(references)) == 0 else 0
    whole_steps = step == "day" or len(both) == 1 or spacing(both) == step
    return Calendar(step, week_start, whole_steps=whole_steps)
