"""Notice running totals that were read as new counts."""

from __future__ import annotations

import numpy as np

from .cells import Cells
from .reports import Records

_SAMPLED = 20_000  # records, which are enough to tell
_MOSTLY = 0.8  # of the time; new counts that never thinned out would manage a half
_ENOUGH = 14  # dates


def repeats_earlier_reports(records: Records) -> bool:
    """Whether a count is nearly always as high or higher on the next report date, as in snapshots."""
    days = np.unique(records.report)
    stride = -(-len(records.cases) // _SAMPLED)
    records = records.take((records.reference // 7 + records.group) % stride == 0) if stride > 1 else records
    records = records.take(np.lexsort((records.report, records.reference, records.group)))
    if len(records.cases) < 30:
        return False
    following = np.r_[days, np.iinfo(int).max][np.searchsorted(days, records.report, "right")]
    is_new_row = np.r_[True, (np.diff(records.reference) != 0) | (np.diff(records.group) != 0)]
    could = (records.cases > 0) & (
        following <= records.reference + (records.report - records.reference).max()
    )
    holds = np.r_[
        ~is_new_row[1:] & (records.report[1:] == following[:-1]) & (np.diff(records.cases) >= 0), False
    ]
    return bool(could.sum() >= max(30, 2.5 * is_new_row.sum()) and holds[could].mean() >= _MOSTLY)


def repeats_earlier_dates(data: Cells) -> bool:
    """Whether totals hardly ever fall from one date to the next, yet do not grow as an outbreak does."""
    totals = data.so_far[: max(data.dates - data.max_delay, 0)]
    totals = totals[totals.any(1)]
    if len(totals) < _ENOUGH:
        return False
    changes, logs = np.diff(totals, axis=0), np.log(totals.sum(1))
    third = len(logs) // 3
    is_exponential = logs[-1] - logs[0] > 1 and logs[-1] - logs[-1 - third] > 0.6 * (logs[third] - logs[0])
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    return bool(rises >= _ENOUGH - 1 and falls <= 0.03 * rises and not is_exponential)
