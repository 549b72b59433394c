"""Add reports up into the cells of a triangle."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ..errors import DataError
from .calendar import Calendar
from .groups import Group, arrange
from .reports import Reports, Tally

MOST_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class Cells:
    """Counts by reference date, group and delay as they stood on one date, and the reports behind them."""

    reports: Reports
    first: int  # the step of the first reference date
    groups: tuple[Group, ...]
    counts: Float[np.ndarray, "dates groups delays"]  # NaN where not yet seen
    closed: Bool[np.ndarray, "dates delays"]  # no report can arrive
    missed: Bool[np.ndarray, "dates delays"]  # there was no snapshot
    tallies: Mapping[str, Tally]  # what became of the table's rows
    revised: int  # cases that downward revisions removed

    @property
    def calendar(self) -> Calendar:
        return self.reports.calendar

    @property
    def by(self) -> tuple[str, ...]:
        return self.reports.by

    @property
    def step(self) -> str:
        return self.calendar.step

    @property
    def max_delay(self) -> int:
        return self.reports.max_delay

    @property
    def dates(self) -> int:
        """How many reference dates there are."""
        return len(self.counts)

    @property
    def latest(self) -> int:
        """The step of the last reference date."""
        return self.first + self.dates - 1

    def date_labels(self, horizon: int = 0) -> pd.Index:
        """The reference dates, and `horizon` more."""
        return self.calendar.labels(self.first + np.arange(self.dates + horizon))

    def final(self) -> Float[np.ndarray, "dates groups"]:
        """Each row's total, or NaN where more may yet be reported."""
        last = self.max_delay - np.argmin(self.closed[:, ::-1], axis=1)
        return np.nansum(self.counts, axis=-1) + 0 * self.counts[np.arange(len(last)), :, last]

    def last(self, steps: int) -> Cells:
        """Only the latest reference dates."""
        first = self.latest + 1 - steps
        if first <= self.first:
            return self
        return tabulate(replace(self.reports, start=int(self.calendar.first_day(first))))


def _span(reports: Reports) -> tuple[int, int]:
    """The first and last reference steps."""
    calendar, records = reports.calendar, reports.records
    now = calendar.day_text(reports.now)
    if not len(records.cases) and (reports.start is None or (reports.by and not reports.declared)):
        raise DataError(f"Nothing had been reported by now, {now}. Choose a later date.")
    first = int(calendar.index(records.reference.min() if reports.start is None else reports.start))
    last = calendar.last_known(reports.now)
    if last < first:
        raise DataError(
            f"There is no whole {calendar.step} from the start, {calendar.text(first)}, to now, {now}. "
            "Choose an earlier start or a later now."
        )
    return first, last


def tabulate(reports: Reports) -> Cells:
    """The triangle that some reports make."""
    calendar, (first, last) = reports.calendar, _span(reports)
    seen = {reports.groups[code] for code in np.unique(reports.records.group)}
    groups = tuple(arrange(seen | set(reports.declared) or {()}))
    dates, delays = last - first + 1, reports.max_delay + 1
    if dates * len(groups) * delays > MOST_CELLS:
        raise DataError(
            f"The triangle would have {dates:,} dates from {calendar.text(first)}, {len(groups):,} groups "
            f"and {delays:,} delays: more than {MOST_CELLS:,} cells. "
            "Check for a mistyped date, or use start=, a longer step or fewer groups."
        )
    used = reports.without(calendar.index(reports.records.reference) < first, "reference date before start")
    used = used.without(
        calendar.index(used.records.report) > last, f"reported in an unfinished {calendar.step}"
    )
    used = used.without(used.delays() >= delays, "reported after max_delay")

    position = {group: i for i, group in enumerate(groups)}
    group = np.array([position.get(group, -1) for group in used.groups], int)[used.records.group]
    net = np.zeros((dates, len(groups), delays))
    np.add.at(net, (calendar.index(used.records.reference) - first, group, used.delays()), used.records.cases)
    revised = int(-net[net < 0].sum())
    if revised:
        running = np.minimum.accumulate(net.cumsum(-1)[..., ::-1], axis=-1)[..., ::-1]
        net = np.diff(running, prepend=0)

    report_step = first + np.add.outer(np.arange(dates), np.arange(delays))
    closed = used.is_closed(report_step)
    missed = used.is_missed(report_step) & (report_step <= last)
    if closed.all(1).any():
        raise DataError(
            "no_reports leaves some reference dates no day to be reported within "
            f"max_delay={reports.max_delay}. Lengthen max_delay."
        )
    counts = np.where(((report_step > last) | missed)[:, None], np.nan, net)
    tallies = {"used": used.records.tally(), **used.set_aside}
    return Cells(reports, first, groups, counts, closed, missed, tallies, revised)
