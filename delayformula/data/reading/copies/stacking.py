"""Dated copies as one table, in which each row has its copy's date."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from delayformula.errors import DataError, listing

from ...triangle.remarks import Remark, pointing
from ..earlier import had_come, nothing_yet
from ..sources import Source
from ..table import Table, header_key

_MOST_REMARKS = 3  # judged: of each kind, from all the copies together


class Copy(NamedTuple):
    """The export as it stood on one day."""

    day: int
    name: str
    source: Source


class Archive(NamedTuple):
    """Copies, oldest first."""

    copies: Iterable[Copy]
    account: str  # completes "30 ..."
    cautions: Sequence[str]
    is_fixed: bool = False  # an old copy cannot be mended, so one that cannot be read is left out


def _tables(archive: Archive, read: Callable[[Source], Table], whole: Table) -> list[tuple[Copy, Table]]:
    found, unread, error = [], [], None
    for copy in (each for each in archive.copies if had_come(each.day)):
        try:
            table, error = read(copy.source), None
        except DataError as fault:
            error = DataError(f"In {copy.name!r}: {fault}")
            if not archive.is_fixed:
                break
            unread.append(copy.name)
        else:
            found.append((copy._replace(source=""), table))
    if error is not None:
        raise error
    if not found:
        raise nothing_yet()
    if unread:
        whole.cautions.append(
            pointing(
                "Copies that cannot be read, or that lack a column, were left out", f": {listing(unread, 4)}"
            )
        )
    return found


def _joined(parts: list[pd.Series]) -> pd.Series | pd.Categorical:
    """Text that is held as categories stays so, which is far smaller."""
    if all(part.dtype == "category" for part in parts):
        kinds = [part.cat.categories.astype(object) for part in parts]
        every = kinds[0].append(kinds[1:]).unique()
        codes = [
            np.r_[every.get_indexer(own), -1][part.cat.codes] for own, part in zip(kinds, parts, strict=True)
        ]
        return pd.Categorical.from_codes(np.concatenate(codes), every)
    if len({part.dtype for part in parts}) > 1:
        parts = [part.astype(object) for part in parts]
    return pd.concat(parts, ignore_index=True)


def stacked(archive: Archive, read: Callable[[Source], Table], column: str) -> Table:
    """Each copy's rows, with its date under `column` unless it has that already."""
    whole = Table(pd.DataFrame(), "line")
    copies = _tables(archive, read, whole)
    filled = [(copy, table) for copy, table in copies if len(table)]
    if not filled:
        raise DataError("Every snapshot has a header but no rows. Check the export.")
    if not all(table.has(column) for _, table in filled):
        # An empty copy shows that there was no case yet. After there were some, it is a failed export.
        whole.copy_days = [copy.day for copy, table in copies if len(table) or copy.day < filled[0][0].day]
    spellings: dict[str, object] = {}
    each_copy = []
    for copy, table in filled:
        dates = pd.Series(np.full(len(table), copy.day).astype("datetime64[D]").astype("datetime64[s]"))
        own: dict[object, pd.Series] = {}
        for name, values in [*table.frame.items(), (column, dates)]:
            own.setdefault(spellings.setdefault(header_key(name), name), values)
        each_copy.append(own)
    sizes = [len(table) for _, table in filled]
    empty = [pd.Series(np.full(size, None)) for size in sizes]
    whole.frame = pd.DataFrame(
        {
            name: _joined([own.get(name, blank) for own, blank in zip(each_copy, empty, strict=True)])
            for name in spellings.values()
        }
    )
    lines = np.concatenate([table.frame.index for _, table in filled])
    names = pd.Categorical.from_codes(np.repeat(range(len(sizes)), sizes), [copy.name for copy, _ in filled])
    whole.frame.index = pd.MultiIndex.from_arrays([lines, names])
    whole.notes.append(Remark(f"{len(copies):,} {archive.account}."))
    whole.notes += [note for _, table in copies for note in table.notes][:_MOST_REMARKS]
    cautions = dict.fromkeys(caution for _, table in copies for caution in table.cautions)
    whole.cautions += [*list(cautions)[:_MOST_REMARKS], *archive.cautions]
    return whole
