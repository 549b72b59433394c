"""Any result by region, on a map."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.path import Path

from delayformula.data.reading.maps import Regions, refuse_unmatched
from delayformula.data.triangle.groups import group_name, label_key
from delayformula.errors import FitError, whole_number
from delayformula.results.summaries import DRAWS
from delayformula.support.markup import plot_text

from .panels import MOST_PANELS, Panels, make_axes, set_title

_NO_VALUE = "#eeeeee"
_OVERALL = "overall", "(overall)"  # what a pooled term's effect has beside its groups


def _by_region(values: object, regions: Regions) -> tuple[xr.DataArray, Regions]:
    """With the dimension that the map's names match, last."""
    if isinstance(values, Mapping | pd.Series) and not isinstance(values, xr.Dataset):
        values = xr.DataArray.from_series(pd.Series(values))
    if not isinstance(values, xr.DataArray) or values.dtype.kind not in "biuf":
        raise FitError(
            "A map shows numbers by region. Give one, such as fit.nowcast() or fit.growth_rate()['rate']."
        )
    labels = {
        dim: values[dim].values.tolist() for dim in values.dims if dim not in (*DRAWS, "reference_date")
    }
    if not labels:
        raise FitError("These values have no regions. Read the data with by=, and do not sum over them.")
    dimension = max(labels, key=lambda dim: regions.named_like(labels[dim]).matches(labels[dim]))
    regions = regions.named_like(labels[dimension])
    kept = [label for label in labels[dimension] if label not in _OVERALL or regions.matches([label])]
    refuse_unmatched(regions, kept)
    return values.sel({dimension: kept}).transpose(..., dimension).astype(float), regions


def _title(panel: xr.DataArray) -> str:
    known = (each for each in panel.coords.values() if not each.ndim)
    return group_name([str(each.values)[:10] if each.dtype.kind == "M" else each.item() for each in known])


def choropleth(values: object, regions: Regions, last: int, label: str | None, ax: Panels | None) -> Panels:
    """See `plots.map`."""
    found, regions = _by_region(values, regions)
    if "reference_date" in found.dims:
        found = found.isel(reference_date=slice(-whole_number("last", last, FitError, 1), None))
    if draws := [dim for dim in DRAWS if dim in found.dims]:
        found = found.median(draws, skipna=False)
    panels = [found[index] for index in np.ndindex(found.shape[:-1])]
    if len(panels) > MOST_PANELS:
        raise FitError(
            f"That would be {len(panels):,} maps, and {MOST_PANELS} is the most. Choose some with .sel()."
        )
    finite = found.values[np.isfinite(found.values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    is_signed, shapes = low < 0 < high, regions.flattened()
    scale = Normalize(-max(-low, high), max(-low, high)) if is_signed else Normalize(low, high)
    outlines = [
        Path.make_compound_path(*(Path(ring, closed=True) for ring in rings)) for rings in shapes.values()
    ]
    every = make_axes(len(panels), ax)
    for axes, panel in zip(every, panels, strict=True):
        by_key = dict(zip(map(label_key, panel[panel.dims[0]].values.tolist()), panel.values, strict=True))
        drawn = PathCollection(
            outlines,
            cmap="PuOr_r" if is_signed else "Blues",
            norm=scale,
            edgecolors="#666666",
            linewidths=0.4,
        )
        drawn.set(
            array=np.ma.masked_invalid([by_key.get(label_key(name), np.nan) for name in shapes]),
            cmap=drawn.get_cmap().with_extremes(bad=_NO_VALUE),
        )
        axes.add_collection(drawn)
        axes.autoscale_view()
        axes.set_aspect("equal")
        axes.set_axis_off()
        set_title(axes, _title(panel))
    words = label or str(found.name or "").replace("_", " ") + " (median)" * bool(draws)
    every[0].figure.colorbar(drawn, ax=list(every), shrink=0.8).set_label(plot_text(words.strip()))
    every[0].figure.set_label("")
    return every[0] if len(every) == 1 else every
