"""A plot for any term: curves, surfaces or coefficients."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from delayformula.data.triangle.calendar import WEEKDAYS
from delayformula.errors import as_list
from delayformula.language.design.block import Term
from delayformula.language.design.frame import TIMES
from delayformula.model.specification import Specification
from delayformula.predict.answer import check_horizon
from delayformula.results import bands, effects
from delayformula.results.grids import DIMENSIONS, axis
from delayformula.results.posterior import Posterior
from delayformula.support.markup import plot_text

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
    "d_band": "Band of delays",
}
_MOST_INTERVALS, _MOST_LINES = 30, 40  # judged: in a small panel


def axis_title(name: str) -> str:
    """Of a dimension, or of a formula's variable."""
    return _AXES.get(DIMENSIONS.get(name, name), name)


def name_weekdays(axes: Axes, name: object) -> None:
    """If that is what lies along the x axis."""
    if name in ("dow", "report_dow"):
        axes.set_xticks(range(7), [day[:3] for day in WEEKDAYS])


def _scale(spec: Specification, role: str, term: Term) -> str:
    """The predictor's scale, and what a rise in it means."""
    if role != "delay":
        return spec.sides[role].scale
    if spec.likelihood.link == "log":
        return "log mean of a cell\nup is more"
    is_probit = spec.likelihood.link == "survivor" and term.blocks[0] not in getattr(
        spec.slots.get("cell"), "blocks", ()
    )
    return f"{'probit of the share reported' if is_probit else 'logit of the hazard'}\nup is faster"


def _arranged(term: Term, draws: xr.DataArray) -> tuple[xr.DataArray, int]:
    """With the numbers that its curve is along before any labels; and how many of those there are."""
    if not term.is_curve:
        return draws, int(term.dimension is not None)
    along = draws.dims[2 : 2 + max(len(term.blocks[0].design.along), "psi" in term.provides)]
    numbers = [dim for dim in along if draws[dim].dtype.kind in "Mif"]
    return draws.transpose(*_DRAWS, *numbers, ...), len(numbers or along)


def _has_overall(term: Term) -> bool:
    """Whether an overall curve comes before those of its groups."""
    return len({block.grouping is None for block in term.blocks}) > 1


def _intervals(axes: Axes, draws: xr.DataArray, most_labels: int = 30) -> None:
    draws = draws if draws.ndim > 2 else draws.expand_dims(coefficient=[draws.name], axis=-1)
    quantiles = draws.quantile([0.025, 0.25, 0.5, 0.75, 0.975], _DRAWS).values
    labels = [", ".join(map(str, as_list(label))) for label in draws[draws.dims[2]].values]
    rows = -np.arange(len(labels))
    stride = len(labels) // most_labels + 1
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
    posterior: Posterior,
    term: str,
    horizon: int = 0,
    groups: Groups = None,
    ax: Panels | None = None,
    band: bool = False,
) -> Panels:
    """One term's effect on its predictor. Each group's curve is drawn with the overall one."""
    draws = effects.effect(posterior, term, check_horizon(horizon))
    role, found = effects.find_term(posterior.spec, term)
    if found is posterior.spec.forecaster:
        return _forecast_parts(posterior, draws, groups, ax)
    formula = draws.attrs["formula"]
    title = f"Effect of {found.label}" + ("" if formula == found.label else f" on {formula}")
    scale = _scale(posterior.spec, role, found).replace("\n", "; ")
    draws, variables = _arranged(found, draws)
    is_numeric = variables > 0 and draws[draws.dims[2]].dtype.kind in "Mif"
    panel = draws.dims[-1] if draws.ndim - 2 > max(variables, 1) else None
    panel = draws.dims[2] if panel and not found.is_curve else panel  # compare groups within a coefficient
    overall = None
    if panel and is_numeric and _has_overall(found):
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
            if band:
                limits = bands.band(own, 0.95, None)
                axes.plot(
                    own[own.dims[2]], limits["lower"], ":", color=BLUE, label=" 95% band for the whole curve"
                )
                axes.plot(own[own.dims[2]], limits["upper"], ":", color=BLUE)
            if overall is not None:
                axes.plot(
                    own[own.dims[2]], overall.median(_DRAWS), "--", color=ORANGE, label=" overall curve"
                )
            name_weekdays(axes, own.dims[2])
    words = [axis_title(str(dim)) for dim in draws.dims[2:]]
    return finish(
        panels,
        *(
            (f"{title}\n({scale})".replace("up is", "right is"), "")
            if not is_numeric
            else (words[0], f"{title}\n({scale})" if variables == 1 else f"{words[1]}  ({title})")
        ),
    )


def _in_one_panel(axes: Axes, spec: Specification, term: Term, draws: xr.DataArray) -> bool:
    """Groups are thin lines around their overall curve. Returns whether the effect runs upwards."""
    draws, variables = _arranged(term, draws)
    first = str(draws.dims[2]) if draws.ndim > 2 else ""
    is_curve = variables > 0 and draws[first].dtype.kind in "Mif"
    is_pooled = _has_overall(term)
    if is_curve and variables > 1:
        own = draws if draws.ndim == 4 else draws.isel({draws.dims[-1]: 0})
        _surface(axes, own, float(np.abs(own.mean(_DRAWS)).max()))
        axes.set(xlabel=plot_text(axis_title(first)), ylabel=plot_text(axis_title(str(own.dims[3]))))
    elif is_curve or (
        draws.ndim == 3 and draws.shape[2] > _MOST_INTERVALS and draws[first].dtype.kind in "if"
    ):
        if first in TIMES:  # the levels of a term such as shock(t) are numbered
            draws = draws.assign_coords({first: axis(spec, first, draws[first].values).labels})
        if draws.ndim > 3:
            lines = draws.mean(_DRAWS).values[:, is_pooled:][:, :_MOST_LINES]
            axes.plot(draws[first], lines, color=ORANGE, linewidth=0.7)[0].set_label(" each group")
            along(axes, draws[first].to_index())
        if draws.ndim == 3 or is_pooled:
            fan(axes, draws if draws.ndim == 3 else draws[..., 0], "median")
        name_weekdays(axes, first)
        axes.set_xlabel(plot_text(axis_title(first)))
        return True
    else:
        _intervals(axes, draws.stack(each=draws.dims[2:]) if draws.ndim > 3 else draws, 10)
    return False


def every_effect(posterior: Posterior, ax: Panels | None) -> Panels:
    """A panel for each term but the intercepts, with its scale."""
    spec, prediction = posterior.spec, posterior.prediction.thinned(400)
    terms = {name: each for name, each in effects.term_names(spec).items() if each[1].blocks}
    terms = {name: each for name, each in terms.items() if each[1].label != "Intercept"} or terms
    panels = make_axes(len(terms), ax)
    for axes, (name, (role, term)) in zip(panels, terms.items(), strict=True):
        set_title(axes, name)
        scale = _scale(spec, role, term)
        if _in_one_panel(axes, spec, term, effects.whole_effect(prediction, role, term)):
            axes.set_ylabel(scale, fontsize="small")
        elif axes.get_xlabel():
            axes.figure.axes[-1].set_ylabel(scale, fontsize="small")  # the colour bar
        else:
            axes.set_xlabel(scale.replace("up is", "right is"), fontsize="small")
    return finish(panels, None, None)
