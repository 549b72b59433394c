"""How one series is shown: what its report gains from earlier runs, and its part of the front page."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from delayformula.output.report import cells, page, pictures, words
from delayformula.output.report.charts import figure
from delayformula.output.report.findings import Findings
from delayformula.output.report.html import Cell, bullets, caution, paragraph

from . import news, track
from .digest import Digest
from .outcome import DOUBTFUL, HEADINGS, Outcome


class Morning(NamedTuple):
    """Today's findings, beside those of the runs before."""

    found: Findings
    today: Digest
    earlier: Sequence[Digest]
    past: track.Track | None
    flags: Mapping[str, str]


def _cautions(morning: Morning) -> list[str]:
    """A report gives its own doubts."""
    return [caution(HEADINGS[kind], text) for kind, text in morning.flags.items() if kind != DOUBTFUL]


def _news(morning: Morning, tag: str) -> Iterator[str]:
    """Under a heading with that tag. A first run has none."""
    for before in morning.earlier[-1:]:
        yield f"<{tag}>Since {escape(news.run_of(before))}</{tag}>"
        yield bullets(news.news(morning.found, morning.today, before))


def context(
    morning: Morning, title: str, links: Mapping[str, str], leaders: Mapping[str, str]
) -> page.Context:
    """For the report."""
    found, past = morning.found, morning.past
    record = (paragraph(track.in_words(past)), track.picture(found, past)) if past else ()
    needs_replays = not (past and past.is_enough(found.brief.horizon))
    return page.Context(
        title, links, _cautions(morning), list(_news(morning, "h2")), record, needs_replays, leaders
    )


def _section(morning: Morning) -> Iterator[str]:
    found, past = morning.found, morning.past
    charts = figure(pictures.counts(found, found.whole), pictures.counts_title(found))
    charts += figure(past.chart, "Past estimates of the headline") if past else ""
    yield from (*_cautions(morning), *page.doubts(found.posterior))
    yield from (f"<p>{page.lead(found)}</p>", f'<div class="charts">{charts}</div>', *_news(morning, "h3"))
    if past:
        yield paragraph(track.in_words(past))


def _row(morning: Morning) -> dict[str, Cell]:
    row = cells.row(morning.found, morning.found.whole, "Against the period before")
    for before in morning.earlier[-1:]:
        if again := news.revised(morning.found, morning.today, before):
            old = before.estimate.median
            size = words.change(old, again.median).replace("level", "none")
            row["Revision of the last run"] = Cell(size, order=(again.median + 1) / (old + 1))
    return row


def _worry(found: Findings) -> tuple[float, ...]:
    """How far up its thresholds it is; then how sure a rise is, as the words have it; then its size."""
    whole = found.whole
    passed = sum(each.chance >= 0.5 for each in whole.thresholds) / max(len(whole.thresholds), 1)
    change = whole.change
    return float(passed), words.trend_rank(change.rising, change.falling), float(np.median(change.growth))


def outcome(morning: Morning, messages: list[str]) -> Outcome:
    """For the front page."""
    found = morning.found
    period = f"{found.counted} {page.when(found)}"
    return Outcome(morning.flags, messages, _row(morning), period, _worry(found), tuple(_section(morning)))
