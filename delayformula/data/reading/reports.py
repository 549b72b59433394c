"""From a table and the user's options to checked `Reports`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from delayformula.errors import DataError, as_list, whole_number

from ..triangle.calendar import Calendar, find_weekday, months_in, spacing
from ..triangle.gaps import EDITION, MANY
from ..triangle.groups import Group, tidy
from ..triangle.lateness import suggest_max_delay
from ..triangle.remarks import Remark, pointing
from ..triangle.reports import Records, Reports, Tally
from .bounds import last_report, refuse_far_bounds, refuse_outliers, without_impossible
from .dates import DateLike, DateReader
from .earlier import had_come, nothing_yet
from .entries import Entries
from .filters import export_days
from .fitting import caution_of_counts
from .gaps import declared_gaps
from .labels import check_by, declared_groups, read_groups
from .long import long_entries
from .opening import Export, opened
from .options import ReadOptions
from .snapshots.changes import follow_snapshots
from .snapshots.line_lists import as_snapshots
from .steps import settle_calendar
from .sums import rows_of_sums
from .table import Table
from .wide import wide_entries

LONGEST_DELAY = 1000  # judged: a limit
UNDATED = "no reference date"
_NAMELESS = re.compile(r".{0,2}|counts?|num(ber)?|values?|freq(uency)?|observations?|total|sum|confirm|new")


def read_reports(source: Export, options: ReadOptions) -> Reports:
    """Read a table of any shape."""
    try:
        return _read(*opened(source, options))
    except MemoryError:
        raise DataError(
            "The table is too large for the memory that is free. Keep fewer columns or dates."
        ) from None


def _refuse_repeats(table: Table, entries: Entries) -> None:
    keys = pd.DataFrame({"group": entries.group, "reference": entries.reference, "report": entries.report})
    if (repeated := keys.duplicated(keep=False).to_numpy() & entries.is_known).any():
        raise DataError(
            pointing(
                "The same dates and group appear more than once",
                f", at {table.where(entries.position[repeated])}",
                ". Remove the repeats, or add the column that tells them apart to by=.",
            )
        )


def _entries(
    table: Table, options: ReadOptions, reader: DateReader
) -> tuple[Entries, Entries | None, list[Group]]:
    """The new cases; the running totals, if the table has those; and the groups."""
    by = check_by(options.by)
    group, groups = read_groups(table, by)
    entries = (wide_entries if options.wide else long_entries)(table, reader, group, options)
    is_in = had_come(entries.report)
    if is_in.size and not is_in.any():
        raise nothing_yet()
    entries = entries.take(is_in)
    totals = entries if options.cumulative else None
    if options.is_linelist and (table.copy_days or options.cumulative):
        totals = as_snapshots(table, entries, options.cumulative)
    elif options.cumulative or options.wide:
        _refuse_repeats(table, entries)
    if totals is None:
        return entries, None, groups
    totals, changes, groups = follow_snapshots(table, totals, by, groups, _kept(options), options.is_linelist)
    return changes, totals, groups


def _days_seen(
    table: Table, reader: DateReader, options: ReadOptions, own: np.ndarray, totals: Entries | None
) -> np.ndarray:
    """The days on which the export would have shown a report of these rows."""
    if table.copy_days and (options.is_linelist or totals is None):
        return np.union1d(own, table.copy_days)
    if not options.has_report_column:
        return own
    days = export_days(table, reader, options.report_name, own)
    if totals is None:
        return days
    # Snapshots of other rows may have other days. They show that these have none only once these fade out.
    has_faded = totals.cases[totals.report == own[-1]].sum() < MANY
    return np.union1d(own, days[days > own[-1]]) if has_faded else own


def _now(
    table: Table,
    reader: DateReader,
    options: ReadOptions,
    records: Records,
    calendar: Calendar,
    seen: np.ndarray,
) -> int:
    if options.now is not None:
        return reader.one(options.now, "now")
    now, months = max(last_report(table, records, calendar), int(seen[-1])), Calendar("month")
    is_whole_month = reader.has_bare_months and calendar.months > 1 and months_in(spacing(seen))
    return int(months.last_day(months.index(now))) if is_whole_month and not calendar.whole_steps else now


def _read(table: Table, options: ReadOptions, reader: DateReader) -> Reports:
    by = check_by(options.by)
    entries, totals, groups = _entries(table, options, reader)
    said, is_sum = len(table.cautions), _sums(table, entries, options)
    if totals is not None and not is_sum.any():
        # A total that omits a missing group is the sum of the running totals, but not of their changes.
        doubts, table.cautions[said:] = table.cautions[said:], []
        is_sum = _sums(table, totals, options)
        table.cautions[said:] = table.cautions[said:] if is_sum.any() else doubts
    records, undated, set_aside = _usable(table, entries, is_sum)
    if options.is_linelist:
        caution_of_counts(table, records, [*options.wanted, *by])
    report_days = np.unique(records.report)
    calendar = settle_calendar(table, reader, np.unique(records.reference), report_days, options)
    seen = _days_seen(table, reader, options, report_days, totals)
    start = None if options.start is None else reader.one(options.start, "start")
    now = _now(table, reader, options, records, calendar, seen)
    refuse_far_bounds(start, None if options.now is None else now, records, calendar)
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
        snapshots=None if totals is None else tuple(seen.tolist()),
        set_aside=set_aside,
        notes=(),
        cautions=(),
        gaps=declared_gaps(options.gaps, by, groups, reader, "gaps"),
        unknown=declared_gaps(options.unknown, by, groups, reader, "unknown"),
        finds_gaps=EDITION * bool(options.find_gaps),
        counted=_counted(options),
        undated=undated,
        export_days=tuple(seen.tolist()),
        orders=tuple(table.order(name) for name in by),
    )
    _refuse_unknown_outside(reports)
    reports = without_impossible(table, reports.until(reports.now), options.negative_delays)
    if start is None:
        refuse_outliers(table, reports.records.reference, reports.records, calendar, "start")
    max_delay = options.max_delay
    if max_delay is None:
        max_delay = min(suggest_max_delay(reports), LONGEST_DELAY)
        table.notes.append(
            Remark(f"max_delay was not given, so the suggestion of {calendar.units(max_delay)} was used.")
        )
    max_delay = whole_number("max_delay", max_delay, DataError, most=LONGEST_DELAY)
    reports = replace(reports, max_delay=max_delay, notes=tuple(table.notes), cautions=tuple(table.cautions))
    return _as_single(reports) if options.snapshot else reports


def _refuse_unknown_outside(reports: Reports) -> None:
    """A date that marks nothing is mistyped. One before `start` or after `now` may simply be out of view."""
    calendar, records = reports.calendar, reports.records
    low, high = calendar.index(np.array([records.reference.min(), records.report.max()]))
    for _, first, last in reports.unknown:
        if calendar.index(first) > high or (calendar.index(last) < low and reports.start is None):
            raise DataError(
                f"unknown names {calendar.day_text(first)}, but the table runs from {calendar.text(low)} "
                f"to {calendar.text(high)}. Correct the date, or remove it."
            )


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


def _kept(options: ReadOptions) -> list[object]:
    """The labels that the user asked for by name."""
    return [label for each in as_list(options.groups) for label in as_list(each)]


def _sums(table: Table, entries: Entries, options: ReadOptions) -> np.ndarray:
    """The entries that repeat others' cases. Where rows share a cell, any other column may label those."""
    if options.is_linelist:
        return np.zeros(1, bool)
    by = check_by(options.by)
    columns = [table.column(name, "by") for name in by]
    if not options.wide and (others := table.others([*options.wanted, *by])):
        keys = pd.DataFrame(
            {"reference": entries.reference, "report": entries.report, "group": entries.group}
        )
        columns += others * bool(keys.duplicated().any())
    return rows_of_sums(table, entries, columns, _kept(options), by)


def _usable(
    table: Table, entries: Entries, is_sum: np.ndarray
) -> tuple[Records, Records | None, dict[str, Tally]]:
    """The entries that have both dates and a group; those that lack only a reference date; and an account."""
    usable, set_aside = np.ones(len(entries.cases), bool) & ~is_sum, {}
    if is_sum.any():
        set_aside["the sum of other rows"] = entries.take(is_sum).tally()
    lacks = np.isnan(entries.reference), np.isnan(entries.report), entries.group < 0
    is_undated = lacks[0] & ~lacks[1] & ~lacks[2] & usable
    for reason, missing in zip((UNDATED, "no report date", "no group label"), lacks, strict=True):
        missing = missing & usable
        if missing.any():
            set_aside[reason] = entries.take(missing).tally()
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
    undated = (
        replace(entries, reference=entries.report).take(is_undated).records() if is_undated.any() else None
    )
    return entries.take(usable).records(), undated, set_aside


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
