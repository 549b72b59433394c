"""What every shape of table is read into: entries of a reference date, a report date and a count."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..triangle.calendar import Calendar, months_in, spacing, step_named
from ..triangle.remarks import Remark
from ..triangle.reports import Records, Tally
from .table import Table


@dataclass(frozen=True)
class Entries:
    """Floats that are NaN where a cell is empty. Each entry came from the table's row at `position`."""

    reference: np.ndarray
    report: np.ndarray
    cases: np.ndarray
    position: np.ndarray
    group: np.ndarray  # −1 where a label is missing
    rows: np.ndarray | None = None  # how many of the table's each stands for, if that is not always one

    @cached_property
    def is_known(self) -> np.ndarray:
        """Whether each has both dates and a group."""
        return np.asarray(~np.isnan(self.reference + self.report) & (self.group >= 0))

    @property
    def report_days(self) -> np.ndarray:
        """The distinct ones, in order, of the entries that are known."""
        return np.sort(pd.unique(self.report[self.is_known])).astype(np.int64)

    def _arrays(self) -> tuple[np.ndarray, ...]:
        rows = np.ones(len(self.cases)) if self.rows is None else self.rows
        return self.reference, self.report, self.cases, self.position, self.group, rows

    def take(self, which: np.ndarray) -> Entries:
        """Those that a mask picks."""
        return self if which.all() else Entries(*(each[which] for each in self._arrays()))

    def joined(self, other: Entries) -> Entries:
        """These, and then the others."""
        return Entries(*map(np.concatenate, zip(self._arrays(), Entries._arrays(other), strict=True)))

    def tally(self) -> Tally:
        """Their rows and cases."""
        return Tally(int(self._arrays()[-1].sum()), int(self.cases.sum()))

    def records(self) -> Records:
        """Added up by their dates and group, which must all be known."""
        return Records.merged(self.reference, self.report, self.group, self.cases, self.position, self.rows)


def may_be_months(delays: np.ndarray) -> bool:
    """Whether they run like 12, 24, 36 or 3, 6, 9, as an insurer's delays in months do."""
    ages = pd.unique(delays[delays > 0]).astype(np.int64)
    return len(ages) > 1 and np.gcd.reduce(ages) % 3 == 0


def _months_later(days: np.ndarray, months: np.ndarray, own: str, are_ages: bool) -> np.ndarray:
    """An age counts from the beginning of its step, so 12 months is the last day of the same year."""
    calendar = Calendar("month")
    month = calendar.index(days)
    is_end = (calendar.index(days + 1) > month).all()
    if are_ages:
        first_month = month + 1 - months_in(own) if is_end else month
        return calendar.last_day(first_month + months - 1)
    if is_end:
        return calendar.last_day(month + months)
    into = days - calendar.first_day(month) if months_in(own) else 0
    report = np.minimum(calendar.first_day(month + months) + into, calendar.last_day(month + months))
    return np.maximum(report, np.where(months < 0, -np.inf, days))


def report_dates(
    table: Table, reference: np.ndarray, delay: np.ndarray, unit: str | None, step: str | None, dated: bool
) -> np.ndarray:
    """The report dates that lie a delay after the reference dates."""
    known = ~np.isnan(reference + delay)
    if not (dated and known.any()):
        return reference + delay
    days, delays = reference[known].astype(np.int64), delay[known].astype(np.int64)
    distinct = np.unique(days)
    own = spacing(distinct) if len(distinct) > 2 else step or spacing(distinct)
    is_long = months_in(own) > 1
    if unit is None:
        unit = "day" if step == "day" else "month" if is_long and may_be_months(delay) else own
    unit, report = step_named("delay_unit", unit), np.full(len(reference), np.nan)
    are_ages = is_long and unit == "month" and delays.min() > 0
    table.notes.append(
        Remark(
            f"Delays were read as ages in months, from the beginning of each {own}. "
            f"An age of {months_in(own)} is delay 0."
            if are_ages
            else f"Delays were read in {unit}s."
        )
    )
    if months_in(unit):
        report[known] = _months_later(days, delays * months_in(unit), own, are_ages)
    else:
        report[known] = days + delays * Calendar(unit).days
    return report
