"""Read an export as it stood on an earlier day.

`now=` sets later reports aside once all have been read, so they still help to settle what is a sum, a renamed
group or the last report. Here they are never read.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from delayformula.errors import DataError

from ..triangle.remarks import Remark
from .weeks import day_number

_HIDDEN: ContextVar[tuple[int, int]] = ContextVar("hidden", default=(0, 0))


@contextmanager
def as_it_stood(day: dt.date) -> Iterator[None]:
    """In this thread alone. A report date after today is a slip, so it stays for the reader to find."""
    then, today = (day_number(each.year, each.month, each.day) for each in (day, dt.date.today()))
    token = _HIDDEN.set((then, today))
    try:
        yield
    finally:
        _HIDDEN.reset(token)


def had_come(report_days: np.ndarray | int) -> np.ndarray:
    """Whether each was in the export by then. One with no date counts."""
    day, today = _HIDDEN.get()
    return ~((day < np.asarray(report_days)) & (np.asarray(report_days) <= today))


def nothing_yet() -> DataError:
    return DataError(Remark("Nothing had been reported by the day of this run. Choose a later one."))
