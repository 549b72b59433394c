"""Charts as SVG inside a page.

Shapes stretch with the page and text does not, so one chart suits a phone, a desk and paper. Each is
quick to make and a few kilobytes in size, so every group can have one.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.data.triangle.calendar import Calendar
from delayformula.results.summaries import limits_around
from delayformula.support.markup import capitalised

from . import words
from .disclosure import Disclosure
from .html import Cell, table

_LEVELS = 0.025, 0.25, 0.5, 0.75, 0.975  # judged
_HEADROOM = 3  # judged: times the likely values; one wild limit or far threshold must not flatten the rest


class Chart(NamedTuple):
    """Everything in it is placed by its step."""

    calendar: Calendar
    first: int  # the step of the first column of `draws`
    draws: Float[np.ndarray, "draws dates"]
    meaning: str  # for a reader who cannot see it
    horizon: int = 0  # how many of its dates are a forecast
    bars: Float[np.ndarray, " known"] | None = None
    rules: Mapping[str, float | np.ndarray] | None = None  # by name: a value, or one for each date
    marks: Mapping[int, tuple[float, float, float]] | None = None  # low, middle and high, by step
    around: float | None = None  # a value to keep in view, if the axis need not begin at 0
    usual: Float[np.ndarray, "draws dates"] | None = None  # in an ordinary year
    alerts: Sequence[int] = ()  # steps
    disclosure: Disclosure | None = None  # if its values are counts
    per_case: float | None = None  # if those are drawn as rates

    def drawn(self, values: Any) -> Any:
        """Every value passes through here on its way to the page."""
        return (self.disclosure.shown(values) if self.disclosure else values) * (self.per_case or 1)

    def bands(self, draws: np.ndarray) -> Float[np.ndarray, "5 dates"]:
        return self.drawn(np.quantile(draws, _LEVELS, axis=0))

    def text(self, value: float) -> str:
        """Of a value that is drawn."""
        if not np.isfinite(value):
            return "not known"
        if self.disclosure and not self.per_case:
            return self.disclosure.count(value)
        is_hidden = self.disclosure and self.disclosure.least and not value
        return "too few to show" if is_hidden else words.decimals(np.array([value]))[0]

    def span(self, low: float, high: float) -> str:
        """Of limits that are drawn. A rounded count stands for the whole of its band."""
        if self.disclosure and self.disclosure.least and np.isfinite(low + high):
            high += (self.disclosure.least - 1) * (self.per_case or 1)
        ends = (
            words.decimals(np.array([high, low]))[::-1]
            if self.per_case or not self.disclosure
            else [f"{each:,.0f}" for each in (low, high)]
        )
        return " to ".join(dict.fromkeys(ends))


def _limits(chart: Chart, bands: np.ndarray, usual: np.ndarray) -> tuple[float, float]:
    """The latest date's interval is always whole."""
    if chart.marks:
        low, middle, high = chart.drawn(np.array([*chart.marks.values()]).T)
        return limits_around([*low, *high.clip(max=_HEADROOM * middle.max() + 1)], bands, 0)
    if chart.around is not None:
        return limits_around([chart.around], bands, chart.horizon)
    likely = np.nanmax([*bands[3], *([] if chart.bars is None else chart.drawn(chart.bars)), 1e-9])
    others = [*bands[4].clip(max=1.5 * likely), bands[4, -1 - chart.horizon]]
    lines = (value for each in (*(chart.rules or {}).values(), usual) for value in np.ravel(each))
    rules = [value for value in lines if value < _HEADROOM * likely]
    return 0.0, max(
        1.05 * np.nanmax([likely, *others, *rules]), float(chart.bars is not None or likely < 1e-8)
    )


def _number(value: float) -> str:
    for unit, mark in ((1e6, "m"), (1e3, "k")):
        if value >= min(100 * unit, 1e6):
            return f"{value / unit:,.4g}{mark}"
    return f"{value:,.6g}"


