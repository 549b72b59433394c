"""Residuals on the normal scale: along a variable, or against the distribution that they should have."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from delayformula.errors import FitError, check_choice
from delayformula.language.design.frame import TIMES
from delayformula.model.residuals import completed, residuals_of
from delayformula.results.criticism.finding import Finding
from delayformula.results.grids import axis, variable_of
from delayformula.results.posterior import Posterior
from delayformula.support.markup import plot_text

from .effects import axis_title, name_weekdays
from .panels import BLUE, GREY, ORANGE, Panels, along, finish, make_axes, set_title

_MOST_BINS, _MOST_DOTS = 120, 3000  # judged: a limit
_FEW_BINS = 12  # judged: for a covariate that has many values
_UP = {"totals": "Totals: above 0 is more", "cells": "Cells: above 0 is faster"}


class _Residuals:
    """Of one draw, each (delays or 1, dates, groups)."""

    def __init__(self, posterior: Posterior) -> None:
        self.spec, draw = posterior.spec, completed(posterior.fitted, 0)
        self.frame = self.spec.variables.frame(range(self.spec.dates), self.spec.delays)
        self.values = {
            what: ndtri(residuals_of(draw, what, 0)).reshape(-1, *self.frame.shape[1:])
            for what in ("totals", "cells")
        }

    def variable(self, name: str) -> np.ndarray:
        if name in self.frame.unavailable:
            raise FitError(self.frame.unavailable[name])
        check_choice("variable", name, self.frame.variables, FitError)
        return self.frame.variables[name]()

    def against_normal(self, axes: Axes, what: str) -> None:
        values = np.sort(self.values[what][~np.isnan(self.values[what])])
        usual = ndtri((np.arange(len(values)) + 0.5) / len(values))
        axes.axline((0, 0), slope=1, color=ORANGE, linewidth=1, label=" a true model")
        axes.plot(usual, values, ".", color=BLUE, markersize=3, rasterized=True)
        axes.set_xlabel("Normal quantile")

    def by(self, axes: Axes, what: str, name: str, within: tuple[str, object] | None = None) -> None:
        """The mean of each bin, in the band that a true model would keep 19 in 20 of them in."""
        values, x = np.broadcast_arrays(self.values[what], self.variable(name))
        kept = ~np.isnan(values) & ~pd.isna(x) & (self.variable(within[0]) == within[1] if within else True)
        values, (levels, codes) = values[kept], np.unique(x[kept], return_inverse=True)
        is_labels = levels.dtype == object
        places = np.arange(len(levels)) if is_labels else levels
        count = (
            len(levels)
            if is_labels or len(levels) <= _FEW_BINS
            else _FEW_BINS
            if (levels % 1).any()
            else _MOST_BINS
        )
        bins = codes * min(count, len(levels)) // max(len(levels), 1)
        sizes = np.bincount(bins)
        centres, means = (np.bincount(bins, each) / sizes for each in (places[codes], values))
        some = np.random.default_rng(0).permutation(len(values))[:_MOST_DOTS]
        dots = places[codes][some] + np.linspace(-0.2, 0.2, len(some)) * (is_labels or not (places % 1).any())
        if name in TIMES and self.spec.data.calendar.dated:
            dates = pd.DatetimeIndex(axis(self.spec, name, levels).labels)
            dots, centres = (
                np.interp(each, levels, dates.to_numpy("datetime64[D]").astype(float))
                for each in (dots, centres)
            )
            along(axes, dates)
        axes.plot(dots, values[some], ".", color=GREY, markersize=2.5, alpha=0.6, zorder=0, rasterized=True)
        limit = 1.96 / np.sqrt(sizes)
        axes.fill_between(
            centres, -limit, limit, color=ORANGE, alpha=0.25, linewidth=0, label=" a true model's means"
        )
        axes.plot(centres, means, "o", color=BLUE, markersize=4 if len(means) < 30 else 2.5, label=" mean")
        if is_labels:
            stride = len(levels) // 12 + 1
            axes.set_xticks(places[::stride], map(plot_text, levels[::stride]), rotation=30, ha="right")
        name_weekdays(axes, name)
        axes.set_xlabel(plot_text(axis_title(name) + (f", in {within[0]} {within[1]}" if within else "")))


def residuals(posterior: Posterior, by: str | None, ax: Panels | None) -> Panels:
    """Those of the totals, unless the variable differs between a row's cells; and those of the cells."""
    found, name = _Residuals(posterior), None if by is None else variable_of(by)
    kinds = ["cells"] if name and len(found.variable(name)) > 1 else ["totals", "cells"]
    panels = make_axes(len(kinds), ax)
    for axes, what in zip(panels, kinds, strict=True):
        set_title(axes, _UP[what])
        if name is None:
            found.against_normal(axes, what)
        else:
            found.by(axes, what, name)
    return finish(panels, None, "Residual")


def findings(posterior: Posterior, shown: Sequence[Finding]) -> Panels:
    """A panel for each."""
    if not shown:
        return residuals(posterior, None, None)
    found, panels = _Residuals(posterior), make_axes(len(shown), None)
    for i, (axes, each) in enumerate(zip(panels, shown, strict=True), start=1):
        set_title(axes, f"{i}. {_UP[each.residuals]}")
        if each.by is None:
            found.against_normal(axes, each.residuals)
        else:
            found.by(axes, each.residuals, each.by, each.within)
    return finish(panels, None, "Residual")
