"""What a fit expects under other covariates, and how two of its predictions differ."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from delayformula.data.reading.covariates import Sources, read_covariates
from delayformula.errors import DataError, FitError, check_choice, suggest
from delayformula.language.design.frame import TIMES
from delayformula.model import delays
from delayformula.model.specification import Specification
from delayformula.model.variables import Variables
from delayformula.predict.answer import check_horizon

from . import effects, quantities, summaries
from .grids import At, as_kind, select, variable_of
from .posterior import Posterior
from .summaries import SumOver


def _supposed(spec: Specification, at: At, covariates: Sources | None) -> Variables:
    usual = spec.variables.frame(range(spec.dates), spec.delays).variables
    used = {name for each in spec.expressions for name in each.names} & usual.keys()
    free = sorted(used - {*TIMES, "d", "d_band", *spec.data.by})
    values: dict[str, np.ndarray] = {}
    for name, given in at.items():
        if name not in free:
            reason = (
                "labels the result, so choose its values with .sel()" if name in used else "is in no formula"
            )
            raise FitError(f"{name!r} {reason}. {suggest(name, free)}")
        if len(values.setdefault(name, as_kind(name, given, usual[name]()))) > 1:
            raise FitError(f"Give {name} one value. For one that changes, pass a table as covariates=.")
    tables = read_covariates(covariates, spec.data)
    for table in tables:
        if not (names := [name for name in table.names if name in free]):
            raise DataError(
                f"No formula has a covariate of this table. {suggest(''.join(table.names[:1]), free)}"
            )
        for name in names:
            if (table.frame[name].dtype.kind == "f") != (usual[name]().dtype != object):
                raise DataError(f"The new values of {name} must be numbers or labels, as the old ones are.")
            if "report_date" in table.keys and name not in spec.variables.by_delay:
                raise DataError(f"{name} did not vary with the report date. Remove that column.")
    return spec.variables.supposing(tables, values)


def predict(
    posterior: Posterior,
    what: str,
    horizon: int,
    at: At | None,
    covariates: Sources | None,
    sum_over: SumOver,
    rolling: int,
) -> xr.DataArray:
    """See `Fit.predict`."""
    check_choice("prediction", what, ("expected", "total", "reported_fraction"), FitError)
    spec, horizon = posterior.spec, check_horizon(horizon)
    if not isinstance(at, Mapping | None):
        raise FitError(f"at must be a dict from variables to values, such as {{'x': 0}}, not {at!r}.")
    scenario = posterior.prediction.supposing(_supposed(spec, at or {}, covariates))
    if what == "reported_fraction":
        if horizon or sum_over or rolling != 1:
            raise FitError(
                "The share reported is of the data's own dates and groups. Remove the other options."
            )
        return scenario.label(delays.reported_fraction(scenario), what, np.nan, delays=True)
    if what == "expected":
        values = posterior.expected(horizon, scenario)
    else:
        later = [posterior.origin(scenario).totals(horizon)] if horizon else []
        for each in later:
            posterior.check_forecast(each)
        values = np.concatenate([scenario.new_totals(range(spec.dates)), *later], axis=1)
        values = posterior.of_new(values, range(values.shape[1]), scenario)
    return summaries.summed(scenario.label(values, what), spec.data.by, sum_over, rolling)


def contrast(
    posterior: Posterior, what: str | xr.DataArray, of: At, against: At, ratio: bool, horizon: int
) -> xr.DataArray:
    """See `Fit.contrast`."""
    if not (isinstance(of, Mapping) and isinstance(against, Mapping) and of):
        raise FitError(
            "A contrast is of one dict against another, as in {'region': 'North'}, {'region': 'South'}."
        )
    if {*map(variable_of, of)} != {*map(variable_of, against)}:
        raise FitError(
            f"Both sides of a contrast must name the same variables, not {[*of]} and {[*against]}."
        )

    if isinstance(what, str) and what in quantities.OF_TOTALS:
        what = quantities.totals(posterior, what, horizon)

    def side(at: At) -> xr.DataArray:
        if isinstance(what, xr.DataArray):
            values = select(what, posterior.spec, at)
        else:
            spans = {name: given for name, given in at.items() if isinstance(given, slice)}
            points = {name: given for name, given in at.items() if name not in spans}
            values = select(effects.effect(posterior, what, horizon, points), posterior.spec, spans)
            values = values.copy(data=np.exp(values.values)) if ratio else values
        return values.mean([dim for dim in values.dims if variable_of(str(dim)) in map(variable_of, at)])

    first, second = side(of), side(against)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (first / second if ratio else first - second).rename("ratio" if ratio else "difference")
