"""Sums, growth rates and tables of labelled draws."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from delayformula.errors import FitError, check_choice, whole_number

DRAWS = ("chain", "draw")
# judged: of tables and scores, unless the user names others
LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
RECENT = 28  # judged: dates that a plot of R or of a chance shows. An outbreak's first days would dwarf today
Add = Callable[[np.ndarray, int], np.ndarray]  # along an axis
SumOver = str | Sequence[str] | None


def summed_columns(by: Sequence[str], sum_over: SumOver) -> list[str]:
    """The option as a list, checked."""
    names = [] if sum_over is None else list(sum_over) if isinstance(sum_over, list | tuple) else [sum_over]
    for name in names:
        check_choice("group column", name, by, FitError)
    return list(map(str, names))


def summed(values: xr.DataArray, by: Sequence[str], sum_over: SumOver, rolling: int) -> xr.DataArray:
    """Add up over group columns, and over a trailing window of dates. Part windows are left out."""
    names = summed_columns(by, sum_over)
    values = values.sum(names) if names else values
    sums = trailing_sums(values.values, rolling, values.get_axis_num("reference_date"))
    return values.isel(reference_date=slice(rolling - 1, None)).copy(data=sums) if rolling > 1 else values


def trailing_sums(values: np.ndarray, rolling: int, axis: int, add: Add = np.sum) -> np.ndarray:
    """Over each whole window of dates."""
    if whole_number("rolling", rolling, FitError, 1, values.shape[axis]) == 1:
        return values
    return add(np.lib.stride_tricks.sliding_window_view(values, rolling, axis), -1)


def growth(expected: xr.DataArray, lag: int) -> xr.Dataset:
    """See `Fit.growth_rate`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = expected.copy(data=np.log(expected.values))
        rate = ((logs - logs.shift(reference_date=lag)) / lag).isel(reference_date=slice(lag, None))
        return xr.Dataset(
            {"rate": rate, "doubling_time": np.log(2) / rate, "probability_of_growth": (rate > 0).mean(DRAWS)}
        )


def check_levels(quantiles: Sequence[float]) -> np.ndarray:
    """Quantile levels, in order, and rounded so that 0.7500000000000001 is 0.75."""
    try:
        levels = np.unique(np.asarray(quantiles, float).round(10))
    except (TypeError, ValueError):
        levels = np.zeros(0)
    if not len(levels) or not ((levels > 0) & (levels < 1)).all():
        raise FitError(
            f"quantiles must be numbers between 0 and 1, such as (0.025, 0.5, 0.975), not {quantiles!r}."
        )
    return levels


def statistics(values: xr.DataArray, levels: np.ndarray) -> xr.Dataset:
    """The mean, sd and quantiles over the draws."""
    quantiles = values.quantile(levels, DRAWS, skipna=False)
    columns = {f"q{level:g}": quantiles.isel(quantile=i, drop=True) for i, level in enumerate(levels)}
    return xr.Dataset({"mean": values.mean(DRAWS), "sd": values.std(DRAWS), **columns})


def limits_around(values: Sequence[float], bands: np.ndarray, horizon: int) -> tuple[float, float]:
    """For an axis that holds `values`, the latest date's 95% interval, and every date's 50% interval.

    `bands` has those limits and the median, from the lowest, for each date and then `horizon` more.
    """
    shown = [*values, *bands[1], *bands[3], *bands[:, -1 - horizon]]
    low, high = np.nanmin(shown), np.nanmax(shown)
    margin = max(0.15 * (high - low), 0.05)
    return float(max(low - margin, 0)), float(high + margin)


def table(values: xr.DataArray, levels: np.ndarray) -> pd.DataFrame:
    """Those statistics with a row for each cell, leaving out combinations of labels that are not groups."""
    return statistics(values, levels).to_dataframe(values.dims[2:]).dropna(subset="mean").reset_index()


def parameter_table(parameters: xr.Dataset, levels: np.ndarray) -> pd.DataFrame:
    """One row for each number."""
    tables = []
    for name, values in parameters.items():
        own = statistics(values, levels)
        own = own.to_dataframe(values.dims[2:]) if own.dims else own.expand_dims(level=[""]).to_dataframe()
        labels = [
            ", ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in own.index
        ]
        tables.append(pd.DataFrame({"parameter": name, "level": labels, **own.reset_index(drop=True)}))
    return pd.concat(tables, ignore_index=True)
