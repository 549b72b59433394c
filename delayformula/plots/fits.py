"""Plots of what a fit says, and checks of a model against its data."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..api import Model
from ..data.triangle import Triangle
from ..errors import FitError, check_choice
from ..results.fit import Fit
from .data import first_shown
from .panels import BLUE, GREY, ORANGE, Facets, along, edges, expect, fan, finish


def nowcast(
    fit: Fit,
    *,
    horizon: int = 0,
    truth: Triangle | xr.DataArray | None = None,
    last: int | None = None,
    total: bool = False,
    groups: Any = None,
    ax: Any = None,
) -> Any:
    """The nowcast, and any forecast, over the counts so far.

    Parameters
    ----------
    fit : Fit
    horizon : int
    truth : Triangle or DataArray, optional
        Later data, or the final totals themselves.
    last : int, optional
        How many dates up to `now` to show. By default 42, or twice `max_delay` if that is more.
    total : bool
        Draw the sum over groups instead of each group.
    """
    expect(fit, Fit, "a Fit")
    data = fit.data
    first = first_shown(data, max(42, 2 * data.max_delay) if last is None else last)
    draws = fit.nowcast(horizon, sum_over=data.by if total else None).isel(reference_date=slice(first, None))
    so_far = data.counts[first:].sum(["delay", *data.by] if total else "delay")
    if isinstance(truth, Triangle):
        truth = truth._label(truth._final(), "truth", absent=0)
    if truth is not None:
        if not isinstance(truth, xr.DataArray) or set(truth.dims) != {"reference_date", *data.by}:
            raise FitError(
                "truth must be a later Triangle, "
                "or a DataArray of totals by reference date and the same groups."
            )
        truth = truth.sum(data.by, skipna=False) if total else truth
        truth = truth.reindex_like(draws.isel(chain=0, draw=0, drop=True))
    facets = Facets(data, groups, ax, total=total)
    for axes, group in facets:
        axes.stairs(
            so_far.sel(group), edges(data, first), fill=True, color=GREY, alpha=0.6, label=" reported so far"
        )
        top = fan(axes, draws.sel(group), "nowcast")[-1].max()
        if truth is not None:
            later = truth.sel(group).isel(reference_date=slice(-data.max_delay - horizon, None))
            axes.plot(
                later["reference_date"], later, "o", color=ORANGE, markersize=3, label=" reported in the end"
            )
        if horizon:
            axes.axvline(edges(data)[-1], color="black", linestyle=":", linewidth=1, label=" forecast begins")
        axes.set_ylim(0, None if top else 1)
    return finish(facets.axes, "Reference date", "Count" + ", all groups" * bool(total and data.by))


def delay_curve(fit: Fit, *, groups: Any = None, ax: Any = None) -> Any:
    """The share reported by each delay: the model's on the first and latest dates, and the data's."""
    expect(fit, Fit, "a Fit")
    data = fit.data
    share = 100 * fit.reported_fraction(draws=200)
    span = min(7 if data.step == "day" else 4, len(data._cells))
    complete = data.counts[~np.isnan(data._final()[:, 0])].sum("reference_date")
    seen = 100 * complete.cumsum("delay") / complete.sum("delay").where(complete.sum("delay") > 0)
    facets = Facets(data, groups, ax, share_y=True)
    units = data._calendar.units(span)
    for axes, group in facets:
        own = share.sel(group)
        fan(axes, own.isel(reference_date=slice(-span, None)).mean("reference_date"), f"latest {units}")
        early = own.isel(reference_date=slice(span)).mean("reference_date").median(("chain", "draw"))
        axes.plot(early["delay"], early, "--", color=ORANGE, linewidth=1.2, label=f" first {units}")
        axes.plot(
            seen["delay"], seen.sel(group), "o", color="black", markersize=2.5, label=" data, complete dates"
        )
        axes.set_ylim(0, 103)
    return finish(facets.axes, f"Delay ({data.step}s)", "Reported by then (%)")


def predictive(source: Model | Fit, *, what: str = "totals", groups: Any = None, ax: Any = None) -> Any:
    """Simulated triangles beside the real one: from a `Model`'s priors, or from a `Fit`'s posterior.

    `what` is "totals" (by date) or "delays" (by delay). Both count only the cells that have been seen.
    """
    expect(source, Model | Fit, "a Model or a Fit")
    check_choice("check", what, ("totals", "delays"), FitError)
    data, is_prior = source.data, isinstance(source, Model)
    simulated = (
        source.prior_predictive(300) if isinstance(source, Model) else source.posterior_predictive(300)
    )["counts"]
    counts, last = data.counts, simulated.sizes["delay"] - 1
    rest = counts.isel(delay=slice(last, None)).sum("delay", skipna=False).expand_dims(delay=[last], axis=-1)
    counts = xr.concat([counts.isel(delay=slice(last)), rest], "delay")
    over = "delay" if what == "totals" else "reference_date"
    simulated = simulated.where(counts.notnull(), 0).sum(over)
    counts = counts.sum(over)
    facets = Facets(data, groups, ax)
    for axes, group in facets:
        fan(axes, simulated.sel(group), "prior predictive" if is_prior else "posterior predictive", BLUE)
        seen = counts.sel(group)
        axes.plot(seen[seen.dims[0]], seen, "o", color="black", markersize=2.5, label=" data")
        if is_prior or what == "delays":
            axes.set_yscale("symlog", linthresh=1, linscale=0.4)
        axes.set_ylim(bottom=0)
        along(axes, seen[seen.dims[0]].to_index())
    return finish(
        facets.axes, "Reference date" if what == "totals" else f"Delay ({data.step}s)", "Reported so far"
    )
