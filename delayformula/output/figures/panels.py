"""What the plots share: colours, a panel for each group, date axes and bands."""

from __future__ import annotations

import base64
import io
import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.groups import Group, Label, group_name
from delayformula.errors import FitError, check_choice, listing, warn
from delayformula.support.markup import capitalised, plot_text

from .dates import DateLabels, DateTicks

# Okabe and Ito's palette, which people with each common form of colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, YELLOW = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00"
PALETTE, GREY = (BLUE, ORANGE, GREEN, PINK, SKY, YELLOW, "#000000"), "#b3b3b3"
MOST_PANELS = 60  # judged: a limit
Selection = dict[str, Label]
Panels: TypeAlias = Axes | np.ndarray  # one axes, or an array of several
Groups = Label | Group | list[Label | Group] | None


def make_axes(count: int, ax: Panels | None, share_y: bool = False) -> np.ndarray:
    """A flat array of axes: the user's, or those of a new figure."""
    if ax is not None:
        axes = np.ravel(np.asarray(ax, object))
        if len(axes) < count or not all(isinstance(each, Axes) for each in axes):
            raise FitError(
                f"This plot has {count} panels, so ax must hold {count} matplotlib axes. "
                "Or pick fewer with groups=."
            )
        return axes[:count]
    import matplotlib.pyplot as plt

    columns = count if count < 4 else 2 if count == 4 else 3 if count < 10 else 4 if count < 25 else 6
    rows = math.ceil(count / columns)
    size = (8, 4) if count == 1 else (max(3.3 * columns, 9), (2.3 if count > 4 else 2.8) * rows + 0.8)
    figure, grid = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, sharey=share_y
    )
    for spare in grid.flat[count:]:
        spare.remove()
    figure.set_label("delayformula")
    return np.asarray(grid.ravel()[:count])


def choose(names: list[str], wanted: Groups) -> list[int]:
    """The positions of the groups to draw."""
    if wanted is None:
        if len(names) > MOST_PANELS:
            warn(
                f"Only the first {MOST_PANELS} of {len(names)} groups are drawn. Choose others with groups=.",
                UserWarning,
            )
        return list(range(min(len(names), MOST_PANELS)))
    chosen = [
        group_name(each) if isinstance(each, tuple) else str(each)
        for each in (wanted if isinstance(wanted, list) else [wanted])
    ]
    if not chosen:
        raise FitError(f"groups is empty. Name some of {listing(names)}.")
    for name in chosen:
        check_choice("group", name, names, FitError)
    return [names.index(name) for name in chosen]


def set_title(axes: Axes, text: str) -> None:
    """On up to two lines. A longer name loses its middle, since names tend to differ at either end."""
    text = text if len(text) <= 60 else f"{text[:32]}…{text[-24:]}"
    axes.set_title(plot_text(textwrap.fill(text, 34)), loc="left", fontsize="medium")


def count_label(data: Cells, counted: str) -> str:
    """Such as "Deaths a day"."""
    return capitalised(counted) + f" a {data.step}" * (data.step != "step")


class Facets:
    """One panel for each group of a triangle."""

    def __init__(self, data: Cells, groups: Groups, ax: Panels | None, share_y: bool = False) -> None:
        self._by = data.by
        self._groups = [data.groups[i] for i in choose(list(map(group_name, data.groups)), groups)]
        self.axes = make_axes(len(self._groups), ax, share_y)

    def __iter__(self) -> Iterator[tuple[Axes, Selection]]:
        for axes, group in zip(self.axes, self._groups, strict=True):
            set_title(axes, group_name(group))
            yield axes, dict(zip(self._by, group, strict=True))


def _legend_texts(axes: Axes) -> list[str]:
    legend = axes.get_legend()
    return [] if legend is None else [text.get_text() for text in legend.get_texts()]


