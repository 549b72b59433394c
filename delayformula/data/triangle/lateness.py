"""How late cases are reported, however late that is. Some reports say nothing of the usual delays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .gaps import MANY
from .reports import Reports

ENOUGH = 0.95  # judged: the share of cases that a suggested max_delay takes in
# judged: a back-fill is a report date that would move the estimated shares by so much more than its own share
# of the cases, and so many times more than the third most influential date.
_INFLUENCE, _TIMES = 0.01, 4
_LEAST_REPORTS = 8  # judged: dates, to tell one from the others


class Unusual(NamedTuple):
    """Masks of the records."""

    backlog: np.ndarray  # what the first report held of earlier dates; when that came is unknown
    backfill: np.ndarray  # old cases that one report added, on an occasion that is not seen to recur


def _ages(reports: Reports) -> np.ndarray:
    """Of each record's reference date. It is −1 before the start."""
    steps = reports.calendar.index(reports.records.reference)
    is_early = reports.start is not None and steps < reports.calendar.index(reports.start)
    return np.where(is_early, -1, reports.calendar.last_whole(reports.now) - steps)


def _usual_delay(delays: np.ndarray, cases: np.ndarray) -> int:
    so_far = np.bincount(delays, np.abs(cases), 1).cumsum()
    return int(np.argmax(so_far >= so_far[-1] / 2))


def _backlog(reports: Reports, delays: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """In a table of new cases, the first report holds a backlog only if it is far later than the rest."""
    steps, cases = reports.calendar.index(reports.records.report), reports.records.cases
    if reports.snapshots:
        return np.asarray(is_used & (steps == reports.calendar.index(reports.snapshots[0])) & (delays > 0))
    is_first = is_used & (steps == steps[is_used].min())
    own, others = (_usual_delay(delays[each], cases[each]) for each in (is_first, is_used & ~is_first))
    is_evident = cases[is_first].sum() >= MANY and own > 2 * others + 1 and (is_used & ~is_first).any()
    return np.asarray(is_first & (delays > 0) & is_evident)


def _by_each_delay(entering: np.ndarray, ages: np.ndarray, cases: np.ndarray, size: int) -> np.ndarray:
    """The cases that were in by each delay, over the dates that are old enough to show it."""
    added, aged_out = (np.bincount(each.clip(max=size), cases, size + 1) for each in (entering, ages + 1))
    return np.cumsum(added - aged_out)[:size]


def unusual_reports(reports: Reports) -> Unusual:
    """The records that a chain ladder would wrongly take for the rule."""
    ages, delays, cases = _ages(reports), reports.delays(), reports.records.cases
    is_used = delays <= ages
    if not is_used.any():
        return Unusual(is_used, is_used)
    backlog, total = _backlog(reports, delays, is_used), max(cases[is_used].sum(), 1)
    entering = (delays + backlog)[is_used]
    exposed = _by_each_delay(entering, ages[is_used], cases[is_used], delays.max() + 1).clip(1)[delays]
    is_timed = is_used & ~backlog
    is_old = is_timed & (delays > _usual_delay(delays[is_timed], cases[is_timed])) & (2 * exposed < total)
    steps, step = np.unique(reports.calendar.index(reports.records.report), return_inverse=True)
    influence = np.bincount(step, is_old * np.abs(cases) * (1 / exposed - 1 / total))
    if len(steps) < _LEAST_REPORTS:
        return Unusual(backlog, np.zeros_like(backlog))
    is_one_off = influence > max(_INFLUENCE, _TIMES * np.sort(influence)[-3])
    return Unusual(backlog, is_old & is_one_off[step])


def cumulative_share(reports: Reports) -> np.ndarray:
    """The share of cases reported by each delay, however long.

    Recent dates have had no time for long delays, so shares are chained from the growth between successive
    delays, each over the dates old enough to show it. A back-fill counts only as its own share of the cases.
    """
    ages, delays, cases = _ages(reports), reports.delays(), reports.records.cases
    backlog, backfill = unusual_reports(reports)
    is_chained = (delays <= ages) & ~backfill
    if not (is_growth := is_chained & ~backlog).any():
        return np.ones(1)
    size = delays[is_growth | backfill].max() + 1
    added = np.bincount(delays[is_growth], cases[is_growth], size)
    total = _by_each_delay((delays + backlog)[is_chained], ages[is_chained], cases[is_chained], size)
    before = np.divide(total - added, total, out=np.ones(size), where=total > 0).clip(0, 1)
    chained = np.r_[np.cumprod(before[:0:-1])[::-1], 1.0]
    filled = np.bincount(delays[backfill], cases[backfill].clip(0), size).cumsum()
    others = max(cases[is_chained].sum(), 1)
    return np.asarray((chained * others + filled) / (others + filled[-1]))


def share_within(reports: Reports) -> float:
    """Of the cases, by `max_delay`."""
    return float(cumulative_share(reports)[: reports.max_delay + 1][-1])


def suggest_max_delay(reports: Reports) -> int:
    """The shortest delay, of at least one step, by which 95% of cases are in."""
    return max(int(np.argmax(cumulative_share(reports) >= ENOUGH)), 1)
