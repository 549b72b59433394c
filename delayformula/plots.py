"""Plots in matplotlib, with a panel for each group.

Each takes `ax` (one axes for each panel) and `groups` (which to draw), and returns its axes: one, or
an array of several.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

import pandas as pd
import xarray as xr

from .api.backtest import Backtest
from .api.fit import Fit
from .api.maps import Map, regions_of
from .api.model import Model
from .api.triangle import Triangle
from .api.wrapping import inner
from .data.reading.maps import GeoJson
from .errors import FitError, check_choice
from .model.durations import Duration
from .output.figures import backtests as _backtests
from .output.figures import data as _data
from .output.figures import effects as _effects
from .output.figures import fits as _fits
from .output.figures import maps as _maps
from .output.figures import questions as _questions
from .output.figures import residuals as _residuals
from .output.figures.panels import Groups, Panels
from .results.evaluate.scores import mean_scores
from .results.infections import Imported
from .results.reproduction import Renewal
from .results.summaries import SumOver

__all__ = [
    "coverage",
    "delay_curve",
    "delay_summary",
    "effect",
    "effects",
    "lag",
    "map",
    "nowcast",
    "predictive",
    "probability",
    "ratio",
    "reports",
    "reproduction_number",
    "residuals",
    "scores",
    "share",
    "triangle",
    "weekdays",
]
_Kind = TypeVar("_Kind")


def _expect(value: _Kind, *kinds: type) -> _Kind:
    """Refuse the wrong kind of first argument."""
    if not isinstance(value, kinds):
        wanted = " or ".join(f"a {kind.__name__}" for kind in kinds)
        raise FitError(f"This plot takes {wanted}, not {type(value).__name__}.")
    return value


def _by_horizon(result: Backtest, by: str | None) -> xr.Dataset:
    return mean_scores(_expect(result, Backtest).dataset, ["horizon", by] if by else ["horizon"], None)


def reports(
    data: Triangle, *, last: int | None = None, groups: Groups = None, ax: Panels | None = None
) -> Panels:
    """Counts by reference date, stacked by how late they came. `last` shows only that many dates.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    return _data.reports(inner(_expect(data, Triangle)), last, groups, ax)


def triangle(
    data: Triangle, *, last: int | None = None, groups: Groups = None, ax: Panels | None = None
) -> Panels:
    """The cells as they were reported, as a heat map. Hatched ones are unseen, and orange ones fell.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    return _data.triangle(inner(_expect(data, Triangle)), last, groups, ax)


def weekdays(data: Triangle, *, groups: Groups = None, ax: Panels | None = None) -> Panels:
    """The share of cases by the weekday that they were reported on, beside the weekday that they refer to.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    return _data.weekdays(inner(_expect(data, Triangle)), groups, ax)


def nowcast(
    fit: Fit,
    *,
    horizon: int = 0,
    truth: Triangle | xr.DataArray | None = None,
    last: int | None = None,
    total: bool = False,
    sum_over: SumOver = None,
    target: str | None = None,
    groups: Groups = None,
    ax: Panels | None = None,
) -> Panels:
    """The nowcast, and any forecast, over the counts so far. `Fit.plot` describes the arguments.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    return _expect(fit, Fit).plot(
        horizon=horizon,
        truth=truth,
        last=last,
        total=total,
        sum_over=sum_over,
        target=target,
        groups=groups,
        ax=ax,
    )


def delay_curve(fit: Fit, *, groups: Groups = None, ax: Panels | None = None) -> Panels:
    """The share reported by each delay: the model's on the first and latest dates, and the data's.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    return _fits.delay_curve(inner(_expect(fit, Fit)), groups, ax)


def delay_summary(fit: Fit, *, groups: Groups = None, ax: Panels | None = None) -> Panels:
    """The delay's mean, median and 90th percentile on each date, with 95% intervals.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    return _questions.delay_summary(inner(_expect(fit, Fit)), groups, ax)


def reproduction_number(
    fit: Fit,
    generation_time: Duration,
    *,
    horizon: int = 0,
    sum_over: SumOver = None,
    rolling: int = 1,
    imported: Imported | None = None,
    infection_delay: Duration | None = None,
    last: int | None = None,
    groups: Groups = None,
    ax: Panels | None = None,
) -> Panels:
    """R on the `last` dates, by default 28. `Fit.reproduction_number` describes the other arguments.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    asked = Renewal(generation_time, horizon, sum_over, rolling, imported, infection_delay)
    return _questions.reproduction_number(inner(_expect(fit, Fit)), asked, last, groups, ax)


