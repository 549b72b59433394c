"""One series' work for one run. It may be done in another process, so all that passes is plain data."""

from __future__ import annotations

import datetime as dt
import traceback
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from delayformula.api.fit import Fit
from delayformula.api.triangle import Triangle
from delayformula.api.wrapping import inner
from delayformula.data.triangle.remarks import Remark
from delayformula.errors import (
    DataError,
    DataWarning,
    DelayFormulaError,
    WriteError,
    collected,
    listing,
    warn,
    without_passwords,
)
from delayformula.output.report.findings import Findings, findings
from delayformula.output.report.page import report
from delayformula.output.writers.request import write_text
from delayformula.output.writers.table import quantile_table, write_csv

from ..jobs.job import Job
from . import news, showing
from .config import Series
from .digest import Digest, as_json, digest_of, earlier_digests
from .exports import read_as_of, staleness, warn_if_unfinished
from .folders import Places
from .outcome import ALONE, DAMAGED, DOUBTFUL, FAILED, STALE, Outcome
from .settings import as_settings
from .track import track


class Task(NamedTuple):
    series: Series
    day: dt.date
    places: Places
    fitted: Mapping[str, Path]  # today's fits of the series that it needs, where those did not fail
    leaders: Mapping[str, str]  # their titles, by the names that its formulas know them by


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
    if isinstance(error, WriteError):
        return "The run failed, because its files could not be written. The disk may be full."
    if isinstance(error, DelayFormulaError) and not isinstance(error, DataError):
        return str(error).partition("\n")[0]
    return "Its data could not be used." if isinstance(error, DataError) else "The work stopped unexpectedly."


def _flags(task: Task, found: Findings, today: Digest, earlier: list[Digest], alone: str) -> dict[str, str]:
    data, frozen = found.posterior.spec.data, news.frozen(found, today, earlier[-1]) if earlier else ""
    reasons = {
        DAMAGED: news.damage(data, today, earlier, task.series.trusted_from),
        STALE: staleness(data, task.day, task.series.stale_after) or frozen,
        DOUBTFUL: " ".join(found.posterior.problems),
        ALONE: alone,
    }
    return {kind: text for kind, text in reasons.items() if text}


def _links(task: Task, earlier: list[Digest]) -> dict[str, str]:
    links = {"All series": "../index.html", "Table (CSV)": f"{task.day}.csv"}
    if earlier and task.places.page(task.series.name, earlier[-1].day).exists():
        links["The run before"] = f"{earlier[-1].day}.html"
    return links


def _work(task: Task) -> Outcome:
    series, staged = task.series, partial(task.places.staged, task.series.name)
    data = read_as_of(series.job, task.day)
    warn_if_unfinished(inner(data), task.day)
    plan = _borrowing(task).plan(data)
    fit, alone = _fit(task, data)

    found = findings(inner(fit), plan.request.brief)
    today = digest_of(found, task.day, series.settings)
    earlier = earlier_digests(task.places.kept(series.name), task.day)
    flags = _flags(task, found, today, earlier, alone)
    today = today._replace(is_damaged=DAMAGED in flags)
    morning = showing.Morning(found, today, earlier, track(found, today, earlier), flags)

    context = showing.context(morning, series.title, _links(task, earlier), task.leaders)
    write_text(report(found, context), staged(".html"))
    write_csv(quantile_table(found.posterior, plan.request), staged(".csv"))
    write_text(as_json(today), staged(".json"))
    fit.save(staged(".nc"))  # after the report, so that it holds any record that the report made
    outcome = showing.outcome(morning, [f"Wrote {path}" for path in plan.write(fit)])
    return outcome._replace(entry=plan.entry(fit))


def failure(error: BaseException) -> Outcome:
    """A fault of ours, or of the machine, comes with its traceback."""
    is_users = isinstance(error, DelayFormulaError)
    text = str(error) if is_users else "".join(traceback.format_exception(error)).strip()
    return Outcome({FAILED: as_settings(_public(error))}, [f"Error: {as_settings(without_passwords(text))}"])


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
