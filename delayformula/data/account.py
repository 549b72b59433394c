"""What became of a table's rows, what the delays look like, and what may mislead."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import listing
from .calendar import WEEKDAYS, spacing, weekday

if TYPE_CHECKING:
    from .records import Reports
    from .triangle import Triangle

_ENOUGH = 0.95  # the share of cases that a suggested max_delay takes in


def cumulative_share(reports: Reports) -> np.ndarray:
    """The share of cases reported by each delay, however long.

    Recent dates have had no time for long delays, so shares are chained from the growth between
    successive delays, each over the dates old enough to show it.
    """
    calendar, records = reports.calendar, reports.records
    age = calendar.last_known(reports.now) - calendar.index(records.reference)
    delays = reports.delays()
    keep = delays <= age
    if reports.start is not None:
        keep &= calendar.index(records.reference) >= calendar.index(reports.start)
    if not keep.any():
        return np.ones(1)
    delays = delays[keep]
    age = age[keep]
    cases = records.cases[keep]
    size = delays.max() + 1
    added = np.bincount(delays, cases, size)
    aged_out = np.bincount(np.minimum(age + 1, size), cases, size + 1)[:size]
    total = np.cumsum(added - aged_out)
    before = np.divide(total - added, total, out=np.ones(size), where=total > 0).clip(0, 1)
    return np.r_[np.cumprod(before[:0:-1])[::-1], 1.0]


def suggest_max_delay(reports: Reports) -> int:
    """The shortest delay, of at least one step, by which 95% of cases are in."""
    return max(int(np.argmax(cumulative_share(reports) >= _ENOUGH)), 1)


def cautions(data: Triangle) -> list[str]:
    """What a user should know before trusting a nowcast of these data."""
    reports, calendar, cells = data._reports, data._calendar, data._cells
    found = list(reports.cautions)
    last, first = data._first + len(cells) - 1, data._first
    if not calendar.whole_steps and calendar.index(reports.now) > last:
        found.append(
            f"now, {calendar.day_text(reports.now)}, is part of the way through a {calendar.step}, "
            f"so the triangle stops at the last whole {calendar.step}, from {calendar.text(last)}. "
            f"If that {calendar.step}'s reports are all in, pass its last day as now=."
        )
    references = np.unique(reports.records.reference)
    is_finer = not calendar.whole_steps and spacing(references) == "day"
    if is_finer and reports.start is None and len(references) and references[0] > calendar.first_day(first):
        found.append(
            f"The data begin on {calendar.day_text(references[0])}, so the first "
            f"{calendar.step} may be only a part. If so, pass start={calendar.text(first + 1)!r}."
        )
    complete = max(len(cells) - data.max_delay, 0)
    if complete < 3:
        found.append(
            f"The history is too short to learn max_delay={data.max_delay}: "
            f"{complete} of {len(cells)} reference dates are complete, so the nowcast leans on the priors. "
            "Shorten max_delay or add earlier data."
        )
    by_delay = np.nansum(cells, axis=(0, 1))
    if by_delay.any():
        usual_wait = np.argmax(by_delay.cumsum() >= by_delay.sum() / 2)
        first_report = int(calendar.index(reports.records.report.min()))
        if first_report - first > usual_wait + 1 or (reports.snapshots and first_report > first):
            found.append(
                f"The first reference dates precede the first report, on {calendar.text(first_report)}. "
                "If reporting only began then, their delays look too long: "
                f"pass start={calendar.text(first_report)!r}."
            )
    missed = np.flatnonzero(reports.is_missed(np.arange(first, last + 1))) + first
    if len(missed):
        found.append(
            f"There is no snapshot for {listing(map(calendar.text, missed), 4)}. "
            "Those cells are unknown, not zero, and the next snapshot carries their reports."
        )
    if data._revised:
        found.append(
            f"Downward revisions removed {data._revised:,} cases, "
            "taken from the latest earlier reports of the same reference date."
        )
    return found + _silent_weekdays(reports) + _odd_patterns(data)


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


def _odd_patterns(data: Triangle) -> list[str]:
    cells, found = np.nan_to_num(data._cells), []
    rows = cells[: max(len(cells) - data.max_delay, 0)].reshape(-1, cells.shape[-1])
    rows = rows[rows.any(1)]
    if data.max_delay > 2 and len(rows) > 4 and (np.diff(rows) >= 0).all():
        found.append(
            "No count ever falls as the delay grows, as if they were running totals. "
            "If so, use from_cumulative, or cumulative=True for a wide table."
        )
    filled = np.flatnonzero(cells.any((1, 2)))
    if not len(filled):
        return [*found, "There are no cases at all. Check start=, now= and max_delay=."]
    empty = len(cells) - 1 - filled[-1]
    usual = cells[filled[-4:]].sum(1).mean(0).cumsum()
    if empty > 1 and usual[np.minimum(np.arange(empty), data.max_delay)].sum() > 25:
        found.append(
            f"The last {data._calendar.units(empty)} have no cases, though many would usually be in by now. "
            "If the table's reference dates stop there, "
            f"pass now={data._calendar.text(data._first + filled[-1])!r}."
        )
    return found


def facts(data: Triangle) -> dict[str, str]:
    """The account, as labelled lines."""
    reports, calendar = data._reports, data._calendar
    steps = calendar.units(len(data._cells))
    if calendar.step == "week" and calendar.dated:
        steps += f", each from {WEEKDAYS[calendar.first_weekday]}"
    lines = {"Reference dates": f"{calendar.text(data._first)} to {calendar.text(data._latest)} ({steps})"}
    for i, name in enumerate(data.by):
        labels = list(dict.fromkeys(group[i] for group in data._groups))
        lines[f"Groups by {name}"] = f"{len(labels):,}: {listing(labels)}"
    closed = [WEEKDAYS[day] for day in reports.closed_weekdays] + list(
        map(calendar.day_text, reports.closed_days)
    )
    if closed:
        lines["No reports on"] = listing(closed)
    share = cumulative_share(reports)
    within = share[min(data.max_delay, len(share) - 1)]
    lines["Maximum delay"] = (
        f"{calendar.units(data.max_delay)}, by when {within:.0%} are in; "
        f"suggested max_delay={suggest_max_delay(reports)} for {_ENOUGH:.0%}"
    )
    shown = [d for d in (0, 1, 2, 3, 4, 7, 14, 21, 28, 56) if d < min(data.max_delay, len(share))]
    if shown:
        lines[f"In by {calendar.step}"] = "  ".join(f"{d}: {share[d]:.0%}" for d in shown)
    return lines


def describe(data: Triangle) -> str:
    """The account as plain text."""
    lines = facts(data)
    width = max(map(len, lines))
    table: pd.DataFrame = data.account.rename_axis(None).map("{:,}".format)
    remarks = [f"Note: {note}" for note in data._reports.notes] + [
        f"Warning: {text}" for text in cautions(data)
    ]
    parts = ["Reporting triangle", *(f"  {name:<{width}}  {text}" for name, text in lines.items()), ""]
    parts += [f"  {line}" for line in table.to_string().splitlines()]
    return "\n".join(parts + [""] * bool(remarks) + remarks)
