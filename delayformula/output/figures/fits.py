"""Plots of what a fit says, and checks of a model against its data."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.labelling import label, labelled_counts
from delayformula.errors import FitError
from delayformula.results import quantities
from delayformula.results.posterior import Posterior
from delayformula.results.summaries import SumOver, summed_columns
from delayformula.results.unusual.alerts import alerts as alerts_of
from delayformula.results.unusual.baseline import Asked
from delayformula.support.markup import capitalised

from .data import first_shown
from .panels import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Facets,
    Groups,
    Panels,
    along,
    count_label,
    edges,
    fan,
    finish,
    from_zero,
    mark_forecast,
    whole_counts,
)


def _unusual(
    posterior: Posterior, horizon: int, first: int, summed: list[str], rate: float, least: int
) -> tuple[Float[np.ndarray, "2 dates groups"], Bool[np.ndarray, "known groups"]]:
    """The usual range, and the alerts on counts that may be shown."""
    baseline = posterior.baseline(Asked())

    def sums(values: np.ndarray) -> np.ndarray:
        return quantities.merged(posterior.spec.data, values, summed)[1]

    found = alerts_of(baseline, first, sums, rate)
    usual = np.quantile(sums(baseline.totals(horizon, first)), [0.025, 0.975], axis=0)
    return usual, found.alert & (found.reported >= least)


def nowcast(
    posterior: Posterior,
    horizon: int = 0,
    truth: Cells | xr.DataArray | None = None,
    last: int | None = None,
    total: bool = False,
    groups: Groups = None,
    ax: Panels | None = None,
    target: str | None = None,
    sum_over: SumOver = None,
    alerts: float = 0,
    band: int = 0,
) -> Panels:
    """The nowcast, and any forecast, over the counts so far.

    `alerts` is their rate of false alarms, if they are wanted. Counts are rounded down to any `band`.
    """

    def shown(counts: Any) -> Any:
        return counts // band * band if band else counts

    data = posterior.spec.data
    first = first_shown(data, max(42, 2 * data.max_delay) if last is None else last)
    totals = posterior.fitted.by_chain(posterior.totals(horizon, first))
    dates = {"reference_date": data.date_labels(horizon)[first:]}
    summed = list(data.by) if total else summed_columns(data.by, sum_over)
    so_far = labelled_counts(data)[first:].sum(["delay", *summed])
    if isinstance(truth, Cells):
        truth = label(truth, truth.final(), "truth", absent=0)
    if truth is not None:
        if not isinstance(truth, xr.DataArray) or set(truth.dims) != {"reference_date", *data.by}:
            raise FitError(
                "truth must be a later Triangle, "
                "or a DataArray of totals by reference date and the same groups."
            )
        truth = truth.sum(summed, skipna=False) if summed else truth
        truth = truth.reindex(dates).reindex({name: so_far[name] for name in so_far.dims[1:]})
    left, totals = quantities.merged(data, totals, summed)
    facets = Facets(left, groups, ax)
    if alerts:
        usual, has_alert = _unusual(posterior, horizon, first, summed, alerts, band)
    for axes, group in facets:
        axes.stairs(
            shown(so_far.sel(group)),
            edges(data, first),
            fill=True,
            color=GREY,
            alpha=0.6,
            label=" reported so far",
        )
        i = left.groups.index(tuple(group.values()))
        bands = fan(axes, xr.DataArray(shown(totals[..., i]), dates, ("chain", "draw", *dates)), "nowcast")
        if alerts:
            x, at = dates["reference_date"], np.flatnonzero(has_alert[:, i])
            axes.fill_between(
                x, *shown(usual[..., i]), color=GREEN, alpha=0.25, linewidth=0, label=" usual range"
            )
            axes.plot(x[at], bands[2, at], "v", color=ORANGE, markersize=5, label=" alert")
        if truth is not None:
            later = truth.sel(group).isel(reference_date=slice(-data.max_delay - horizon, None))
            axes.plot(
                later["reference_date"], later, "o", color=ORANGE, markersize=3, label=" reported in the end"
            )
        if horizon:
            mark_forecast(axes, data)
        from_zero(axes)
        whole_counts(axes)
    return finish(
        facets.axes,
        "Reference date",
        count_label(data, target or posterior.spec.counted)
        + (f", every {' and '.join(summed)}" if left.by else ", all groups") * bool(summed)
        + f", rounded down to {band}s" * bool(band),
    )


def delay_curve(posterior: Posterior, groups: Groups = None, ax: Panels | None = None) -> Panels:
    """The share reported by each delay: the model's on the first and latest dates, and the data's."""
    data = posterior.spec.data
    share = 100 * quantities.reported_fraction(posterior, draws=200)
    span = min(7 if data.step == "day" else 4, data.dates)
    complete = labelled_counts(data)[~np.isnan(data.final()[:, 0])].sum("reference_date")
    seen = 100 * complete.cumsum("delay") / complete.sum("delay").where(complete.sum("delay") > 0)
    facets = Facets(data, groups, ax, share_y=True)
    units = data.calendar.units(span)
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


def predictive(
    data: Cells,
    simulated: xr.DataArray,
    is_prior: bool,
    what: str,
    counted: str,
    groups: Groups,
    ax: Panels | None,
) -> Panels:
    """Simulated counts beside the real ones, by date or by delay."""
    counts, last = labelled_counts(data), simulated.sizes["delay"] - 1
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
        from_zero(axes)
        along(axes, seen[seen.dims[0]].to_index())
    return finish(
        facets.axes,
        "Reference date" if what == "totals" else f"Delay ({data.step}s)",
        f"{capitalised(counted)} reported so far",
    )
