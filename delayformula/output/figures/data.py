"""Plots of a triangle, before any model."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from delayformula.data.triangle.calendar import WEEKDAYS
from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.labelling import labelled_counts
from delayformula.errors import DataError, FitError, whole_number
from delayformula.support.markup import capitalised

from .panels import BLUE, GREY, ORANGE, Facets, Groups, Panels, along, edges, finish, from_zero, whole_counts


def first_shown(data: Cells, last: int | None) -> int:
    """The position of the earliest of the last few dates."""
    return 0 if last is None else max(data.dates - whole_number("last", last, FitError, 1), 0)


def reports(data: Cells, last: int | None = None, groups: Groups = None, ax: Panels | None = None) -> Panels:
    """Counts by reference date, stacked by how late they came. `last` shows only that many dates."""
    first = first_shown(data, last)
    facets = Facets(data, groups, ax)
    counts = labelled_counts(data)[first:].fillna(0).cumsum("delay")
    cuts = [cut for cut in (0, 1, 2, 3, 5, 8, 15) if cut <= data.max_delay] + [data.max_delay + 1]
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.95, len(cuts) - 1))
    for axes, group in facets:
        below: float | np.ndarray = 0
        for (start, end), colour in zip(itertools.pairwise(cuts), colours, strict=True):
            above = counts.sel(group).sel(delay=end - 1).values
            label = (
                f" {start}–{end - 1}"
                if end > start + 1
                else f" {start}"
                if start
                else f" delay 0 {data.step}s"
            )
            axes.stairs(
                above, edges(data, first), baseline=below, fill=True, color=colour, linewidth=0, label=label
            )
            below = above
        from_zero(axes)
        whole_counts(axes)
        along(axes, data.date_labels())
    return finish(facets.axes, "Reference date", f"{capitalised(data.counted)} reported so far")


def triangle(data: Cells, last: int | None = None, groups: Groups = None, ax: Panels | None = None) -> Panels:
    """The cells as they were reported, as a heat map. Hatched ones are unseen, and orange ones fell."""
    first = first_shown(data, last)
    facets = Facets(data, groups, ax, share_y=True)
    counts = labelled_counts(replace(data, counts=data.changes))
    colours = matplotlib.colormaps["viridis"].with_extremes(bad=(0, 0, 0, 0), under=ORANGE)
    for axes, group in facets:
        axes.patch.set(hatch="////", edgecolor=GREY)
        cells = counts[first:].sel(group).values.T
        norm = PowerNorm(0.5, 0, max(np.nanmax(cells, initial=0), 1))
        mesh = axes.pcolormesh(
            edges(data, first),
            np.arange(len(cells) + 1) - 0.5,
            cells,
            cmap=colours,
            norm=norm,
            rasterized=True,
        )
        ticks, has_falls = MaxNLocator(4, integer=True), (cells < 0).any()
        bar = axes.figure.colorbar(
            mesh, ax=axes, ticks=ticks, pad=0.02, extend="min" if has_falls else "neither"
        )
        bar.set_label("New reports" + " (orange: a fall)" * bool(has_falls), fontsize="small")
        bar.ax.tick_params(labelsize="small")
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        along(axes, data.date_labels())
    return finish(facets.axes, "Reference date", f"Delay ({data.step}s)")


def _has_weekdays(data: Cells) -> bool:
    return data.step == "day" and data.calendar.dated and data.dates >= 7


def overview(data: Cells) -> Panels:
    """The three plots, of all groups together."""
    counts, changes = (
        np.where(np.isnan(each).all(1), np.nan, np.nansum(each, 1))[:, None]
        for each in (data.counts, data.changes)
    )
    total = replace(data, counts=counts, changes=changes, groups=((),), reports=replace(data.reports, by=()))
    plots: list[Callable[..., Panels]] = [reports, triangle, *[weekdays] * _has_weekdays(data)]
    panels = plt.subplots(len(plots), figsize=(8, 3 * len(plots)), layout="constrained")[1]
    for plot, axes in zip(plots, panels, strict=True):
        plot(total, ax=axes)
    return np.asarray(panels)


def weekdays(data: Cells, groups: Groups = None, ax: Panels | None = None) -> Panels:
    """The share of cases by the weekday that they were reported on, beside the weekday that they refer to."""
    if not _has_weekdays(data):
        raise DataError("Weekdays need at least a week of daily, dated data.")
    facets = Facets(data, groups, ax, share_y=True)
    counts = labelled_counts(data).fillna(0)
    t, d = np.indices((data.dates, data.max_delay + 1))
    # Whole weeks only, so that each weekday has the same number of days. The latest dates still lack cases,
    # so they would make their weekdays look quiet.
    complete = data.dates - data.max_delay if data.dates - data.max_delay >= 7 else data.dates
    first = data.date_labels()[0].weekday()
    for axes, group in facets:
        cells = counts.sel(group).values
        for shift, day, end, colour, label in (
            (-0.2, t, complete, BLUE, " reference day"),
            (0.2, t + d, data.dates, ORANGE, " report day"),
        ):
            used = (end % 7 <= day) & (day < end)
            sums = np.bincount((first + day[used]) % 7, cells[used], 7)
            bars = axes.bar(np.arange(7) + shift, 100 * sums / max(sums.sum(), 1), 0.4, color=colour)
            bars[0].set_label(label)
        axes.axhline(100 / 7, color="black", linestyle=":", linewidth=1, label=" even share")
        axes.set_xticks(range(7), [day[:3] for day in WEEKDAYS])
    return finish(facets.axes, "Weekday", f"Share of {data.counted} (%)")
