"""What a user should know before trusting a nowcast of a triangle."""

from __future__ import annotations

import numpy as np

from delayformula.errors import listing

from .calendar import WEEKDAYS, spacing, weekday
from .cells import Cells
from .gaps import by_step
from .groups import group_name
from .reports import Records, Reports

_SAMPLED = 20_000  # judged: records, which are enough to tell
_MOSTLY = 0.8  # judged: of the time; new counts that never thinned out would manage a half
_ENOUGH = 14  # judged: dates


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


def cautions(data: Cells) -> list[str]:
    """What a user should know before trusting a nowcast of these data."""
    reports, calendar, cells = data.reports, data.calendar, data.counts
    found = list(reports.cautions)
    last, first = data.first + len(cells) - 1, data.first
    if not calendar.whole_steps and calendar.index(reports.now) > last:
        found.append(
            f"now, {calendar.day_text(reports.now)}, is part of the way through a {calendar.step}, "
            f"so the triangle stops at the last whole {calendar.step}, that of {calendar.text(last)}. "
            f"To nowcast the {calendar.step} in progress, pass part_step=True. "
            "If its reports are all in, pass its last day as now=."
        )
    references = np.unique(reports.records.reference)
    is_finer = not calendar.whole_steps and spacing(references) == "day"
    if is_finer and reports.start is None and len(references) and references[0] > calendar.first_day(first):
        found.append(
            f"The data begin on {calendar.day_text(references[0])}, so the first "
            f"{calendar.step} may be only a part. If so, pass start={calendar.text(first + 1)!r}."
        )
    if reports.is_single:  # the rest concern report dates
        return found
    complete = max(len(cells) - data.max_delay, 0)
    if complete < 3:
        found.append(
            f"The history is too short to learn max_delay={data.max_delay}: "
            f"{complete} of {len(cells)} reference dates are complete, so the nowcast leans on the priors. "
            "Shorten max_delay, add earlier data, or give the model a delay_prior."
        )
    by_delay = np.nansum(cells, axis=(0, 1))
    if by_delay.any():
        usual_wait = np.argmax(by_delay.cumsum() >= by_delay.sum() / 2)
        first_report = int(calendar.index(reports.records.report.min()))
        if reports.snapshots:  # the first may have had no row
            first_report = int(calendar.index(reports.snapshots[0]))
        if first_report - first > usual_wait + 1 or (reports.snapshots and first_report > first):
            found.append(
                f"The first reference dates precede the first report, on {calendar.text(first_report)}. "
                "If reporting only began then, their delays look too long: "
                f"pass start={calendar.text(first_report)!r}."
            )
    begun = max(first, calendar.index(reports.snapshots[0])) if reports.snapshots else first
    missed = np.flatnonzero(reports.is_missed(np.arange(begun, last + 1))) + begun
    if len(missed):
        found.append(
            f"There is no snapshot for {listing(map(calendar.text, missed.tolist()), 4)}. "
            "Those cells are unknown, not zero, and the next snapshot carries their reports."
        )
    if data.withdrawn:
        found.append(
            f"Downward revisions removed {data.withdrawn:,} cases. "
            "A model learns from them, so its nowcast may lie below the count so far."
        )
    added = data.changes[data.changes > 0].sum()
    if reports.snapshots is not None and data.withdrawn > 0.4 * added > 20:
        found.append(
            f"The running totals lose {data.withdrawn / added:.0%} of their cases again, as if each row held "
            "only new cases. If so, use from_counts, or cumulative=False for a wide table."
        )
    if data.below_zero:
        found.append(
            f"{data.below_zero:,} running total{'s' * (data.below_zero > 1)} fell below zero, "
            "as when a case is withdrawn before it is added. Each was read as zero meanwhile."
        )
    return found + _gaps(data) + _short_snapshots(data) + _silent_weekdays(reports) + _odd_patterns(data)


def _gaps(data: Cells) -> list[str]:
    found = []
    for reason, cells in data.gaps:
        steps = by_step(cells) > 0
        who = [group_name(data.groups[group]) for group in np.flatnonzero(steps.any(0))]
        when = [data.calendar.text(data.first + step) for step in np.flatnonzero(steps.any(1)).tolist()]
        if "declared" not in reason:
            found.append(
                f"{listing(who, 6) if data.by else 'The feed'} {reason} on {listing(when, 4)}. "
                "Those cells are taken as unknown. If there truly were no cases, pass find_gaps=False."
            )
    return found


def _short_snapshots(data: Cells) -> list[str]:
    """Snapshots that reach back a fixed number of dates never show the later delays."""
    reports = data.reports
    if reports.snapshots is None or not len(delays := reports.delays()):
        return []
    longest = int(delays.max())
    # A table of changes alone has no zeros, and its rows thin out. A short snapshot's end at once.
    rows = np.bincount(delays.clip(0))
    is_cut = (reports.records.cases == 0).any() or (longest > 0 and 2 * rows[-1] > rows.max())
    if longest >= min(data.max_delay, data.dates - 3) or not is_cut:
        return []
    return [
        f"No snapshot reaches back more than {data.calendar.units(longest)}, so later reports are never "
        f"seen, and the nowcast leaves them out. Pass max_delay={longest}, or use longer snapshots."
    ]


def _silent_weekdays(reports: Reports) -> list[str]:
    """A reporting schedule that the user has not declared. Snapshots show their own."""
    if reports.calendar.step != "day" or not reports.calendar.dated or reports.snapshots is not None:
        return []
    days = reports.records.report[reports.records.cases != 0]
    silent = np.setdiff1d(range(7), [*np.unique(weekday(days)), *reports.closed_weekdays])
    if not len(silent) or len(days) < 50 or np.ptp(days) < 21:  # with less, it could be chance
        return []
    return [
        f"Nothing was ever reported on {listing(WEEKDAYS[day] for day in silent)}. If nothing can be, "
        "name those weekdays with no_reports=, and the fit will be quicker and surer."
    ]


def _odd_patterns(data: Cells) -> list[str]:
    cells, found = np.nan_to_num(data.counts), []
    rows = cells[: max(len(cells) - data.max_delay, 0)].reshape(-1, cells.shape[-1])
    rows = rows[rows.any(1)]
    never_falls = data.max_delay > 2 and len(rows) > 4 and (np.diff(rows) >= 0).all()
    if never_falls or (data.reports.snapshots is None and repeats_earlier_reports(data.reports.records)):
        found.append(
            "Counts seldom fall as the delay grows, as if they were running totals, which counts each case "
            "many times. If so, use from_cumulative, or cumulative=True for a wide table. For copies of a "
            "line list, give their folder, or keep each case's first row."
        )
    elif repeats_earlier_dates(data):
        found.append(
            "The totals hardly ever fall from one reference date to the next, as if each were a running "
            "total since the outbreak began. If so, subtract the date before from each, within each report."
        )
    filled = np.flatnonzero(cells.any((1, 2)))
    if not len(filled):
        return [*found, "There are no cases at all. Check start=, now= and max_delay=."]
    empty = len(cells) - 1 - filled[-1]
    could_come = ~np.isnan(data.counts[len(cells) - empty :]) & ~data.closed[len(cells) - empty :, None]
    if empty > 1 and (cells[filled[-4:]].mean(0) * could_come).sum() > 25:
        found.append(
            f"The last {data.calendar.units(empty)} have no cases, though many would usually be in by now. "
            "If the table's reference dates stop there, "
            f"pass now={data.calendar.text(data.first + filled[-1])!r}."
        )
    return found
