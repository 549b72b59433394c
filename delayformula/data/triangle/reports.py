"""Reports at the data's own resolution: what every shape of table comes down to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from delayformula.errors import DataError

from .calendar import Calendar
from .groups import Group
from .history import History


class Tally(NamedTuple):
    """A number of rows of the table, and the cases in them."""

    rows: int
    cases: int


class Records(NamedTuple):
    """Net counts by reference day, report day and group. Each field is an array of integers."""

    reference: np.ndarray
    report: np.ndarray
    group: np.ndarray
    cases: np.ndarray
    rows: np.ndarray  # how many of the table's rows were added together
    position: np.ndarray  # of one of them, for messages

    def take(self, which: np.ndarray) -> Records:
        """Some of the records."""
        return Records(*(field[which] for field in self))

    def tally(self) -> Tally:
        """Their rows and cases."""
        return Tally(int(self.rows.sum()), int(self.cases.sum()))

    @classmethod
    def merged(
        cls,
        reference: np.ndarray,
        report: np.ndarray,
        group: np.ndarray,
        cases: np.ndarray,
        position: np.ndarray,
        rows: np.ndarray | None = None,
    ) -> Records:
        """One record for each reference day, report day and group. Millions of rows pass through here."""
        key = group.astype(np.int64)
        for days in (reference.astype(np.int64), (report - reference).astype(np.int64)):
            days -= days.min()
            key *= days.max() + 1
            key += days
            if key.max() > len(key):  # too sparse to count in an array, so hashing renumbers it
                key = pd.factorize(key)[0]
        sizes = np.bincount(key)
        present = np.flatnonzero(sizes)
        first = np.empty(len(sizes), np.int64)
        first[key[::-1]] = np.arange(len(key) - 1, -1, -1)
        first = first[present]
        sums = np.bincount(key, cases)[present], (sizes if rows is None else np.bincount(key, rows))[present]
        fields = reference[first], report[first], group[first], *sums, position[first]
        return cls(*(field.astype(np.int64) for field in fields))


@dataclass(frozen=True)
class Reports:
    """Records, and everything else needed to build a triangle as it stood on any date."""

    records: Records
    calendar: Calendar
    by: tuple[str, ...]
    groups: tuple[Group, ...]  # what `records.group` indexes
    declared: tuple[Group, ...]  # groups that exist whether or not they have records
    max_delay: int
    start: int | None  # a day, if the user chose it
    now: int  # a day
    closed_weekdays: tuple[int, ...]
    closed_days: tuple[int, ...]
    snapshots: tuple[int, ...] | None  # the days on which cumulative data were seen
    set_aside: dict[str, Tally]  # rows that are not among the records, by reason
    notes: tuple[str, ...]
    cautions: tuple[str, ...]
    # Declared: a group or all, and the first and last days.
    gaps: tuple[tuple[Group | None, int, int], ...] = ()
    unknown: tuple[tuple[Group | None, int, int], ...] = ()  # likewise, but these are reference days
    finds_gaps: int = 0  # the edition of the rules that find them, so that a saved fit keeps its cells
    counted: str = ""  # what the table calls its counts, if that says what they are
    undated: Records | None = None  # cases with no reference date; their `reference` repeats the report day
    history: History | None = None
    proxy: History | None = None
    is_single: bool = False  # one snapshot: each count is put at the last delay that it has reached
    export_days: tuple[int, ...] = ()  # the report days of all rows, those that `where` left out among them
    orders: tuple[tuple[str, ...], ...] = ()  # of each group column's labels, where it had one

    def without(self, unwanted: np.ndarray, reason: str) -> Reports:
        """Move some records to the account of what was set aside."""
        if not unwanted.any():
            return self
        before = self.set_aside.get(reason, Tally(0, 0))
        added = self.records.take(unwanted).tally()
        set_aside = {**self.set_aside, reason: Tally(before.rows + added.rows, before.cases + added.cases)}
        return replace(self, records=self.records.take(~unwanted), set_aside=set_aside)

    def until(self, now: int) -> Reports:
        """Forget everything reported after the day `now`."""
        calendar = self.calendar
        if self.is_single and calendar.last_known(now) < calendar.last_known(self.now):
            raise DataError("One snapshot does not say what was known earlier. That needs report dates.")
        last = calendar.last_day(calendar.index(now)) if calendar.whole_steps else now
        undated = None if self.undated is None else self.undated.take(self.undated.report <= last)
        return replace(
            self.without(self.records.report > last, "reported after now"), now=now, undated=undated
        )

    def step_of(self, days: np.ndarray) -> np.ndarray:
        """The step in which the reports of each day are first seen.

        With part steps, every earlier step is cut on the same day as the latest. So the past shows what a
        step looks like when it is only that far along, and the model needs nothing new.
        """
        steps = self.calendar.index(days)
        return steps + (days > self.calendar.cut_off(steps, self.now)) if self.calendar.part_steps else steps

    def delays(self) -> np.ndarray:
        """Each record's delay, in steps."""
        return np.asarray(
            self.calendar.index(self.records.report) - self.calendar.index(self.records.reference)
        )

    def is_closed(self, steps: np.ndarray) -> np.ndarray:
        """Whether the user declared that nothing is reported in each step."""
        by_date = np.isin(steps, self.calendar.index(np.array(self.closed_days, np.int64)))
        return by_date | np.isin((steps + 3) % 7, self.closed_weekdays)

    def is_missed(self, steps: np.ndarray) -> np.ndarray:
        """Whether each step, though open, has no snapshot."""
        if self.snapshots is None:
            return np.zeros(steps.shape, bool)
        return ~np.isin(steps, self.step_of(np.array(self.snapshots))) & ~self.is_closed(steps)
