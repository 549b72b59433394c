"""Add reports up into the cells of a triangle."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from delayformula.errors import DataError
from delayformula.support.markup import in_sentence

from .calendar import Calendar
from .gaps import Evidence, Gap, find_gaps
from .groups import Group, arrange, positions
from .history import History
from .reports import Reports, Tally

MOST_CELLS = 20_000_000  # judged: a limit
BEFORE_START = "reference date before start"


@dataclass(frozen=True, eq=False)
class Cells:
    """Counts by reference date, group and delay as they stood on one date, and the reports behind them."""

    reports: Reports
    first: int  # the step of the first reference date
    groups: tuple[Group, ...]
    counts: Float[np.ndarray, "dates groups delays"]  # NaN where not seen; less any later withdrawals
    changes: Float[np.ndarray, "dates groups delays"]  # as they were reported, so negative for a withdrawal
    closed: Bool[np.ndarray, "dates delays"]  # no report can arrive
    missed: Bool[np.ndarray, "dates groups delays"]  # there was no snapshot, or a gap
    gaps: tuple[Gap, ...]
    tallies: Mapping[str, Tally]  # what became of the table's rows
    below_zero: int  # rows whose running total was negative for a time

    @property
    def calendar(self) -> Calendar:
        return self.reports.calendar

    @property
    def by(self) -> tuple[str, ...]:
        return self.reports.by

    @property
    def counted(self) -> str:
        """What is counted, as a plural noun."""
        return in_sentence(self.reports.counted or "cases")

    @property
    def step(self) -> str:
        return self.calendar.step

    @property
    def max_delay(self) -> int:
        """The last column. With part steps it is one more than the target's, for the rest of that step."""
        return self.counts.shape[-1] - 1

    @property
    def dates(self) -> int:
        """How many reference dates there are."""
        return len(self.counts)

    @property
    def latest(self) -> int:
        """The step of the last reference date."""
        return self.first + self.dates - 1

    @property
    def ends_part_way(self) -> bool:
        """Whether the last reference date's step is still in progress."""
        return self.calendar.last_whole(self.reports.now) < self.latest

    @property
    def so_far(self) -> Float[np.ndarray, "dates groups"]:
        """Each row's count as it stands."""
        return np.nansum(self.counts, axis=-1)

    @property
    def older(self) -> Float[np.ndarray, "older groups"]:
        """The totals from before the first date, or NaN where they are unknown or were not yet final."""
        history = self.reports.history or History(self.first, (), np.zeros((0, 0)))
        steps = range(history.first, self.first)
        is_final = np.array(steps) + self.max_delay <= self.latest
        return np.where(is_final[:, None], history.on(steps, self.groups), np.nan)

    @property
    def proxy(self) -> Float[np.ndarray, "steps groups"] | None:
        """Any proxy's values up to the last reference date, or NaN where it has none."""
        proxy = self.reports.proxy
        return proxy and proxy.on(range(min(proxy.first, self.latest), self.latest + 1), self.groups)

    @property
    def withdrawn(self) -> int:
        """How many cases downward revisions removed."""
        return int(-self.changes[self.changes < 0].sum())

    @property
    def unknown(self) -> Bool[np.ndarray, "dates groups"]:
        """The rows that the user marked as wrong. None of their cells has been seen."""
        return _marked(self.reports, self.groups, self.first + np.arange(self.dates))

    def date_labels(self, horizon: int = 0) -> pd.Index:
        """The reference dates, and `horizon` more."""
        return self.calendar.labels(self.first + np.arange(self.dates + horizon))

    def final(self) -> Float[np.ndarray, "dates groups"]:
        """Each row's total, or NaN where more may yet be reported."""
        last = self.max_delay - np.argmin(self.closed[:, ::-1], axis=1)
        return self.so_far + 0 * self.counts[np.arange(len(last)), :, last]

    def settled(self) -> Float[np.ndarray, "steps groups"]:
        """The older totals and then its own, with NaN for the dates that are not `max_delay` steps old."""
        is_old = np.arange(self.dates) + self.max_delay < self.dates
        return np.concatenate([self.older, np.where(is_old[:, None] & ~self.unknown, self.so_far, np.nan)])

    def reached(self) -> Int[np.ndarray, "dates groups"]:
        """The longest delay at which each row has been seen, or −1."""
        return np.asarray((~np.isnan(self.changes) * np.arange(1, self.max_delay + 2)).max(-1) - 1)

    def last(self, steps: int) -> Cells:
        """Only the latest reference dates. The totals of the others become history."""
        first = self.latest + 1 - steps
        if first <= self.first:
            return self
        older = self.settled()[:-steps]
        history = History(first - len(older), self.groups, older)
        return tabulate(replace(self.reports, start=int(self.calendar.first_day(first)), history=history))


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
    dates, delays = last - first + 1, reports.max_delay + 1 + calendar.part_steps
    if dates * len(groups) * delays > MOST_CELLS:
        raise DataError(
            f"The triangle would have {dates:,} dates from {calendar.text(first)}, {len(groups):,} groups "
            f"and {delays:,} delays: more than {MOST_CELLS:,} cells. "
            "Check for a mistyped date, or use start=, a longer step or fewer groups."
        )
    used = reports.without(calendar.index(reports.records.reference) < first, BEFORE_START)
    used = used.without(
        used.step_of(used.records.report) > last, f"reported in an unfinished {calendar.step}"
    )
    used = used.without(used.delays() > reports.max_delay, "reported after max_delay")

    group = positions(used.groups, groups)[used.records.group]
    step = calendar.index(used.records.reference)
    where = step - first, group, used.step_of(used.records.report) - step
    net, listed = np.zeros((dates, len(groups), delays)), np.zeros((dates, len(groups), delays), bool)
    np.add.at(net, where, used.records.cases)
    listed[where] = True

    report_step = first + np.add.outer(np.arange(dates), np.arange(delays))
    closed, future = used.is_closed(report_step), (report_step > last)[:, None]
    closed[:, -1] |= calendar.part_steps and calendar.last_whole(reports.now) == last
    if closed.all(1).any():
        raise DataError(
            "no_reports leaves some reference dates no day to be reported within "
            f"max_delay={reports.max_delay}. Lengthen max_delay."
        )
    is_missed = (
        report_step < report_step[:, -1:].clip(max=last) if reports.is_single else used.is_missed(report_step)
    )
    missed = np.repeat(is_missed[:, None] & ~future, len(groups), axis=1)
    expected = ~(future | closed[:, None] | missed[:, :1])
    found = [Gap("was declared unobserved", _declared(reports, groups, report_step))] if reports.gaps else []
    if reports.finds_gaps:
        evidence = Evidence(net, listed, expected, calendar.week, reports.snapshots is not None)
        found += find_gaps(evidence, reports.finds_gaps)
    gaps = []
    for reason, cells in found:
        if (new := cells & expected & ~missed).any():
            gaps.append(Gap(reason, new))
            missed = missed | new

    if (unknown := _marked(reports, groups, report_step[:, 0])).any():
        missed = missed | (unknown[..., None] & ~(future | closed[:, None]))
        used, where = (
            used.without(is_marked := unknown[where[:2]], "marked unknown"),
            tuple(each[~is_marked] for each in where),
        )
    running = _held(net.cumsum(-1), missed | ~expected) if missed.any() else net.cumsum(-1)
    if gaps:  # what a gap holds counts only once a later cell confirms it
        is_last = np.logical_and.accumulate((missed | future | closed[:, None])[..., ::-1], axis=-1)[
            ..., ::-1
        ]
        used = used.without((missed & is_last)[where], "reported in a gap")
    below_zero = int((running.min(-1) < 0).sum())
    running = running.clip(0)
    changes, settled = (
        np.where(future | missed, np.nan, np.diff(totals, prepend=0))
        for totals in (running, np.minimum.accumulate(running[..., ::-1], axis=-1)[..., ::-1])
    )
    tallies = {"used": used.records.tally(), **used.set_aside}
    return Cells(reports, first, groups, settled, changes, closed, missed, tuple(gaps), tallies, below_zero)


