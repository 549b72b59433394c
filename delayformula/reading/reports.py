"""From a table and the user's options to checked `Reports`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import DataError, as_list, check_choice, whole_number
from ..triangle.account import suggest_max_delay
from ..triangle.calendar import Calendar, find_weekday, first_weekday, spacing, step_named
from ..triangle.gaps import EDITION
from ..triangle.names import tidy
from ..triangle.remarks import Remark, pointing
from ..triangle.reports import Records, Reports, Tally
from ..triangle.running import repeats_earlier_reports
from .dates import DateLike, DateReader
from .entries import Entries
from .filters import keep_rows, last_report_of_all
from .fitting import caution_of_counts, refuse_other_shape
from .folders import files_of, stacked
from .gaps import declared_gaps
from .hubverse import as_snapshots
from .labels import check_by, declared_groups, read_groups
from .options import ReadOptions
from .pivots import fill_down
from .shapes import increments, read_entries
from .sources import Source, read_table
from .steps import settle_calendar
from .sums import rows_of_sums
from .table import Table

LONGEST_DELAY = 1000
UNDATED = "no reference date"
_NAMELESS = re.compile(r".{0,2}|counts?|num(ber)?|values?|freq(uency)?|observations?|total|sum|confirm|new")


def read_reports(source: Source, options: ReadOptions) -> Reports:
    """Read a table of any shape."""
    try:
        return _read(*_opened(source, options))
    except MemoryError:
        raise DataError(
            "The table is too large for the memory that is free. Keep fewer columns or dates."
        ) from None


def _of_copies(files: list[Path], names: list[str], options: ReadOptions) -> Table:
    if options.wide or options.delay is not None:
        raise DataError(
            "Dated copies have their report dates in their names, so they cannot be wide or have delays. "
            "Read the latest alone."
        )
    column = "as_of" if options.hubverse else options.report
    needed = [name for name in names if name != column]
    table = stacked(
        files, lambda path: read_table(path, needed, options.encoding, options.sheet, True), column, needed
    )
    if not (table.is_dated_by_name or options.cumulative or options.hubverse):
        table.cautions.append(
            Remark(
                "The files have report dates of their own, so their rows were added together. "
                "If each lists every case so far, that counts cases many times: read only the latest."
            )
        )
    return table


def _as_copies(table: Table, entries: Entries, group: np.ndarray) -> tuple[Entries, np.ndarray]:
    """A line list's dated files, as snapshots if each lists the earlier cases again."""
    known = ~np.isnan(entries.reference) & (group >= 0)
    fields = entries.reference, entries.report, group, entries.cases, entries.position
    records = Records.merged(*(field[known] for field in fields)) if known.any() else None
    if records is None or not repeats_earlier_reports(records):
        table.notes.append(Remark("Each file was taken to list only the cases that were new on its date."))
        return entries, group
    table.notes.append(Remark("Each file was taken to list every case so far."))
    rest = ~known & (entries.report == entries.report.max())  # so that the account has each of those once
    own = records.reference, records.report, records.group, records.cases, records.position
    reference, report, group, cases, position = (np.r_[a, b[rest]] for a, b in zip(own, fields, strict=True))
    return Entries(reference, report, cases, position, cumulative=True), group


