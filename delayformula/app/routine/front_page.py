"""Every series at a glance, the worst first."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Mapping
from html import escape

from delayformula.data.triangle.calendar import Calendar
from delayformula.output.report import cells, words
from delayformula.output.report.html import Cell, caution, document, links, paragraph
from delayformula.version import __version__

from . import news, track
from .config import Routine
from .digest import earlier_digests
from .exports import day_number
from .folders import Places
from .outcome import BAD_EXPORTS, FAILED, HEADINGS, Outcome

_LINKED_RUNS = 14  # judged


def _day(day: dt.date | str) -> str:
    return words.day(Calendar("day"), day_number(dt.date.fromisoformat(str(day))))


def worst_first(outcomes: Mapping[str, Outcome]) -> list[str]:
    """A series whose export needs mending comes before any whose numbers are bad."""

    def worry(name: str) -> tuple[float, ...]:
        return *(kind in outcomes[name].flags for kind in BAD_EXPORTS), *outcomes[name].worry

    return sorted(outcomes, key=worry, reverse=True)


def _of_a_failure(name: str, outcome: Outcome, places: Places, day: dt.date) -> Iterator[str]:
    """Its last estimate is given with its date, so that it cannot pass for today's."""
    yield caution(HEADINGS[FAILED], f"{outcome.flags[FAILED]} The messages of the run give the details.")
    for last in earlier_digests(places.kept(name), day + dt.timedelta(1))[-1:]:
        estimate = words.about(last.estimate.median, last.estimate.so_far)
        period = news.period_of(last, last.estimate)
        yield paragraph(f"The last estimate is from {news.run_of(last)}: {estimate} {last.counted} {period}.")
        if (page := places.page(name, last.day)).exists():
            yield links({"The report of that run": page.relative_to(places.site).as_posix()})


def _section(routine: Routine, name: str, outcome: Outcome, places: Places, day: dt.date) -> Iterator[str]:
    yield f"<h2>{escape(routine.series[name].title)}</h2>"
    if FAILED in outcome.flags:
        yield from _of_a_failure(name, outcome, places, day)
        return
    page = places.page(name, day).relative_to(places.site)
    yield links({"Full report": page.as_posix(), "Table (CSV)": page.with_suffix(".csv").as_posix()})
    yield from outcome.section


def _body(routine: Routine, outcomes: Mapping[str, Outcome], places: Places, day: dt.date) -> Iterator[str]:
    names, days = worst_first(outcomes), places.days()
    if days and days[-1] > day.isoformat():
        yield caution(
            "This run is for a past date.", f"The site also has one for {_day(days[-1])}, linked below."
        )
    for kind, heading in HEADINGS.items():
        if titles := [f"“{routine.series[name].title}”" for name in names if kind in outcomes[name].flags]:
            yield caution(f"{words.series(titles, 8)}:", heading[0].lower() + heading[1:])
    rows = []
    for i, name in enumerate(names, 1):
        outcome = outcomes[name]
        notes = [*(f"⚠ {kind}" for kind in BAD_EXPORTS if kind in outcome.flags), outcome.period]
        label = Cell(routine.series[name].title, "; ".join(filter(None, notes)), anchor=f"series-{i}")
        rows.append({"Series": label, **outcome.cells})
    yield cells.table_of(rows)
    yield paragraph(
        "The worst come first: any whose export needs mending, then those above a threshold, then those "
        f"that are rising. {cells.TRENDS} In the charts of counts, grey is what has been reported and blue "
        "is the estimate, with its likely range. In the charts of past estimates, "
        f"{track.CAPTION[0].lower()}{track.CAPTION[1:]}",
        "aside",
    )
    for i, name in enumerate(names, 1):
        section = "".join(_section(routine, name, outcomes[name], places, day))
        yield f'<section id="series-{i}">{section}</section>'
    if others := [each for each in reversed(days) if each != day.isoformat()][:_LINKED_RUNS]:
        pages = {_day(each): places.front_page(each).name for each in others}
        yield f"<section><h2>Other runs</h2>{links(pages)}</section>"
    yield paragraph(f"Made with delayformula {__version__}.", "aside")


def front_page(routine: Routine, outcomes: Mapping[str, Outcome], places: Places, day: dt.date) -> str:
    """The page's HTML."""
    title = f"{routine.title}, {_day(day)}"
    return document(title, [f"<h1>{escape(title)}</h1>", *_body(routine, outcomes, places, day)])
