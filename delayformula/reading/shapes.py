"""The four shapes of table, each read into entries of a reference date, report date, group and count."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import DataError
from ..triangle.remarks import pointing
from .dates import DateReader
from .entries import Entries, report_dates
from .numbers import read_numbers
from .options import ReadOptions
from .suppression import without_suppression
from .table import Table
from .wide import wide_entries


def _long_entries(table: Table, reader: DateReader, options: ReadOptions) -> Entries:
    """One entry a row. Without a count column, each row is one case."""
    reference, report, delay, count = options.reference, options.report, options.delay, options.count
    columns = [table.column(reference, "reference")]
    if options.snapshot:
        references, _ = reader.read(table, columns)
        reports = np.full(len(table), reader.one(options.now, "now"), float)  # type: ignore[arg-type]
    elif delay is None:
        references, reports, _ = reader.read(table, [*columns, table.column(report, "report")])
    else:
        references, _ = reader.read(table, columns)
        delays = read_numbers(table, table.column(delay, "delay"))
        if (np.abs(delays) > 50_000).any():
            raise DataError(
                f"The delay is impossibly long at {table.where(np.flatnonzero(np.abs(delays) > 50_000))}. "
                "Correct it."
            )
        reports = report_dates(
            table, references, delays, options.delay_unit, options.step, reader.numbers_are != "steps"
        )
    cases = (
        np.ones(len(table))
        if count is None
        else read_numbers(table, without_suppression(table, table.column(count, "count"), options.suppressed))
    )
    if np.isnan(cases).any():
        raise DataError(
            pointing(
                f"The count is missing in column {count!r}",
                f", {table.where(np.flatnonzero(np.isnan(cases)))}",
                ". Write 0 if nothing was reported, or remove the row if it is not yet known.",
            )
        )
    return Entries(references, reports, cases, np.arange(len(table)))


def read_entries(table: Table, reader: DateReader, by: Sequence[str], options: ReadOptions) -> Entries:
    """The entries of a table of the shape that the options say."""
    entries = (
        wide_entries(table, reader, by, options) if options.wide else _long_entries(table, reader, options)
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
            pointing(
                "The same dates and group appear more than once",
                f", at {table.where(entries.position[repeated])}",
                ". Remove the repeats, or add the column that tells them apart to by=.",
            )
        )
    if not entries.cumulative:
        return entries
    ordered = keys.assign(cases=entries.cases).dropna().sort_values("report")
    earlier = ordered.groupby(["group", "reference"])["cases"].shift().reindex(keys.index).fillna(0)
    return replace(entries, cases=entries.cases - earlier.to_numpy())
