"""Pivot tables and merged cells, which give a date or a label once and leave the rows below it empty."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..triangle.names import tidy
from ..triangle.remarks import Remark
from .table import Table, distinct


def _is_given_once(codes: np.ndarray, is_empty: np.ndarray, outer: np.ndarray) -> bool:
    """Whether most values head a run of empty cells, and none returns under the same outer values."""
    heads = int((~is_empty[:-1] & is_empty[1:]).sum())
    given = pd.MultiIndex.from_arrays([outer[~is_empty], codes[~is_empty]])
    return not is_empty[0] and heads > 1 and 2 * heads >= len(given) and given.is_unique


def fill_down(table: Table, names: Sequence[str]) -> None:
    """Repeat such values in the columns that are named. Cells that are empty for other reasons stay so."""
    outer, frame, filled = np.zeros(len(table), np.int64), table.frame, []
    for position in sorted(table.position(name, "by") for name in names if table.has(name)):
        column = frame.iloc[:, position]
        codes, values = distinct(column)
        is_empty = np.array([not tidy(value) for value in values])[codes]
        if is_empty.any() and _is_given_once(codes, is_empty, outer):
            above = np.maximum.accumulate(np.arange(len(codes)) * ~is_empty)
            frame, codes = frame.copy(), codes[above]
            frame.isetitem(position, column.iloc[above].set_axis(column.index))
            filled.append(repr(tidy(column.name)))
        if filled:
            outer = pd.factorize(outer * len(values) + codes)[0]
    if filled:
        table.frame = frame
        table.cautions.append(
            Remark(
                f"Each value of {' and '.join(filled)} is given once, as in a pivot table or merged cells, "
                "so it was repeated in the empty cells below. If those are truly unknown, write NA in them."
            )
        )
