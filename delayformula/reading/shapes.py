"""The four shapes of table, each read into entries of a reference date, report date, group and count."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..errors import DataError, check_choice, listing
from ..triangle.calendar import STEPS, Calendar, spacing
from ..triangle.names import tidy
from .dates import DateReader
from .numbers import read_numbers
from .options import ReadOptions
from .table import Table, header_key

_DELAY_HEADER = re.compile(
    r"(?:[^\W\d]+[ .]?|\+)?(\d{1,4})(?: ?(?:d|w|m|days?|weeks?|months?))?", re.IGNORECASE
)
_IGNORED_HEADER = re.compile(r"(grand)?totals?|sum|unnamed:\d+|")


@dataclass(frozen=True)
class Entries:
    """Floats that are NaN where a cell is empty. Each entry came from the table's row at `position`."""

    reference: np.ndarray
    report: np.ndarray
    cases: np.ndarray
    position: np.ndarray
    cumulative: bool = False
    one_per_cell: bool = False  # whether a repeated cell is a mistake, not more cases


def _after(
    table: Table, reference: np.ndarray, delay: np.ndarray, unit: str | None, step: str | None, dated: bool
) -> np.ndarray:
    """The report dates that lie a delay after the reference dates."""
    if not dated:
        return reference + delay
    known = ~np.isnan(reference + delay)
    days = reference[known].astype(np.int64)
    own = spacing(np.unique(days))
    if unit is None:
        unit = "day" if step == "day" else own if len(np.unique(days)) > 2 else step or own
    check_choice("delay_unit", unit, STEPS, DataError)
    table.notes.append(f"Delays were read in {unit}s.")
    calendar = Calendar(unit)
    report = np.full(len(reference), np.nan)
    steps = calendar.index(days)
    if unit == "month" and (calendar.index(days + 1) > steps).all():
        report[known] = calendar.first_day(steps + delay[known].astype(np.int64) + 1) - 1
    else:
        offset = 0 if unit == "month" else days - calendar.first_day(steps)
        report[known] = np.maximum(
            calendar.first_day(steps + delay[known].astype(np.int64)) + offset,
            np.where(delay[known] < 0, -np.inf, days),
        )
    return report


def _long_entries(table: Table, reader: DateReader, options: ReadOptions) -> Entries:
    """One entry a row. Without a count column, each row is one case."""
    reference, report, delay, count = options.reference, options.report, options.delay, options.count
    columns = [table.column(reference, "reference")]
    if delay is None:
        references, reports, _ = reader.read(table, [*columns, table.column(report, "report")])
    else:
        references, _ = reader.read(table, columns)
        delays = read_numbers(table, table.column(delay, "delay"))
        if (np.abs(delays) > 50_000).any():
            raise DataError(
                f"The delay is impossibly long at {table.where(np.flatnonzero(np.abs(delays) > 50_000))}. "
                "Correct it."
            )
        reports = _after(
            table, references, delays, options.delay_unit, options.step, reader.numbers_are != "steps"
        )
    cases = np.ones(len(table)) if count is None else read_numbers(table, table.column(count, "count"))
    if np.isnan(cases).any():
        raise DataError(
            f"The count is missing in column {count!r}, {table.where(np.flatnonzero(np.isnan(cases)))}. "
            "Write 0 if nothing was reported, or remove the row if it is not yet known."
        )
    return Entries(references, reports, cases, np.arange(len(table)))


def _value_columns(table: Table, reference: str, by: Sequence[str]) -> list[int]:
    taken = {table.position(reference, "reference"), *(table.position(name, "by") for name in by)}
    headers = {i: header for i, header in enumerate(table.frame.columns) if i not in taken}
    values = [
        i
        for i, h in headers.items()
        if re.search(r"\d", tidy(h)) and not _IGNORED_HEADER.fullmatch(header_key(h))
    ]
    ignored = [repr(tidy(header)) for i, header in headers.items() if i not in values and tidy(header)]
    if ignored:
        table.notes.append(f"Columns that are neither a delay nor a date were ignored: {listing(ignored)}.")
    if not values:
        raise DataError(
            "No column is headed by a delay (0, 1, ... or d0, d1, ...) or a report date. Is the table wide?"
        )
    return values


