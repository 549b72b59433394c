"""A plot for any term: curves, surfaces or coefficients."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..markup import plot_text
from ..results import effects
from ..results.posterior import Posterior, check_horizon
from ..triangle.calendar import WEEKDAYS
from .panels import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    Facets,
    Groups,
    Panels,
    along,
    choose,
    fan,
    finish,
    make_axes,
    set_title,
)

_DRAWS = ("chain", "draw")
_AXES = {
    "reference_date": "Reference date",
    "report_date": "Report date",
    "dow": "Weekday",
    "report_dow": "Weekday of the report",
    "delay": "Delay",
}


def _intervals(axes: Axes, draws: xr.DataArray) -> None:
    draws = draws if draws.ndim > 2 else draws.expand_dims(coefficient=[draws.name], axis=-1)
    quantiles = draws.quantile([0.025, 0.25, 0.5, 0.75, 0.975], _DRAWS).values
    labels = draws[draws.dims[2]].values
    rows = -np.arange(len(labels))
    stride = len(labels) // 30 + 1
    axes.hlines(rows, quantiles[0], quantiles[4], color=BLUE, linewidth=1, label=" 95% interval")
    axes.hlines(rows, quantiles[1], quantiles[3], color=BLUE, linewidth=3, label=" 50% interval")
    axes.plot(quantiles[2], rows, "o", color="black", markersize=3.5, label=" median")
    axes.set_yticks(rows[::stride], [plot_text(label) for label in labels[::stride]])
    axes.set_ylim(rows[-1] - 0.7, 0.7)


def _surface(axes: Axes, draws: xr.DataArray, limit: float) -> None:
    mean = draws.mean(_DRAWS)
    x, z = (mean[dim].to_index() for dim in mean.dims)
    mesh = axes.pcolormesh(x, z, mean.values.T, cmap="PuOr_r", vmin=-limit, vmax=limit, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, pad=0.02).ax.tick_params(labelsize="small")
    along(axes, x)


def _forecast_parts(posterior: Posterior, draws: xr.DataArray, groups: Groups, ax: Panels | None) -> Panels:
    """The parts that move the median, over the spread about it."""
    facets = Facets(posterior.spec.data, groups, ax, share_y=True)
    for axes, selection in facets:
        own = draws.sel(selection)
        fan(axes, own.sel(part="spread"), "spread", GREY)
        moves = own.drop_sel(part=["level", "spread"]).mean(_DRAWS)
        for move, colour in zip(moves, PALETTE, strict=False):
            if np.abs(move).max() > 0.005:
                axes.plot(move["reference_date"], move, color=colour, label=f" {move['part'].item()}")
    return finish(facets.axes, "Reference date", "Added to the log of the forecast")


def effect(
    posterior: Posterior, term: str, horizon: int = 0, groups: Groups = None, ax: Panels | None = None
) -> Panels:
    """One term's effect on its predictor. Each group's curve is drawn with the overall one."""
    draws = effects.effect(posterior, term, check_horizon(horizon))
    _, found = effects.find_term(posterior.spec, term)
    if found is posterior.spec.forecaster:
        return _forecast_parts(posterior, draws, groups, ax)
    formula = draws.attrs["formula"]
    title = f"Effect of {found.label}" + ("" if formula == found.label else f" on {formula}")
    variables = max(len(found.blocks[0].design.variables), "psi" in found.provides) if found.is_curve else 0
    is_numeric = variables > 0 and draws[draws.dims[2]].dtype.kind in "Mif"
    panel = draws.dims[-1] if draws.ndim - 2 > max(variables, 1) else None
    panel = draws.dims[2] if panel and not found.is_curve else panel  # compare groups within a coefficient
    overall = None
    if panel and is_numeric and any(block.grouping is None for block in found.blocks):
        overall = draws.isel({panel: 0})
        draws = draws.isel({panel: slice(1, None)})
    names = [str(label) for label in draws[panel].values] if panel else [""]
    chosen = choose(names, groups)
    panels = make_axes(len(chosen), ax, share_y=True)
    for axes, i in zip(panels, chosen, strict=True):
        own = draws.isel({panel: i}) if panel else draws
        set_title(axes, names[i])
        if not is_numeric:
            _intervals(axes, own)
        elif variables > 1:
            _surface(axes, own, float(np.abs(draws.mean(_DRAWS)).max()))
        else:
            fan(axes, own, "group's curve" if panel else "median")
            if overall is not None:
                axes.plot(
                    own[own.dims[2]], overall.median(_DRAWS), "--", color=ORANGE, label=" overall curve"
                )
            if own.dims[2] in ("dow", "report_dow"):
                axes.set_xticks(range(7), [day[:3] for day in WEEKDAYS])
    words = [_AXES.get(str(dim), str(dim)) for dim in draws.dims[2:]]
    return finish(
        panels,
        *(
            (title, "")
            if not is_numeric
            else (words[0], title if variables == 1 else f"{words[1]}  ({title})")
        ),
    )
