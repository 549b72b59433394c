"""Small counts that a publisher has hidden, such as ``<5``."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from delayformula.errors import DataError, whole_number

from ..triangle.groups import tidy
from ..triangle.remarks import pointing
from .table import Table, distinct

_CHOICES = ("error", "low", "middle", "high")
_BELOW = re.compile(r"(<=?|≤|＜|(?:less|fewer) than|under|below) ?(\d{1,3})")
_BETWEEN = re.compile(r"(\d{1,2}) ?(?:-|–|to) ?(\d{1,3})")
_MARK = re.compile(r"\*{1,3}|\.\.+|:|\[?[csx]\]?|n\.?p\.?|suppr.*|confidential|redacted|withheld|masked")
_CODE = re.compile(r"-9{2,}")

Range = tuple[int, int] | None  # None where the mark gives no limits


def _hidden(values: Sequence[object]) -> dict[int, Range]:
    """The distinct values that stand for a hidden count, by position."""
    found: dict[int, Range] = {}
    texts = [tidy(value).casefold() for value in values]
    falls = [int(text) for text in texts if re.fullmatch(r"-\d{1,15}", text) and not _CODE.fullmatch(text)]
    for i, text in enumerate(texts):
        if below := _BELOW.fullmatch(text):
            most = int(below[2]) - (below[1] not in ("<=", "≤"))
            found[i] = min(1, most), most
        elif (between := _BETWEEN.fullmatch(text)) and int(between[1]) <= int(between[2]):
            found[i] = int(between[1]), int(between[2])
        elif _MARK.fullmatch(text) or (
            _CODE.fullmatch(text) and len(text) > 3 and int(text) < 3 * min(falls, default=0)
        ):
            found[i] = None  # -999 is a code, unless other withdrawals come near it
    return found


def without_suppression(table: Table, column: pd.Series, rule: str | int) -> pd.Series:
    """A column of counts, with a number in place of each hidden one."""
    if isinstance(rule, str) and rule.isdigit():
        rule = int(rule)
    if rule not in _CHOICES:
        whole_number("suppressed, unless it is 'low', 'middle' or 'high',", rule, DataError)
    if column.dtype.kind in "iuf" and not (column <= -999).any():
        return column
    codes, values = distinct(column)
    hidden = _hidden(values)
    if not hidden:
        return column
    unbounded = [i for i, limits in hidden.items() if limits is None]
    if rule == "error" or (unbounded and isinstance(rule, str)):
        remedy = "" if unbounded else "suppressed='middle', 'low' or 'high' for that part of each range, or "
        raise DataError(
            "Small counts have been suppressed, to protect privacy, "
            f"in {table.show(column, codes, unbounded or hidden)}. "
            "Get the exact counts if you can. "
            f"Otherwise pass {remedy}suppressed=2 to use that number for all."
        )
    filled = column.astype(object).to_numpy(copy=True)
    for i, limits in hidden.items():
        rows, (low, high) = np.flatnonzero(codes == i), limits or (0, 0)
        middle = (low + high + np.arange(len(rows)) % 2) // 2  # halves go down and up in turn
        filled[rows] = {"low": low, "middle": middle, "high": high}[rule] if isinstance(rule, str) else rule
    table.cautions.append(
        pointing(
            f"Suppressed counts were filled in by suppressed={rule!r}",
            f", in {table.show(column, codes, hidden)}",
            ". The intervals do not allow for that, so try 'low' and 'high' to see how much it matters.",
        )
    )
    return pd.Series(filled, column.index, name=column.name)