def _wide_entries(table: Table, reader: DateReader, by: Sequence[str], options: ReadOptions) -> Entries:
    """One entry for each cell that is not empty."""
    reference, columns = options.reference, options.columns
    positions = _value_columns(table, reference, by)
    headers = [table.frame.columns[i] for i in positions]
    matches = [_DELAY_HEADER.fullmatch(tidy(header)) for header in headers]
    chosen = columns or ("delay" if 2 * sum(map(bool, matches)) > len(matches) else "report")
    check_choice("columns", chosen, ("delay", "report"), DataError)
    references, dates = reader.read(
        table, [table.column(reference, "reference")], headers if chosen == "report" else ()
    )
    cells = np.stack([read_numbers(table, table.frame.iloc[:, i]) for i in positions], axis=1)
    if chosen == "delay":
        odd = [repr(tidy(header)) for header, match in zip(headers, matches, strict=True) if not match]
        if odd:
            raise DataError(f"The header {listing(odd)} is not a single delay. Rename or remove that column.")
        dates = np.array([float(match[1]) for match in matches if match])
        if columns is None and reader.numbers_are == "steps" and dates.max() >= np.nanmax(references):
            raise DataError(
                "The numbered columns could be delays or report times. "
                "Pass columns='delay' or columns='report'."
            )
    if len(np.unique(dates)) < len(dates):
        raise DataError(
            f"Two columns are headed by the same {chosen}: {listing(map(tidy, headers))}. Remove one."
        )
    in_order = np.isnan(cells[:, np.argsort(dates)])
    begun = np.logical_or.accumulate(~in_order, axis=1) | (chosen == "delay")
    gaps = (in_order & begun & np.logical_or.accumulate(~in_order[:, ::-1], axis=1)[:, ::-1]).any(1)
    if gaps.any():
        table.cautions.append(
            "An empty cell before a filled one was read as no new reports, "
            f"at {table.where(np.flatnonzero(gaps))}."
        )
    # A row with no count at all still says that its reference date and group exist.
    if chosen == "delay":
        cells[np.isnan(cells).all(1), np.argmin(dates)] = 0
    row, column = np.nonzero(~np.isnan(cells))
    reports = dates[column]
    if chosen == "delay":
        reports = _after(
            table, references[row], reports, options.delay_unit, options.step, reader.numbers_are != "steps"
        )
    table.notes.append("Each filled cell of the wide table counts as a row here.")
    return Entries(references[row], reports, cells[row, column], row, one_per_cell=True)


def read_entries(table: Table, reader: DateReader, by: Sequence[str], options: ReadOptions) -> Entries:
    """The entries of a table of the shape that the options say."""
    entries = (
        _wide_entries(table, reader, by, options) if options.wide else _long_entries(table, reader, options)
    )
    return replace(entries, cumulative=options.cumulative)


def increments(table: Table, entries: Entries, group: np.ndarray) -> Entries:
    """Refuse repeated cells, and turn running totals into what each snapshot added."""
    if not (entries.cumulative or entries.one_per_cell):
        return entries
    keys = pd.DataFrame(
        {
            "group": np.where(group < 0, np.nan, group),
            "reference": entries.reference,
            "report": entries.report,
        }
    )
    repeated = (keys.duplicated(keep=False) & keys.notna().all(axis=1)).to_numpy()
    if repeated.any():
        raise DataError(
            f"The same dates and group appear more than once, at {table.where(entries.position[repeated])}. "
            "Remove the repeats, or add the column that tells them apart to by=."
        )
    if not entries.cumulative:
        return entries
    ordered = keys.assign(cases=entries.cases).dropna().sort_values("report")
    earlier = ordered.groupby(["group", "reference"])["cases"].shift().reindex(keys.index).fillna(0)
    return replace(entries, cases=entries.cases - earlier.to_numpy())
