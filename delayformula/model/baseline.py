"""``baseline ~``: the log mean of the total in an ordinary year. It is fitted apart, to settled totals."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence

from delayformula.data.triangle.calendar import Calendar
from delayformula.data.triangle.cells import Cells
from delayformula.errors import FitError, FormulaError
from delayformula.language.formula.editing import Written, edited, formula_of, has_dot, sides, term
from delayformula.language.formula.parser import separated
from delayformula.language.terms.registry import parse_formula, unshadowed

from .defaults import group_of, of_groups
from .registry import left_sides

BASELINE = "baseline"
YEAR = 364  # derived: days in 52 weeks
_TREND_YEARS = 3  # judged: with fewer, one high year would pass for a trend
_SOLAR_YEAR = 365.2425  # derived: days, in the Gregorian calendar
_SEASON = re.compile(r"\b(?:week|month)\b|\bperiod *= *(\d+)")


def cycle_of(formula: str, calendar: Calendar) -> int:
    """The steps in its longest season; or 0, if it has none."""
    lengths = (int(period or math.ceil(YEAR / calendar.days - 0.1)) for period in _SEASON.findall(formula))
    return max(lengths, default=0)


def _left(formula: str) -> str:
    return found[0].text if (found := sides(formula)) else ""


def set_apart(texts: Sequence[str], total: str | None = None) -> tuple[tuple[str, ...], list[str]]:
    """The model's formulas, and those of the baseline. `total` is the total's name, if it has one already.

    The word may also name the total. It does if no other does, unless its formula has a season or a dot.
    """
    each = [formula for text in texts for formula in separated(text)]
    own = [formula for formula in each if _left(formula) == BASELINE]
    others = tuple(formula for formula in each if formula not in own)
    if total is None:
        has_total = any(_left(formula) not in left_sides() for formula in others)
        is_side = has_total or any(_SEASON.search(formula) or has_dot(formula) for formula in own)
        if is_side and own[1:]:
            raise FormulaError("There is already a formula for baseline. Join them with +.")
    else:
        is_side = total != BASELINE
    return (others, own) if own and is_side else (tuple(texts), [])


def _terms(data: Cells) -> Iterator[Written]:
    calendar, group = data.calendar, group_of(data)
    by = {"by": group, "shared": True} if group else {}
    years = len(data.settled()) * calendar.days / YEAR
    yield from of_groups(data)
    if not calendar.months:  # `week` is a whole number, so it would put the season up to half a week out
        yield term("cc", "t", period=round(_SOLAR_YEAR / calendar.days, 2), **by)
    elif calendar.months < 12:
        yield term("cc", "month", **by) if calendar.months == 1 else Written("factor(month)")
    if years >= _TREND_YEARS:
        yield Written("t")
        if group:
            yield Written(f"(0 + scale(t)|{group})")
    if data.step == "day":
        yield term("cc", "dow")
    if data.step == "month":
        yield term("offset", "log(days_in_month / 30)")


def default_baseline(data: Cells) -> str:
    """A season, and a trend if there are years enough."""
    if not data.calendar.dated:
        raise FitError(
            "These times are plain numbers, so their season is unknown. "
            "Give a formula, such as 'baseline ~ cc(t, period=52)'."
        )
    return unshadowed(formula_of(BASELINE, _terms(data)))


def changed_baseline(old: str | None, changes: Sequence[str], data: Cells) -> str | None:
    """After each change in turn. A dot stands for the terms that it has, or else for the default's."""
    for change in changes:
        found = sides(change)
        if found is None or found[0].text not in (BASELINE, ""):
            raise FormulaError(f"Write a baseline as 'baseline ~ cc(week) + t', not as {change!r}.")
        right = found[1].text
        if has_dot(change):
            right = edited(parse_formula(old or default_baseline(data)), found[1], parse_formula)
        old = parse_formula(f"{BASELINE} ~ {right}").text
    return old
