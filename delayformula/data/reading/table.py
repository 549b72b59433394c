"""A table whose columns are found forgivingly, and whose rows can be named in an error."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from delayformula.errors import DataError, listing, suggest

from ..triangle.groups import order_of, tidy
from ..triangle.remarks import pointing

_MISSING = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", "-", ".", "unknown", "missing"}


def is_missing(text: str) -> bool:
    """Whether tidied text stands for a missing date or number. Group labels never do."""
    return text.casefold() in _MISSING


def header_key(name: object) -> str:
    """What is left of a header once case, spaces and joining marks are ignored."""
    return re.sub(r"[\s_.\-]", "", tidy(name)).casefold()


def distinct(column: pd.Series) -> tuple[np.ndarray, list[object]]:
    """Each cell's position among the column's distinct values, so that each is parsed once."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        used = np.zeros(len(column.cat.categories) + 1, bool)  # the last is for code −1, an empty cell
        used[codes] = True
        values = list(itertools.compress([*column.cat.categories, None], used))
        return (used.cumsum(dtype=np.int32) - 1)[codes], values
    try:
        codes, values = pd.factorize(column, use_na_sentinel=False)
    except TypeError:
        raise DataError(
            f"Column {column.name!r} holds lists or other nested values. Give one a cell."
        ) from None
    return codes, list(values)


@dataclass
class Table:
    """Cells, with the names that their source gives its rows."""

    frame: pd.DataFrame
    row_word: str = "row"  # a file has lines
    # Notes and cautions reach no file unless they are `Remark`s.
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    copy_days: list[int] | None = None  # if its report dates are those of dated copies
    left_out: pd.DataFrame | None = None  # by the option `where`

    def order(self, name: str) -> tuple[str, ...]:
        """Of a column's labels, if its source gave one. A file of lines has categories only to save room."""
        return order_of(self.column(name, "by")) if self.row_word == "row" and self.has(name) else ()

    def __len__(self) -> int:
        return len(self.frame)

    def has(self, name: str) -> bool:
        """Whether there is such a column."""
        return header_key(name) in map(header_key, self.frame.columns)

    def others(self, used: Iterable[str]) -> list[pd.Series]:
        """The columns that have none of these names."""
        keys = set(map(header_key, used))
        return [
            self.frame.iloc[:, i] for i, name in enumerate(self.frame.columns) if header_key(name) not in keys
        ]

    def position(self, name: str, option: str) -> int:
        """Where the column is. `option` is the argument that named it."""
        headers = list(self.frame.columns)
        found = [i for i, header in enumerate(headers) if header == name]
        found = found or [i for i, header in enumerate(headers) if header_key(header) == header_key(name)]
        if not found:
            known = [tidy(header) for header in headers if tidy(header)]
            advice = f" {suggest(name, known)} Name the right one with {option}=."
            raise DataError(pointing(f"There is no column {name!r}.", advice, ""))
        if len(found) > 1:
            raise DataError(f"{len(found)} columns are called {name!r}. Rename or remove all but one.")
        return found[0]

    def column(self, name: str, option: str) -> pd.Series:
        """The column, under the name that the user gave."""
        return self.frame.iloc[:, self.position(name, option)].rename(name)

    def where(self, positions: Sequence[int] | np.ndarray) -> str:
        """Such as "lines 4, 9 and 12 more"."""
        names = self.frame.index[np.unique(positions)]
        more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
        shown = [f"{name[0]} of {name[1]}" for name in names[:5]] if names.nlevels == 2 else names[:5]
        return f"{self.row_word}{'s' * (len(names) > 1)} {listing(shown)}{more}"

    def show(self, column: pd.Series, codes: np.ndarray, bad: Iterable[int]) -> str:
        """Point at the cells that hold some of a column's distinct values."""
        positions = np.flatnonzero(np.isin(codes, list(bad)))
        values = listing(dict.fromkeys(repr(tidy(value)[:40]) for value in column.iloc[positions[:5]]))
        return f"column {column.name!r}, {self.where(positions)} ({values})"


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame, with any named levels of its index as columns."""
    names = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(names) if names else frame
