"""Settle a table's calendar, and say how it was settled."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from delayformula.errors import DataError

from ..triangle.calendar import (
    WEEKDAYS,
    Calendar,
    choose_calendar,
    days_in,
    first_weekday,
    months_in,
    spacing,
    weekday,
)
from ..triangle.remarks import Remark
from .dates import DateReader
from .options import ReadOptions
from .table import Table, header_key

_ENDING = re.compile(r"weekend|targetend|enddate|ending")  # in a header
_USUAL_ENDS = 4, 5  # judged: weeks often end on a Friday or a Saturday, and seldom begin on one


def settle_calendar(
    table: Table, reader: DateReader, references: np.ndarray, reports: np.ndarray, options: ReadOptions
) -> Calendar:
    """From the options, and the table's distinct reference and report days."""
    is_unsaid = options.week_start is None and options.week_end is None
    is_weekly = reader.numbers_are != "steps" and spacing(references) == "week"
    ends = bool(options.week_end) or (
        is_unsaid
        and spacing(references) != "day"
        and bool(_ENDING.search(header_key(options.reference_name)))
    )
    week_start = first_weekday(options.week_start, options.week_end)
    calendar = choose_calendar(
        references, reports, options.step, week_start, reader.numbers_are != "steps", ends
    )
    if options.week_end and not calendar.labels_ends:
        raise DataError("week_end applies to weeks with dates. Pass step='week', or remove it.")
    if options.part_step and calendar.whole_steps:
        raise DataError(
            "part_step needs report dates that are finer than the step, "
            "such as days with step='week'. Remove it."
        )
    day = int(weekday(references[0]))
    if is_unsaid and is_weekly and calendar.step == "week" and not ends and day in _USUAL_ENDS:
        table.cautions.append(
            Remark(
                f"Each {WEEKDAYS[day]} was taken to begin its week. If it ends its week, as in hubs' data, "
                f"pass week_end={WEEKDAYS[day]!r}; if not, week_start={WEEKDAYS[day]!r} silences this."
            )
        )
    _describe_dates(table, reader, calendar, references, options.step)
    return replace(calendar, numbers_weeks=reader.numbers_weeks, part_steps=bool(options.part_step))


def _fits_into(step: str, calendar: Calendar) -> bool:
    """Whether a whole number of these steps make one of the calendar's."""
    if months_in(step):
        return calendar.months > 0 and calendar.months % months_in(step) == 0
    return step == "day" or not (calendar.months or calendar.days % days_in(step))


def _describe_dates(
    table: Table, reader: DateReader, calendar: Calendar, references: np.ndarray, step: str | None
) -> None:
    table.cautions += reader.cautions
    if reader.readings:
        table.notes.append(Remark(f"Dates were read as: {', '.join(sorted(reader.readings))}."))
    if not calendar.dated:
        table.notes.append(Remark("Times were read as numbered steps, not dates."))
        if len(references) > 5 and np.gcd.reduce(np.diff(references)) > 1:
            table.cautions.append(
                Remark(
                    "The numbered steps are evenly spaced with gaps, which count as zeros. "
                    "Renumber them 1, 2, 3, ..."
                )
            )
        return
    own = spacing(references)
    if step is None:
        table.notes.append(Remark(f"step was not given, and the reference dates suggest {calendar.step!r}."))
    elif len(references) > 4 and days_in(own) > days_in(step):
        table.cautions.append(
            Remark(
                f"Every reference date is a whole {own} from the next, so most {step}s count as zeros. "
                f"Did you mean step={own!r}?"
            )
        )
    elif len(references) > 1 and days_in(own) < calendar.days and not _fits_into(own, calendar):
        table.cautions.append(
            Remark(
                f"{own.capitalize()}s do not fit into {step}s: each {own} went wholly to the {step} of its "
                "date."
            )
        )
