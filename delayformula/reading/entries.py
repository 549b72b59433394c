"""What every shape of table is read into: entries of a reference date, a report date and a count."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..triangle.calendar import Calendar, spacing, step_named
from ..triangle.remarks import Remark
from .table import Table


@dataclass(frozen=True)
class Entries:
    """Floats that are NaN where a cell is empty. Each entry came from the table's row at `position`."""

    reference: np.ndarray
    report: np.ndarray
    cases: np.ndarray
    position: np.ndarray
    cumulative: bool = False
    one_per_cell: bool = False  # whether a repeated cell is a mistake, not more cases


def report_dates(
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
    unit = step_named("delay_unit", unit)
    table.notes.append(Remark(f"Delays were read in {unit}s."))
    if unit == "quarter":
        unit, delay = "month", 3 * delay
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
