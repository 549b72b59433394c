"""What is keyed by a triangle's dates and groups: labelled arrays, and tables of covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from delayformula.errors import DataError

from .cells import Cells
from .groups import unstack

Coordinates = dict[str, np.ndarray | Sequence[object]]


def label(
    data: Cells,
    values: np.ndarray,
    name: str,
    after: Coordinates | None = None,
    absent: float | np.ndarray = np.nan,
    before: Coordinates | None = None,
) -> xr.DataArray:
    """Label an array of shape (*before, groups, *after), with a dimension for each by column.

    By default the groups follow the dates, or the chains, draws and dates. Combinations of labels
    that are not groups hold `absent`.
    """
    after = after or {}
    axis = values.ndim - len(after) - 1
    coords: Coordinates = dict(
        before or zip(("chain", "draw"), map(np.arange, values.shape[: axis - 1]), strict=False)
    )
    if before is None:
        coords["reference_date"] = data.date_labels(values.shape[axis - 1] - data.dates)
    for clash in {*data.by} & {*coords, *after}:
        raise DataError(
            f"This result has a dimension {clash!r} of its own. Rename the group column of that name."
        )
    labels, values = unstack(values, axis, data.groups, absent)
    coords |= dict(zip(data.by, labels, strict=True)) | after
    return xr.DataArray(values, coords=coords, dims=list(coords), name=name)


def labelled_counts(data: Cells) -> xr.DataArray:
    """Counts by (reference_date, *by, delay)."""
    absent = np.where(np.isnan(data.counts[:, :1]), np.nan, 0)
    return label(data, data.counts.copy(), "count", {"delay": np.arange(data.max_delay + 1)}, absent)


@dataclass(frozen=True, eq=False)
class Covariates:
    """One table, cleaned."""

    keys: tuple[str, ...]
    names: tuple[str, ...]
    frame: pd.DataFrame  # the key columns, with dates as steps' labels, and then every version of the values
    index: pd.MultiIndex  # the keys of the rows that stand now, with dates as steps
    rows: np.ndarray  # their positions in the frame
    has_versions: bool

    def lookup(self, name: str, keys: dict[str, np.ndarray]) -> np.ndarray:
        """The covariate at each combination of key arrays; NaN or None where it has no value."""
        arrays = np.broadcast_arrays(*(keys[key] for key in self.keys))
        found = self.index.get_indexer(pd.MultiIndex.from_arrays([array.ravel() for array in arrays]))
        column = self.frame[name].iloc[self.rows]
        values = column.to_numpy() if column.dtype.kind == "f" else column.to_numpy(object, na_value=None)
        gap = np.array([None], values.dtype)  # NaN, among floats
        return np.append(values, gap)[found].reshape(arrays[0].shape)
