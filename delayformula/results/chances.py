"""The chances that drive decisions, read off the joint draws of the totals."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from delayformula.data.triangle.groups import group_name, label_key
from delayformula.data.triangle.labelling import label
from delayformula.errors import DataError, FitError, as_list, listing, whole_number

from . import quantities
from .posterior import Posterior
from .summaries import DRAWS, SumOver, summed

ByGroup: TypeAlias = float | Mapping[object, float] | pd.Series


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


def populations(posterior: Posterior, population: ByGroup | str | None) -> np.ndarray:
    """Of each group: as given, or from a covariate."""
    spec, names = posterior.spec, list(map(group_name, posterior.spec.data.groups))
    if isinstance(population, Mapping | pd.Series):
        return for_each("population", population, names, 0)
    if isinstance(population, numbers.Real):
        if len(names) > 1:
            raise DataError(
                "population is one number, but there are several groups. "
                "Give a dict by group, or use sum_over=."
            )
        return np.array([check_number("population", population, 0)])
    frame, name = spec.frame("y", range(spec.dates - 1, spec.dates)), str(population or "population")
    if name not in frame.variables or (values := frame.variables[name]()).dtype == object:
        raise DataError(
            f"A rate needs a population, and there is no numeric covariate {name!r}. "
            "Pass population= as a number, or as a dict by group."
        )
    return for_each(
        name, dict(zip(names, np.broadcast_to(values.ravel(), len(names)), strict=True)), names, 0
    )


def _people(
    posterior: Posterior, population: ByGroup | str | None, sum_over: SumOver
) -> xr.DataArray | float:
    data = posterior.spec.data
    if isinstance(population, numbers.Real) and set(as_list(sum_over)) == set(data.by):
        return check_number("population", population, 0)
    each = populations(posterior, population)
    return summed(label(data, each[None], "population", absent=0), data.by, sum_over, 1).isel(
        reference_date=0, drop=True
    )


def _exists(posterior: Posterior, sum_over: SumOver) -> xr.DataArray:
    """Which combinations of labels are groups."""
    data = posterior.spec.data
    groups = summed(label(data, np.ones((1, len(data.groups))), "", absent=0), data.by, sum_over, 1)
    return groups.isel(reference_date=0, drop=True) > 0


def _share(is_so: xr.DataArray, posterior: Posterior, sum_over: SumOver, name: str) -> xr.DataArray:
    return is_so.mean(DRAWS).where(_exists(posterior, sum_over)).rename(name)


def _limits(thresholds: Mapping[object, float] | pd.Series, exists: xr.DataArray) -> xr.DataArray:
    """One for each group that is left."""
    if not exists.ndim:
        raise FitError("threshold is by group, but there are no groups left. Give one number.")
    groups = itertools.product(*(exists[dim].values.tolist() for dim in exists.dims))
    names = list(map(group_name, itertools.compress(groups, exists.values.ravel())))
    limits = np.zeros(exists.shape)
    limits[exists.values] = for_each("threshold", thresholds, names, -np.inf)
    return exists.copy(data=limits)


def probability_above(
    posterior: Posterior,
    threshold: ByGroup,
    horizon: int,
    sum_over: SumOver,
    rolling: int,
    per: float | None,
    population: ByGroup | str | None,
) -> xr.DataArray:
    """See `Fit.probability_above`."""
    values = quantities.totals(posterior, "nowcast", horizon, sum_over, rolling)
    if per is not None:
        values = values * check_number("per", per, 0) / _people(posterior, population, sum_over)
    elif population is not None:
        raise FitError("A population makes the threshold a rate, so it needs per=, such as per=100_000.")
    limit = (
        _limits(threshold, _exists(posterior, sum_over))
        if isinstance(threshold, Mapping | pd.Series)
        else check_number("threshold", threshold)
    )
    return _share(values > limit, posterior, sum_over, "probability_above")


def _latest_and_before(
    posterior: Posterior, horizon: int, sum_over: SumOver, rolling: int | None
) -> tuple[xr.DataArray, xr.DataArray]:
    """The total over `rolling` steps to each date, and over as many before those."""
    week = posterior.spec.data.calendar.week
    rolling = week if rolling is None else whole_number("rolling", rolling, FitError, 1)
    if 2 * rolling > posterior.spec.dates + horizon:
        raise FitError(
            f"Comparing {rolling} steps with those before needs {2 * rolling} dates. Lower rolling=."
        )
    totals = quantities.totals(posterior, "nowcast", horizon, sum_over, rolling)
    latest = totals.isel(reference_date=slice(rolling, None))
    return latest, latest.copy(data=totals.isel(reference_date=slice(-rolling)).values)


def probability_of_rise(
    posterior: Posterior, margin: float, horizon: int, sum_over: SumOver, rolling: int | None
) -> xr.DataArray:
    """See `Fit.probability_of_rise`."""
    latest, before = _latest_and_before(posterior, horizon, sum_over, rolling)
    return _share(
        latest > (1 + check_number("margin", margin, -1)) * before + 1e-9,
        posterior,
        sum_over,
        "probability_of_rise",
    )
