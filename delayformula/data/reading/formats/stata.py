"""Read Stata's files."""

from __future__ import annotations

import io
from collections.abc import Mapping

import numpy as np
import pandas as pd

from delayformula.errors import DataError

from ..table import Table
from ..weeks import StataWeek
from .request import Request

_MONTHS = {"m": 1, "q": 3, "h": 6}  # derived: in each unit that is counted from January 1960
_EPOCH = np.datetime64("1960-01-01")
# judged: units; dates beyond these are left as numbers, to be refused where they are used
_FURTHEST = 200_000


def _date(number: float, unit: str) -> object:
    """A time has no zone in Stata, so its date is as written. Leap seconds make no day's difference."""
    whole = int(number // 86_400_000 if unit in "cC" else number // 1)
    if abs(whole) > _FURTHEST or unit not in "cCdwmqhy":
        return number
    if unit == "w":
        year = np.datetime64("1960") + np.timedelta64(whole // 52, "Y")
        day = year + np.timedelta64(7 * (whole % 52), "D")
        return StataWeek.fromisoformat(str(day)) if len(str(day)) == 10 else number
    if unit == "y":
        return f"{whole}-01-01"
    if unit in _MONTHS:
        return f"{_EPOCH.astype('datetime64[M]') + np.timedelta64(whole * _MONTHS[unit], 'M')}-01"
    return str(_EPOCH + np.timedelta64(whole, "D"))


def _converted(column: pd.Series, display: str, labels: Mapping[int, str]) -> pd.Series:
    """As Stata shows it. Several codes may have one label."""
    display = display.replace("%-", "%").replace("%d", "%td")
    is_date = display.startswith("%t") and display[2:3] not in "bg"
    if column.dtype.kind not in "iuf" or not (is_date or labels):
        return column
    codes, numbers = pd.factorize(column)
    shown = [_date(each, display[2]) if is_date else labels.get(each, each) for each in numbers]
    return pd.Series(np.array([*shown, None], object)[codes], column.index, object)


def read_stata(raw: bytes, request: Request) -> Table:
    """With its dates and the labels of its values."""
    try:
        with pd.io.stata.StataReader(
            io.BytesIO(raw), convert_dates=False, convert_categoricals=False
        ) as file:
            frame, labels = file.read(), file.value_labels()
            # pandas gives no other way to know each variable's format and set of labels.
            about = zip(frame.columns, file._fmtlist, file._lbllist, strict=True)  # noqa: SLF001
    except Exception as error:  # pandas lets any error through from a file that is cut short
        raise DataError(f"The Stata file cannot be read ({error}). Export it again, or as CSV.") from None
    columns = {name: _converted(frame[name], display, labels.get(own, {})) for name, display, own in about}
    return Table(pd.DataFrame(columns).rename(lambda number: number + 1))
