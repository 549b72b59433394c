"""Read only some of a table's rows, as when one export holds several diseases."""

from __future__ import annotations

import datetime as dt
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from delayformula.errors import DataError, as_list, listing, suggest

from ..triangle.cells import Cells
from ..triangle.groups import label_key, tidy
from ..triangle.remarks import Remark, for_files
from .dates import DateReader
from .earlier import had_come
from .table import Table, distinct

Where: TypeAlias = Mapping[str, object]
_LATELY = 30  # judged: report dates, whose spacing shows how long the export may be silent
_SEVERAL = 5  # judged: rows; so many are not mistyped alike
_DATE = re.compile(r"\d{4}-\d\d?-\d\d?([ T]00:00(:00)?)?|\d\d?[-/.]\d\d?[-/.]\d{4}")


def _key(value: object) -> str:
    """One empty cell makes pandas or a spreadsheet write every 7 as 7.0."""
    return re.sub(r"^(-?\d+)(\.0+|,0)$", r"\1", label_key(value))


def _equal(values: Sequence[object], keys: np.ndarray, label: object, reader: DateReader) -> np.ndarray:
    """Codes such as 007 and 7 may differ, so they are compared as numbers only if no text matches."""
    found = keys == _key(label)
    if isinstance(label, dt.date | np.datetime64) or _DATE.fullmatch(tidy(label)):
        days = reader.loosely([*values, label])
        found |= days[:-1] == days[-1]
    elif isinstance(label, numbers.Real) and not found.any():
        found = pd.to_numeric(keys, errors="coerce") == float(label)
    return np.asarray(found, bool)


def _matching(table: Table, name: str, wanted: object, reader: DateReader) -> tuple[np.ndarray, str]:
    """Which rows meet one column's condition, and the condition in words."""
    is_negated = isinstance(wanted, Mapping)
    labels = as_list(wanted.get("not") if isinstance(wanted, Mapping) else wanted)
    if not labels or (isinstance(wanted, Mapping) and len(wanted) > 1):
        raise DataError(f"In where, give {name!r} a value, a list of them, or {{'not': values}}.")
    codes, values = distinct(table.column(name, "where"))
    keys = np.array(list(map(_key, values)), object)
    found = np.array([_equal(values, keys, label, reader) for label in labels])
    for label, matches in zip(labels, found, strict=True):
        if not matches.any():
            fact = f"No row has {tidy(label)!r} in column {name!r}."
            hint = suggest(tidy(label), map(tidy, values))
            # One of several values to leave out may well be absent. It is suspect if it is near another.
            is_suspect = not (is_negated and found.any()) or hint.startswith("Did")
            (table.cautions if is_suspect else table.notes).append(Remark(f"{fact} {hint}", fact))
    words = " or ".join(repr(tidy(label)) for label in labels)
    return np.logical_or.reduce(found)[codes] != is_negated, f"{name} is {'not ' * is_negated}{words}"


def keep_rows(table: Table, where: Where, reader: DateReader) -> None:
    """Drop the others before any cell is read, so that their faults are not this series' faults."""
    said = len(table.cautions)
    conditions = [_matching(table, name, wanted, reader) for name, wanted in where.items()]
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


def filter_in(data: Cells) -> str:
    """The conditions that its rows met, from the note of them, which saved fits keep too; or nothing."""
    found = (
        re.fullmatch(r"Only the rows where (.*) were read\.", note, re.DOTALL)
        for note in for_files(data.reports.notes)
    )
    return next((match[1] for match in found if match), "")


def export_days(table: Table, reader: DateReader, column: str, own: np.ndarray) -> np.ndarray:
    """The report dates of all rows. A rare disease may have none on the day of the export.

    Of the later dates that only the other rows have, a few that lie after an unusual silence are mistyped.
    """
    if table.left_out is None or table.left_out.empty:
        return own
    codes, values = distinct(reader.without_times(Table(table.left_out).column(column, "report")))
    rows = pd.Series(np.bincount(codes)).groupby(reader.loosely(values)).sum()
    rows = rows[had_come(rows.index.to_numpy())]
    days = np.union1d(own, rows.index.to_numpy(np.int64))
    waits = np.diff(days)
    for i in np.flatnonzero(days[1:] > own[-1]):
        usual = waits[:i][-_LATELY:].max(initial=1)
        if waits[i] > 2 * usual and rows.loc[days[i + 1] : days[i + 1] + _SEVERAL * usual].sum() < _SEVERAL:
            return days[: i + 1]
    return days