def _value_ticks(low: float, high: float, least: float) -> np.ndarray:
    rough = max((high - low) / 5, least)
    gap = next(gap for gap in 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10]) if gap >= rough)
    return np.arange(np.ceil(low / gap), np.floor(high / gap) + 1) * gap


def _date_ticks(calendar: Calendar, steps: range, latest: int) -> Iterator[tuple[int, str, str]]:
    """Four at most, counted from the latest date. A week is known by its last day, as in the tables."""
    gap = -(-len(steps) // 4)
    gap += -gap % calendar.week * (gap > 3)
    year = ""
    for step in steps[(latest - steps.start) % gap :: gap]:
        text, own_year = words.short_step(calendar, step)
        yield step, text, own_year * (own_year != year)
        year = own_year


def _points(x: np.ndarray, y: np.ndarray) -> str:
    return " ".join(f"{a:.0f},{b:.0f}" for a, b in zip(x, y.clip(-2000, 2000), strict=True) if np.isfinite(b))


def _values(chart: Chart, bands: np.ndarray, usual: np.ndarray) -> list[dict[str, Cell]]:
    """What is drawn on each date, under its heading."""
    rows = []
    for i, (low, _, median, _, high) in enumerate(bands.T):
        step, is_forecast = chart.first + i, i >= bands.shape[1] - chart.horizon
        date = capitalised(words.step(chart.calendar, step).removeprefix("the "))
        row = {"Date": Cell(date, "forecast" if is_forecast else "alert" * (step in chart.alerts))}
        if chart.bars is not None and not is_forecast:
            row["Reported"] = Cell(chart.text(chart.drawn(chart.bars[i])))
        row["Estimate"] = Cell(chart.text(median), chart.span(low, high) * bool(low < high))
        if usual.size:
            row["Usual"] = Cell(chart.span(*usual[:, i]))
        if chart.marks and step in chart.marks:
            low, median, high = chart.drawn(np.array(chart.marks[step]))
            row["Said then"] = Cell(chart.text(median), chart.span(low, high))
        for name, rule in (chart.rules or {}).items():
            if np.ndim(rule) and np.ptp(rule) != 0:
                value = np.asarray(rule)[i]
                row[f"“{name}”"] = Cell(f"{value:,.6g}" if np.isfinite(value) else "none")
        rows.append(row)
    return rows


def _pointers(rows: list[dict[str, Cell]]) -> Iterator[str]:
    """A strip for each date, which gives its values when it is pointed at. That needs no script."""
    for i, row in enumerate(rows):
        texts = (
            f"{head}: " * (head != "Date") + cell.text + f" ({cell.below})" * bool(cell.below)
            for head, cell in row.items()
        )
        left, right = (round(1000 * each / len(rows)) for each in (i, i + 1))
        yield (
            f'<rect x="{left}" width="{right - left}" '
            f'height="1000"><title>{escape("; ".join(texts))}</title></rect>'
        )


def svg(chart: Chart) -> tuple[str, list[dict[str, Cell]]]:
    """The median, with its 50% and 95% bands; and the values that are drawn."""
    bands = chart.bands(chart.draws)
    usual = np.zeros((2, 0)) if chart.usual is None else chart.bands(chart.usual)[[0, 4]]
    rows = _values(chart, bands, usual)
    steps, (low, high) = range(chart.first, chart.first + bands.shape[1]), _limits(chart, bands, usual[1])
    latest = steps[-1 - chart.horizon]

    def across(step: float | np.ndarray) -> np.ndarray:
        """In thousandths of the width; and likewise `down`."""
        return 1000 * (np.asarray(step) - steps.start + 0.5) / len(steps)

    def down(value: float | np.ndarray) -> np.ndarray:
        return 1000 * (high - np.asarray(value)) / (high - low)

    def level(value: float, kind: str) -> str:
        return f'<path class="{kind}" d="M0 {down(value):.0f}H1000"/>'

    ticks = _value_ticks(low, high, 1e-9 if chart.bars is None and not chart.marks else 1)
    shapes = [level(tick, "grid") for tick in ticks]
    texts = [
        f'<text class="value" x="-6" y="{down(tick) / 1000:.1%}">{_number(tick)}</text>' for tick in ticks
    ]
    if chart.bars is not None:
        edges = across(steps.start - 0.5 + np.arange(len(chart.bars) + 1)).repeat(2)
        shapes.append(
            f'<polygon class="bars" '
            f'points="{_points(edges, down(np.r_[0, chart.drawn(chart.bars).repeat(2), 0]))}"/>'
        )
    x = across(np.array(steps))
    if len(steps) == 1:
        x, bands, usual = np.array([250, 750]), bands.repeat(2, 1), usual.repeat(2, 1)
    if usual.size:
        outline = _points(np.r_[x, x[::-1]], down(np.r_[usual[0], usual[1, ::-1]]))
        shapes.append(f'<polygon class="usual" points="{outline}"/>')
    for lower, upper in ((0, 4), (1, 3)):
        outline = _points(np.r_[x, x[::-1]], down(np.r_[bands[lower], bands[upper, ::-1]]))
        shapes.append(f'<polygon class="band" points="{outline}"/>')
    shapes.append(f'<polyline class="line" points="{_points(x, down(bands[2]))}"/>')
    if chart.horizon:
        shapes.append(f'<path class="today" d="M{across(latest + 0.5):.0f} 0V1000"/>')
    for name, rule in (chart.rules or {}).items():
        line = np.broadcast_to(rule, len(steps))
        if len(seen := np.flatnonzero((low <= line) & (line <= high))):
            ends, value = across(steps.start - 0.5 + np.arange(len(steps) + 1)).repeat(2)[1:-1], line[seen[0]]
            is_level = np.ptp(line) == 0
            shapes.append(
                level(value, "rule")
                if is_level
                else f'<polyline class="rule" points="{_points(ends, down(line.repeat(2)))}"/>'
            )
            texts.append(
                f'<text class="name" x="4" y="{down(value) / 1000:.1%}" dy="-4">{escape(name[:30])}</text>'
            )
    texts += [f'<text class="alert" x="{across(step) / 1000:.1%}" y="0">▼</text>' for step in chart.alerts]
    for step, mark in (chart.marks or {}).items():
        least, middle, most = chart.drawn(np.array(mark))
        shapes.append(
            f'<path class="mark" d="M{across(step):.0f} {down(least):.0f}V{max(down(most), 0):.0f}"/>'
        )
        texts.append(f'<circle cx="{across(step) / 1000:.1%}" cy="{down(middle) / 1000:.1%}" r="3"/>')
    for step, text, year in _date_ticks(chart.calendar, steps, latest):
        place = f'x="{across(step) / 1000:.1%}"'
        shapes.append(f'<path class="tick" d="M{across(step):.0f} 975V1000"/>')
        texts.append(
            f'<text {place} y="100%" dy="1.3em">{text}<tspan {place} dy="1.2em">{year}</tspan></text>'
        )
    return (
        f'<svg class="chart" role="img" aria-label="{escape(chart.meaning)}">'
        '<svg viewBox="0 0 1000 1000" '
        f'preserveAspectRatio="none">{"".join([*shapes, *_pointers(rows)])}</svg>{"".join(texts)}</svg>'
    ), rows


def figure(chart: Chart, title: str, caption: str = "", anchor: str = "", has_table: bool = True) -> str:
    """With a title that says what its axes are."""
    calendar = chart.calendar
    by_end = calendar.dated and calendar.step not in ("day", "month")
    note = f" <small>by the last day of each {calendar.step}</small>" * (by_end and not anchor)
    drawing, rows = svg(chart)
    if has_table:
        heads = list(dict.fromkeys(head for row in sorted(rows, key=len, reverse=True) for head in row))
        values = table(heads, [[row.get(head, "") for head in heads] for row in reversed(rows)])
        drawing += f"<details><summary>The values</summary>{values}</details>"
    return (
        f"<figure{f' id={anchor}' * bool(anchor)}><b>{escape(title)}</b>{note}{drawing}"
        f"{f'<figcaption>{escape(caption)}</figcaption>' * bool(caption)}</figure>"
    )
