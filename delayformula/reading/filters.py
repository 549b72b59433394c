"""Read only some of a table's rows, as when one export holds several diseases."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from ..errors import DataError, as_list, listing, suggest
from ..triangle.names import label_key, tidy
from ..triangle.remarks import Remark
from .dates import DateReader
from .table import Table, distinct

Where: TypeAlias = Mapping[str, object]
_FAR = 300  # days; a report so long after all that were kept is more likely mistyped than real


def _matching(table: Table, name: str, wanted: object) -> tuple[np.ndarray, str]:
    """Which rows meet one column's condition, and the condition in words."""
    is_negated = isinstance(wanted, Mapping)
    labels = as_list(wanted.get("not") if isinstance(wanted, Mapping) else wanted)
    if not labels or (isinstance(wanted, Mapping) and len(wanted) > 1):
        raise DataError(f"In where, give {name!r} a value, a list of them, or {{'not': values}}.")
    codes, values = distinct(table.column(name, "where"))
    present, keys = list(map(label_key, values)), set(map(label_key, labels))
    for label in labels:
        if label_key(label) not in present and not is_negated:
            fact = f"No row has {tidy(label)!r} in column {name!r}."
            table.cautions.append(Remark(f"{fact} {suggest(tidy(label), map(tidy, values))}", fact))
    matches = np.array([key in keys for key in present], bool)[codes]
    words = " or ".join(repr(tidy(label)) for label in labels)
    return matches != is_negated, f"{name} is {'not ' * is_negated}{words}"


def keep_rows(table: Table, where: Where) -> None:
    """Drop the others before any cell is read, so that their faults are not this series' faults."""
    said = len(table.cautions)
    conditions = [_matching(table, name, wanted) for name, wanted in where.items()]
    keep = np.logical_and.reduce([matches for matches, _ in conditions])
    words = " and ".join(text for _, text in conditions)
    if not keep.any():
        fact, hints = f"There is no row where {words}.", listing(table.cautions[said:], 1)
        raise DataError(Remark(f"{fact} {hints or 'Loosen where=.'}", fact))
    table.notes.append(
        Remark(
            f"Only the rows where {words} were read: {keep.sum():,} of {len(keep):,}.",
            f"Only the rows where {words} were read.",
        )
    )
    table.left_out, table.frame = table.frame[~keep], table.frame[keep]


def last_report_of_all(table: Table, reader: DateReader, column: str, own: int) -> int:
    """A rare disease may have no row on the day of the export. The rows that were left out show that day."""
    if table.left_out is None or table.left_out.empty:
        return own
    days = [own]
    for value in distinct(reader.without_times(Table(table.left_out).column(column, "report")))[1]:
        with suppress(DataError):  # it is another series' fault
            days.append(reader.one(value, column))
    return max(day for day in days if day < own + _FAR)
