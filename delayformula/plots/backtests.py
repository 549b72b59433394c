"""Plots of a backtest."""

from __future__ import annotations

import itertools
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from ..errors import FitError, check_choice
from ..evaluate.result import Backtest
from .panels import PALETTE, along, choose, expect, finish, make_axes, set_title

_NAMES = {
    "wis": "Weighted interval score",
    "crps": "CRPS",
    "rmse": "RMSE",
    "bias": "Bias",
    "width95": "Width of the 95% interval",
}
_HORIZON = "Steps from now (0 is the latest date)"


def _panels(
    result: Backtest, by: str | None, groups: Any, ax: Any
) -> tuple[Any, list[tuple[Axes, xr.Dataset]]]:
    expect(result, Backtest, "a Backtest")
    means = result._means(["horizon", by] if by else ["horizon"], None)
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
    result: Backtest, *, score: str = "wis", by: str | None = None, groups: Any = None, ax: Any = None
) -> Any:
    """One score by horizon, for each model. `by` names a group column to make panels of."""
    check_choice("score", score, _NAMES, FitError)
    axes, panels = _panels(result, by, groups, ax)
    for each, means in panels:
        _lines(each, means[score])
        each.axhline(0, color="black", linewidth=0.6)
    return finish(axes, _HORIZON, _NAMES[score])


def coverage(result: Backtest, *, by: str | None = None, groups: Any = None, ax: Any = None) -> Any:
    """How often the 95% and 50% intervals held the truth, by horizon, for each model."""
    axes, panels = _panels(result, by, groups, ax)
    for each, means in panels:
        for level, style in ((95, "-"), (50, "--")):
            _lines(each, 100 * means[f"coverage{level}"], style, labelled=level == 95)
            each.axhline(level, color="grey", linestyle=style, linewidth=1, label=f" {level}% interval")
        each.set_ylim(0, 103)
    return finish(axes, _HORIZON, "Coverage (%)")
