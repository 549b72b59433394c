"""What follows from the underlying curve: growth, R and the peak."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from delayformula.data.reading.dates import DateLike, reader_for
from delayformula.errors import FitError, whole_number
from delayformula.model.durations import Duration
from delayformula.predict.answer import check_horizon

from .infections import Imported, deconvolved, generation_weights, infection_weights, local_share
from .posterior import Posterior
from .summaries import DRAWS, SumOver, growth, summed, summed_columns

# judged: days and longer steps in which to seek a peak. Without ahead(), a forecast loses its slope but goes
# on spreading; so, followed further, even a falling wave would top its peak.
_PEAK_BY_TERMS, _PEAK_AHEAD = (5, 3), (42, 6)


def trend(posterior: Posterior, horizon: int, sum_over: SumOver) -> xr.DataArray:
    """The underlying curve, labelled."""
    means = posterior.fitted.label(posterior.underlying(horizon), "trend")
    return summed(means, posterior.spec.data.by, sum_over, 1)


def growth_rate(
    posterior: Posterior, horizon: int = 0, lag: int | None = None, sum_over: SumOver = None
) -> xr.Dataset:
    """See `Fit.growth_rate`."""
    means = trend(posterior, horizon, sum_over)
    length = means.sizes["reference_date"]
    lag = (7 if posterior.spec.data.step == "day" and length > 7 else 1) if lag is None else lag
    return growth(means, whole_number("lag", lag, FitError, 1, length - 1))


class Renewal(NamedTuple):
    """The arguments of `Fit.reproduction_number`."""

    generation_time: Duration
    horizon: int
    sum_over: SumOver
    rolling: int
    imported: Imported | None = None
    infection_delay: Duration | None = None


def _curves(posterior: Posterior, asked: Renewal) -> list[xr.DataArray]:
    """Of all cases, and of those that were infected here."""
    data, horizon = posterior.spec.data, check_horizon(asked.horizon)
    delay = None if asked.infection_delay is None else infection_weights(asked.infection_delay, data)
    further = (
        0 if delay is None else int(np.searchsorted(delay.cumsum(), 0.95))
    )  # today's infections show later
    curves = [posterior.underlying(horizon + further)]
    if asked.imported is not None:
        columns = summed_columns(data.by, asked.sum_over)
        curves.append(curves[0] * local_share(asked.imported, data, columns, horizon + further))
    if delay is not None:
        curves = [deconvolved(each, delay)[:, : data.dates + horizon] for each in curves]
    found = [summed(posterior.fitted.label(each, "trend"), data.by, asked.sum_over, 1) for each in curves]
    return [found[0], found[-1]]


def reproduction_number(posterior: Posterior, asked: Renewal) -> xr.DataArray:
    """See `Fit.reproduction_number`. Several generation times are dealt out to the draws in turn."""
    versions, prediction = (
        generation_weights(asked.generation_time, posterior.spec.data),
        posterior.fitted,
    )
    cases, local = _curves(posterior, asked)
    weights = prediction.by_chain(versions[np.arange(prediction.count) % len(versions), ::-1])
    windows = np.lib.stride_tricks.sliding_window_view(cases.values, versions.shape[1], 2)
    local = local.isel(reference_date=slice(versions.shape[1] - 1, None))
    sources = local.copy(data=np.einsum("cd...k,cdk->cd...", windows, weights))
    local, sources = (summed(each, (), None, asked.rolling) for each in (local, sources))
    return (local / sources.where(sources > 0)).rename("reproduction_number")


def peak(posterior: Posterior, horizon: int | None, since: DateLike | None, sum_over: SumOver) -> xr.Dataset:
    """See `Fit.peak`."""
    data = posterior.spec.data
    days, steps = _PEAK_BY_TERMS if posterior.spec.forecaster is None else _PEAK_AHEAD
    horizon = check_horizon((days if data.step == "day" else steps) if horizon is None else horizon)
    first = (
        0
        if since is None
        else max(data.calendar.index(reader_for(data.calendar).one(since, "since")) - data.first, 0)
    )
    if first >= data.dates:
        raise FitError(f"since must be on or before {data.calendar.text(data.latest)}, not {since!r}.")
    means = trend(posterior, horizon, sum_over).isel(reference_date=slice(first, None))
    height, top = means.max("reference_date"), means.argmax("reference_date")
    date = top.copy(data=means["reference_date"].values[top.values])
    found = xr.Dataset(
        {"date": date, "height": height, "probability_passed": (first + top < data.dates - 1).mean(DRAWS)}
    )
    return found if (height > 0).all() else found.where(height.max(DRAWS) > 0)


def peak_table(found: xr.Dataset, levels: Sequence[float]) -> pd.DataFrame:
    """What `peak` gives, with a row for each group."""
    table = found[["probability_passed"]]
    for name in ("date", "height"):
        draws = found[name].values
        ordered = np.sort(draws.reshape(-1, *draws.shape[2:]), axis=0)
        for level in levels:
            table[f"{name}_q{level:g}"] = found[name].dims[2:], ordered[int(level * len(ordered))]
    if not table.dims:
        return table.expand_dims("row").to_dataframe().reset_index(drop=True)
    return table.to_dataframe().dropna().reset_index()
