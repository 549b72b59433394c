"""One self-contained page, for a reader who is not a statistician."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from delayformula.data.reading.filters import filter_in
from delayformula.data.triangle.account import describe
from delayformula.data.triangle.cautions import cautions
from delayformula.data.triangle.minimal import with_public_remarks
from delayformula.model.display import as_text
from delayformula.results.overview import diagnostics
from delayformula.support.markup import capitalised
from delayformula.version import __version__

from . import cells, pictures, sections, trust, words
from .attention import points
from .findings import Findings
from .html import Cell, bullets, caution, document, links, paragraph
from .sections import earlier, when


class Context(NamedTuple):
    """What a daily routine knows and one fit does not. `flags`, `news` and `record` hold HTML."""

    name: str = ""  # of the series
    links: Mapping[str, str] = {}
    flags: Sequence[str] = ()
    news: Sequence[str] = ()
    record: Sequence[str] = ()  # how the estimates of earlier runs did
    needs_replays: bool = True  # to say how far it can be trusted
    leaders: Mapping[str, str] = {}  # their titles, by the names that formulas know them by
    warnings: Sequence[str] = ()  # that fitting gave
    run: str = ""  # such as "the run of 4 May 2020"


def attention(found: Findings) -> list[str]:
    return [caution(each.heading, each.text) for each in points(found)]


def lead(found: Findings) -> str:
    """The answer in three sentences, as HTML."""
    whole, disclosure = found.whole.change, found.disclosure
    estimate, where = (
        disclosure.about(np.median(whole.latest), whole.so_far),
        filter_in(found.posterior.spec.data),
    )
    text = (
        f"We estimate <b>{estimate} {escape(found.counted)}</b> {when(found)}"
        f"{f', where {escape(where)}' * bool(where)}; {disclosure.count(whole.so_far)} "
        f"{'is' if disclosure.count(whole.so_far) == '1' else 'are'} reported so far."
    )
    if whole.before is None or whole.is_hidden:
        return text
    direction, sure = whole.likelier
    size = {"level": "level with", "": "beside"}.get(whole.size, f"{whole.size} on")
    verb = "shows" if whole.trend.startswith("no") else "is"
    return (
        f"{text} That is {size} {earlier(found)}, which had {disclosure.roughly(np.median(whole.before))}. "
        f"The underlying level {verb} <b>{whole.trend}</b>: the chance of a {direction} is "
        f"{words.chance(sure)}."
    )


def _keys(found: Findings) -> str:
    whole, against = found.whole.change, f"Against {earlier(found)}"
    keys = cells.row(found, found.whole, against)
    if against in keys and not whole.is_hidden:
        direction, sure = whole.likelier
        keys[against] = Cell(keys[against].text, f"chance of a {direction}: {words.chance(sure)}")
    cards = "".join(
        f"<div><dt>{escape(name.replace(cells.ESTIMATE, 'Best estimate'))}</dt>"
        f"<dd>{escape(cell.text)} <small>{escape(cell.below)}</small></dd></div>"
        for name, cell in keys.items()
    )
    return f'<dl class="key">{cards}</dl>'


def _trust(found: Findings, context: Context) -> Iterator[str]:
    yield from ("<h2>How far to trust it</h2>", *context.record)
    if context.needs_replays:
        yield paragraph(trust.record(found))
        if found.brief.horizon:
            yield paragraph(trust.forecasts(found))
    yield "<p>A sudden change in reporting can mislead any such estimate.</p>"
    yield "<h2>Gaps and oddities in the data</h2>"
    oddities = trust.oddities(found)
    yield bullets(oddities) if oddities else "<p>None was found.</p>"


def warnings_of(found: Findings, others: Sequence[str]) -> list[str]:
    """For the analyst. Surprises are left out, since the page opens with those."""
    posterior = found.posterior
    every = dict.fromkeys([*posterior.problems, *cautions(with_public_remarks(posterior.spec.data)), *others])
    return [text for text in every if text not in posterior.surprises]


def _for_analysts(found: Findings, context: Context) -> Iterator[str]:
    """The warnings are always in view, and on paper. Only the model is folded away."""
    posterior, spec = found.posterior, found.posterior.spec
    if warnings := found.disclosure.remarks(warnings_of(found, context.warnings)):
        yield from ("<h2>Warnings for the analyst</h2>", bullets(warnings))
    checks = diagnostics(posterior).to_string(index=False)
    if found.disclosure.least:  # the account of the rows, the priors' centres and the record quote counts
        texts = ["\n".join(spec.texts), checks]
    else:
        texts = [
            describe(with_public_remarks(spec.data)),
            as_text(spec),
            checks,
            str(posterior.known_record or ""),
        ]
    yield "<details><summary>The data and the model in full</summary>"
    for text in (*texts, found.baseline and not spec.definition.baseline and found.baseline.formula):
        yield f"<pre>{escape(str(text))}</pre>" * bool(text)
    yield "</details>"


def _body(found: Findings, context: Context, title: str) -> Iterator[str]:
    data = found.posterior.spec.data
    yield from (links(context.links), f"<h1>{escape(title)}</h1>", *context.flags, *attention(found))
    yield from (f'<p class="lead">{lead(found)}</p>', _keys(found), pictures.of_all(found))
    yield from (paragraph(found.disclosure.notice, "aside"), *context.news)
    if found.parts and found.whole.change.before is not None:
        yield from sections.notable(found)
    yield from sections.unusual(found)
    if found.whole.thresholds:
        yield from sections.thresholds(found)
    if found.brief.generation_time is not None:
        yield from sections.reproduction(found)
    yield from sections.relations(found, context.leaders)
    yield from _trust(found, context)
    if found.parts:
        yield from sections.groups(found)
    yield from sections.dates(found)
    yield from _for_analysts(found, context)
    last = words.day(data.calendar, data.calendar.cut_off(data.latest, data.reports.now))
    made = f"Made{f' in {context.run}' * bool(context.run)} with delayformula {__version__}."
    yield paragraph(f"From reports up to {last}. {made}", "aside")


def series_name(title: str, counted: str) -> str:
    """Any title that a routine gives it, with what it counts."""
    if counted.casefold() in title.casefold():
        return title
    return f"{title}: {counted}" if title else capitalised(counted)


def report(found: Findings, context: Context | None = None) -> str:
    """The page's HTML."""
    context = context or Context()
    title = f"{series_name(context.name, found.counted)} {when(found)}"
    return document(title, _body(found, context, title), found.disclosure.least)
