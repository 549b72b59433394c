"""Find rows that are the sums of other rows, such as a nation's beside its regions'."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from delayformula.errors import listing

from ..triangle.groups import label_key, tidy
from ..triangle.remarks import Remark
from .entries import Entries
from .table import Table, distinct

TOTAL = re.compile(
    r"(grand)?totals?|sum|all(\w*)|overall|national|gesamt|insgesamt|tous|todos|0*0\+|0+-1[0-9]{2}"
)
_BUCKETS = 1024  # judged: cells are hashed into this many sums, which keeps any relation between labels
_MOST_LABELS = 5000  # judged: a limit
_MOST_FOR_PARTS = 200  # judged: labels, among which sums of only some of the others are sought
_NEARLY = 0.05  # judged: of the squared difference that chance alone would give


class Sum(NamedTuple):
    """A label whose counts are those of other labels, added up."""

    label: int
    parts: Bool[np.ndarray, " labels"]
    is_exact: bool


def _parts_to_try(
    counts: Float[np.ndarray, "buckets labels"], sizes: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """In order of size: a label, and smaller ones that might add up to it."""
    order = np.argsort(sizes, kind="stable")
    if 3 < len(order) <= min(_MOST_FOR_PARTS, counts.any(1).sum() // 2):
        unexplained = np.diagonal(np.linalg.qr(counts[:, order], "r")) ** 2
        is_sum = unexplained <= 2 * _NEARLY * sizes[order]
        for place in np.flatnonzero(is_sum & (sizes[order] > 0)):
            smaller = order[:place][~is_sum[:place]]
            weights = np.linalg.lstsq(counts[:, smaller], counts[:, order[place]])[0]
            yield order[place], np.isin(np.arange(len(order)), smaller[weights > 0.5])
    for label in order[:-3:-1]:
        yield label, np.arange(len(order)) != label


def sums_among(
    counts: Float[np.ndarray, "buckets labels"], sizes: np.ndarray, is_named: np.ndarray
) -> list[Sum]:
    """`sizes` are the labels' cases. A label that `is_named` like a total needs less evidence."""
    found: dict[int, Sum] = {}
    for label, parts in _parts_to_try(counts, sizes):
        if label in found or parts[list(found)].any():
            continue
        own, misfit = counts[:, label], ((counts[:, label] - counts @ parts) ** 2).sum()
        varies = len(np.unique(np.abs(own))) > (5 if misfit == 0 else 12) and sizes[label] >= 30
        # Sparse labels can match by chance, and two can be alike. Neither is a sum unless so named.
        is_clear = varies and (parts & (sizes > 0)).sum() > 1
        if own.any() and (is_clear or is_named[label]) and misfit <= 2 * _NEARLY * sizes[label] * varies:
            found[label] = Sum(int(label), parts, bool(misfit == 0))
    return list(found.values())


def _hashed(*keys: np.ndarray) -> np.ndarray:
    """A number for each combination of keys."""
    mixed = np.zeros(len(keys[0]), np.uint64)
    for key in keys:
        mixed = pd.util.hash_array(mixed ^ np.nan_to_num(key).astype(np.int64).view(np.uint64))
    return mixed


def _sums(cells: np.ndarray, codes: np.ndarray, cases: np.ndarray, is_named: np.ndarray) -> list[Sum]:
    """Each cell goes to a bucket with a sign. The signs leave no mean for chance to match."""
    bucket, sign, labels = (
        (cells % _BUCKETS).astype(np.int64),
        np.where(cells >> 63, -1.0, 1.0),
        len(is_named),
    )
    counts = np.bincount(bucket * labels + codes, sign * cases, _BUCKETS * labels).reshape(_BUCKETS, -1)
    return sums_among(counts, np.bincount(codes, np.abs(cases), labels), is_named)


def _shared_cells(
    cells: np.ndarray, codes: np.ndarray, others: Sequence[np.ndarray], used: np.ndarray
) -> np.ndarray:
    """The entries of the dates, and the other columns' labels, for which several labels have rows.

    A total may begin before its parts, or be split by another column where they are not.
    """
    crossing = [
        each
        for each in others
        if len(np.unique(each * (codes.max() + 1) + codes)) > max(each.max(), codes.max()) + 1
    ]
    cell = pd.factorize(_hashed(cells.view(np.int64), *crossing))[0]
    least, most = np.full(cell.max() + 1, codes.max()), np.zeros(cell.max() + 1, codes.dtype)
    np.minimum.at(least, cell[used], codes[used])
    np.maximum.at(most, cell[used], codes[used])
    return np.asarray((least < most)[cell])


def _caution(column: pd.Series, values: Sequence[object], found: Sum, is_used: bool) -> Remark:
    what = (
        f"In {tidy(column.name)!r}, the counts of {tidy(values[found.label])!r} are "
        f"{'nearly ' * (not found.is_exact)}those of "
        f"{listing((tidy(values[int(i)]) for i in np.flatnonzero(found.parts)), 4)} added up"
    )
    outcome = (
        ", so its rows were set aside. Results give that sum with sum_over=. To keep it as a group, name "
        "it in groups=."
        if found.is_exact
        else ". If it is their total, any sum counts them twice: remove its rows."
    )
    return Remark(
        what + outcome, None if is_used else f"One label's counts are those of others added up{outcome}"
    )


def rows_of_sums(
    table: Table, entries: Entries, columns: Sequence[pd.Series], kept: Collection[object], by: Sequence[str]
) -> Bool[np.ndarray, " entries"]:
    """The entries to set aside, by their labels in any of `columns`. Those in `kept` are wanted."""
    unwanted, wanted = np.zeros(len(entries.cases), bool), set(map(label_key, kept))
    labelled = [(column, *distinct(column)) for column in columns]
    labelled = [
        (column, codes[entries.position].astype(np.int64), values)
        for column, codes, values in labelled
        if 1 < len(values) <= min(_MOST_LABELS, len(column) // 2)
    ]
    cells = _hashed(entries.reference, entries.report) if labelled else np.zeros(0, np.uint64)
    for column, codes, values in labelled:
        cases, keys = entries.cases * ~unwanted, list(map(label_key, values))
        is_named = np.array([bool(TOTAL.fullmatch(key)) for key in keys])
        found, sizes = _sums(cells, codes, cases, is_named), np.bincount(codes, np.abs(cases))
        if not any(each.is_exact for each in found) and sizes.max() >= 0.45 * sizes.sum() > 0:
            others = [
                its for _, its, labels in labelled if its is not codes and len(labels) <= _MOST_FOR_PARTS
            ]
            is_shared = _shared_cells(cells, codes, others, ~unwanted)
            found = [
                each for each in _sums(cells, codes, cases * is_shared, is_named) if each.is_exact
            ] or found
        for each in found:
            if keys[each.label] not in wanted:
                unwanted |= (codes == each.label) & each.is_exact
                table.cautions.append(_caution(column, values, each, column.name in by))
    return unwanted
