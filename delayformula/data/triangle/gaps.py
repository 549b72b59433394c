"""Find where a group's reports were not observed, as opposed to being zero.

Each rule needs counts large enough that chance cannot explain what it sees. A *step* here is a report
date, numbered from the first reference date.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

# derived: the first knew no long silences, pauses or bad releases; the second, no moves between groups
EDITION = 3
MANY = 15  # judged: cases; where so many usually arrive, none is no accident
FEW = 3  # judged
MOSTLY = 0.9  # judged: of a group's cases must turn up in others, for them to have moved
_RECENT = 5  # judged: steps that say what is usual
_FAR = 5  # judged: times a release's usual departure; for normal noise, that is over three sds
_LEAST_SWING = 0.1  # judged: of the counts; a smaller one does no harm
_DENSE = 0.75  # judged: snapshots that list this share of their cells are meant to list them all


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
    return (by_step(before) >= MANY) & (by_step(before > 0) > 1) & (by_step(np.abs(after)) == 0)


def _moved(evidence: Evidence) -> Bool[np.ndarray, "dates groups"]:
    """Steps at which the cases that a group lost turned up in others, on the same reference dates."""
    lost, gained = -evidence.net.clip(max=0), evidence.net.clip(0).sum(1, keepdims=True)
    found, total = by_step(np.minimum(lost, gained)), by_step(lost)
    # Among many groups' new reports, a small one's cases would be found by chance.
    return (found >= MOSTLY * total) & (total > 0) & (4 * total >= by_step(gained * (lost > 0)))


def _silences(
    arrivals: Float[np.ndarray, "dates series"], is_open: Bool[np.ndarray, " dates"], week: int
) -> Bool[np.ndarray, "dates series"]:
    """Steps with no report, where the latest steps, and the latest on the same weekday, all had several."""
    found = np.zeros(arrivals.shape, bool)
    for series in np.flatnonzero(arrivals.max(0) >= MANY):
        seen = np.flatnonzero(is_open)
        counts = arrivals[:, series]
        for step in seen[counts[seen] == 0]:
            earlier = seen[: np.searchsorted(seen, step)]
            earlier = earlier[~found[earlier, series]]
            alike = counts[earlier[(step - earlier) % week == 0][-FEW:]]
            if len(earlier) >= FEW and len(alike) and alike.min() >= FEW:
                found[step, series] = min(np.median(alike), np.median(counts[earlier[-_RECENT:]])) >= MANY
    return found


def _runs(flags: Bool[np.ndarray, " steps"]) -> Iterator[tuple[int, int]]:
    """The start and the stop of each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def _lacking(earlier: Float[np.ndarray, " steps"], length: int, week: int) -> float:
    """The cases that were due early in a run of empty steps. A season that ends lacks few."""
    span = max(week, FEW)
    if len(earlier) < 2 * span:
        return 0.0
    before, latest = earlier[-2 * span :].reshape(2, span)
    usual = np.minimum(before, latest)  # of the same weekday, so that a batch is not taken for what is usual
    usual = np.minimum(usual, np.median(usual))
    steps = np.arange(min(length, 2 * week + 1))
    decay = min(latest.sum() / max(before.sum(), 1), 1) ** ((steps + span / 2) / span)  # any fall goes on
    return float(usual[steps % span] @ decay)


def _long_silences(
    arrivals: Float[np.ndarray, "dates series"], is_open: Bool[np.ndarray, " dates"], week: int
) -> Bool[np.ndarray, "dates series"]:
    """Runs of steps with no report, which lack many reports in all."""
    found, seen = _silences(arrivals, is_open, week), np.flatnonzero(is_open)
    for series, counts in enumerate(arrivals[seen].T):
        for start, stop in _runs(counts == 0):
            earlier = counts[:start][~found[seen[:start], series]]
            if stop - start > 1 and _lacking(earlier, stop - start, week) >= MANY:
                found[seen[start:stop], series] = True
    return found


def _of_each_and_all(
    rule: Callable[[np.ndarray], np.ndarray], counts: Float[np.ndarray, "dates groups"]
) -> Bool[np.ndarray, "dates groups"]:
    """What a rule finds in one group, or in all together."""
    if counts.shape[1] == 1:
        return rule(counts)
    found = rule(np.column_stack([counts, counts.sum(1)]))
    return found[:, :-1] | found[:, -1:]