def ratio(
    fit: Fit, leader: str | None = None, *, horizon: int = 0, groups: Groups = None, ax: Panels | None = None
) -> Panels:
    """`Fit.ratio` on each date, for every 100 cases of the leading series.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    return _questions.ratio(inner(_expect(fit, Fit)), leader, horizon, groups, ax)


def lag(fit: Fit, leader: str | None = None, *, ax: Panels | None = None) -> Panels:
    """`Fit.lag`: how long after a leading series' cases this one's follow.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    return _questions.lag(inner(_expect(fit, Fit)), leader, ax)


def share(
    fit: Fit, *, horizon: int = 0, sum_over: SumOver = None, groups: Groups = None, ax: Panels | None = None
) -> Panels:
    """`Fit.share` on each date, as a percentage.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    return _questions.share(inner(_expect(fit, Fit)), horizon, sum_over, groups, ax)


def probability(
    chances: xr.DataArray, *, last: int | None = None, groups: Groups = None, ax: Panels | None = None
) -> Panels:
    """What `Fit.probability_above` or `Fit.probability_of_rise` gives, on the `last` dates: by default 28.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    return _questions.probability(_expect(chances, xr.DataArray), last, groups, ax)


def effect(
    fit: Fit,
    term: str,
    *,
    horizon: int = 0,
    band: bool = False,
    groups: Groups = None,
    ax: Panels | None = None,
) -> Panels:
    """One term's effect on its predictor. Each group's curve is drawn with the overall one.

    With `band`, dotted lines show the 95% band for the whole of a curve.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    return _effects.effect(inner(_expect(fit, Fit)), term, horizon, groups, ax, band)


def effects(fit: Fit, *, ax: Panels | None = None) -> Panels:
    """Every term's effect, one to a panel, labelled with its scale and with which way is faster or more.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    return _effects.every_effect(inner(_expect(fit, Fit)), ax)


def map(
    values: xr.DataArray | pd.Series | Mapping[str, float],
    regions: Map | GeoJson,
    *,
    last: int = 1,
    label: str | None = None,
    ax: Panels | None = None,
) -> Panels:
    """Any result by region, on a `Map` or on GeoJSON. Draws are shown by their median.

    There is a panel for each of the `last` dates, and for each value of any other dimension. `label` says
    what the colours are.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    return _maps.choropleth(values, regions_of(regions), last, label, ax)


def residuals(fit: Fit, by: str | None = None, *, ax: Panels | None = None) -> Panels:
    """`Fit.residuals` on the normal scale, along any variable of a formula, or else against the normal.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    return _residuals.residuals(inner(_expect(fit, Fit)), by, ax)


def predictive(
    source: Model | Fit, *, what: str = "totals", groups: Groups = None, ax: Panels | None = None
) -> Panels:
    """Simulated triangles beside the real one: from a `Model`'s priors, or from a `Fit`'s posterior.

    `what` is "totals" (by date) or "delays" (by delay). Both count only the cells that have been seen.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    _expect(source, Model, Fit)
    check_choice("check", what, ("totals", "delays"), FitError)
    simulated = (
        source.prior_predictive(300) if isinstance(source, Model) else source.posterior_predictive(300)
    )
    return _fits.predictive(
        inner(source.data),
        simulated["counts"],
        isinstance(source, Model),
        what,
        inner(source if isinstance(source, Model) else source.model).counted,
        groups,
        ax,
    )


def scores(
    result: Backtest,
    *,
    score: str = "wis",
    by: str | None = None,
    groups: Groups = None,
    ax: Panels | None = None,
) -> Panels:
    """One score by horizon, for each model. `by` names a group column to make panels of.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    return _backtests.scores(_by_horizon(result, by), score, by, groups, ax)


def coverage(
    result: Backtest, *, by: str | None = None, groups: Groups = None, ax: Panels | None = None
) -> Panels:
    """How often the 95% and 50% intervals held the truth, by horizon, for each model.

    Returns
    -------
    matplotlib axes
        One, or an array of the panels.
    """
    return _backtests.coverage(_by_horizon(result, by), by, groups, ax)