def _opened(source: Source, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """A table with the columns that the options name."""
    names = [*options.wanted, *check_by(options.by)]
    if options.snapshot and None in (options.now, options.max_delay):
        raise DataError(
            "A snapshot has no report dates. Say when it was taken with now=, and after how many steps a "
            "count is complete with max_delay=."
        )
    if options.step is not None:
        options = replace(options, step=step_named("step", options.step))
    if len(set(names)) < len(names):
        raise DataError(f"One column is given two roles among {names}. Name a different column for each.")
    if not isinstance(options.where, Mapping | None):
        raise DataError("where must be a dict from columns to values, such as {'disease': 'flu'}.")
    names += [name for name in options.where or () if name not in names]
    files = files_of(source)
    if files is not None and options.snapshot:
        raise DataError("A snapshot is one file. For a folder of dated copies, use from_cumulative.")
    table = (
        read_table(source, names, options.encoding, options.sheet)
        if files is None
        else _of_copies(files, names, options)
    )
    refuse_other_shape(table, options)
    if not (options.hubverse or options.is_linelist):
        fill_down(table, [name for name in names if name != options.count])
    if options.where:
        keep_rows(table, options.where)
    return table, as_snapshots(table, options) if options.hubverse else options


def _read(table: Table, options: ReadOptions) -> Reports:
    by, week_start = check_by(options.by), first_weekday(options.week_start, options.week_end)
    is_weekly = options.step == "week" or (options.step is None and week_start is not None)
    reader = DateReader(options.dayfirst, options.date_format, options.timezone, week_start, is_weekly)
    entries = read_entries(table, reader, by, options)
    codes, groups = read_groups(table, by)
    group = codes[entries.position] if entries.one_per_cell else codes
    if options.is_linelist and table.is_dated_by_name:
        entries, group = _as_copies(table, entries, group)
    as_written, entries = entries, increments(table, entries, group)
    said, is_sum = len(table.cautions), _sums(table, entries, group, options)
    if entries.cumulative and not is_sum.any():
        # A total that omits a missing group is the sum of the running totals, but not of their changes.
        doubts, table.cautions[said:] = table.cautions[said:], []
        is_sum = _sums(table, as_written, group, options)
        table.cautions[said:] = table.cautions[said:] if is_sum.any() else doubts
    records, undated, set_aside = _usable(table, entries, group, is_sum)
    if options.is_linelist:
        caution_of_counts(table, records, [*options.wanted, *by])
    report_days = np.unique(records.report)
    calendar = settle_calendar(table, reader, np.unique(records.reference), report_days, options)
    start = None if options.start is None else reader.one(options.start, "start")
    now = _last_report(table, records, calendar) if options.now is None else reader.one(options.now, "now")
    if options.now is None and not (entries.cumulative or options.wide or options.delay):
        now = last_report_of_all(table, reader, options.report, now)
    weekdays, days = _schedule(options.no_reports, calendar, reader)
    reports = Reports(
        records=records,
        calendar=calendar,
        by=by,
        groups=tuple(groups),
        declared=tuple(declared_groups(options.groups, by, groups)),
        max_delay=0,
        start=start,
        now=now,
        closed_weekdays=weekdays,
        closed_days=days,
        snapshots=tuple(report_days.tolist()) if entries.cumulative else None,
        set_aside=set_aside,
        notes=(),
        cautions=(),
        gaps=declared_gaps(options.gaps, by, groups, reader),
        finds_gaps=EDITION * bool(options.find_gaps),
        counted=_counted(options),
        undated=undated,
    )
    reports = _without_impossible(table, reports.until(reports.now), options.negative_delays)
    if start is None:
        _refuse_outliers(table, reports.records.reference, reports.records, calendar, "start")
    max_delay = options.max_delay
    if max_delay is None:
        max_delay = min(suggest_max_delay(reports), LONGEST_DELAY)
        table.notes.append(
            Remark(f"max_delay was not given, so the suggestion of {calendar.units(max_delay)} was used.")
        )
    max_delay = whole_number("max_delay", max_delay, DataError, most=LONGEST_DELAY)
    reports = replace(reports, max_delay=max_delay, notes=tuple(table.notes), cautions=tuple(table.cautions))
    return _as_single(reports) if options.snapshot else reports


def _as_single(reports: Reports) -> Reports:
    """A date that is `max_delay` steps old is taken to be complete."""
    calendar, records = reports.calendar, reports.records
    if calendar.last_whole(reports.now) < calendar.index(reports.now):
        raise DataError(
            f"now, {calendar.day_text(reports.now)}, is part of the way through a {calendar.step}, and one "
            f"snapshot cannot be cut back to the last whole one. Give the last day of a {calendar.step}."
        )
    complete = calendar.first_day(calendar.index(records.reference) + reports.max_delay)
    report = np.maximum(np.minimum(complete, reports.now), records.reference)
    return replace(reports, records=records._replace(report=report), is_single=True, finds_gaps=0)


def _counted(options: ReadOptions) -> str:
    """Such as "deaths". A header such as "n" names nothing."""
    name = tidy(options.target or options.count).replace("_", " ")
    return "" if _NAMELESS.fullmatch(name.casefold()) else name


def _sums(table: Table, entries: Entries, group: np.ndarray, options: ReadOptions) -> np.ndarray:
    """The entries that repeat others' cases. Where rows share a cell, any other column may label those."""
    if options.is_linelist:
        return np.zeros(1, bool)
    by = check_by(options.by)
    columns = [table.column(name, "by") for name in by]
    if not options.wide and (others := table.others([*options.wanted, *by])):
        keys = pd.DataFrame({"reference": entries.reference, "report": entries.report, "group": group})
        columns += others * bool(keys.duplicated().any())
    kept = [label for each in as_list(options.groups) for label in as_list(each)]
    return rows_of_sums(table, entries, columns, kept, by)


def _usable(
    table: Table, entries: Entries, group: np.ndarray, is_sum: np.ndarray
) -> tuple[Records, Records | None, dict[str, Tally]]:
    """The entries that have both dates and a group; those that lack only a reference date; and an account."""
    usable, set_aside = np.ones(len(group), bool) & ~is_sum, {}
    if is_sum.any():
        set_aside["the sum of other rows"] = Tally(int(is_sum.sum()), int(entries.cases[is_sum].sum()))
    lacks = np.isnan(entries.reference), np.isnan(entries.report), group < 0
    is_undated = lacks[0] & ~lacks[1] & ~lacks[2] & usable
    for reason, missing in zip((UNDATED, "no report date", "no group label"), lacks, strict=True):
        missing = missing & usable
        if missing.any():
            set_aside[reason] = Tally(int(missing.sum()), int(entries.cases[missing].sum()))
            can_model = reason == UNDATED and is_undated.any()
            table.cautions.append(
                pointing(
                    f"Set aside with {reason}",
                    f": {table.where(entries.position[missing])}",
                    ". Fill the cells in to use them, as after a pivot table or merged cells"
                    + (
                        "; or, if the dates are unknown, give the model missing_dates=True."
                        if can_model
                        else "."
                    ),
                )
            )
            usable &= ~missing
    if not usable.any():
        raise DataError("No row has both dates and a group. Check reference=, report= and by=.")

    def merged(reference: np.ndarray, rows: np.ndarray | slice) -> Records:
        fields = reference, entries.report, group, entries.cases, entries.position
        return Records.merged(*(field[rows] for field in fields))

    records = merged(entries.reference, slice(None) if usable.all() else usable)
    return records, merged(entries.report, is_undated) if is_undated.any() else None, set_aside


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
            which = f"{calendar.day_text(days[beyond][0])} at {table.where(records.position[beyond])}"
            fault = f"lies far from all the others. Correct it if the year is mistyped, or pass {option}=."
            raise DataError(Remark(f"The date {which} {fault}", f"A date {fault}"))


def _without_impossible(table: Table, reports: Reports, negative_delays: str) -> Reports:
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
