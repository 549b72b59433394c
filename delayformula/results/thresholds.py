"""A threshold in any of its forms, as a value for each date and group."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from delayformula.data.reading.dates import reader_for
from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.groups import group_name, label_key
from delayformula.errors import DataError, DataWarning, FitError, as_list, listing, warn

ByGroup: TypeAlias = float | Mapping[object, float] | pd.Series
Given: TypeAlias = ByGroup | str | pd.DataFrame | xr.DataArray
DATE = "reference_date"


def check_number(what: str, value: object, least: float = -np.inf) -> float:
    """`value` as a float, if it is a finite number above `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not least < float(value) < np.inf:
        limit = f" above {least:g}" if np.isfinite(least) else ""
        raise FitError(f"{what} must be a number{limit}, not {value!r}.")
    return float(value)


def for_each(
    what: str, given: Mapping[object, float] | pd.Series, names: list[str], least: float
) -> np.ndarray:
    """A number for each of the groups that are named."""
    known = {label_key(group_name(as_list(key))): value for key, value in given.items()}
    if absent := [name for name in names if pd.isna(known.get(label_key(name)))]:
        raise DataError(f"{what} has no value for {listing(map(repr, absent))}. Give one for every group.")
    return np.array(
        [check_number(f"The value of {what} for {name}", known[label_key(name)], least) for name in names]
    )


class Threshold(NamedTuple):
    """On the triangle's dates, and then any that are forecast."""

    values: Float[np.ndarray, "dates groups"]  # NaN on a date that its table lacks
    is_by_group: bool
    is_share: bool  # of the whole, from 0 to 1


def _as_table(given: Given, data: Cells) -> pd.DataFrame | None:
    """If it has columns or dimensions, or is by date."""
    if isinstance(given, xr.DataArray):
        return given.reset_coords(drop=True).to_dataframe("threshold").reset_index() if given.ndim else None
    if isinstance(given, pd.DataFrame):
        return given.reset_index() if {DATE, *data.by} & {*given.index.names} else given
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        return None
    if isinstance(given, pd.Series) and DATE in given.index.names:
        return given.rename("threshold").reset_index()
    keys, values = zip(*given.items(), strict=True)
    is_by_group = {label_key(group_name(group)) for group in data.groups} & {*map(label_key, keys)}
    is_dated = all(re.match(r"\d{4}-\d\d", str(key)) for key in keys) and not is_by_group
    return pd.DataFrame({DATE: keys, "threshold": values}) if is_dated else None


def _from_table(what: str, table: pd.DataFrame, data: Cells, dates: int) -> Threshold:
    keys = [name for name in (DATE, *data.by) if name in table]
    others = [name for name in table if name not in keys]
    column = "threshold" if "threshold" in others or len(others) != 1 else others[0]
    if column not in others or not keys or table.duplicated(keys).any():
        raise DataError(
            f"{what} needs a column 'threshold', and one row for each {' or '.join([DATE, *data.by])}. "
            f"It has {listing(map(repr, table))}. If it holds draws, take a quantile of them first."
        )
    table = table[table[column].notna()]
    values = [check_number(f"Each value of {what}", each) for each in table[column]]
    found, by = np.full((dates, len(data.groups)), np.nan), [name for name in data.by if name in keys]
    rows: list[slice] = [slice(None)] * len(table)
    if DATE in keys:
        reader = reader_for(data.calendar)
        steps = {day: data.calendar.index(reader.one(day, DATE)) - data.first for day in table[DATE].unique()}
        if len({*steps.values()}) < len(steps):
            raise DataError(f"{what} has several dates in one {data.step}. Give one for each.")
        rows = [slice(max(steps[day], 0), max(steps[day] + 1, 0)) for day in table[DATE]]
    places: dict[tuple[str, ...], list[int]] = {}
    for i, group in enumerate(data.groups):
        places.setdefault(tuple(label_key(group[data.by.index(name)]) for name in by), []).append(i)
    labels = [tuple(map(label_key, each)) for each in table[by].to_numpy(object)]
    if strangers := sorted({", ".join(each) for each in labels if each not in places}):
        warn(
            f"{what} has rows for {listing(map(repr, strangers))}, which no group is called. Check the "
            f"spelling.",
            DataWarning,
        )
    for row, label, value in zip(rows, labels, values, strict=True):
        found[row, places.get(label, [])] = value
    if absent := [group_name(data.groups[i]) for i in np.flatnonzero(np.isnan(found).all(0))]:
        whose = f" for {listing(map(repr, absent))}" * bool(by)
        raise DataError(f"{what} has no value{whose} on any date of the nowcast. Check its dates and groups.")
    return Threshold(found, bool(by), False)


def read_threshold(what: str, given: Given, data: Cells, horizon: int, may_be_share: bool) -> Threshold:
    """Text such as "25%" is a share. So are values between 0 and 1, if it `may_be_share`."""
    shape = data.dates + horizon, len(data.groups)
    if isinstance(given, str) and given.endswith("%"):
        with suppress(ValueError):
            return Threshold(np.full(shape, check_number(what, float(given[:-1])) / 100), False, True)
    if (table := _as_table(given, data)) is not None:
        found = _from_table(what, table, data, shape[0])
    elif isinstance(given, Mapping | pd.Series):
        if not data.by and not {(), ""} & {*given.keys()}:
            raise FitError(f"{what} is by group, but there are no groups left. Give one number.")
        each = for_each(what, given, list(map(group_name, data.groups)), -np.inf)
        found = Threshold(np.broadcast_to(each, shape), True, False)
    else:
        number = check_number(what, given.item() if isinstance(given, xr.DataArray) else given)
        found = Threshold(np.full(shape, number), False, False)
    return found._replace(is_share=may_be_share and bool(0 < np.nanmax(found.values) < 1))
