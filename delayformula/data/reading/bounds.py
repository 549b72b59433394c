"""Settle `now`, and refuse dates that cannot be right."""

from __future__ import annotations

import numpy as np

from delayformula.errors import DataError, check_choice

from ..triangle.calendar import Calendar, spacing
from ..triangle.remarks import Remark, pointing
from ..triangle.reports import Records, Reports
from .table import Table

# judged: an empty stretch of so many steps, or of so many years, comes from a slip.
_EMPTY_STEPS, _EMPTY_YEARS = 3000, 50


def refuse_far_bounds(start: int | None, now: int | None, records: Records, calendar: Calendar) -> None:
    """A wrong century would fill the memory with empty dates."""
    first, last = int(records.reference.min()), int(records.reference.max())
    stretches = {
        "start": (first if start is None else start, first),
        "now": (last, last if now is None else now),
    }
    for option, (begin, end) in stretches.items():
        steps = int(calendar.index(end) - calendar.index(begin))
        is_long = steps > _EMPTY_STEPS or (calendar.dated and end - begin > 365 * _EMPTY_YEARS)
        if is_long and end - begin > 2 * (last - first):
            raise DataError(
                Remark(
                    f"{option} is {calendar.day_text(begin if option == 'start' else end)}, which is "
                    f"{calendar.units(steps)} from the nearest reference date. Check its year."
                )
            )


def last_report(table: Table, records: Records, calendar: Calendar) -> int:
    """The default for `now`."""
    refuse_outliers(table, records.report, records, calendar, "now")
    last = int(records.report.max())
    newest = int(records.reference.max())
    beyond = calendar.index(records.report) > calendar.index(newest)
    in_past = (calendar.index(records.report) > calendar.index(records.reference)) & ~beyond
    if (
        calendar.index(last) > calendar.index(newest) + 1
        and not records.cases[beyond].any()
        and records.cases[in_past].any()
    ):
        raise DataError(
            f"Every count reported after {calendar.day_text(newest)} is 0, "
            "so those zeros may stand for 'not yet known'. Say when the data were extracted, with now=."
        )
    return last


def refuse_outliers(
    table: Table, days: np.ndarray, records: Records, calendar: Calendar, option: str
) -> None:
    """Refuse a few dates that lie far beyond all others, on the side that `option` would bound."""
    signed = days if option == "now" else -days
    values = np.unique(signed)
    gaps = np.diff(values)
    least = 300 if calendar.dated and calendar.step == "day" else 1000
    for i in np.flatnonzero(gaps > np.maximum(least, 2 * (values[:-1] - values[:1]))):
        beyond = signed > values[i]
        if 3 * beyond.sum() <= len(days):
            which = f"{calendar.day_text(days[beyond][0])} at {table.where(records.position[beyond])}"
            fault = f"lies far from all the others. Correct it if the year is mistyped, or pass {option}=."
            raise DataError(Remark(f"The date {which} {fault}", f"A date {fault}"))


def without_impossible(table: Table, reports: Reports, negative_delays: str) -> Reports:
    check_choice("negative_delays", negative_delays, ("error", "drop"), DataError)
    records = reports.records
    # A weekly label on either side may lie anywhere in its week, so days are compared only in daily data.
    is_daily = len(records.reference) and spacing(np.unique(records.report)) == "day"
    if reports.calendar.labels_ends and spacing(np.unique(records.reference)) != "day":
        is_daily = False
    early = records.report < records.reference if is_daily else reports.delays() < 0
    if negative_delays == "error" and records.cases[early].any():
        raise DataError(
            pointing(
                "The report date is before the reference date",
                f" at {table.where(records.position[early & (records.cases != 0)])}",
                ". Check that the two columns are not swapped, or pass negative_delays='drop' to set those "
                "rows aside.",
            )
        )
    closed = reports.is_closed(reports.calendar.index(records.report)) & (records.cases != 0) & ~early
    if closed.any():
        raise DataError(
            f"There are reports on {reports.calendar.day_text(records.report[closed].min())}, "
            f"which no_reports rules out, at {table.where(records.position[closed])}. "
            "Correct the rows or the schedule."
        )
    return reports.without(early, "reported before the reference date")
