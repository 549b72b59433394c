"""Add reports up into the cells of a triangle."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from .groups import Group
from .records import Reports, Tally

MOST_CELLS = 20_000_000


class Cells(NamedTuple):
    """The counts, and what became of the reports."""

    counts: np.ndarray  # (dates, groups, delays), NaN where not yet seen
    closed: np.ndarray  # (dates, delays): no report can arrive
    missed: np.ndarray  # (dates, delays): there was no snapshot
    tallies: dict[str, Tally]
    revised: int  # cases that downward revisions removed


def span(reports: Reports) -> tuple[int, int]:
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


def tabulate(reports: Reports, first: int, last: int, groups: Sequence[Group]) -> Cells:
    """The cells of these reference steps and groups."""
    calendar = reports.calendar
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
    return Cells(counts, closed, missed, {"used": used.records.tally(), **used.set_aside}, revised)
