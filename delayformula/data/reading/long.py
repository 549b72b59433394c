"""Tables with a row for each case, or for each reference date and report date."""

from __future__ import annotations

import numpy as np

from delayformula.errors import DataError

from ..triangle.remarks import pointing
from .dates import DateReader
from .entries import Entries, may_be_months, report_dates
from .numbers import read_numbers
from .options import ReadOptions
from .suppression import without_suppression
from .table import Table


def long_entries(table: Table, reader: DateReader, group: np.ndarray, options: ReadOptions) -> Entries:
    """One entry a row. Without a count column, each row is one case."""
    reference, report, delay, count = (
        options.reference_name,
        options.report_name,
        options.delay,
        options.count,
    )
    columns = [table.column(reference, "reference")]
    if options.snapshot:
        references, _ = reader.read(table, columns)
        reports = np.full(len(table), reader.one(options.now, "now"), float)  # type: ignore[arg-type]
    elif delay is None:
        references, reports, _ = reader.read(table, [*columns, table.column(report, "report")])
    else:
        delays = read_numbers(table, table.column(delay, "delay"))
        reader.expects_years |= may_be_months(delays)
        references, _ = reader.read(table, columns)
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
    return Entries(references, reports, cases, np.arange(len(table)), group)