def _pauses(totals: Float[np.ndarray, "dates series"], week: int) -> Bool[np.ndarray, "dates series"]:
    """A week or more of reference dates with no case, between dates that have many."""
    found = np.zeros(totals.shape, bool)
    for series, counts in enumerate(totals.T):
        for start, stop in _runs(counts == 0):
            if start and stop < len(counts) and stop - start >= max(week, 2):
                sides = counts[max(start - week, 0) : start].sum(), counts[stop : stop + week].sum()
                found[start:stop, series] = min(sides) >= MANY
    return found


def _undone(evidence: Evidence) -> Bool[np.ndarray, "dates groups"]:
    """Releases that moved the counts of several dates far more than is usual, and that the next reversed."""
    net = evidence.net * (np.arange(evidence.net.shape[2]) > 0)  # a first count revises nothing
    reversals = np.minimum(np.abs(net[..., :-1]), np.abs(net[..., 1:])) * (net[..., :-1] * net[..., 1:] < 0)
    rates = by_step(net) / (by_step(np.abs(evidence.net.cumsum(-1) - evidence.net)) + MANY)
    excess = rates - np.median(rates, axis=0)
    following = np.pad(excess[1:], [(0, 1), (0, 0)])
    swing = np.minimum(np.abs(excess), np.abs(following)) * (excess * following < 0)
    is_far = swing > np.maximum(_LEAST_SWING, _FAR * np.median(np.abs(excess), axis=0))
    return is_far & (by_step(reversals) >= MANY) & (by_step(reversals > 0) > 1)


def _before_joining(evidence: Evidence) -> Bool[np.ndarray, "dates groups delays"]:
    """A group that has no row until long after the others, and then has many cases at once."""
    dates, _, delays = evidence.net.shape
    first_step, totals = (by_step(evidence.listed) > 0).argmax(0), evidence.net.sum(-1)
    found = np.zeros(evidence.net.shape, bool)
    for group in np.flatnonzero(first_step >= first_step.min() + max(evidence.week, FEW)):
        first_date = evidence.listed[:, group].any(1).argmax()
        opening, *later = totals[first_date : first_date + _RECENT, group]
        history = totals[first_date : first_step[group], group]  # that it brought with it
        if opening >= max(MANY, np.median(later or [0]) / 2) or (len(history) > 1 and history.max() >= MANY):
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
    usual = np.nanmedian(np.where(listed | ~listed.any(0), evidence.net, np.nan), axis=0)
    matters = (usual >= MANY) & (listed.sum(0) > _DENSE * expected.sum(0))
    return absent | (~listed & matters)


def find_gaps(evidence: Evidence, edition: int) -> list[Gap]:
    """Every rule's cells. They may overlap, and may include cells that are not expected."""
    delays, withdrawn, week = evidence.net.shape[2], _withdrawn_whole(evidence), evidence.week
    silences, is_open = _long_silences if edition > 1 else _silences, evidence.expected[:, 0, 0]
    silent = _of_each_and_all(
        lambda arrivals: silences(arrivals, is_open, week), by_step(np.abs(evidence.net)) * ~withdrawn
    )
    if edition > 2 and withdrawn.any():
        emptied = withdrawn & _moved(evidence)
        withdrawn, silent = withdrawn & ~emptied, silent & ~np.logical_or.accumulate(emptied)
    found = [
        Gap("had no rows yet", _before_joining(evidence)),
        Gap("had every count withdrawn", by_cell(withdrawn, delays)),
        Gap("had rows missing from the snapshot", _left_out(evidence)),
        Gap("had no new reports, where many were usual,", by_cell(silent, delays)),
    ]
    if edition > 1:
        paused = _of_each_and_all(lambda totals: _pauses(totals, week), np.abs(evidence.net).sum(-1))
        found.insert(-1, Gap("had no cases, between dates with many,", paused[..., None].repeat(delays, -1)))
        found.append(Gap("had a release that the next one undid", by_cell(_undone(evidence), delays)))
    return found
