"""One series' work for one run. It may be done in another process, so all that passes is plain data."""

from __future__ import annotations

import datetime as dt
import traceback
from collections.abc import Mapping
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import DataError, DataWarning, DelayFormulaError, collected, listing, warn
from ..facade.models import Fit
from ..facade.triangle import Triangle
from ..facade.wrapping import inner
from ..jobs.job import Job
from ..outputs.table import quantile_table, write_csv
from ..outputs.text import write_text
from ..report import cells, page, pictures, words
from ..report.charts import figure
from ..report.findings import Findings, findings
from ..report.html import Cell, bullets, caution, paragraph
from ..triangle.remarks import Remark
from . import news, track
from .config import Series
from .digest import Digest, as_json, digest_of, earlier_digests
from .exports import read_as_of, staleness, warn_if_unfinished
from .folders import Places
from .settings import as_settings

FAILED, DAMAGED, STALE, DOUBTFUL, ALONE = "failed", "damaged", "stale", "doubtful", "alone"
BAD_EXPORTS = FAILED, DAMAGED, STALE
HEADINGS = {  # from the worst
    FAILED: "There is no estimate from this run.",
    DAMAGED: "The export may be damaged.",
    STALE: "The export is stale.",
    DOUBTFUL: "The calculation failed some of its checks.",
    ALONE: "It was fitted without the series that inform it.",
}


class Task(NamedTuple):
    series: Series
    day: dt.date
    places: Places
    fitted: Mapping[str, Path]  # today's fits of the series that it needs, where those did not fail


class Outcome(NamedTuple):
    """All that the front page and the screen need. It is small, so a run can hold hundreds."""

    flags: Mapping[str, str]  # the reason for each, in words that are fit for the page
    messages: list[str]  # for the screen, so they may quote the table
    cells: Mapping[str, Cell] = {}
    period: str = ""
    worry: tuple[float, ...] = ()  # larger is worse
    parts: tuple[str, ...] = ()  # HTML


def _borrowing(task: Task) -> Job:
    job, series, fitted = task.series.job, task.series, task.fitted
    leading = [f"{name}={fitted[each]}" for name, each in series.leaders.items() if each in fitted]
    changes: dict = {"leading": [*(job.modelling.leading or ()), *leading]}
    for key, each in series.lenders.items():
        changes |= {key: fitted[each] if key == "whole" else str(fitted[each])} if each in fitted else {}
    return replace(job, modelling=replace(job.modelling, **changes))


def _fit(task: Task, data: Triangle) -> tuple[Fit, str]:
    """If what it borrows is missing or does not suit, it is fitted without. Gives the reason."""
    missing = sorted(task.series.needs - task.fitted.keys())
    reason = f"There is no fit of {listing(missing)} from this run." * bool(missing)
    try:
        return _borrowing(task).fit(data), reason
    except DelayFormulaError as error:
        if not task.fitted:
            raise type(error)(Remark(f"{reason} {error}".strip(), reason or _public(error))) from None
        try:
            fit = task.series.job.fit(data)
        except DelayFormulaError:
            raise error from None
        warn(str(error), DataWarning)
        return fit, "Their exports do not end on the same day, or do not have the same steps or groups."


def _public(error: BaseException) -> str:
    """An error about a table may quote its cells, and more people may see the site than the table."""
    if error.args and isinstance(error.args[0], Remark):
        return error.args[0].public
    if isinstance(error, DelayFormulaError) and not isinstance(error, DataError):
        return str(error).partition("\n")[0]
    return "Its data could not be used." if isinstance(error, DataError) else "The work stopped unexpectedly."


