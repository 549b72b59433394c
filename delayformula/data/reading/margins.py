"""Tell a table's data from what surrounds it: titles, headers, empty rows and notes."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..triangle.groups import tidy
from ..triangle.remarks import Remark, pointing
from .table import Table, distinct, header_key

HEADER_SEARCH = 200  # judged: rows
_FOOTER = re.compile(r"(grand )?totals?$|sum$|#|\*|(sources?|notes?)\b", re.IGNORECASE)


def fit_as_header(cells: Sequence[object], wanted: Sequence[str]) -> tuple[int, int]:
    """How many of the wanted names a row has, and then how full it is."""
    keys = {header_key(cell) for cell in cells} - {""}
    found = sum(header_key(name) in keys for name in wanted)
    return found, min(len(keys), 2 if found == len(wanted) else len(wanted))


def drop_margins(table: Table, wanted: Sequence[str]) -> None:
    """Remove empty rows, repeats of the header, and totals and notes under the last row."""
    frame = table.frame
    keys = [header_key(name) for name in frame.columns]
    if not len(frame) or header_key(wanted[0]) not in keys:
        return
    # The first wanted column holds dates, so only rows with no digit there need a closer look.
    dates = frame.iloc[:, keys.index(header_key(wanted[0]))]
    if dates.dtype.kind in "Mif":
        dateless = dates.isna().to_numpy()
    elif isinstance(dates.dtype, pd.CategoricalDtype):
        dated = [any(map(str.isdigit, str(value))) for value in dates.cat.categories]
        dateless = ~np.array([*dated, False])[dates.cat.codes]
    else:
        dateless = ~dates.astype(str).str.contains("[0-9]").fillna(False).to_numpy(bool)
    suspects = np.flatnonzero(dateless)
    if not len(suspects):
        return
    cells = frame.iloc[suspects].astype(object).map(tidy).to_numpy()
    filled = (cells != "").sum(1)
    is_header = (cells == np.array([tidy(name) for name in frame.columns], object)).all(1)
    keep = np.ones(len(frame), bool)
    keep[suspects[(filled == 0) | is_header]] = False
    footer = []
    for position in np.flatnonzero(keep)[::-1][:10]:
        texts = [text for text in map(tidy, frame.iloc[position]) if text]
        is_prose = len(texts) == 1 and len(keys) > 1 and len(re.findall(r"[^\W\d]{2,}", texts[0])) > 2
        is_total = _FOOTER.match(texts[0]) and not re.search(r"\d[-/.]\d", tidy(dates.iloc[position]))
        if not (is_prose or (dateless[position] and is_total)):
            break
        footer.append(position)
    for what, positions in (("repeats of the header", suspects[is_header]), ("totals or notes", footer)):
        if len(positions):
            table.notes.append(pointing(f"Skipped {what}", f" at {table.where(positions)}"))
    keep[footer] = False
    table.frame = frame if keep.all() else frame[keep]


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
