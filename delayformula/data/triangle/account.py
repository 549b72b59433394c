"""What became of a table's rows, and what the delays look like."""

from __future__ import annotations

import numpy as np
import pandas as pd

from delayformula.errors import listing

from .calendar import WEEKDAYS
from .cautions import cautions
from .cells import Cells
from .lateness import ENOUGH, cumulative_share, share_within, suggest_max_delay
from .reports import Tally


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
    if (proxy := data.proxy) is not None:
        lines["Proxy"] = (
            f"{calendar.units(int(np.isfinite(proxy).any(1).sum()))}, for the season in forecasts"
        )
    for i, name in enumerate(data.by):
        labels = list(dict.fromkeys(group[i] for group in data.groups))
        lines[f"Groups by {name}"] = f"{len(labels):,}: {listing(labels)}"
    closed = [WEEKDAYS[day] for day in reports.closed_weekdays]
    closed += map(calendar.day_text, reports.closed_days)
    if closed:
        lines["No reports on"] = listing(closed)
    if (unknown := data.unknown).any():
        lines["Marked unknown"] = listing(
            calendar.text(data.first + int(t)) for t in np.flatnonzero(unknown.any(1))
        )
    if reports.is_single:
        return lines | {"Maximum delay": f"{calendar.units(reports.max_delay)}; one snapshot shows no delays"}
    share = cumulative_share(reports)
    lines["Maximum delay"] = (
        f"{calendar.units(reports.max_delay)}, by when {round(share_within(reports), 2):.0%} are in; "
        f"suggested max_delay={suggest_max_delay(reports)} for {ENOUGH:.0%}"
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
