"""Dates, numbers and chances as people write them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from delayformula.data.triangle.calendar import Calendar

_FEW = 10  # judged: cases; a percentage of fewer misleads
_FEWEST_DATES, _FEWEST_FIGURES = 3, 6  # judged: for a verdict
_TRENDS = (
    "very likely falling",
    "probably falling",
    "no clear change",
    "probably rising",
    "very likely rising",
)


def day(calendar: Calendar, number: int) -> str:
    """Such as "4 May 2020"."""
    if not calendar.dated:
        return f"{calendar.step} {number}"
    date = pd.Timestamp(np.datetime64(int(number), "D"))
    return f"{date.day} {date.month_name()} {date.year}"


def step(calendar: Calendar, index: int) -> str:
    """Such as "4 May 2020", "the week to 10 May 2020" or "May 2020"."""
    last = day(calendar, calendar.last_day(index))
    if not calendar.dated or calendar.step == "day":
        return last
    return last.partition(" ")[2] if calendar.step == "month" else f"the {calendar.step} to {last}"


def short_step(calendar: Calendar, index: int) -> tuple[str, str]:
    """For an axis: such as "4 May" or "May", and the year."""
    if not calendar.dated:
        return str(index), ""
    number, month, year = day(calendar, calendar.last_day(index)).split()
    return f"{number} " * (calendar.step != "month") + month[:3], year


def span(calendar: Calendar, first: int, last: int) -> str:
    """Of some steps, such as "from 28 April 2020 to 23 November 2020"."""
    if calendar.step == "month":
        return f"from {step(calendar, first)} to {step(calendar, last)}"
    return f"from {day(calendar, calendar.first_day(first))} to {day(calendar, calendar.last_day(last))}"


def within(calendar: Calendar, index: int, steps: int) -> str:
    """Such as "in the 7 days to 4 May 2020", or "on 4 May 2020"."""
    last = step(calendar, index)
    if steps > 1:
        return f"in the {calendar.units(steps)} to {last}"
    return f"{'on' if calendar.step == 'day' else 'in'} {last}"


def series(items: Sequence[str], most: int = 5) -> str:
    """Such as "Ash, Elm and Oak"."""
    items = [*items[: most - 1], f"{len(items) - most + 1:,} others"] if len(items) > most else items
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def about(count: float, so_far: float = 0) -> str:
    """To three figures, since an estimate deserves no more. Rounding never takes it below `so_far`."""
    rounded = float(f"{count:.3g}")
    return f"{count if rounded < so_far else rounded:,.0f}"


def limits(draws: np.ndarray) -> str:
    """The 95% interval, rounded outwards."""
    low, high = np.quantile(draws, [0.025, 0.975], method="inverted_cdf")
    unit = 10 ** max(int(np.log10(max(high - low, 1))) - 1, 0)
    return f"{low:,.0f}" if low == high else f"{low // unit * unit:,.0f} to {-(-high // unit) * unit:,.0f}"


def decimals(values: np.ndarray) -> list[str]:
    """With as many places as give the first about three figures."""
    size = abs(values[0]) or np.abs(values).max() or 1
    places = int(np.clip(2 - np.floor(np.log10(size)) - (size < 1), 0, 8))
    return [f"{value:,.{places}f}" for value in values]


def change(before: float, after: float) -> str:
    """Such as "up 12%"; or "down 3", for small counts."""
    amount = f"{abs(after - before):,.0f}" if before < _FEW else f"{abs(after / before - 1):,.0%}"
    return "level" if amount in ("0", "0%") else f"{'up' if after > before else 'down'} {amount}"


def chance(probability: float) -> str:
    """No model is certain."""
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


def likely(probability: float) -> str:
    """For the start of a sentence, of a chance of at least a half."""
    return ("More likely than not", "Probably", "Very likely")[trend_rank(probability, 0) - 2]


def verdict(held: float, judged: int, dates: int, most: float | None = None) -> str:
    """On likely ranges that were right for that share of so many figures, from so many dates.

    The figures of one date err together, so they are worth more than one and fewer than all. `most` is the
    highest that the true share may be, if that is known.
    """
    if dates < _FEWEST_DATES or judged < _FEWEST_FIGURES:
        return "That is too short a test for a verdict."
    size = np.sqrt(dates * judged)
    if (held + 2 * np.sqrt(0.95 * 0.05 / size) if most is None else most) < 0.95:
        return "That is too seldom, so treat the ranges as too narrow."
    return (
        "That is about as it should be."
        if held >= 0.88
        else "That may be too seldom, though so short a test cannot settle it."
    )


def trend_rank(rising: float, falling: float) -> int:
    """From the chances of each: 0 for very likely falling, up to 4 for very likely rising."""
    return 2 + (rising >= 0.75) + (rising >= 0.95) - (falling >= 0.75) - (falling >= 0.95)


def trend(rising: float, falling: float) -> str:
    """The same, in words."""
    return _TRENDS[trend_rank(rising, falling)]
