"""Read tables of covariates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from delayformula.errors import DataError, listing

from ..triangle.cells import Cells
from ..triangle.groups import in_order, label_key, tidy
from ..triangle.labelling import Covariates
from .dates import reader_for
from .formats.request import Request
from .sources import Source, read_table
from .table import Table, header_key, is_missing

Sources = Source | Sequence[Source]
_DATE_KEYS = ("reference_date", "report_date")
_KNOWN = "known_date", "as_of"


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


def _key(table: Table, key: str, data: Cells) -> np.ndarray | list[str]:
    if key not in _DATE_KEYS:
        return [label_key(label) for label in table.column(key, "covariates")]
    return data.calendar.index(_days(table, key, data))


def _days(table: Table, key: str, data: Cells) -> np.ndarray:
    reader = reader_for(data.calendar)
    days, _ = reader.read(table, [table.column(key, "covariates")])
    if np.isnan(days).any():
        raise DataError(
            f"A covariate has no {key} at {table.where(np.flatnonzero(np.isnan(days)))}. Fill it in."
        )
    if data.calendar.dated and reader.numbers_are == "steps":
        raise DataError(
            f"The covariates' {key} holds numbers, but the data have dates. Use the same kind of time."
        )
    return days.astype(np.int64)


def _read(source: Source, data: Cells) -> Covariates:
    known = (*_DATE_KEYS, *data.by)
    table = read_table(source, Request(known))
    headers = {header_key(header) for header in table.frame.columns}
    keys = {key: _key(table, key, data) for key in known if header_key(key) in headers}
    if not keys:
        raise DataError(
            f"A table of covariates needs a key column: one or more of {listing(map(repr, known))}."
        )
    versioned = [name for name in _KNOWN if table.has(name)][:1]
    since = _days(table, versioned[0], data) if versioned else np.full(len(table), -np.inf)
    taken = {table.position(key, "covariates") for key in [*keys, *versioned]}
    names = [tidy(header) for i, header in enumerate(table.frame.columns) if i not in taken and tidy(header)]
    index = pd.MultiIndex.from_arrays(list(keys.values()))
    if (repeated := pd.MultiIndex.from_arrays([*keys.values(), since]).duplicated(keep=False)).any():
        raise DataError(
            f"The covariates {listing(map(repr, names))} have "
            f"more than one row for the same {' and '.join(keys)}, "
            f"at {table.where(np.flatnonzero(repeated))}. "
            f"Give one row for each {data.step} or group, "
            f"or say when each became known in a column {_KNOWN[0]}."
        )
    frame = pd.DataFrame(
        {key: data.calendar.labels(np.asarray(v)) if key in _DATE_KEYS else v for key, v in keys.items()}
    )
    for name in names:
        frame[name] = values = _values(table.column(name, "covariates"))
        if values.dtype == object:
            frame[name] = pd.Categorical(values, list(in_order({*values} - {None}, table.order(name))))
    if versioned:
        frame[_KNOWN[0]] = (
            since.astype("datetime64[D]").astype("datetime64[s]") if data.calendar.dated else since
        )
    now = max(data.reports.now, data.calendar.cut_off(data.latest, data.reports.now))
    order = np.argsort(since, kind="stable")[: (since <= now).sum()]
    current = order[~index[order].duplicated(keep="last")]
    return Covariates(tuple(keys), tuple(names), frame, index[current], current, bool(versioned))


def read_covariates(sources: Sources | None, data: Cells) -> list[Covariates]:
    """Read one table or a list of them."""
    listed = [] if sources is None else sources if isinstance(sources, list | tuple) else [sources]
    return [_read(source, data) for source in listed]
