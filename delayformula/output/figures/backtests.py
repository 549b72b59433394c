"""Plots of a backtest's mean scores, by model, horizon and any group column."""

from __future__ import annotations

import itertools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from delayformula.errors import FitError, check_choice

from .panels import PALETTE, Groups, Panels, along, choose, finish, make_axes, set_title

_NAMES = {
    "wis": "Weighted interval score",
    "crps": "CRPS",
    "rmse": "RMSE",
    "bias": "Bias",
    "width95": "Width of the 95% interval",
}
_HORIZON = "Steps from now (0 is the latest date)"


def _panels(
    means: xr.Dataset, by: str | None, groups: Groups = None, ax: Panels | None = None
) -> tuple[np.ndarray, list[tuple[Axes, xr.Dataset]]]:
    names = [str(label) for label in means[by].values] if by else [""]
    chosen = choose(names, groups)
    axes = make_axes(len(chosen), ax)
    for each, i in zip(axes, chosen, strict=True):
        set_title(each, names[i])
        along(each, means["horizon"].to_index())
    return axes, [(each, means.isel({by: i}) if by else means) for each, i in zip(axes, chosen, strict=True)]


def _lines(axes: Axes, values: xr.DataArray, style: str = "-", labelled: bool = True) -> None:
    for name, colour, marker in zip(
        values["model"].values, itertools.cycle(PALETTE), itertools.cycle("os^Dv")
    ):
        label = f" {name}" if labelled and values.sizes["model"] > 1 else ""
        axes.plot(
            values["horizon"],
            values.sel(model=name),
            style,
            color=colour,
            marker=marker,
            markersize=4,
            label=label,
        )


def scores(
    scored: xr.Dataset,
    score: str = "wis",
    by: str | None = None,
    groups: Groups = None,
    ax: Panels | None = None,
) -> Panels:
    """One score by horizon, for each model. `by` names a group column to make panels of."""
    check_choice("score", score, _NAMES, FitError)
    axes, panels = _panels(scored, by, groups, ax)
    for each, means in panels:
        _lines(each, means[score])
        each.axhline(0, color="black", linewidth=0.6)
    return finish(axes, _HORIZON, _NAMES[score])


def coverage(
    scored: xr.Dataset, by: str | None = None, groups: Groups = None, ax: Panels | None = None
) -> Panels:
    """How often the 95% and 50% intervals held the truth, by horizon, for each model."""
    axes, panels = _panels(scored, by, groups, ax)
    for each, means in panels:
        for level, style in ((95, "-"), (50, "--")):
            _lines(each, 100 * means[f"coverage{level}"], style, labelled=level == 95)
            each.axhline(level, color="grey", linestyle=style, linewidth=1, label=f" {level}% interval")
        each.set_ylim(0, 103)
    return finish(axes, _HORIZON, "Coverage (%)")
