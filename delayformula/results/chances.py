"""The chances that drive decisions, read off the joint draws of the totals."""

from __future__ import annotations

import numbers
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from delayformula.data.triangle.groups import group_name
from delayformula.data.triangle.labelling import label
from delayformula.errors import DataError, FitError, as_list, whole_number

from . import quantities
from .posterior import Posterior
from .summaries import DRAWS, SumOver, summed
from .thresholds import ByGroup, Given, check_number, for_each, read_threshold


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


def probability_above(
    posterior: Posterior,
    threshold: Given,
    horizon: int,
    sum_over: SumOver,
    rolling: int,
    per: float | None,
    population: ByGroup | str | None,
) -> xr.DataArray:
    """See `Fit.probability_above`."""
    values = quantities.totals(posterior, "nowcast", horizon, sum_over, rolling)
    left = quantities.merged(posterior.spec.data, posterior.spec.data.so_far, sum_over)[0]
    given = read_threshold("threshold", threshold, left, horizon, posterior.spec.is_part and per is None)
    if given.is_share and (per is not None or population is not None):
        raise FitError(
            "This threshold is a share of the whole, so it is no rate. Remove per= and population=."
        )
    if given.is_share:
        values = quantities.share(posterior, horizon, sum_over, rolling)
    elif per is not None:
        values = values * check_number("per", per, 0) / _people(posterior, population, sum_over)
    elif population is not None:
        raise FitError("A population makes the threshold a rate, so it needs per=, such as per=100_000.")
    limit = label(left, given.values, "threshold")[rolling - 1 :]
    return _share(values > limit, posterior, sum_over, "probability_above").where(limit.notnull())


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
