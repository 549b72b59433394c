"""One self-contained page, for a reader who is not a statistician."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from delayformula.data.triangle.account import describe
from delayformula.data.triangle.cautions import cautions
from delayformula.data.triangle.minimal import with_public_remarks
from delayformula.model.display import as_text
from delayformula.results.overview import diagnostics
from delayformula.results.posterior import Posterior
from delayformula.support.markup import capitalised
from delayformula.version import __version__

from . import cells, pictures, trust, words
from .change import Change, standing_out
from .charts import figure
from .findings import Findings, ratios_to_leaders, share
from .html import Cell, bullets, caution, document, links, paragraph, table

_LATEST_DATES = 7  # judged


class Context(NamedTuple):
    """What a daily routine knows and one fit does not. The sequences hold HTML."""

    name: str = ""  # of the series
    links: Mapping[str, str] = {}
    flags: Sequence[str] = ()
    news: Sequence[str] = ()
    record: Sequence[str] = ()  # how the estimates of earlier runs did
    needs_replays: bool = True  # to say how far it can be trusted
    leaders: Mapping[str, str] = {}  # their titles, by the names that formulas know them by


def when(found: Findings) -> str:
    """Such as "in the 7 days to 4 May 2020"."""
    data = found.posterior.spec.data
    return words.within(data.calendar, data.latest, found.steps)


def _earlier(found: Findings) -> str:
    return "the week before" if found.steps == 7 else f"the {found.posterior.spec.data.step} before"


def doubts(posterior: Posterior) -> Iterator[str]:
    """Warnings about the estimate itself."""
    advice = "Ask an analyst before relying on these numbers."
    if posterior.problems:
        yield caution("The calculation failed some of its checks.", advice)
    for text in posterior.surprises:
        yield caution("This estimate comes with a warning.", f"{text} {advice}")


def lead(found: Findings) -> str:
    """The answer in three sentences, as HTML."""
    whole = found.whole.change
    estimate = words.about(np.median(whole.latest), whole.so_far)
    text = (
        f"We estimate <b>{estimate} {escape(found.counted)}</b> {when(found)}; "
        f"{whole.so_far:,} {'is' if whole.so_far == 1 else 'are'} reported so far."
    )
    if whole.before is None:
        return text
    direction, sure = whole.likelier
    size = "level with" if whole.size == "level" else f"{whole.size} on"
    verb = "shows" if whole.trend.startswith("no") else "is"
    return (
        f"{text} That is {size} {_earlier(found)}, which had about {words.about(np.median(whole.before))}. "
        f"The underlying level {verb} <b>{whole.trend}</b>: the chance of a {direction} is "
        f"{words.chance(sure)}."
    )


def _keys(found: Findings) -> str:
    whole, against = found.whole.change, f"Against {_earlier(found)}"
    keys = cells.row(found, found.whole, against)
    if against in keys:
        direction, sure = whole.likelier
        keys[against] = Cell(whole.size, f"chance of a {direction}: {words.chance(sure)}")
    cards = "".join(
        f"<div><dt>{escape(name.replace(cells.ESTIMATE, 'Best estimate'))}</dt>"
        f"<dd>{escape(cell.text)} <small>{escape(cell.below)}</small></dd></div>"
        for name, cell in keys.items()
    )
    return f'<dl class="key">{cards}</dl>'


def _grouping(found: Findings) -> str:
    return " and ".join(name.replace("_", " ") for name in found.posterior.spec.data.by)


def _notable(found: Findings) -> Iterator[str]:
    notable: dict[str, list[Change]] = {}
    for each in sorted(found.groups, key=lambda each: -sum(one.chance for one in each.thresholds)):
        if each.passed:
            heading = f"Probably above the threshold {each.passed.in_sentence}"
            notable.setdefault(heading, []).append(each.change)
    notable |= standing_out(found.whole.change, [each.change for each in found.groups])
    yield "<h2>What stands out</h2>"
    for heading, some in notable.items():
        names = [f"{each.name} ({each.size})" for each in some]
        yield f"<p><b>{escape(heading)}:</b> {escape(words.series(names, 6))}.</p>"
    if not notable:
        yield "<p>No group is very likely rising, and none clearly differs from the rest.</p>"


def _thresholds(found: Findings) -> Iterator[str]:
    whole, data, horizon = found.whole, found.posterior.spec.data, found.brief.horizon
    heads = ["Threshold", capitalised(found.counted), f"Chance of being above it {when(found)}"]
    heads += [f"And {words.within(data.calendar, data.latest + horizon, found.steps)}"] * bool(horizon)
    unit, later = f" {cells.rate_head(found).lower()}", whole.totals[:, -found.steps :].sum(1)
    rows: list[list[Cell | str]] = [
        [
            Cell(
                each.label,
                f"{each.value:,.10g}{unit}".removeprefix(each.label) * (whole.per_case is not None),
            ),
            f"{each.cases:,.0f}",
            words.chance(each.chance),
            words.chance((later > each.cases * (1 + 1e-12)).mean()),
        ]
        for each in reversed(whole.thresholds)
    ]
    yield from (
        "<h2>Thresholds</h2>",
        table(heads, [row[: len(heads)] for row in rows]),
        pictures.of_thresholds(found),
    )


def _reproduction(found: Findings) -> Iterator[str]:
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
    yield pictures.of_measure(found, draws, title)


def _relations(found: Findings, context: Context) -> Iterator[str]:
    if found.posterior.spec.is_part:
        yield from _relation(found, "the whole", share(found.posterior))
        return
    meaning = f" That series runs ahead, so each date's {found.counted} are set against its earlier counts."
    for name, draws in ratios_to_leaders(found.posterior).items():
        yield from _relation(found, f"“{context.leaders.get(name, name)}”", draws, meaning)


def _trust(found: Findings, context: Context) -> Iterator[str]:
    posterior, horizon = found.posterior, found.brief.horizon
    yield from ("<h2>How far to trust it</h2>", *context.record)
    if context.needs_replays:
        yield paragraph(trust.record(posterior, found.counted))
        if horizon:
            yield paragraph(trust.forecasts(posterior, horizon, found.counted))
    yield "<p>A sudden change in reporting can mislead any such estimate.</p>"
    yield "<h2>Gaps and oddities in the data</h2>"
    oddities = trust.oddities(posterior, found.counted)
    yield bullets(oddities) if oddities else "<p>None was found.</p>"


def _groups(found: Findings) -> Iterator[str]:
    groups = sorted(found.groups, key=lambda each: -np.median(each.change.latest))
    rows, charts = [], []
    for i, each in enumerate(groups, 1):
        name = Cell(each.change.name, f"{each.change.so_far:,} so far", anchor=f"group-{i}")
        rows.append(
            {capitalised(_grouping(found)): name} | cells.row(found, each, f"Against {_earlier(found)}")
        )
        charts.append(figure(pictures.counts(found, each), name.text, anchor=name.anchor))
    yield f"<h2>By {escape(_grouping(found))}</h2>"
    about = f"These are the {found.counted} {when(found)}. Each name leads to its chart."
    yield paragraph(f"{about} {cells.TRENDS}", "aside")
    yield cells.table_of(rows)
    yield paragraph(f"{pictures.counts_title(found)}. Each chart has its own scale.", "aside")
    yield f'<div class="charts small">{"".join(charts)}</div>'


def _dates(found: Findings) -> Iterator[str]:
    data, whole, rows = found.posterior.spec.data, found.whole, []
    known = len(whole.so_far)
    for i in range(max(known - min(data.max_delay, _LATEST_DATES), 0), whole.totals.shape[1]):
        name = capitalised(words.step(data.calendar, found.first + i).removeprefix("the "))
        so_far = whole.so_far[i : i + 1].sum()
        rows.append(
            (name, f"{so_far:,.0f}" if i < known else "forecast", cells.estimate(whole.totals[:, i], so_far))
        )
    yield f"<h2>{capitalised(data.step)} by {data.step}</h2>"
    yield table((capitalised(data.step), "Reported so far", cells.ESTIMATE), rows)


def _for_analysts(posterior: Posterior) -> Iterator[str]:
    """The warnings are always in view, and on paper. Only the model is folded away."""
    data = with_public_remarks(posterior.spec.data)
    if warnings := [*posterior.problems, *cautions(data)]:
        yield from ("<h2>Warnings for the analyst</h2>", bullets(warnings))
    yield "<details><summary>The data and the model in full</summary>"
    checks = diagnostics(posterior).to_string(index=False)
    for text in (describe(data), as_text(posterior.spec), checks, posterior.known_record):
        yield f"<pre>{escape(str(text))}</pre>" * bool(text)
    yield "</details>"


def _body(found: Findings, context: Context, title: str) -> Iterator[str]:
    posterior, data = found.posterior, found.posterior.spec.data
    yield from (links(context.links), f"<h1>{escape(title)}</h1>", *context.flags, *doubts(posterior))
    yield from (f'<p class="lead">{lead(found)}</p>', _keys(found), pictures.of_all(found), *context.news)
    if found.groups[1:] and found.whole.change.before is not None:
        yield from _notable(found)
    if found.whole.thresholds:
        yield from _thresholds(found)
    if found.brief.generation_time is not None:
        yield from _reproduction(found)
    yield from _relations(found, context)
    yield from _trust(found, context)
    if found.groups[1:]:
        yield from _groups(found)
    yield from _dates(found)
    yield from _for_analysts(posterior)
    last = words.day(data.calendar, data.calendar.cut_off(data.latest, data.reports.now))
    yield paragraph(f"From reports up to {last}. Made with delayformula {__version__}.", "aside")


def report(found: Findings, context: Context | None = None) -> str:
    """The page's HTML."""
    context = context or Context()
    title = f"{context.name}: {found.counted}" if context.name else capitalised(found.counted)
    if found.counted.casefold() in context.name.casefold():
        title = context.name
    title = f"{title} {when(found)}"
    return document(title, _body(found, context, title))
