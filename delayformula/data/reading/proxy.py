"""Read a proxy: years of a related signal, in any unit, from which forecasts borrow a season."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from delayformula.errors import DataError, listing

from ..triangle.calendar import days_in, spacing
from ..triangle.cells import MOST_CELLS, Cells
from ..triangle.groups import group_name, label_key, positions
from ..triangle.history import History
from ..triangle.remarks import Remark
from .dates import reader_for
from .history import Totals, as_table, dates_and_values
from .labels import read_groups
from .table import Table, is_missing

_YEAR = 364  # derived: days, in 52 weeks


def _numbers(table: Table, column: pd.Series) -> np.ndarray:
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    is_empty = column.isna() | column.astype(str).map(is_missing)
    if len(bad := np.flatnonzero(~np.isfinite(values) & ~is_empty.to_numpy(bool))):
        raise DataError(
            f"The proxy is not a number at {table.where(bad)}. Write plain digits with a decimal point, "
            "or leave the cell empty."
        )
    return values


def _days(table: Table, column: pd.Series, data: Cells) -> np.ndarray:
    reader = reader_for(data.calendar)
    days, _ = reader.read(table, [column])
    if np.isnan(days).any():
        raise DataError(
            f"The proxy has no date at {table.where(np.flatnonzero(np.isnan(days)))}. Fill it in."
        )
    if not data.calendar.dated or reader.numbers_are == "steps":
        raise DataError("A proxy lends its season, so both it and the data need dates. Give them dates.")
    return days.astype(np.int64)


def _groups(table: Table, by: list[str], data: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place among the proxy's groups; and each of the triangle's groups' place there, or −1."""
    codes, groups = read_groups(table, tuple(by))
    if (codes < 0).any():
        raise DataError(f"The proxy has no group at {table.where(np.flatnonzero(codes < 0))}. Fill it in.")
    ours = [tuple(label_key(group[data.by.index(name)]) for name in by) for group in data.groups]
    found = positions(ours, [tuple(map(label_key, group)) for group in groups])
    if (found < 0).all():
        raise DataError(
            f"The proxy has none of the triangle's groups: it has {listing(map(group_name, groups))}. "
            "Spell them alike, or give one series with no group column."
        )
    return codes, found


def _by_step(values: pd.Series, days: np.ndarray, codes: np.ndarray, data: Cells) -> pd.DataFrame:
    """A finer proxy is averaged within each step, and a coarser one is joined by straight lines."""
    steps = data.calendar.index(days)
    if (steps.max() - steps.min()) * len(data.groups) > MOST_CELLS:
        raise DataError("The proxy spans too many steps. Check it for a mistyped date.")
    wide = values.groupby([steps, codes]).mean().unstack().reindex(range(steps.min(), steps.max() + 1))
    if not (between := round(days_in(spacing(np.unique(days))) / data.calendar.days) // 2 * 2):
        return wide
    is_near = wide.ffill(limit=between).notna() & wide.bfill(limit=between).notna()
    return wide.interpolate(limit_area="inside").where(is_near)


def _cautions(data: Cells, known: Float[np.ndarray, "steps groups"]) -> Iterator[str]:
    is_known = np.isfinite(known)
    if is_known.any(1).sum() * data.calendar.days < _YEAR:
        yield "The proxy covers less than a year up to now, so it has no season to lend. Give more years."
    elif absent := [group_name(group) for i, group in enumerate(data.groups) if not is_known[:, i].any()]:
        yield f"The proxy has nothing for {listing(map(repr, absent))}. The other groups' mean is used there."


def with_proxy(data: Cells, source: Totals) -> tuple[Cells, list[str]]:
    """The triangle with a proxy, and what the user should hear of it."""
    table = as_table(source, data)
    by = [name for name in data.by if table.has(name)]
    dates, column = dates_and_values(table, by, "proxy")
    days, values, (codes, places) = (
        _days(table, dates, data),
        _numbers(table, column),
        _groups(table, by, data),
    )
    if (repeated := pd.MultiIndex.from_arrays([days, codes]).duplicated(keep=False)).any():
        raise DataError(
            f"The proxy repeats a date and group, at {table.where(np.flatnonzero(repeated))}. "
            "Give it one value for each, and name its group columns as the triangle does."
        )
    wide = _by_step(pd.Series(values), days, codes, data)
    known = wide.loc[: data.latest].reindex(columns=places).to_numpy(float)
    cautions = [*table.cautions, *map(Remark, _cautions(data, known))]
    proxy = History(int(wide.index[0]), data.groups, known)
    reports = replace(data.reports, proxy=proxy, cautions=(*data.reports.cautions, *cautions))
    return replace(data, reports=reports), cautions
