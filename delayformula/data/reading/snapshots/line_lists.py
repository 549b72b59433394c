"""Tell whether each copy of a line list has every case so far, or only the new ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ...triangle.remarks import Remark
from ..entries import Entries
from ..table import Table
from .changes import totals_of
from .totals import Totals

# From one file to the next, the count of a date's new cases is within such a margin at
# most a third of the time or so, and does not fall beyond it two thirds of the time.
_OF_CHANCE, _OF_COUNT = 0.3, 0.04  # judged: the margin, in Poisson sds or as a share, whichever is more
_BY_CHANCE, _HOLDING = 0.37, 0.8  # judged
_LEAST, _LISTINGS = 6, 2.5  # judged: counts; and for each date, since new cases rise at first too
# judged: as multiples of the sum of each date's largest count in any one file.
_IN_THE_LAST, _IN_ALL = 0.5, 2.0


def _repeats_cases(totals: Totals) -> bool:
    totals = totals.with_zeros_after(totals.vanishing)
    is_followed = totals.has_later & (totals.cases > 0)
    before, changes = totals.cases[is_followed], np.roll(totals.changes, -1)[is_followed]
    margin = np.maximum(_OF_CHANCE * np.sqrt(before), _OF_COUNT * before)
    earlier = ((totals.cases > 0) & (totals.snapshot < len(totals.days) - 1)).sum()
    if (np.abs(changes) <= margin).sum() >= max(_LEAST, _BY_CHANCE * earlier + 1.2 * earlier**0.5):  # 2.5 sds
        return True
    is_long = len(before) >= max(_LEAST, _LISTINGS * (~totals.has_later).sum())
    return bool(is_long and (changes >= -margin).mean() >= _HOLDING)


def _may_repeat_cases(totals: Totals) -> bool:
    """Even if many cases change, copies repeat their dates, and the last has most of each date's cases."""
    largest = pd.Series(totals.cases).groupby(totals.reference).max().sum()
    in_the_last = totals.cases[totals.snapshot == len(totals.days) - 1].sum()
    return bool(in_the_last >= _IN_THE_LAST * largest and totals.cases.sum() >= _IN_ALL * largest)


def _of_all_groups(entries: Entries) -> Totals:
    """A case may move between groups, so those are added up."""
    return totals_of(replace(entries, group=np.zeros_like(entries.group)), entries.report_days)


def _say_only_new_cases(table: Table, is_doubtful: bool) -> None:
    taken = "Each file was taken to list only the cases that were new on its date"
    remedy = "If each lists every case so far, use from_cumulative with count=''."
    if is_doubtful:
        table.cautions.append(
            Remark(
                f"{taken}, but the files repeat their dates so often that a case may be counted many "
                f"times. {remedy} If not, give the files a column of report dates."
            )
        )
    else:
        table.notes.append(Remark(f"{taken}. {remedy}"))


def as_snapshots(table: Table, entries: Entries, is_said: bool) -> Entries | None:
    """The running totals; or None, if each copy has only new cases. `is_said` rules that out."""
    known = entries.take(entries.is_known)
    if not len(known.cases):
        _say_only_new_cases(table, is_doubtful=False)
        return None
    cells = known.records()
    totals = Entries(cells.reference, cells.report, cells.cases, cells.position, cells.group)
    if not is_said:
        together = _of_all_groups(totals)
        if not _repeats_cases(together):
            _say_only_new_cases(table, is_doubtful=_may_repeat_cases(together))
            return None
    table.notes.append(Remark("Each file was taken to list every case so far."))
    # The account has each of the others once.
    return totals.joined(entries.take(~entries.is_known & (entries.report == entries.report.max())))