def _within(
    spans: Iterable[tuple[Group | None, Iterable[int]]],
    groups: Sequence[Group],
    steps: Int[np.ndarray, "dates delays"],
) -> Bool[np.ndarray, "dates groups delays"]:
    """Each span is of a group or of all, from a first step to a last."""
    cells = np.zeros((len(steps), len(groups), steps.shape[1]), bool)
    for group, (earliest, latest) in spans:
        within = (earliest <= steps) & (steps <= latest)
        cells |= within[:, None] & np.array([group in (None, each) for each in groups])[:, None]
    return cells


def _declared(
    reports: Reports, groups: Sequence[Group], steps: Int[np.ndarray, "dates delays"]
) -> Bool[np.ndarray, "dates groups delays"]:
    return _within(((group, reports.step_of(np.array(ends))) for group, *ends in reports.gaps), groups, steps)


def _marked(
    reports: Reports, groups: Sequence[Group], steps: Int[np.ndarray, " dates"]
) -> Bool[np.ndarray, "dates groups"]:
    spans = ((group, reports.calendar.index(np.array(ends))) for group, *ends in reports.unknown)
    return _within(spans, groups, steps[:, None])[..., 0]


def _held(
    running: Float[np.ndarray, "dates groups delays"], missed: Bool[np.ndarray, "dates groups delays"]
) -> Float[np.ndarray, "dates groups delays"]:
    """Through a gap, a running total stays as it was last seen."""
    for delay in np.flatnonzero(missed.any((0, 1))):
        np.copyto(running[..., delay], running[..., delay - 1] if delay else 0, where=missed[..., delay])
    return running