def _legend_inside(axes: Axes, entries: dict[str, Artist]) -> None:
    """On a user's own axes, in room that is made for it above the data."""
    width, height = (side / axes.figure.dpi for side in (axes.bbox.width, axes.bbox.height))  # inches
    columns = int(np.clip(width // (0.3 + 0.055 * max(map(len, entries))), 1, len(entries)))
    tight = {
        "handlelength": 1.2,
        "handletextpad": 0.1,
        "columnspacing": 0.8,
        "labelspacing": 0.2,
        "borderpad": 0,
    }
    style: dict[str, Any] = {"loc": "upper left", "frameon": False, "fontsize": "small", **tight}
    axes.legend(entries.values(), entries, ncols=columns, **style)
    share = min((0.1 + 0.17 * math.ceil(len(entries) / columns)) / height, 0.4)
    scale = axes.yaxis.get_transform()
    low, high = scale.transform(np.array(axes.get_ylim()))
    (top,) = scale.inverted().transform(np.array([low + (high - low) / (1 - share)]))
    if axes.get_autoscaley_on():  # it stays free, for a panel that shares it later
        axes.update_datalim([(0, top)], updatex=False)
        axes.autoscale_view(scalex=False)
    else:
        axes.set_ylim(top=top)


def finish(panels: np.ndarray | Sequence[Axes], x: str | None, y: str | None) -> Panels:
    """Label the panels, unless each has its own, and give them one legend. Returns one axes, or several."""
    axes = np.asarray(panels, object)
    figure = axes[0].figure
    is_ours = figure.get_label() == "delayformula"
    figure.set_label("")
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize="small")
        if type(each.yaxis.get_major_formatter()) is ScalarFormatter and each.get_ylim()[1] >= 1000:
            each.yaxis.set_major_formatter("{x:,.0f}")
    for side, text in (("x", x), ("y", y)):
        if text is not None and len(axes) > 1 and is_ours:
            getattr(figure, f"sup{side}label")(plot_text(text), fontsize="medium")
        elif text is not None:
            for each in axes:
                each.set(**{f"{side}label": plot_text(text)})
    entries = {
        each.get_label(): each
        for panel in axes
        for each in (*panel.patches, *panel.collections, *panel.lines)
    }
    # Labels are marked with a leading space, since matplotlib hides any that begin with an underscore.
    entries = {plot_text(label): each for label, each in entries.items() if label.startswith(" ")}
    if entries and is_ours:
        figure.legend(
            entries.values(),
            entries,
            loc="outside upper center",
            ncols=min(len(entries), 7),
            frameon=False,
            fontsize="small",
        )
    elif entries and not any(_legend_texts(each) == list(entries) for each in figure.axes):
        _legend_inside(axes[0], entries)
    return axes[0] if len(axes) == 1 else axes


def along(axes: Axes, index: pd.Index) -> None:
    """Ticks that suit dates or whole numbers, few enough for a small panel."""
    if isinstance(index, pd.DatetimeIndex):
        ticks = DateTicks(index)
        axes.xaxis.set_major_locator(ticks)
        axes.xaxis.set_major_formatter(DateLabels(ticks))
    elif index.dtype.kind == "i":
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def from_zero(axes: Axes, least: float = 1) -> None:
    """Begin the y axis at 0. Its top stays free, so that a panel which shares it later is not cut off."""
    axes.update_datalim([(0, 0), (0, least)], updatex=False)
    axes.patch.sticky_edges.y[:] = [0]
    axes.autoscale_view(scalex=False)


def whole_counts(axes: Axes) -> None:
    """No tick at half a case."""
    axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def edges(data: Cells, first: int = 0) -> np.ndarray:
    """Where each date's bar begins and ends, so that it is centred on its date."""
    labels = data.calendar.labels(data.first + np.arange(first - 1, data.dates + 1)).to_numpy()
    return np.asarray(labels[:-1] + np.diff(labels) / 2)


def mark_forecast(axes: Axes, data: Cells) -> None:
    """A line where the data end."""
    axes.axvline(edges(data)[-1], color="black", linestyle=":", linewidth=1, label=" forecast begins")


def fan(axes: Axes, draws: xr.DataArray, label: str, colour: str = BLUE) -> np.ndarray:
    """The median, and the 50% and 95% intervals, along the one dimension that is not chains or draws."""
    quantiles = draws.quantile([0.025, 0.25, 0.5, 0.75, 0.975], ("chain", "draw"), skipna=False)
    index = quantiles[quantiles.dims[1]].to_index()
    values = quantiles.values
    axes.fill_between(
        index, values[0], values[4], color=colour, alpha=0.2, linewidth=0, label=" 95% interval"
    )
    axes.fill_between(
        index, values[1], values[3], color=colour, alpha=0.35, linewidth=0, label=" 50% interval"
    )
    axes.plot(index, values[2], color=colour, linewidth=1.4, label=f" {label}")
    along(axes, index)
    return np.asarray(values)


def figure_bytes(axes: Panels, kind: str, dpi: int = 130) -> bytes:
    """Render a plot and close it."""
    figure, buffer = np.ravel(np.asarray(axes, object))[0].figure, io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi)
    plt.close(figure)
    return buffer.getvalue()


def image_source(axes: Panels, dpi: int) -> str:
    """Render a plot for the ``src`` of an HTML image, and close it."""
    return f"data:image/png;base64,{base64.b64encode(figure_bytes(axes, 'png', dpi)).decode()}"
