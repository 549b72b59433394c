"""Plots of what follows from a nowcast: R, the delay, chances, and how it stands to other series."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from delayformula.data.triangle.groups import group_name
from delayformula.errors import FitError, whole_number
from delayformula.model.delays import STATISTICS
from delayformula.results import quantities, ratios, reproduction
from delayformula.results.posterior import Posterior
from delayformula.results.summaries import DRAWS, RECENT, SumOver, limits_around
from delayformula.support.markup import capitalised

from .panels import (
    BLUE,
    GREEN,
    ORANGE,
    Facets,
    Groups,
    Panels,
    along,
    choose,
    fan,
    finish,
    from_zero,
    make_axes,
    mark_forecast,
    set_title,
)


def _recent(values: xr.DataArray, last: int | None, horizon: int = 0) -> xr.DataArray:
    count = RECENT if last is None else whole_number("last", last, FitError, 1)
    return values.tail(reference_date=count + horizon)


def _note(axes: Axes, text: str) -> None:
    """In the margin that is left above the data."""
    axes.text(0.99, 0.99, text, transform=axes.transAxes, ha="right", va="top", fontsize="small")


def _panels(
    values: xr.DataArray, groups: Groups, ax: Panels | None, share_y: bool = True
) -> list[tuple[Axes, xr.DataArray]]:
    """One for each group that a result still has."""
    by = [dim for dim in values.dims if dim not in (*DRAWS, "reference_date")]
    parts = {"": values}
    if by:
        stacked = values.stack({"": by}).dropna("", how="all")
        parts = {group_name(group): stacked.isel({"": i}) for i, group in enumerate(stacked[""].values)}
    names = list(parts)
    names = [names[i] for i in choose(names, groups)]
    panels = make_axes(len(names), ax, share_y)
    for axes, name in zip(panels, names, strict=True):
        set_title(axes, name)
    return [(axes, parts[name]) for axes, name in zip(panels, names, strict=True)]


def _fans(
    posterior: Posterior, values: xr.DataArray, horizon: int, groups: Groups, ax: Panels | None
) -> list[Axes]:
    panels = _panels(values, groups, ax)
    for axes, draws in panels:
        fan(axes, draws, "median")
        if horizon:
            mark_forecast(axes, posterior.spec.data)
    return [axes for axes, _ in panels]


def reproduction_number(
    posterior: Posterior,
    asked: reproduction.Renewal,
    last: int | None,
    groups: Groups,
    ax: Panels | None,
) -> Panels:
    """Beside the line at 1. Each panel has its own scale, on which the latest date can be read."""
    values = _recent(reproduction.reproduction_number(posterior, asked), last, asked.horizon)
    panels = _panels(values, groups, ax, share_y=False)
    for axes, draws in panels:
        bands = fan(axes, draws, "median")
        low, _, median, _, high = bands[:, -1 - asked.horizon]
        axes.axhline(1, color="black", linewidth=0.8)
        axes.set_ylim(limits_around([1], bands, asked.horizon))
        _note(axes, f"now {median:.2f} ({low:.2f} to {high:.2f})" * bool(np.isfinite(median)))
        if asked.horizon:
            mark_forecast(axes, posterior.spec.data)
    dated_by = "Reference date" if asked.infection_delay is None else "Date of infection"
    return finish([axes for axes, _ in panels], dated_by, "Reproduction number")


def ratio(
    posterior: Posterior, leader: str | None, horizon: int, groups: Groups, ax: Panels | None
) -> Panels:
    """For each 100 of the leader's cases."""
    values = ratios.ratio(posterior, leader, horizon)
    panels = _fans(posterior, 100 * values, horizon, groups, ax)
    for axes in panels:
        from_zero(axes, 1e-6)
    return finish(panels, "Reference date", capitalised(f"{posterior.spec.counted} for 100 {values.leader}"))


def share(posterior: Posterior, horizon: int, sum_over: SumOver, groups: Groups, ax: Panels | None) -> Panels:
    """As a percentage."""
    panels = _fans(posterior, 100 * quantities.share(posterior, horizon, sum_over), horizon, groups, ax)
    for axes in panels:
        from_zero(axes, 1e-6)
    return finish(panels, "Reference date", "Share of the whole (%)")


def lag(posterior: Posterior, leader: str | None, ax: Panels | None) -> Panels:
    """The probability of each lag."""
    values, (axes,) = ratios.lag(posterior, leader), make_axes(1, ax)
    is_lump = values.sizes["lag"] > 1 and values[..., -1].mean() < 0.01  # of all the longest lags
    fan(axes, 100 * (values[..., :-1] if is_lump else values), "median")
    from_zero(axes)
    return finish([axes], f"Lag behind {values.leader} ({values.step}s)", "Probability (%)")


def probability(chances: xr.DataArray, last: int | None, groups: Groups, ax: Panels | None) -> Panels:
    """A chance for each date."""
    if "reference_date" not in chances.dims or set(DRAWS) & set(chances.dims):
        raise FitError("This plot takes what fit.probability_above or fit.probability_of_rise gives.")
    panels = _panels(_recent(chances, last), groups, ax)
    for axes, own in panels:
        axes.vlines(own["reference_date"], 0, 100 * own, color=BLUE, alpha=0.35)
        axes.plot(own["reference_date"], 100 * own, "o", color=BLUE, markersize=3.5)
        axes.axhline(50, color="grey", linestyle=":", linewidth=1)
        axes.set(ylim=(-3, 118), yticks=range(0, 101, 25))
        _note(axes, f"{own[-1].item():.0%} on the last date")
        along(axes, own["reference_date"].to_index())
    what = {"probability_of_rise": " of a rise", "probability_above": " of being above the threshold"}
    return finish(
        [axes for axes, _ in panels], "Reference date", f"Chance{what.get(str(chances.name), '')} (%)"
    )


def delay_summary(posterior: Posterior, groups: Groups, ax: Panels | None) -> Panels:
    """Each statistic of the delay, with its 95% interval."""
    data = posterior.spec.data
    limits = quantities.delay_draws(posterior, 300).quantile([0.025, 0.5, 0.975], DRAWS, skipna=False)
    facets, dates = Facets(data, groups, ax, share_y=True), data.date_labels()
    for axes, group in facets:
        for statistic, colour, style in zip(STATISTICS, (BLUE, ORANGE, GREEN), ("-", "--", ":"), strict=True):
            low, median, high = limits.sel(group).sel(statistic=statistic).values
            axes.fill_between(dates, low, high, color=colour, alpha=0.2, linewidth=0)
            axes.plot(dates, median, style, color=colour, linewidth=1.4, label=f" {statistic}")
        along(axes, dates)
    for axes in facets.axes:
        from_zero(axes, 0.01)
    return finish(facets.axes, "Reference date", f"Delay ({data.step}s)")
