"""The groups that a triangle has: their labels, tidied, compared and sorted."""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from delayformula.errors import DataError

Label = str | int
Group = tuple[Label, ...]
MOST_GROUPS = 100_000  # judged: a limit


def tidy(value: object) -> str:
    """A cell as text, with stray and invisible spaces removed."""
    if not isinstance(value, str):
        if pd.isna(value) is True:
            return ""
        value = str(int(value) if isinstance(value, float | np.floating) and value.is_integer() else value)
    return " ".join(re.sub("[\u200b\ufeff\x1a]", "", unicodedata.normalize("NFC", value)).split())


def label_key(label: object) -> str:
    """What is left of a label once case, spaces, letter widths and a closing full stop are ignored."""
    return unicodedata.normalize("NFKC", tidy(label)).replace(" ", "").casefold().removesuffix(".")


def natural_order(label: object) -> tuple[list[object], str]:
    """A sort key that puts "ward 2" before "ward 10"."""
    if not isinstance(label, str):
        return (["", label], "")
    parts = re.split(r"([0-9]{1,18})", label.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], label


def order_of(column: pd.Series) -> tuple[str, ...]:
    """Its labels, if it is a Categorical or a factor, and so has them in an order of its own."""
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype)
    return tuple(dict.fromkeys(filter(None, map(tidy, column.cat.categories)))) if is_ordered else ()


def in_order(labels: Iterable[str], given: Sequence[str] = ()) -> tuple[str, ...]:
    """The distinct labels: in the order that their column gave, if it gave one, and otherwise by name."""
    seen = {*labels}
    return *(each for each in given if each in seen), *sorted(seen - {*given}, key=natural_order)


def arrange(seen: set[Group]) -> list[Group]:
    """All the groups, in order.

    Crossed columns (region, age) give every combination. A column that another determines
    (the region of a hospital) adds none.
    """
    columns = range(len(next(iter(seen))))
    size = {
        pair: len({(group[pair[0]], group[pair[1]]) for group in seen})
        for pair in itertools.product(columns, repeat=2)
    }
    source: dict[int, int] = {}
    for column in sorted(columns, key=lambda column: -size[column, column]):
        free = [other for other in source if source[other] == other]
        source[column] = next((other for other in free if size[other, column] == size[other, other]), column)
    families = [[column for column in columns if source[column] == root] for root in set(source.values())]
    choices = [{tuple((column, group[column]) for column in family) for group in seen} for family in families]
    if math.prod(map(len, choices)) > MOST_GROUPS:
        raise DataError(
            f"The by columns make more than {MOST_GROUPS:,} groups. Is one of them a case's identifier?"
        )
    groups = [
        tuple(label for _, label in sorted(itertools.chain(*parts))) for parts in itertools.product(*choices)
    ]
    return sorted(groups, key=lambda group: [natural_order(label) for label in group])


def positions(groups: Iterable[Group], among: Iterable[Group]) -> np.ndarray:
    """Of each group, or −1."""
    place = {group: i for i, group in enumerate(among)}
    return np.array([place.get(group, -1) for group in groups], np.int64)


def unstack(
    values: np.ndarray, axis: int, groups: Sequence[Group], absent: float | np.ndarray
) -> tuple[list[list[Label]], np.ndarray]:
    """Each column's labels, and the values with their axis of groups split into one for each column.

    Combinations of labels that are not groups hold `absent`.
    """
    place, levels = np.zeros(len(groups), int), []
    for labels in zip(*groups, strict=True):
        levels.append(sorted(set(labels), key=natural_order))
        place = place * len(levels[-1]) + pd.Index(levels[-1]).get_indexer(labels)
    before, sizes, after = values.shape[:axis], list(map(len, levels)), values.shape[axis + 1 :]
    if np.prod(sizes) > len(groups):
        full = np.empty((*before, np.prod(sizes), *after), np.result_type(values, absent))
        full[...] = absent
        full[(slice(None),) * axis + (place,)] = values
        values = full
    return levels, values.reshape(*before, *sizes, *after)


def group_name(group: Sequence[object]) -> str:
    """A group's labels, as one."""
    return ", ".join(map(str, group))
