"""Labelled draws of the totals, and of what follows from them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from ..errors import FitError, check_choice, whole_number
from ..model import delays
from ..model.residuals import completed, residuals_of
from ..triangle.labelling import label
from . import summaries
from .parameters import parameters
from .posterior import Posterior
from .summaries import SumOver
from .terms import term_table


def nowcast(
    posterior: Posterior, horizon: int = 0, sum_over: SumOver = None, rolling: int = 1
) -> xr.DataArray:
    """See `Fit.nowcast`."""
    values = posterior.prediction.label(posterior.totals(horizon), "nowcast")
    return summaries.summed(values, posterior.spec.data.by, sum_over, rolling)


def expected(
    posterior: Posterior, horizon: int = 0, sum_over: SumOver = None, rolling: int = 1
) -> xr.DataArray:
    """See `Fit.expected`."""
    values = posterior.prediction.label(posterior.expected(horizon), "expected")
    return summaries.summed(values, posterior.spec.data.by, sum_over, rolling)


def true_counts(
    posterior: Posterior, horizon: int = 0, sum_over: SumOver = None, rolling: int = 1
) -> xr.DataArray:
    """See `Fit.true_counts`."""
    if "reporting" not in posterior.spec.slots:
        raise FitError(
            "This model assumes that every case is reported. Add a 'reporting ~ 1' formula and its prior."
        )
    prediction, totals = posterior.trend, posterior.totals(horizon)
    unreported = prediction.unreported(totals, posterior.dated_expected(horizon))
    values = prediction.label(totals + unreported, "true_count")
    return summaries.summed(values, posterior.spec.data.by, sum_over, rolling)


def reported_fraction(posterior: Posterior, draws: int | None) -> xr.DataArray:
    """See `Fit.reported_fraction`."""
    prediction = posterior.prediction.thinned(draws)
    return prediction.label(delays.reported_fraction(prediction), "reported_fraction", np.nan, delays=True)


def delay_draws(posterior: Posterior, draws: int | None) -> xr.DataArray:
    """The delay's mean, median and 90th percentile."""
    prediction = posterior.prediction.thinned(draws)
    values = prediction.by_chain(delays.delay_statistics(prediction))
    return label(posterior.spec.data, values, "delay", {"statistic": list(delays.STATISTICS)})


def delay_summary(posterior: Posterior, quantiles: Sequence[float], draws: int | None) -> pd.DataFrame:
    """See `Fit.delay_summary`."""
    return summaries.table(delay_draws(posterior, draws), summaries.check_levels(quantiles))


def residuals(posterior: Posterior, what: str, scale: str, seed: int) -> xr.DataArray:
    """See `Fit.residuals`."""
    check_choice("residuals", what, ("cells", "totals"), FitError)
    check_choice("scale", scale, ("uniform", "normal"), FitError)
    spec, draw = posterior.spec, completed(posterior.prediction, whole_number("seed", seed, FitError))
    values = residuals_of(draw, what, seed).T
    values = (ndtri(values) if scale == "normal" else values).reshape(
        spec.dates, spec.groups, *values.shape[1:]
    )
    return label(
        spec.data, values, "residual", {"delay": np.arange(spec.delays)} if what == "cells" else None
    )


OF_TOTALS: dict[str, Callable[..., xr.DataArray]] = {
    "nowcast": nowcast,
    "expected": expected,
    "true_counts": true_counts,
}


def summary(
    posterior: Posterior,
    what: str = "nowcast",
    horizon: int = 0,
    quantiles: Sequence[float] = (0.025, 0.5, 0.975),
    sum_over: SumOver = None,
    rolling: int = 1,
) -> pd.DataFrame:
    """See `Fit.summary`."""
    check_choice("summary", what, (*OF_TOTALS, "parameters", "terms"), FitError)
    levels, data = summaries.check_levels(quantiles), posterior.spec.data
    if what == "terms":
        return term_table(posterior)
    if what == "parameters":
        return summaries.parameter_table(parameters(posterior.prediction), levels)
    values = OF_TOTALS[what](posterior, horizon, sum_over, rolling)
    so_far = np.pad(data.so_far.astype(np.int64), [(0, horizon), (0, 0)])
    reported, exists = (
        summaries.summed(label(data, array, "reported", absent=0), data.by, sum_over, rolling)
        for array in (so_far, np.ones_like(so_far))
    )
    columns = xr.merge([reported, summaries.statistics(values, levels)], join="exact")
    return columns.to_dataframe(reported.dims)[exists.values.ravel() > 0].reset_index()
