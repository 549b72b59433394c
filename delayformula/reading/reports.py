"""From a table and the user's options to checked `Reports`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import DataError, as_list, check_choice, whole_number
from ..triangle.account import suggest_max_delay
from ..triangle.calendar import STEPS, Calendar, choose_calendar, find_weekday, first_weekday, spacing
from ..triangle.reports import Records, Reports, Tally
from .dates import DateLike, DateReader
from .gaps import declared_gaps
from .labels import check_by, declared_groups, read_groups
from .options import ReadOptions
from .shapes import Entries, increments, read_entries
from .sources import Source, read_table
from .table import Table

LONGEST_DELAY = 1000


def read_reports(source: Source, options: ReadOptions) -> Reports:
    """Read a table of any shape."""
    wanted = options.wanted
    by = check_by(options.by)
    step = options.step
    week_start = first_weekday(options.week_start)
    if step is not None:
        check_choice("step", step, STEPS, DataError)
    if len({*wanted, *by}) < len(wanted) + len(by):
        raise DataError(
            f"One column is given two roles among {[*wanted, *by]}. Name a different column for each."
        )
    reader = DateReader(options.dayfirst, options.date_format, options.timezone, week_start or 0)
    table = read_table(source, [*wanted, *by], options.encoding, options.sheet)
    entries = read_entries(table, reader, by, options)
    codes, groups = read_groups(table, by)
    group = codes[entries.position] if entries.one_per_cell else codes
    entries = increments(table, entries, group)
    records, set_aside = _usable(table, entries, group)
    references = np.unique(records.reference)
    report_days = np.unique(records.report)
    calendar = choose_calendar(references, report_days, step, week_start, reader.numbers_are != "steps")
    _describe_dates(table, reader, calendar, references, step)

    start = None if options.start is None else reader.one(options.start, "start")
    now = None if options.now is None else reader.one(options.now, "now")
    weekdays, days = _schedule(options.no_reports, calendar, reader)
    reports = Reports(
        records=records,
        calendar=calendar,
        by=by,
        groups=tuple(groups),
        declared=tuple(declared_groups(options.groups, by, groups)),
        max_delay=0,
        start=start,
        now=_last_report(table, records, calendar) if now is None else now,
        closed_weekdays=weekdays,
        closed_days=days,
        snapshots=tuple(report_days.tolist()) if entries.cumulative else None,
        set_aside=set_aside,
        notes=(),
        cautions=(),
        gaps=declared_gaps(options.gaps, by, groups, reader),
        finds_gaps=bool(options.find_gaps),
    )
    reports = _without_impossible(table, reports.until(reports.now), options.negative_delays)
    if start is None:
        _refuse_outliers(table, reports.records.reference, reports.records, calendar, "start")
    max_delay = options.max_delay
    if max_delay is None:
        max_delay = min(suggest_max_delay(reports), LONGEST_DELAY)
        table.notes.append(
            f"max_delay was not given, so the suggestion of {calendar.units(max_delay)} was used."
        )
    max_delay = whole_number("max_delay", max_delay, DataError, most=LONGEST_DELAY)
    return replace(reports, max_delay=max_delay, notes=tuple(table.notes), cautions=tuple(table.cautions))


def _usable(table: Table, entries: Entries, group: np.ndarray) -> tuple[Records, dict[str, Tally]]:
    """The entries that have both dates and a group, and an account of the others."""
    usable, set_aside = np.ones(len(group), bool), {}
    for reason, missing in (
        ("no reference date", np.isnan(entries.reference)),
        ("no report date", np.isnan(entries.report)),
        ("no group label", group < 0),
    ):
        missing = missing & usable
        if missing.any():
            set_aside[reason] = Tally(int(missing.sum()), int(entries.cases[missing].sum()))
            table.cautions.append(
                f"Set aside with {reason}: {table.where(entries.position[missing])}. "
                "Fill the cells in to use them."
            )
            usable &= ~missing
    if not usable.any():
        raise DataError("No row has both dates and a group. Check reference=, report= and by=.")
    fields = entries.reference, entries.report, group, entries.cases, entries.position
    keep = slice(None) if usable.all() else usable
    return Records.merged(*(field[keep] for field in fields)), set_aside


def _describe_dates(
    table: Table, reader: DateReader, calendar: Calendar, references: np.ndarray, step: str | None
) -> None:
    if reader.readings:
        table.notes.append(f"Dates were read as: {', '.join(sorted(reader.readings))}.")
    if not calendar.dated:
        table.notes.append("Times were read as numbered steps, not dates.")
        if len(references) > 5 and np.gcd.reduce(np.diff(references)) > 1:
            table.cautions.append(
                "The numbered steps are evenly spaced with gaps, which count as zeros. "
                "Renumber them 1, 2, 3, ..."
            )
        return
    own = spacing(references)
    if step is None:
        table.notes.append(f"step was not given, and the reference dates suggest {calendar.step!r}.")
    elif len(references) > 4 and STEPS.index(own) > STEPS.index(step):
        table.cautions.append(
            f"Every reference date is a whole {own} from the next, so most {step}s count as zeros. "
            f"Did you mean step={own!r}?"
        )
    elif own == "week" and step == "month":
        table.cautions.append("Weeks do not fit into months: each week went wholly to the month of its date.")


def _schedule(
    no_reports: DateLike | Sequence[DateLike] | None, calendar: Calendar, reader: DateReader
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The weekdays and the dates in the `no_reports` option."""
    weekdays, days = set(), set()
    for item in as_list(no_reports):
        if str(item).casefold() in ("weekend", "weekends"):
            weekdays |= {5, 6}
        elif (found := find_weekday(item)) is not None:
            weekdays.add(found)
        else:
            days.add(reader.one(item, "Each entry of no_reports that is not a weekday's name"))
    if weekdays and not (calendar.dated and calendar.step == "day"):
        raise DataError("no_reports can name weekdays only for dated data with step='day'. Remove them.")
    if days and not calendar.whole_steps:
        raise DataError(f"no_reports names days, but the data are added up to {calendar.step}s. Remove it.")
    return tuple(sorted(weekdays)), tuple(sorted(days))


def _last_report(table: Table, records: Records, calendar: Calendar) -> int:
    """The default for `now`."""
    _refuse_outliers(table, records.report, records, calendar, "now")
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


def _refuse_outliers(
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
            raise DataError(
                f"The date {calendar.day_text(days[beyond][0])} at {table.where(records.position[beyond])} "
                f"lies far from all the others. Correct it if the year is mistyped, or pass {option}=."
            )


def _without_impossible(table: Table, reports: Reports, negative_delays: str) -> Reports:
    check_choice("negative_delays", negative_delays, ("error", "drop"), DataError)
    records = reports.records
    # A weekly label on either side may lie anywhere in its week, so days are compared only in daily data.
    is_daily = len(records.reference) and spacing(np.unique(records.report)) == "day"
    early = records.report < records.reference if is_daily else reports.delays() < 0
    if negative_delays == "error" and records.cases[early].any():
        raise DataError(
            "The report date is before the reference date at "
            f"{table.where(records.position[early & (records.cases != 0)])}. Check that the two "
            "columns are not swapped, or pass negative_delays='drop' to set those rows aside."
        )
    closed = reports.is_closed(reports.calendar.index(records.report)) & (records.cases != 0) & ~early
    if closed.any():
        raise DataError(
            f"There are reports on {reports.calendar.day_text(records.report[closed].min())}, "
            f"which no_reports rules out, at {table.where(records.position[closed])}. "
            "Correct the rows or the schedule."
        )
    return reports.without(early, "reported before the reference date")
