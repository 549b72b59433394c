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
from delayformula.predict.ahead.rhythms import Series
from delayformula.predict.answer import check_horizon

from .infections import (
    Imported,
    carried_back,
    deconvolved,
    first_with_r,
    generation_weights,
    infection_weights,
    local_share,
    moved_back,
)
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


def _evened(posterior: Posterior, horizon: int, rolling: int) -> Series:
    """The underlying curve. Where a forecaster can complete the last week, each day is its week's mean.

    A walk follows every odd day, and R would swing with it. The mean is of logs, so steady growth is kept.
    What `rolling` evens out is not evened twice.
    """
    week = 1 if posterior.spec.forecaster is None else posterior.spec.data.calendar.week
    half = max(week - rolling, 0) // 2
    curve = posterior.underlying(horizon + half)
    if not half:
        return curve
    logs = np.pad(np.log(curve + 1e-300), [(0, 0), (half, 0), (0, 0)], mode="reflect", reflect_type="odd")
    return np.exp(np.lib.stride_tricks.sliding_window_view(logs, 2 * half + 1, 1).mean(-1))


def _curves(posterior: Posterior, asked: Renewal) -> list[xr.DataArray]:
    """Of all cases, and of those that were infected here."""
    data, horizon = posterior.spec.data, check_horizon(asked.horizon)
    delay = None if asked.infection_delay is None else infection_weights(asked.infection_delay, data)
    further = (
        0 if delay is None else int(np.searchsorted(delay.cumsum(), 0.95))
    )  # today's infections show later
    curves = [_evened(posterior, horizon + further, whole_number("rolling", asked.rolling, FitError, 1))]
    if delay is not None:
        curves = [deconvolved(curves[0], delay, data.dates)]
    if asked.imported is not None:
        share = local_share(asked.imported, data, summed_columns(data.by, asked.sum_over), horizon + further)
        curves.append(curves[0] * (share if delay is None else moved_back(share.T, delay).T))
    curves = [each[:, : data.dates + horizon] for each in curves]
    found = [summed(posterior.fitted.label(each, "trend"), data.by, asked.sum_over, 1) for each in curves]
    return [found[0], found[-1]]


def reproduction_number(posterior: Posterior, asked: Renewal) -> xr.DataArray:
    """See `Fit.reproduction_number`. Several generation times are dealt out to the draws in turn."""
    versions, prediction = (
        generation_weights(asked.generation_time, posterior.spec.data),
        posterior.fitted,
    )
    first, lags = first_with_r(versions, posterior.spec.data), versions.shape[1]
    cases, local = _curves(posterior, asked)
    weights = prediction.by_chain(versions[np.arange(prediction.count) % len(versions), ::-1])
    earlier = np.moveaxis(carried_back(np.moveaxis(cases.values, 2, -1), lags - 1 - first, first), -1, 2)
    windows = np.lib.stride_tricks.sliding_window_view(earlier, lags, 2)
    local = local.isel(reference_date=slice(first, None))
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
