"""Find where a group's reports were not observed, as opposed to being zero.

Each rule needs counts large enough that chance cannot explain what it sees. A *step* here is a report
date, numbered from the first reference date.
"""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

_MANY = 15  # cases; where so many usually arrive, none is no accident
_FEW = 3
_RECENT = 5  # steps that say what is usual
_DENSE = 0.75  # snapshots that list this share of their cells are meant to list them all


class Gap(NamedTuple):
    """Cells that were not observed, and how that is known."""

    reason: str  # completes "Oak ... on these dates"
    cells: Bool[np.ndarray, "dates groups delays"]


class Evidence(NamedTuple):
    """What the rules look at."""

    net: Float[np.ndarray, "dates groups delays"]  # each cell's change in the running total
    listed: Bool[np.ndarray, "dates groups delays"]  # the table has a row for it
    expected: Bool[np.ndarray, "dates 1 delays"]  # it is past, and its step was open and had a snapshot
    week: int  # 7 for daily data, and otherwise 1
    is_snapshots: bool


def by_step(cells: Float[np.ndarray, "dates groups delays"]) -> Float[np.ndarray, "dates groups"]:
    """Add up the cells that are reported at each step."""
    total = np.zeros(cells.shape[:2])
    for delay in range(min(cells.shape[2], len(cells))):
        total[delay:] += cells[: len(cells) - delay, :, delay]
    return total


def by_cell(steps: Bool[np.ndarray, "dates groups"], delays: int) -> Bool[np.ndarray, "dates groups delays"]:
    """The cells that are reported at some steps."""
    padded = np.pad(steps, [(0, delays - 1), (0, 0)])
    return np.lib.stride_tricks.sliding_window_view(padded, delays, axis=0).copy()


def _withdrawn_whole(evidence: Evidence) -> Bool[np.ndarray, "dates groups"]:
    """Steps at which every recent running total of a group fell to zero."""
    after = evidence.net.cumsum(-1)
    before = after - evidence.net
    return (by_step(before) >= _MANY) & (by_step(before > 0) > 1) & (by_step(np.abs(after)) == 0)


def _silences(
    arrivals: Float[np.ndarray, "dates series"], is_open: Bool[np.ndarray, " dates"], week: int
) -> Bool[np.ndarray, "dates series"]:
    """Steps with no report, where the latest steps, and the latest on the same weekday, all had several."""
    found = np.zeros(arrivals.shape, bool)
    for series in np.flatnonzero(arrivals.max(0) >= _MANY):
        seen = np.flatnonzero(is_open)
        counts = arrivals[:, series]
        for step in seen[counts[seen] == 0]:
            earlier = seen[: np.searchsorted(seen, step)]
            earlier = earlier[~found[earlier, series]]
            alike = counts[earlier[(step - earlier) % week == 0][-_FEW:]]
            if len(earlier) >= _FEW and len(alike) and alike.min() >= _FEW:
                found[step, series] = min(np.median(alike), np.median(counts[earlier[-_RECENT:]])) >= _MANY
    return found


def _silent(
    evidence: Evidence, withdrawn: Bool[np.ndarray, "dates groups"]
) -> Bool[np.ndarray, "dates groups"]:
    """Of one group, or of all together."""
    arrivals, is_open = by_step(np.abs(evidence.net)) * ~withdrawn, evidence.expected[:, 0, 0]
    if arrivals.shape[1] == 1:
        return _silences(arrivals, is_open, evidence.week)
    found = _silences(np.column_stack([arrivals, arrivals.sum(1)]), is_open, evidence.week)
    return found[:, :-1] | found[:, -1:]


def _before_joining(evidence: Evidence) -> Bool[np.ndarray, "dates groups delays"]:
    """A group that has no row until long after the others, and then has many cases at once."""
    dates, _, delays = evidence.net.shape
    first_step, totals = (by_step(evidence.listed) > 0).argmax(0), evidence.net.sum(-1)
    found = np.zeros(evidence.net.shape, bool)
    for group in np.flatnonzero(first_step >= first_step.min() + max(evidence.week, _FEW)):
        first_date = evidence.listed[:, group].any(1).argmax()
        opening, *later = totals[first_date : first_date + _RECENT, group]
        history = totals[first_date : first_step[group], group]  # that it brought with it
        if opening >= max(_MANY, np.median(later or [0]) / 2) or (
            len(history) > 1 and history.max() >= _MANY
        ):
            found[:, group] = np.add.outer(np.arange(dates), np.arange(delays)) < first_step[group]
            found[:first_date, group] = True
    return found


def _left_out(evidence: Evidence) -> Bool[np.ndarray, "dates groups delays"]:
    """Cells missing from snapshots that list unchanged rows too, where it matters or a whole group is."""
    listed, expected = evidence.listed, evidence.expected & evidence.listed.any((0, 1))
    begun = np.logical_or.accumulate(listed, axis=-1) & expected
    unchanged = listed & (evidence.net == 0)
    if not (evidence.is_snapshots and unchanged.any() and listed[begun].mean() > _DENSE):
        return np.zeros(listed.shape, bool)
    absent = by_cell((by_step(begun) > 0) & (by_step(listed) == 0), listed.shape[2])
    with warnings.catch_warnings(action="ignore"):  # a delay that is never listed has no median
        usual = np.nanmedian(np.where(listed, evidence.net, np.nan), axis=0)
    matters = (np.nan_to_num(usual) >= _MANY) & (listed.sum(0) > _DENSE * expected.sum(0))
    return absent | (~listed & matters)


def find_gaps(evidence: Evidence) -> list[Gap]:
    """Every rule's cells. They may overlap, and may include cells that are not expected."""
    delays, withdrawn = evidence.net.shape[2], _withdrawn_whole(evidence)
    return [
        Gap("had no rows yet", _before_joining(evidence)),
        Gap("had every count withdrawn", by_cell(withdrawn, delays)),
        Gap("had rows missing from the snapshot", _left_out(evidence)),
        Gap("had no new reports, where many were usual,", by_cell(_silent(evidence, withdrawn), delays)),
    ]
