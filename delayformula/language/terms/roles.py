"""Tell what a term stands for, by its variables."""

from __future__ import annotations

import numpy as np

from ..design.block import Block, Role, Term
from ..design.frame import TIMES, Frame
from ..formula.expression import Expression
from ..formula.functions import REGRESSION_BASES

WEEKDAYS = {"dow", "report_dow"}
_CALENDAR = {*WEEKDAYS, "holiday", "report_holiday", "christmas", "days_in_month"}


def has_weekdays(frame: Frame) -> bool:
    """Whether its dates are days."""
    return "dow" in frame.variables and "dow" not in frame.unavailable


def _repeats_weekly(expression: Expression, frame: Frame) -> bool:
    """As ``t %% 7`` does, and a covariate that marks the weekends."""
    if not has_weekdays(frame) or frame.shape[0] > 1:
        return False
    values = frame.values(expression)[0]
    return len(values) >= 14 and np.array_equal(values[7:], values[:-7]) and (values[1:] != values[:-1]).any()


def _follows_time(block: Block) -> bool:
    """A step or ramp from a date, and a coefficient that varies, have causes of their own."""
    is_dated = any(each.days and each.function not in REGRESSION_BASES for each in block.expressions)
    return bool(TIMES & block.names) and not is_dated and block.design.unit is None


def _is_noise(block: Block) -> bool:
    by_date = block.grouping is not None and any(each.text in TIMES for each in block.grouping.factors)
    return by_date and block.structure is not None and not block.design.variables


def role_of(term: Term, frame: Frame) -> Role:
    """One that has both time and the calendar, such as ``te(t, dow)``, has the trend in it."""
    if term.role is not None:
        return term.role
    if any(map(_is_noise, term.blocks)):
        return Role.NOISE
    weekly = [each for each in dict.fromkeys(term.expressions) if _repeats_weekly(each, frame)]
    in_time = any(TIMES & {*each.names} for each in term.expressions if each not in weekly)
    if in_time and any(map(_follows_time, term.blocks)):
        return Role.TREND
    names = {name for each in term.expressions for name in each.names}
    return Role.CALENDAR if weekly or names & _CALENDAR else Role.LEVEL
