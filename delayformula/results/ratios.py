"""One series beside another: its ratio to a leader, and the lag between them."""

from __future__ import annotations

import numpy as np
import xarray as xr
from jaxtyping import Float

from delayformula.data.triangle.labelling import label
from delayformula.errors import FitError, check_choice, listing
from delayformula.language.design.lags import Lag
from delayformula.model.leading.leader import Relation
from delayformula.model.leading.transfer import Transfer
from delayformula.predict.ahead.following import observed
from delayformula.predict.answer import check_horizon
from delayformula.support.runtime import serial_blas

from . import summaries
from .posterior import Posterior

_SHOWN = 0.995  # judged: of the lag's distribution, in the mean of the draws


def leader_named(posterior: Posterior, name: str | None) -> str:
    """The name may be left out if there is only one."""
    names = posterior.spec.variables.inputs.leaders
    if not names:
        raise FitError("This fit has no leading series. Pass one, as in leading={'admissions': fit}.")
    if name is None and names[1:]:
        raise FitError(f"Say which leading series: {listing(map(repr, names))}.")
    check_choice("leading series", name or names[0], names, FitError)
    return name or names[0]


def _is_lagged(posterior: Posterior, name: str) -> bool:
    lagged = posterior.spec.variables.inputs.lagged
    return lagged is not None and lagged[0] == name


def _transfer(posterior: Posterior, name: str) -> tuple[Transfer, Relation]:
    """For a leader that is in no lagged() term. One that is not followed either is studied now."""
    inputs, seen = posterior.spec.variables.inputs, observed(posterior.prediction, posterior.recent)
    transfer = Transfer(seen, inputs.series[name], inputs.followed.get(name, Lag()))
    with serial_blas:
        return transfer, posterior.relations.get(name) or transfer.learn()


def lag_weights(posterior: Posterior, name: str) -> Float[np.ndarray, "draws lags"]:
    """From lag 0, in the leader's steps."""
    inputs, count = posterior.spec.variables.inputs, posterior.fitted.count
    if _is_lagged(posterior, name):
        return inputs.lag_weights(np.arange(count))
    relation = posterior.relations.get(name) or _transfer(posterior, name)[1]
    return inputs.followed.get(name, Lag()).spread(relation.drawn(count).shapes)


def lag(posterior: Posterior, name: str | None) -> xr.DataArray:
    """See `Fit.lag`."""
    name = leader_named(posterior, name)
    weights = lag_weights(posterior, name)
    last = int(np.searchsorted(weights.mean(0).cumsum(), _SHOWN))
    values = posterior.fitted.by_chain(np.c_[weights[:, :last], weights[:, last:].sum(1)])
    dims, step = (*summaries.DRAWS, "lag"), posterior.spec.variables.inputs.series[name].leader.data.step
    coords = {dim: np.arange(size) for dim, size in zip(dims, values.shape, strict=True)}
    return xr.DataArray(values, coords, dims, "probability", {"leader": name, "step": step})


def ratio(posterior: Posterior, name: str | None, horizon: int) -> xr.DataArray:
    """See `Fit.ratio`."""
    name, spec, prediction = leader_named(posterior, name), posterior.spec, posterior.fitted
    first, dates = 0, range(spec.dates + check_horizon(horizon))
    if _is_lagged(posterior, name):
        lagged = spec.variables.inputs.underlying.lagged_totals(dates, np.arange(prediction.count))
        values = posterior.underlying(horizon) / lagged
    else:
        transfer, relation = _transfer(posterior, name)
        with serial_blas:
            smoothed = transfer.smooth(relation, horizon, prediction.seed)
        first, values = transfer.dates.start, np.exp(smoothed.log_ratio)
    values = np.pad(values, [(0, 0), (first, 0), (0, 0)])
    found = label(spec.data, prediction.by_chain(values), "ratio", absent=np.nan)
    return found.isel(reference_date=slice(first, None)).assign_attrs(leader=name)
