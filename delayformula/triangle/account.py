"""What became of a table's rows, and what the delays look like."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..errors import listing
from .calendar import WEEKDAYS
from .cautions import cautions
from .cells import Cells
from .reports import Reports, Tally

_ENOUGH = 0.95  # the share of cases that a suggested max_delay takes in


def cumulative_share(reports: Reports) -> np.ndarray:
    """The share of cases reported by each delay, however long.

    Recent dates have had no time for long delays, so shares are chained from the growth between
    successive delays, each over the dates old enough to show it.
    """
    calendar, records = reports.calendar, reports.records
    age = calendar.last_whole(reports.now) - calendar.index(records.reference)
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


def share_within(reports: Reports) -> float:
    """Of the cases, by `max_delay`."""
    return float(cumulative_share(reports)[: reports.max_delay + 1][-1])


def suggest_max_delay(reports: Reports) -> int:
    """The shortest delay, of at least one step, by which 95% of cases are in."""
    return max(int(np.argmax(cumulative_share(reports) >= _ENOUGH)), 1)


def ledger(data: Cells) -> pd.DataFrame:
    """The table's rows and cases: read, used, and set aside for each reason."""
    read = Tally(*map(sum, zip(*data.tallies.values(), strict=True)))
    return pd.DataFrame([read, *data.tallies.values()], pd.Index(["read", *data.tallies], name="status"))


def facts(data: Cells) -> dict[str, str]:
    """The account, as labelled lines."""
    reports, calendar = data.reports, data.calendar
    steps = calendar.units(data.dates)
    if calendar.step == "week" and calendar.dated:
        first, last = WEEKDAYS[calendar.first_weekday], WEEKDAYS[calendar.first_weekday - 1]
        steps += f", each ending on {last}" if calendar.labels_ends else f", each from {first}"
    if data.ends_part_way:
        steps += f"; the last as far as {calendar.day_text(reports.now)}"
    lines = {"Reference dates": f"{calendar.text(data.first)} to {calendar.text(data.latest)} ({steps})"}
    if older := len(data.older):
        lines["Older totals"] = (
            f"from {calendar.text(data.first - older)} ({calendar.units(older)}), for forecasts"
        )
    for i, name in enumerate(data.by):
        labels = list(dict.fromkeys(group[i] for group in data.groups))
        lines[f"Groups by {name}"] = f"{len(labels):,}: {listing(labels)}"
    closed = [WEEKDAYS[day] for day in reports.closed_weekdays]
    closed += map(calendar.day_text, reports.closed_days)
    if closed:
        lines["No reports on"] = listing(closed)
    if reports.is_single:
        return lines | {"Maximum delay": f"{calendar.units(reports.max_delay)}; one snapshot shows no delays"}
    share = cumulative_share(reports)
    lines["Maximum delay"] = (
        f"{calendar.units(reports.max_delay)}, by when {round(share_within(reports), 2):.0%} are in; "
        f"suggested max_delay={suggest_max_delay(reports)} for {_ENOUGH:.0%}"
    )
    shown = [d for d in (0, 1, 2, 3, 4, 7, 14, 21, 28, 56) if d < min(reports.max_delay, len(share))]
    if shown:
        lines[f"In by {calendar.step}"] = "  ".join(f"{d}: {share[d]:.0%}" for d in shown)
    return lines


def describe(data: Cells) -> str:
    """The account as plain text."""
    lines = facts(data)
    width = max(map(len, lines))
    table = ledger(data).rename_axis(None).map("{:,}".format)
    remarks = [f"Note: {note}" for note in data.reports.notes] + [
        f"Warning: {text}" for text in cautions(data)
    ]
    parts = ["Reporting triangle", *(f"  {name:<{width}}  {text}" for name, text in lines.items()), ""]
    parts += [f"  {line}" for line in table.to_string().splitlines()]
    return "\n".join(parts + [""] * bool(remarks) + remarks)
