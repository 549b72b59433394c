"""A map as SVG inside a page."""

from __future__ import annotations

from html import escape

import numpy as np

from delayformula.data.reading.maps import Ring
from delayformula.data.triangle.groups import label_key
from delayformula.support.markup import capitalised

from . import cells, words
from .findings import Findings, Standing

_SIZE = 600  # judged: points across; finer detail would only make the page larger
_SHADES = "#eff3ff", "#bdd7e7", "#6baed6", "#3182bd", "#08519c"  # ColorBrewer's Blues
_NO_VALUE = "#e6e6e6"


def _outline(rings: list[Ring], corner: np.ndarray, scale: float) -> str:
    paths = []
    for ring in rings:
        points = ((ring - corner) * scale * [1, -1]).round().astype(int)
        points = points[np.r_[True, np.diff(points, axis=0).any(1)]]
        paths.append(f"M{' '.join(f'{x} {y}' for x, y in points)}Z")
    return "".join(paths)


def _value(found: Findings, standing: Standing, has_rates: bool) -> tuple[float, str]:
    """NaN, if it is hidden."""
    rates, change = cells.rates(found, standing), standing.change
    cell = (
        cells.measure(rates)
        if has_rates and rates is not None
        else cells.estimate(change.latest, change.so_far, found.disclosure)
    )
    text = cell.text + f" ({cell.below})" * bool(cell.below) + ", with an alert" * bool(standing.alerts)
    return np.nan if change.is_hidden else float(cell.order or 0), text


def choropleth(found: Findings, when: str) -> str:
    """Of the latest period's rates, or else its counts; or nothing, if no map was given."""
    if (mapped := found.brief.mapped(found.posterior.spec.data)) is None:
        return ""
    column, regions = mapped
    some = {label_key(each.labels[column]): each for each in found.margins.get(column, found.groups)}
    has_rates = all(each.per_case for each in some.values())
    values = {key: _value(found, each, has_rates) for key, each in some.items()}
    top = np.nanmax([1e-9, *(value for value, _ in values.values())])
    shapes = regions.flattened()
    corners = np.concatenate([ring for rings in shapes.values() for ring in rings])
    scale = _SIZE / max(np.ptp(corners, axis=0).max(), 1e-9)
    corner, (width, height) = (
        np.array([corners[:, 0].min(), corners[:, 1].max()]),
        np.ptp(corners, axis=0) * scale,
    )
    paths = []
    for name, rings in shapes.items():
        value, text = values.get(key := label_key(name), (np.nan, "no data"))
        fill = (
            _NO_VALUE if np.isnan(value) else _SHADES[min(int(len(_SHADES) * value / top), len(_SHADES) - 1)]
        )
        has_alert = key in some and bool(some[key].alerts)
        path = f'<path{" class=alert" * has_alert} fill="{fill}" d="{_outline(rings, corner, scale)}">'
        paths.append((has_alert, f"{path}<title>{escape(f'{name}: {text}')}</title></path>"))
    edges = words.decimals(np.linspace(top, 0, len(_SHADES) + 1))[::-1]
    key = "".join(
        f'<span><i style="background:{shade}"></i>{low} to {high}</span> '
        for shade, low, high in zip(_SHADES, edges, edges[1:], strict=False)
    )
    title = f"{capitalised(found.counted)} {when}" + f", {cells.rate_head(found).lower()}" * has_rates
    note = "Grey has no figure." + " An orange outline is an alert." * any(each for each, _ in paths)
    return (
        f'<figure><b>{escape(title)}</b><svg class="map" role="img" aria-label="{escape(title)}, on a map" '
        f'viewBox="-3 -3 {width + 6:.0f} {height + 6:.0f}">{"".join(path for _, path in sorted(paths))}</svg>'
        f'<figcaption class="shades">{key}{note}</figcaption></figure>'
    )
