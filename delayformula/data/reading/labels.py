"""Read the columns that define groups."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from delayformula.errors import DataError, listing

from ..triangle.groups import Group, Label, label_key, tidy
from ..triangle.remarks import Remark
from .table import Table, distinct

_RESERVED = {
    *(
        "reference_date",
        "report_date",
        "delay",
        "chain",
        "draw",
        "now",
        "horizon",
        "quantile",
        "coefficient",
        "model",
    ),
    *("mean", "sd", "reported", "total", "counts", "expected", "nowcast", "truth", "theta", "phi"),
    *("t", "d", "d_band", "dow", "week", "month", "report_t", "report_dow"),
}


def check_by(by: str | Sequence[str] | None) -> tuple[str, ...]:
    """The `by` option as a tuple of column names."""
    names = () if by is None else tuple(by) if isinstance(by, list | tuple) else (by,)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise DataError(f"by must be None, a column's name, or a list of different names, not {by!r}.")
    for name in names:
        if name in _RESERVED or "/" in name or "`" in name:
            raise DataError(
                f"{name!r} cannot name a group column, because results or formulas use it. Rename it."
            )
    return names


def read_labels(table: Table, column: pd.Series) -> tuple[np.ndarray, list[Label]]:
    """Each row's position among the labels, −1 for an empty cell; and the labels."""
    codes, values = distinct(column)
    texts = [tidy(value) for value in values]
    spellings: dict[str, list[int]] = {}
    for i in np.argsort(-np.bincount(codes), kind="stable"):
        if texts[i]:
            spellings.setdefault(label_key(texts[i]), []).append(int(i))
    merged = [same for same in spellings.values() if len(same) > 1]
    if merged:
        sets = listing((" = ".join(repr(str(values[i])) for i in same) for same in merged), 3)
        table.cautions.append(
            Remark(
                f"Labels in {column.name!r} that differ only by case or spaces were taken as one group: "
                f"{sets}. If they are different groups, rename them."
            )
        )
    positions = np.full(len(values), -1)
    for position, same in enumerate(spellings.values()):
        positions[same] = position
    is_number = all(isinstance(value, int | np.integer) and not isinstance(value, bool) for value in values)
    return positions[codes], [int(texts[i]) if is_number else texts[i] for i, *_ in spellings.values()]


def read_groups(table: Table, by: Sequence[str]) -> tuple[np.ndarray, list[Group]]:
    """Each row's position among the combinations of labels, −1 if one is missing; and those."""
    codes: np.ndarray = np.zeros(len(table), np.int64)
    groups: list[Group] = [()]
    for name in by:
        positions, labels = read_labels(table, table.column(name, "by"))
        if name == by[0]:
            codes, groups = positions, [(label,) for label in labels]
            continue
        known = (codes >= 0) & (positions >= 0)
        found, pairs = pd.factorize(codes[known] * len(labels) + positions[known])
        codes = np.full(len(table), -1)
        codes[known] = found
        groups = [(*groups[pair // len(labels)], labels[pair % len(labels)]) for pair in pairs]
    return codes, groups


def declared_groups(
    declared: Sequence[Label | Group] | None, by: Sequence[str], seen: Sequence[Group]
) -> list[Group]:
    """The `groups` option, with each label spelled as the data spell it."""
    if declared is None:
        return []
    if isinstance(declared, str) or not np.iterable(declared):
        raise DataError(f"groups must be a list of labels, not {declared!r}.")
    groups = [tuple(group) if isinstance(group, list | tuple) else (group,) for group in declared]
    if any(len(group) != len(by) for group in groups):
        raise DataError(
            f"Each entry of groups needs one label for each by column ({listing(by) or 'none given'})."
        )
    known = [{label_key(group[i]): group[i] for group in seen} for i in range(len(by))]

    def spell(i: int, label: Label) -> Label:
        is_number = isinstance(seen[0][i], int) and isinstance(label, int | np.integer)
        return known[i].get(label_key(label), int(label) if is_number else tidy(label))

    return [tuple(spell(i, label) for i, label in enumerate(group)) for group in groups]
