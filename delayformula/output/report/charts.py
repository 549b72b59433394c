"""Charts as SVG inside a page.

Shapes stretch with the page and text does not, so one chart suits a phone, a desk and paper. Each is
quick to make and a few kilobytes in size, so every group can have one.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from html import escape
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from delayformula.data.triangle.calendar import Calendar
from delayformula.results.summaries import limits_around

from . import words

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
    rules: Mapping[str, float] | None = None  # level lines, with their names
    marks: Mapping[int, tuple[float, float, float]] | None = None  # low, middle and high, by step
    around: float | None = None  # a value to keep in view, if the axis need not begin at 0


def _limits(chart: Chart, bands: np.ndarray) -> tuple[float, float]:
    """The latest date's interval is always whole."""
    if chart.marks:
        low, middle, high = np.array([*chart.marks.values()]).T
        return limits_around([*low, *high.clip(max=_HEADROOM * middle.max() + 1)], bands, 0)
    if chart.around is not None:
        return limits_around([chart.around], bands, chart.horizon)
    likely = np.nanmax([*bands[3], *([] if chart.bars is None else chart.bars), 1e-9])
    others = [*bands[4].clip(max=1.5 * likely), bands[4, -1 - chart.horizon]]
    rules = [value for value in (chart.rules or {}).values() if value < _HEADROOM * likely]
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


def svg(chart: Chart) -> str:
    """The median, with its 50% and 95% bands."""
    bands = np.quantile(chart.draws, _LEVELS, axis=0)
    steps, (low, high) = range(chart.first, chart.first + bands.shape[1]), _limits(chart, bands)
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
            f'<polygon class="bars" points="{_points(edges, down(np.r_[0, chart.bars.repeat(2), 0]))}"/>'
        )
    x = across(np.array(steps))
    if len(steps) == 1:
        x, bands = np.array([250, 750]), bands.repeat(2, 1)
    for lower, upper in ((0, 4), (1, 3)):
        outline = _points(np.r_[x, x[::-1]], down(np.r_[bands[lower], bands[upper, ::-1]]))
        shapes.append(f'<polygon class="band" points="{outline}"/>')
    shapes.append(f'<polyline class="line" points="{_points(x, down(bands[2]))}"/>')
    if chart.horizon:
        shapes.append(f'<path class="today" d="M{across(latest + 0.5):.0f} 0V1000"/>')
    for name, value in (chart.rules or {}).items():
        if low <= value <= high:
            shapes.append(level(value, "rule"))
            texts.append(
                f'<text class="name" x="4" y="{down(value) / 1000:.1%}" dy="-4">{escape(name[:30])}</text>'
            )
    for step, (least, middle, most) in (chart.marks or {}).items():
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
        f'preserveAspectRatio="none">{"".join(shapes)}</svg>{"".join(texts)}</svg>'
    )


def figure(chart: Chart, title: str, caption: str = "", anchor: str = "") -> str:
    """With a title that says what its axes are."""
    calendar = chart.calendar
    by_end = calendar.dated and calendar.step not in ("day", "month")
    note = f" <small>by the last day of each {calendar.step}</small>" * (by_end and not anchor)
    return (
        f"<figure{f' id={anchor}' * bool(anchor)}><b>{escape(title)}</b>{note}{svg(chart)}"
        f"{f'<figcaption>{escape(caption)}</figcaption>' * bool(caption)}</figure>"
    )
