"""The expected curve without what the calendar does to it, and what follows: growth, R and the peak."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from delayformula.data.reading.dates import DateLike, reader_for
from delayformula.data.triangle.cells import Cells
from delayformula.errors import FitError, whole_number
from delayformula.model.durations import Duration
from delayformula.predict.ahead.christmas import second_differences

from .infections import Imported, deconvolved, generation_weights, infection_weights, local_share
from .posterior import Posterior, check_horizon
from .summaries import DRAWS, SumOver, growth, summed, summed_columns

_LEAST_FOR_A_CYCLE = 9  # days
_MONTH = 365.25 / 12  # days
# Days and longer steps in which to seek a peak. Without ahead(), a forecast loses its slope but goes on
# spreading; so, followed further, even a falling wave would top its peak.
_PEAK_BY_TERMS, _PEAK_AHEAD = (5, 3), (42, 6)


def without_weekdays(
    means: Float[np.ndarray, "draws dates groups"], data: Cells, horizon: int
) -> Float[np.ndarray, "draws dates groups"]:
    """Divided by the weekly pattern that leaves the days up to now smoothest, whatever terms made it."""
    known = means.shape[1] - horizon
    if not data.calendar.dated or data.step != "day" or known < _LEAST_FOR_A_CYCLE:
        return means
    weekdays = np.eye(7)[np.arange(means.shape[1]) % 7]
    bends = np.diff(np.eye(known), 2, axis=0)
    solver = np.linalg.pinv(bends @ weekdays[:known], 1e-10) @ bends
    cycle = np.exp(solver @ np.log(means[:, :known] + 1e-300))
    return means / (weekdays @ (cycle / cycle.mean(1, keepdims=True)))


def _without(
    means: Float[np.ndarray, "draws dates groups"],
    effect: Float[np.ndarray, " dates"],
    known: int,
    lag: int = 1,
) -> Float[np.ndarray, "draws dates groups"]:
    """Less an effect on the log, so far as the first `known` dates bend with it over `lag` steps."""
    wanted, found = (
        second_differences(each[..., :known], lag) for each in (effect, np.log(means + 1e-300).mT)
    )
    power = found @ wanted / max(wanted @ wanted, 1e-9)
    return means * np.exp(-power.clip(0, 1)[:, None] * effect[:, None])


def underlying(
    posterior: Posterior, horizon: int, weekdays: bool = False
) -> Float[np.ndarray, "draws dates groups"]:
    """The expected totals, free of holidays, of the months' lengths, and unless asked of weekdays."""
    data, means = posterior.spec.data, posterior.expected(horizon, calm=True)
    if (dip := posterior.forecaster.christmas()).any():
        means = _without(means, np.pad(dip, (0, horizon)), data.dates, data.calendar.week)
    if data.calendar.dated and data.step == "month":
        days = np.diff(data.calendar.first_day(data.first + np.arange(means.shape[1] + 1)))
        return _without(means, np.log(days / _MONTH), data.dates)
    return means if weekdays else without_weekdays(means, data, horizon)


def trend(posterior: Posterior, horizon: int, sum_over: SumOver, weekdays: bool = False) -> xr.DataArray:
    """The same, labelled."""
    means = posterior.prediction.label(underlying(posterior, horizon, weekdays), "trend")
    return summed(means, posterior.spec.data.by, sum_over, 1)


def growth_rate(
    posterior: Posterior, horizon: int = 0, lag: int | None = None, sum_over: SumOver = None
) -> xr.Dataset:
    """See `Fit.growth_rate`."""
    means = trend(posterior, horizon, sum_over, weekdays=True)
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
    curves = [underlying(posterior, horizon + further)]
    if asked.imported is not None:
        columns = summed_columns(data.by, asked.sum_over)
        curves.append(curves[0] * local_share(asked.imported, data, columns, horizon + further))
    if delay is not None:
        curves = [deconvolved(each, delay)[:, : data.dates + horizon] for each in curves]
    found = [summed(posterior.prediction.label(each, "trend"), data.by, asked.sum_over, 1) for each in curves]
    return [found[0], found[-1]]


def reproduction_number(posterior: Posterior, asked: Renewal) -> xr.DataArray:
    """See `Fit.reproduction_number`. Several generation times are dealt out to the draws in turn."""
    versions, prediction = (
        generation_weights(asked.generation_time, posterior.spec.data),
        posterior.prediction,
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
