"""How one series is shown: what its report gains from earlier runs, and its part of the front page."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from delayformula.output.report import cells, facts, page, pictures, sections, words
from delayformula.output.report.attention import points
from delayformula.output.report.charts import figure
from delayformula.output.report.findings import Findings
from delayformula.output.report.html import Cell, bullets, caution, paragraph

from . import news, track
from .digest import Digest
from .outcome import DOUBTFUL, HEADINGS, MARKS, Outcome


class Morning(NamedTuple):
    """Today's findings, beside those of the runs before."""

    found: Findings
    today: Digest
    earlier: Sequence[Digest]
    past: track.Track | None
    flags: Mapping[str, str]

    @property
    def needs_replays(self) -> bool:
        return not (self.past and self.past.is_enough(self.found.brief.horizon))


def _cautions(morning: Morning) -> list[str]:
    """A report gives its own doubts."""
    return [caution(HEADINGS[kind], text) for kind, text in morning.flags.items() if kind != DOUBTFUL]


def _news(morning: Morning, tag: str) -> Iterator[str]:
    """Under a heading with that tag. A first run has none."""
    for before in morning.earlier[-1:]:
        yield f"<{tag}>Since {escape(news.run_of(before))}</{tag}>"
        yield bullets(news.news(morning.found, morning.today, before))


def context(
    morning: Morning,
    title: str,
    links: Mapping[str, str],
    leaders: Mapping[str, str],
    warnings: Sequence[str],
) -> page.Context:
    """For the report."""
    found, past = morning.found, morning.past
    record = (paragraph(track.in_words(past, found.disclosure)), track.picture(found, past)) if past else ()
    return page.Context(
        *(title, links, _cautions(morning), list(_news(morning, "h2")), record, morning.needs_replays),
        *(leaders, warnings, news.run_of(morning.today)),
    )


def _section(morning: Morning) -> Iterator[str]:
    found, past = morning.found, morning.past
    charts = figure(pictures.counts(found, found.whole), pictures.counts_title(found))
    charts += figure(past.chart, "Past estimates of the headline") if past else ""
    yield from (*_cautions(morning), *page.attention(found))
    yield from (f"<p>{page.lead(found)}</p>", f'<div class="charts">{charts}</div>', *_news(morning, "h3"))
    if past:
        yield paragraph(track.in_words(past, found.disclosure))


def _row(morning: Morning) -> dict[str, Cell]:
    """The headline's own move, and below it the revision of the dates that the last run gave."""
    found, today, disclosure = morning.found, morning.today, morning.found.disclosure
    row = cells.row(found, found.whole, "Against the period before")
    for before in morning.earlier[-1:]:
        if again := news.revised(found, today, before):
            old = before.estimate
            then = disclosure.about(old.median, old.so_far)
            move = "up from" if today.estimate.median > old.median else "down from"
            size = disclosure.change(old.median, again.median)
            revision = f"its dates revised {size}" * (
                size not in ("", "level") and again.last < today.estimate.last
            )
            growth = (disclosure.shown(today.estimate.median) + 1) / (disclosure.shown(old.median) + 1)
            text = "the same" if then == row[cells.ESTIMATE].text else f"{move} {then}"
            row["Against the last run"] = Cell(text, revision, growth)
    return row


def _worry(found: Findings) -> tuple[float, ...]:
    """Any alert; then any threshold passed, however many it has; then how sure a rise is; then its size."""
    every, change = [found.whole, *found.parts], found.whole.change
    is_above = bool(found.whole.passed) or any(
        each.passed is each.thresholds[-1] for each in every if each.passed
    )
    rise = words.trend_rank(change.rising, change.falling), float(np.median(change.growth))
    return any(each.alerts for each in every), is_above, *rise


def outcome(morning: Morning, shown: page.Context, messages: list[str]) -> Outcome:
    """For the front page."""
    found, before = morning.found, morning.earlier[-1] if morning.earlier else None
    marks = [MARKS[kind] for kind in morning.flags] + [each.mark for each in points(found)]
    marks += ["see its warnings"] * bool(page.warnings_of(found, shown.warnings))
    summary = facts.summary(found, shown.name)
    period = f"{found.counted} {sections.when(found)}" + f", where {summary['filter']}" * bool(
        summary["filter"]
    )
    return Outcome(
        *(morning.flags, messages, _row(morning), period, _worry(found), tuple(_section(morning))),
        marks=tuple(dict.fromkeys(marks)),
        new=tuple(news.headlines(found, morning.today, before)),
        summary=summary,
        fingerprint=morning.today.fingerprint,
    )
