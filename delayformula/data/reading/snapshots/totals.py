"""The running totals of a table of snapshots, in the order in which each cell's follow each other."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...triangle.gaps import FEW, MANY

_ABOUT = 0.9  # judged: of the longest delay, since months differ in length


@dataclass(frozen=True)
class Totals:
    """A *cell* is a group and a reference date. Each array but `days` has an item for each listing of one."""

    days: np.ndarray  # of the snapshots
    group: np.ndarray
    reference: np.ndarray
    snapshot: np.ndarray  # a place in `days`
    cases: np.ndarray
    position: np.ndarray  # of its row in the table
    rows: np.ndarray  # of the table, so 0 for a total that is only implied

    @classmethod
    def ordered(cls, days: np.ndarray, *fields: np.ndarray) -> Totals:
        """From the other fields, in any order. Listings of one cell in one snapshot are added up."""
        group, reference, snapshot, cases, position, rows = (each.astype(np.int64) for each in fields)
        dates, distinct = pd.factorize(reference, sort=True)
        key = (group * len(distinct) + dates) * len(days) + snapshot
        order = np.argsort(key, kind="stable")
        starts = np.flatnonzero(np.diff(key[order], prepend=-1))
        cases, rows = (np.add.reduceat(each[order], starts) for each in (cases, rows))
        first = order[starts]
        return cls(days, group[first], reference[first], snapshot[first], cases, position[first], rows)

    def regrouped(self, groups: np.ndarray) -> Totals:
        """With each group replaced by the one at its place in `groups`."""
        rest = self.reference, self.snapshot, self.cases, self.position, self.rows
        return self.ordered(self.days, groups[self.group], *rest)

    def with_zeros_after(self, listings: np.ndarray) -> Totals:
        """The cells of these listings have no case in the snapshot that follows."""
        zeros = np.zeros(len(listings), np.int64)
        own = self.group, self.reference, self.snapshot, self.cases, self.position, self.rows
        group, reference, snapshot, _, position, _ = (each[listings] for each in own)
        added = group, reference, snapshot + 1, zeros, position, zeros
        pairs = zip(own, added, strict=True)
        return Totals(self.days, *(np.insert(old, listings + 1, new) for old, new in pairs))

    @cached_property
    def has_later(self) -> np.ndarray:
        """Whether the next listing is of the same cell."""
        return np.r_[(np.diff(self.group) == 0) & (np.diff(self.reference) == 0), False]

    @cached_property
    def changes(self) -> np.ndarray:
        """Since the cell was last listed."""
        return np.asarray(self.cases - np.r_[0, (self.cases * self.has_later)[:-1]])

    @cached_property
    def until(self) -> np.ndarray:
        """The snapshot that next lists the cell, or one beyond the last."""
        return np.where(self.has_later, np.roll(self.snapshot, -1), len(self.days))

    @cached_property
    def reach(self) -> np.ndarray:
        """The earliest date of which each snapshot says anything.

        An export may keep only recent dates. Then many cases drop off its beginning, or all at one delay.
        """
        earliest = np.full(len(self.days), np.iinfo(np.int64).max)
        np.minimum.at(earliest, self.snapshot, self.reference)
        is_dropped = self.reference < earliest[self.snapshot.max()]
        cases, delays = (
            self.cases[is_dropped & ~self.has_later].sum(),
            self.days[self.snapshot] - self.reference,
        )
        oldest = pd.Series(delays[is_dropped]).groupby(self.reference[is_dropped]).max()
        has_losses = ((self.changes < 0) | (self.until > self.snapshot + 1))[~is_dropped].any()
        is_edge = (oldest >= _ABOUT * delays.max()).all() and (
            len(oldest) > 1 or cases > FEW or not has_losses
        )
        is_rolling = cases >= MANY or (cases > 0 and is_edge)
        return earliest if is_rolling else np.full(len(self.days), earliest.min())

    @cached_property
    def vanishing(self) -> np.ndarray:
        """The listings with cases whose cell the next snapshot lacks, though it reaches back so far."""
        found = np.flatnonzero((self.until > self.snapshot + 1) & (self.cases > 0))
        return np.asarray(found[self.reference[found] >= self.reach[self.snapshot[found] + 1]])

    @cached_property
    def repeat_unchanged(self) -> bool:
        """Whether the snapshots list cells that have not changed. Some archives hold only the changes."""
        unchanged = int(((self.changes == 0) & (self.cases > 0)).sum())
        return unchanged > 0 and 2 * unchanged >= len(self.vanishing)
