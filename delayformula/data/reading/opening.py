"""From any source and the user's options to a table with the rows and columns that are wanted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

from delayformula.errors import DataError

from ..triangle.calendar import first_weekday, months_in, step_named
from ..triangle.remarks import Remark
from .copies.folders import Folder
from .copies.git import GitHistory, archive_of
from .copies.stacking import Archive, stacked
from .databases import is_database
from .dates import DateReader
from .filters import keep_rows
from .fitting import refuse_other_shape
from .formats.request import Request
from .hubverse import as_snapshots
from .labels import check_by
from .margins import fill_down
from .options import ReadOptions
from .sources import Source, read_table
from .split_dates import join_date, parts_of
from .table import Table

Export: TypeAlias = Source | GitHistory  # a path may also be a folder or a pattern


def _date_reader(options: ReadOptions) -> DateReader:
    week_start = first_weekday(options.week_start, options.week_end)
    is_weekly = options.step == "week" or (options.step is None and week_start is not None)
    reader = DateReader(options.dayfirst, options.date_format, options.timezone, week_start, is_weekly)
    reader.expects_years = months_in(options.step or "") >= 12
    return reader


def _checked(options: ReadOptions) -> ReadOptions:
    for option in ("reference", "report"):
        if not parts_of(getattr(options, option)):
            raise DataError(f"{option} is empty. Give a column's name, or a list such as ['year', 'week'].")
    for option in ("count", "delay"):
        if isinstance(given := getattr(options, option), list | tuple | set | Mapping):
            raise DataError(f"{option} must be the name of one column, not {given!r}.")
    names = [*options.wanted, *check_by(options.by)]
    if any(isinstance(name, list | set | Mapping) for name in names):
        raise DataError(f"Name each column by its header, as text. These are not: {names}.")
    if len(set(names)) < len(names):
        raise DataError(f"One column is given two roles among {names}. Name a different column for each.")
    if options.snapshot and None in (options.now, options.max_delay):
        raise DataError(
            "A snapshot has no report dates. Say when it was taken with now=, and after how many steps a "
            "count is complete with max_delay=."
        )
    if not isinstance(options.where, Mapping | None):
        raise DataError("where must be a dict from columns to values, such as {'disease': 'flu'}.")
    return options if options.step is None else replace(options, step=step_named("step", options.step))


def _of_copies(archive: Archive, request: Request, options: ReadOptions) -> Table:
    if options.snapshot:
        raise DataError("A snapshot is one file. For a folder of dated copies, use from_cumulative.")
    if options.wide or options.delay is not None or len(parts_of(options.report)) > 1:
        raise DataError(
            "Dated copies have their report dates in their names, so they cannot be wide or have delays. "
            "Read the latest alone."
        )
    column = "as_of" if options.hubverse else options.report_name
    request = request._replace(wanted=[name for name in request.wanted if name != column])

    def read(source: Source) -> Table:
        table = read_table(source, request, may_be_empty=True)
        for name in request.wanted:
            table.position(name, "reference=, count= or by")
        return table

    table = stacked(archive, read, column)
    if not (table.copy_days or options.cumulative or options.hubverse):
        table.cautions.append(
            Remark(
                "The files have report dates of their own, so their rows were added together. "
                "If each lists every case so far, that counts cases many times: read only the latest."
            )
        )
    return table


def _table(source: Export, request: Request, options: ReadOptions, reader: DateReader) -> Table:
    if isinstance(source, GitHistory):
        return _of_copies(archive_of(source, options.timezone), request, options)
    if not is_database(source) and (folder := Folder.of(source)):
        return _of_copies(folder.archive(options.dayfirst, reader.week_system), request, options)
    return read_table(source, request)


def opened(source: Export, options: ReadOptions) -> tuple[Table, ReadOptions, DateReader]:
    """The table, the options that now describe it, and a reader for its dates."""
    options = _checked(options)
    reader, names = _date_reader(options), [*options.wanted, *check_by(options.by)]
    names += [name for name in options.where or () if name not in names]
    table = _table(source, Request(names, options.encoding, options.sheet, options.timezone), options, reader)
    refuse_other_shape(table, options)
    if not (options.hubverse or options.is_linelist):
        fill_down(table, [name for name in names if name != options.count])
    if options.where:
        keep_rows(table, options.where, reader)
    if options.hubverse:
        options = as_snapshots(table, options)
        return table, options, _date_reader(options)
    for option in ("reference", "report") if options.has_report_column else ("reference",):
        reader.numbers_weeks |= join_date(table, getattr(options, option), option, options.step)
    return table, replace(options, reference=options.reference_name, report=options.report_name), reader
