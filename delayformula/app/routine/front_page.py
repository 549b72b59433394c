"""What is new today, and then every series at a glance, the worst first."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Mapping
from html import escape

from delayformula.data.triangle.calendar import Calendar
from delayformula.output.report import cells, facts, pictures, words
from delayformula.output.report.html import Cell, caution, document, links, paragraph
from delayformula.version import __version__

from . import news, track
from .config import Routine
from .digest import earlier_digests
from .exports import day_number
from .folders import FACTS, TABLE, Places
from .outcome import BAD_EXPORTS, FAILED, HEADINGS, MARKS, Outcome

_LINKED_RUNS = 14  # judged


def _day(day: dt.date | str) -> str:
    return words.day(Calendar("day"), day_number(dt.date.fromisoformat(str(day))))


def worst_first(outcomes: Mapping[str, Outcome]) -> list[str]:
    """A series whose export needs mending comes before any whose numbers are bad."""

    def worry(name: str) -> tuple[float, ...]:
        return *(kind in outcomes[name].flags for kind in BAD_EXPORTS), *outcomes[name].worry

    return sorted(outcomes, key=worry, reverse=True)


def _marks(outcome: Outcome) -> tuple[str, ...]:
    return (MARKS[FAILED],) if FAILED in outcome.flags else outcome.marks


def _of_a_failure(
    routine: Routine, name: str, outcome: Outcome, places: Places, day: dt.date
) -> Iterator[str]:
    """Its last estimate is given with its date, so that it cannot pass for today's."""
    yield caution(HEADINGS[FAILED], f"{outcome.flags[FAILED]} The messages of the run give the details.")
    for last in earlier_digests(places.kept(name), day + dt.timedelta(1))[-1:]:
        estimate = routine.series[name].disclosure.about(last.estimate.median, last.estimate.so_far)
        period = news.period_of(last, last.estimate)
        yield paragraph(f"The last estimate is from {news.run_of(last)}: {estimate} {last.counted} {period}.")
        if (page := places.page(name, last.day)).exists():
            yield links({"The report of that run": places.address(page)})


def _section(routine: Routine, name: str, outcome: Outcome, places: Places, day: dt.date) -> Iterator[str]:
    yield f"<h2>{escape(routine.series[name].title)}</h2>"
    if FAILED in outcome.flags:
        yield from _of_a_failure(routine, name, outcome, places, day)
        return
    files = places.dated(name, day)
    paths = {"Full report": places.page(name, day), "Table (CSV)": files[TABLE], "JSON": files[FACTS]}
    yield links({text: places.address(path) for text, path in paths.items()})
    yield from outcome.section


def _new(routine: Routine, outcomes: Mapping[str, Outcome], names: list[str]) -> Iterator[str]:
    yield "<h2>What is new today</h2>"
    for kind, heading in HEADINGS.items():
        if titles := [f"“{routine.series[name].title}”" for name in names if kind in outcomes[name].flags]:
            yield caution(f"{words.series(titles, 8)}:", heading[0].lower() + heading[1:])
    items = [
        f'<li><a href="#series-{i}">{escape(routine.series[name].title)}</a>: '
        f"{escape(' '.join(outcomes[name].new))}</li>"
        for i, name in enumerate(names, 1)
        if outcomes[name].new
    ]
    nothing = "No series has a new alert, has crossed a threshold, or has changed its trend."
    yield f"<ul>{''.join(items)}</ul>" if items else paragraph(nothing)


def _notices(routine: Routine) -> Iterator[str]:
    """On small counts. Where the series differ, each notice names its own."""
    titles: dict[str, list[str]] = {}
    for series in routine.series.values():
        titles.setdefault(series.disclosure.notice, []).append(f"“{series.title}”")
    for notice, some in titles.items():
        yield paragraph(f"{words.series(some, 8)}: " * (len(titles) > 1) + notice, "aside")


def _body(routine: Routine, outcomes: Mapping[str, Outcome], places: Places, day: dt.date) -> Iterator[str]:
    names, days = worst_first(outcomes), places.days()
    if days and days[-1] > day.isoformat():
        yield caution(
            "This run is for a past date.", f"The site also has one for {_day(days[-1])}, linked below."
        )
    yield from _new(routine, outcomes, names)
    rows = []
    for i, name in enumerate(names, 1):
        outcome = outcomes[name]
        label = Cell(routine.series[name].title, outcome.period, anchor=f"series-{i}", marks=_marks(outcome))
        rows.append({"Series": label, **outcome.cells})
    yield from ("<h2>Every series</h2>", cells.table_of(rows))
    has_usual = any(cells.SEASON in row for row in rows)
    yield paragraph(
        "The worst come first: any whose export needs mending, then those with an alert, those above a "
        f"threshold, and those that are rising. {cells.TRENDS} In the charts of counts, grey is what "
        f"has been "
        f"reported and blue is the estimate, with its likely range.{f' {pictures.USUAL}' * has_usual} In "
        f"the charts "
        f"of past estimates, {track.CAPTION[0].lower()}{track.CAPTION[1:]}",
        "aside",
    )
    yield from _notices(routine)
    for i, name in enumerate(names, 1):
        section = "".join(_section(routine, name, outcomes[name], places, day))
        yield f'<section id="series-{i}">{section}</section>'
    if others := [each for each in reversed(days) if each != day.isoformat()][:_LINKED_RUNS]:
        pages = {_day(each): places.front_page(each).name for each in others}
        yield f"<section><h2>Other runs</h2>{links(pages)}</section>"
    yield links({"This page as JSON": f"index-{day}.json", "Its schema": places.schema.name})
    yield paragraph(f"Made with delayformula {__version__}.", "aside")


def front_page(
    routine: Routine, outcomes: Mapping[str, Outcome], places: Places, day: dt.date
) -> tuple[str, str]:
    """The page's HTML, and its JSON."""
    title = f"{routine.title}, {_day(day)}"
    page = document(title, [f"<h1>{escape(title)}</h1>", *_body(routine, outcomes, places, day)])
    series = [
        {
            "name": name,
            "title": routine.series[name].title,
            "flags": {kind: HEADINGS[kind] for kind in outcomes[name].flags},
            "marks": _marks(outcomes[name]),
            "new": outcomes[name].new,
            "report": outcomes[name].summary and places.address(places.dated(name, day)[FACTS]),
            "summary": outcomes[name].summary,
        }
        for name in worst_first(outcomes)
    ]
    content = {"day": day.isoformat(), "title": routine.title, "series": series}
    return page, facts.as_json("front page", content, page)
