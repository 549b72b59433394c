"""Notice that a table was given to the wrong reader, and say which one fits."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from delayformula.errors import DataError, listing, suggest

from ..triangle.groups import tidy
from ..triangle.remarks import Remark, pointing
from ..triangle.reports import Records
from .options import ReadOptions
from .table import Table, distinct, header_key
from .wide import delay_in

_COUNTS = re.compile(
    r"(new|n|num|numberof|total)?(counts?|cases|deaths|admissions|confirm(ed)?|reports)|n|number|value|freq(uency)?|observation"
)


def refuse_other_shape(table: Table, options: ReadOptions) -> None:
    """If a column is missing, what the table does have often shows its shape."""
    missing = [name for name in options.wanted if not table.has(name)]
    if not missing:
        return
    headers = [tidy(header) for header in table.frame.columns if tidy(header)]
    spread = [header for header in headers if delay_in(header) or len(re.findall(r"\d+", header)) == 3]
    if table.has("as_of") and table.has("observation"):
        advice = "This looks like a hub's target data, so use from_hubverse."
    elif options.hubverse:
        advice = "A nowcast needs each version of the counts, which a hub's time series gives under as_of."
    elif len(spread) > 1 and not options.wide:
        advice = f"The columns {listing(map(repr, spread), 3)} make this a wide table, so use from_wide."
    elif missing == [options.count]:
        advice = (
            f"{suggest(missing[0], headers)} Name the right one with count=. "
            "If each row is one case, use from_linelist."
        )
    elif missing[0] == options.report_name and (delays := [h for h in headers if "delay" in h.casefold()]):
        advice = f"To use the delays in place of report dates, pass delay={delays[0]!r}."
    elif missing == [options.report_name]:
        advice = (
            f"{suggest(missing[0], headers)} Name the right one with report=. "
            "If the table has no report dates, use from_snapshot."
        )
    else:
        return
    raise DataError(pointing(f"There is no column {missing[0]!r}.", f" {advice}", ""))


def _holds_counts(column: pd.Series) -> bool:
    numbers = pd.to_numeric(pd.Series(distinct(column.iloc[:2000])[1], dtype=object), errors="coerce")
    return bool(numbers.notna().mean() > 0.7 and (numbers.dropna() % 1 == 0).all() and numbers.max() > 1)


def caution_of_counts(table: Table, records: Records, used: Sequence[str]) -> None:
    """A line list that has a column named like counts; or whose rows are too even to be single cases."""
    cells = np.prod(
        [
            len(np.unique(each))
            for each in (records.reference, records.report - records.reference, records.group)
        ],
        dtype=float,
    )
    is_even = records.rows.max() == 1 and len(records.rows) ** 2 > 20 * cells
    for column in table.others(used):
        is_named = _COUNTS.fullmatch(header_key(column.name))
        is_numbering = column.iloc[:50].is_unique and len(column) > 9 and not is_even  # an identifier
        if (is_even or is_named) and not is_numbering and _holds_counts(column):
            table.cautions.append(
                Remark(
                    f"Each row was taken as one case, but the column {tidy(column.name)!r} looks like "
                    f"counts. If it is, use from_counts with count={tidy(column.name)!r}.",
                    "Each row was taken as one case, but another column looks like counts.",
                )
            )
            return
