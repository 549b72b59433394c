"""Tables of covariates, keyed by reference date, report date or group."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from .files import read_table
from .groups import label_key
from .table import Table, header_key, is_missing, tidy
from .triangle import Triangle

_DATE_KEYS = ("reference_date", "report_date")


def _values(column: pd.Series) -> np.ndarray:
    """Floats if every filled cell is a number; otherwise text, with None for an empty cell."""
    if column.dtype.kind in "biuf":
        return column.astype("Float64").to_numpy(float, na_value=np.nan)
    texts = [tidy(value) for value in column]
    flags = {"true": "1", "false": "0"}
    numbers = pd.to_numeric(pd.Series([flags.get(text.casefold(), text) for text in texts]), errors="coerce")
    is_number = all(is_missing(text) for text, number in zip(texts, numbers, strict=True) if np.isnan(number))
    if is_number and not isinstance(column.dtype, pd.CategoricalDtype):
        return numbers.to_numpy(float)
    return np.array([text or None for text in texts], object)


class Covariates:
    """One table, cleaned: `frame` has the key columns, with dates as steps' labels, and then the values."""

    def __init__(self, source: Any, data: Triangle) -> None:
        known = (*_DATE_KEYS, *data.by)
        table = read_table(source, known, None, None)
        headers = {header_key(header) for header in table.frame.columns}
        self.keys = [key for key in known if header_key(key) in headers]
        if not self.keys:
            raise DataError(
                f"A table of covariates needs a key column: one or more of {listing(map(repr, known))}."
            )
        taken = {table.position(key, "covariates") for key in self.keys}
        self.names = [
            tidy(header) for i, header in enumerate(table.frame.columns) if i not in taken and tidy(header)
        ]
        keys = {key: self._key(table, key, data) for key in self.keys}
        self._index = pd.MultiIndex.from_arrays(list(keys.values()))
        if self._index.has_duplicates:
            raise DataError(
                f"The covariates {listing(map(repr, self.names))} have "
                f"more than one row for the same {' and '.join(self.keys)}, "
                f"at {table.where(np.flatnonzero(self._index.duplicated(keep=False)))}. "
                f"Give one row for each {data.step} or group."
            )
        labels = {key: data._calendar.labels(keys[key]) if key in _DATE_KEYS else keys[key] for key in keys}
        self.frame = pd.DataFrame(labels)
        for name in self.names:
            values = _values(table.column(name, "covariates"))
            self.frame[name] = pd.Categorical(values) if values.dtype == object else values

    @staticmethod
    def _key(table: Table, key: str, data: Triangle) -> Any:
        column = table.column(key, "covariates")
        if key not in _DATE_KEYS:
            return [label_key(label) for label in column]
        reader = data._calendar.reader()
        days, _ = reader.read(table, [column])
        if np.isnan(days).any():
            raise DataError(
                f"A covariate has no {key} at {table.where(np.flatnonzero(np.isnan(days)))}. Fill it in."
            )
        if data._calendar.dated and reader.numbers_are == "steps":
            raise DataError(
                f"The covariates' {key} holds numbers, but the data have dates. Use the same kind of time."
            )
        return data._calendar.index(days.astype(np.int64))

    def lookup(self, name: str, keys: dict[str, np.ndarray]) -> np.ndarray:
        """The covariate at each combination of key arrays; NaN or None where it has no value."""
        arrays = np.broadcast_arrays(*(keys[key] for key in self.keys))
        found = self._index.get_indexer(pd.MultiIndex.from_arrays([array.ravel() for array in arrays]))
        column = self.frame[name]
        values = column.to_numpy() if column.dtype.kind == "f" else column.to_numpy(object, na_value=None)
        gap = np.array([None], values.dtype)  # NaN, among floats
        return np.append(values, gap)[found].reshape(arrays[0].shape)


def read_covariates(sources: Any, data: Triangle) -> Sequence[Covariates]:
    """Read one table or a list of them."""
    sources = [] if sources is None else sources if isinstance(sources, list | tuple) else [sources]
    return [Covariates(source, data) for source in sources]
