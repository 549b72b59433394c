"""The parts of a report that lie below its headline, each as pieces of HTML."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from html import escape

import numpy as np

from delayformula.support.markup import capitalised

from . import cells, pictures, words
from .change import Change, standing_out
from .charts import figure
from .findings import COUNT, RATE, Findings, Level, Standing, ratios_to_leaders
from .html import Cell, paragraph, table
from .maps import choropleth

_LATEST_DATES = 7  # judged
_MOST_TABLES = 30  # judged: groups whose charts each have a table; more would make the page slow to open


def when(found: Findings) -> str:
    """Such as "in the 7 days to 4 May 2020"."""
    data = found.posterior.spec.data
    return words.within(data.calendar, data.latest, found.steps)


def earlier(found: Findings) -> str:
    return "the week before" if found.steps == 7 else f"the {found.posterior.spec.data.step} before"


def notable(found: Findings) -> Iterator[str]:
    said: dict[str, list[Change]] = {}
    for each in sorted(found.parts, key=lambda each: -sum(one.chance for one in each.thresholds)):
        if each.passed:
            heading = f"{words.likely(each.passed.chance)} above the threshold {each.passed.in_sentence}"
            said.setdefault(heading, []).append(each.change)
    said |= standing_out(
        found.whole.change, [each.change for each in found.parts if not each.change.is_hidden]
    )
    yield "<h2>What stands out</h2>"
    for heading, some in said.items():
        names = [each.name + f" ({each.size})" * bool(each.size) for each in some]
        yield f"<p><b>{escape(heading)}:</b> {escape(words.series(names, 6))}.</p>"
    if not said:
        yield "<p>No group is very likely rising, and none clearly differs from the rest.</p>"


def unusual(found: Findings) -> Iterator[str]:
    if not (found.baseline or found.no_baseline):
        return
    yield "<h2>Is it unusual for the time of year?</h2>"
    if not (found.baseline and found.whole.usual):
        yield paragraph(f"That cannot be said yet. {found.no_baseline}")
        return
    data, disclosure, usual = (
        found.posterior.spec.data,
        found.disclosure,
        cells.usual_draws(found, found.whole),
    )
    dates = [data.first + found.baseline.dates[end] for end in (0, -1)]
    count = len(found.whole.usual.alerts.alert)
    recent = f"the last {data.calendar.units(count)}"
    some = [each for each in (found.whole, *found.parts) if each.alerts]
    yield paragraph(
        f"An ordinary year would bring {disclosure.roughly(np.median(usual))} {found.counted} {when(found)}, "
        f"with a usual range of {disclosure.limits(usual)}. "
        + (f"These are the alerts of {recent}." if some else f"There is no alert for {recent}.")
    )
    if some:
        heads = (
            "Where",
            "When",
            "Reported so far",
            "Best estimate",
            "Usual",
            "Chance of ending above the usual limit",
        )
        yield table(heads, [_alert(found, each, each.alerts[-1]) for each in some])
    yield paragraph(
        f"The usual range is learned {words.span(data.calendar, *dates)}, leaving out earlier "
        f"outbreaks. Alerts "
        "allow for the reports that are still to come. In ordinary times, about 1 date in "
        f"{1 / found.brief.false_alarms:,.0f} has a false "
        f"one{', in all the groups together' * bool(found.parts)}."
        + " An alert on a hidden count is not shown."
        * bool(disclosure.least),
        "aside",
    )


def _alert(found: Findings, standing: Standing, step: int) -> list[Cell | str]:
    assert standing.usual is not None
    data, disclosure, alerts = found.posterior.spec.data, found.disclosure, standing.usual.alerts
    at, others = step - data.latest - 1, len(standing.alerts) - 1
    return [
        standing.change.name,
        Cell(words.within(data.calendar, step, found.steps), f"and {others} more before" * bool(others)),
        disclosure.count(alerts.reported[at]),
        disclosure.about(alerts.nowcast[at], alerts.reported[at]),
        Cell(disclosure.about(alerts.usual[at]), f"limit: {disclosure.count(alerts.limit[at])}"),
        words.chance(alerts.probability[at]),
    ]


def thresholds(found: Findings) -> Iterator[str]:
    levels, data, horizon = found.whole.thresholds, found.posterior.spec.data, found.brief.horizon
    heads = ["Threshold", capitalised(found.counted), f"Chance of being above it {when(found)}"]
    heads += [f"And {words.within(data.calendar, data.latest + horizon, found.steps)}"] * bool(horizon)

    def row(level: Level) -> list[Cell | str]:
        unit = f" {cells.rate_head(found).lower()}" if level.kind == RATE else " of the whole"
        below = f"{level.number}{unit}".removeprefix(level.label).strip() * (level.kind != COUNT)
        cases = (
            f"{level.cases:,.0f}" if level.kind in (COUNT, RATE) else found.disclosure.roughly(level.cases)
        )
        ahead = "not known" if level.chance_ahead is None else words.chance(level.chance_ahead)
        return [Cell(level.label, below), cases, words.chance(level.chance), ahead]

    yield from ("<h2>Thresholds</h2>", table(heads, [row(each)[: len(heads)] for each in reversed(levels)]))
    for kind in dict.fromkeys(each.kind for each in levels):
        yield pictures.of_thresholds(found, [each for each in levels if each.kind == kind])


def reproduction(found: Findings) -> Iterator[str]:
    yield "<h2>The reproduction number</h2>"
    draws = found.whole.reproduction
    if draws is None or not np.isfinite(draws[:, -1]).all():
        yield paragraph(f"R cannot be estimated. {found.no_reproduction or 'There are too few cases.'}")
        return
    now = cells.measure(draws[:, -1])
    dating = (
        "It is dated by the counts, so it describes infections of some time before."
        if found.brief.infection_delay is None
        else "It is dated by infection, so its latest values rest on a forecast."
    )
    yield paragraph(
        f"R is how many people each case infects, so an outbreak grows while it is above 1. We estimate "
        f"{now.text} ({now.below or 'exactly'}), and the chance that it is above 1 is "
        f"{words.chance((draws[:, -1] > 1).mean())}. {dating}"
    )
    yield pictures.of_measure(found, draws, "R", around=1)


def _relation(found: Findings, other: str, draws: np.ndarray, meaning: str = "") -> Iterator[str]:
    title, now = f"{capitalised(found.counted)} for each 100 of {other}", cells.measure(draws[:, -1])
    yield f"<h2>{escape(title)}</h2>"
    yield paragraph(f"The latest figure is {now.text}{f' ({now.below})' * bool(now.below)}.{meaning}")
    if np.isfinite(draws[:, -1]).all() or np.isfinite(draws[:, -_LATEST_DATES:]).all(0).any():
        yield pictures.of_measure(found, draws, title)


def relations(found: Findings, leaders: Mapping[str, str]) -> Iterator[str]:
    """`leaders` has their titles, by the names that formulas know them by."""
    whole, known = found.whole, len(found.whole.so_far)
    if whole.change.is_hidden:
        return
    if whole.wholes is not None:
        yield from _relation(
            found, "the whole", pictures.percentages(found, whole.totals, whole.wholes)[:, :known]
        )
        return
    meaning = f" That series runs ahead, so each date's {found.counted} are set against its earlier counts."
    for name, draws in ratios_to_leaders(found.posterior).items():
        yield from _relation(found, f"“{leaders.get(name, name)}”", draws, meaning)


def _by(found: Findings, columns: list[str], some: list[Standing], prefix: str) -> Iterator[str]:
    grouping, disclosure = " and ".join(name.replace("_", " ") for name in columns), found.disclosure
    rows, charts = [], []
    for i, each in enumerate(
        sorted(some, key=lambda each: -disclosure.shown(np.median(each.change.latest))), 1
    ):
        name = Cell(
            each.change.name, f"{disclosure.count(each.change.so_far)} so far", anchor=f"{prefix}-{i}"
        )
        rows.append({capitalised(grouping): name} | cells.row(found, each, f"Against {earlier(found)}"))
        has_table = len(some) <= _MOST_TABLES
        charts.append(
            figure(pictures.counts(found, each), name.text, anchor=name.anchor, has_table=has_table)
        )
    yield f"<h2>By {escape(grouping)}</h2>"
    about = f"These are the {found.counted} {when(found)}. Each name leads to its chart."
    yield paragraph(f"{about} {cells.TRENDS}", "aside")
    yield cells.table_of(rows)
    yield paragraph(f"{pictures.counts_title(found)}. Each chart has its own scale.", "aside")
    yield f'<div class="charts small">{"".join(charts)}</div>'


def groups(found: Findings) -> Iterator[str]:
    """Any map, each margin, and then every group."""
    yield choropleth(found, when(found))
    for i, (column, some) in enumerate(found.margins.items(), 1):
        yield from _by(found, [column], some, f"margin-{i}")
    yield from _by(found, list(found.posterior.spec.data.by), found.groups, "group")


def dates(found: Findings) -> Iterator[str]:
    """For daily data, with the sums that the headline is one of."""
    data, whole, disclosure, rows = found.posterior.spec.data, found.whole, found.disclosure, []
    known, length = len(whole.so_far), whole.totals.shape[1]
    so_far = np.pad(whole.so_far, (0, length - known))
    sums, sums_so_far = found.periods(whole.totals), found.periods(so_far)
    heads = [capitalised(data.step), "Reported so far", cells.ESTIMATE]
    heads += [f"In the {found.steps} days to that date"] * (found.steps > 1)
    for i in range(max(known - min(data.max_delay, _LATEST_DATES), 0), length):
        row: list[Cell | str] = [
            capitalised(words.step(data.calendar, found.first + i).removeprefix("the ")),
            disclosure.count(so_far[i]) if i < known else "forecast",
            cells.estimate(whole.totals[:, i], so_far[i], disclosure),
            cells.estimate(sums[:, i - length], sums_so_far[i - length], disclosure),
        ]
        rows.append(row[: len(heads)])
    yield from (f"<h2>{capitalised(data.step)} by {data.step}</h2>", table(heads, rows))