def _context(
    task: Task, found: Findings, flags: Mapping[str, str], today: Digest, earlier: list[Digest]
) -> tuple[page.Context, tuple[str, ...]]:
    """What the report gains from the routine, and the series' part of the front page."""
    past, links = (
        track.track(found, today, earlier),
        {"All series": "../index.html", "Table (CSV)": f"{task.day}.csv"},
    )
    if earlier and task.places.page(task.series.name, earlier[-1].day).exists():
        links["The run before"] = f"{earlier[-1].day}.html"
    changes = (
        (f"Since {news.run_of(earlier[-1])}", bullets(news.news(found, today, earlier[-1])))
        if earlier
        else (
            "Since the last run",
            paragraph("This is the first run. The next will say here what has changed."),
        )
    )
    said = [caution(HEADINGS[kind], text) for kind, text in flags.items() if kind != DOUBTFUL]
    record = (paragraph(track.in_words(past)), track.picture(found, past)) if past else ()
    needs_replays = not (past and past.is_enough(found.brief.horizon))
    context = page.Context(
        task.series.title, links, said, (f"<h2>{changes[0]}</h2>", changes[1]), record, needs_replays
    )
    charts = figure(pictures.counts(found, found.whole), pictures.counts_title(found))
    charts += figure(past.chart, "Past estimates of the headline") if past else ""
    return context, (
        *said,
        *page.doubts(found.posterior),
        f"<p>{page.lead(found)}</p>",
        f'<div class="charts">{charts}</div>',
        f"<p><b>{escape(changes[0])}</b></p>{changes[1]}" * bool(earlier),
        *record[:1],
    )


def _worry(found: Findings) -> tuple[float, ...]:
    """How far up its thresholds it is; then how sure a rise is, as the words have it; then its size."""
    whole = found.whole
    passed = sum(each.chance >= 0.5 for each in whole.thresholds) / max(len(whole.thresholds), 1)
    change = whole.change
    sure = sum((change.rising >= limit) - (change.falling >= limit) for limit in (0.75, 0.95))
    return float(passed), sure, float(np.median(change.growth))


def _work(task: Task) -> Outcome:
    series, places = task.series, task.places
    data = read_as_of(series.job, task.day)
    warn_if_unfinished(inner(data), task.day)
    plan = _borrowing(task).plan(data)
    fit, alone = _fit(task, data)
    found = findings(inner(fit), plan.request.brief)
    today, earlier = (
        digest_of(found, task.day, series.settings),
        earlier_digests(places.kept(series.name), task.day),
    )
    known = found.posterior.spec.data
    flags = {
        DAMAGED: news.damage(known, today, earlier),
        STALE: staleness(known, task.day, series.stale_after),
        DOUBTFUL: " ".join(found.posterior.problems),
        ALONE: alone,
    }
    flags = {kind: text for kind, text in flags.items() if text}
    context, parts = _context(task, found, flags, today, earlier)
    write_text(page.report(found, context), places.staged(series.name, ".html"))
    write_csv(quantile_table(found.posterior, plan.request), places.staged(series.name, ".csv"))
    write_text(as_json(today), places.staged(series.name, ".json"))
    fit.save(places.staged(series.name, ".nc"))
    messages = [f"Wrote {path}" for path in plan.write(fit)]
    row = cells.row(found, found.whole, "Against the period before")
    if earlier and (again := news.revised(found, today, earlier[-1])):
        old = earlier[-1].estimate.median
        size = words.change(old, again.median).replace("level", "none")
        row["Revision of the last run"] = Cell(size, order=(again.median + 1) / (old + 1))
    return Outcome(flags, messages, row, f"{found.counted} {page.when(found)}", _worry(found), parts)


def failure(error: BaseException) -> Outcome:
    """A fault of ours, or of the machine, comes with its traceback."""
    is_users = isinstance(error, DelayFormulaError)
    text = str(error) if is_users else "".join(traceback.format_exception(error)).strip()
    return Outcome({FAILED: as_settings(_public(error))}, [f"Error: {as_settings(text)}"])


def run_series(task: Task) -> Outcome:
    """Whatever goes wrong with one series, the others are still wanted."""
    with collected() as warnings:
        try:
            outcome = _work(task)
        except Exception as error:
            outcome = failure(error)
    return outcome._replace(
        messages=[*(f"Warning: {as_settings(text)}" for text in warnings), *outcome.messages]
    )
