"""One series' work for one run. It may be done in another process, so all that passes is plain data."""

from __future__ import annotations

import datetime as dt
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from delayformula.api.fit import Fit, announced
from delayformula.api.nowcast import load
from delayformula.api.triangle import Triangle
from delayformula.api.wrapping import inner
from delayformula.data.triangle.cells import Cells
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
from delayformula.output.report.facts import report_as_json
from delayformula.output.report.findings import Findings, findings
from delayformula.output.report.page import report
from delayformula.output.writers.request import write_text
from delayformula.output.writers.table import quantile_table, write_csv

from ..jobs.job import Job
from . import keeping, news, showing
from .config import Series
from .digest import Digest, as_json, digest_of, earlier_digests
from .exports import read_as_of, staleness, unfinished
from .folders import DIGEST, FACTS, FIT, PAGE, REPLAYS, TABLE, Places
from .outcome import ALONE, DAMAGED, DOUBTFUL, FAILED, STALE, UNFINISHED, Outcome
from .settings import as_settings
from .track import track


class Lent(NamedTuple):
    """Today's fit of another series."""

    path: Path
    fingerprint: str


class Task(NamedTuple):
    series: Series
    day: dt.date
    places: Places
    fitted: Mapping[str, Lent]  # the series that it needs, where those did not fail
    leaders: Mapping[str, str]  # their titles, by the names that its formulas know them by


def _borrowing(task: Task) -> Job:
    job, series = task.series.job, task.series
    fitted = {name: each.path for name, each in task.fitted.items()}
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
        warn(Remark(str(error), _public(error)), DataWarning)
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


@contextmanager
def _noted() -> Iterator[list[str]]:
    """Warnings pass on as ever. Afterwards, the list has them as a page may quote them."""
    said: list[str] = []
    try:
        with collected() as said:
            yield said
    finally:
        for text in said:
            warn(text, DataWarning)
        said[:] = [getattr(text, "public", text) for text in said]


def _same_fit(task: Task, fingerprint: str, digests: list[Digest]) -> tuple[Fit, Digest] | None:
    """That of the last run, if nothing that it depends on has changed and its file still opens."""
    for last in digests[-1:]:
        if last.fingerprint == fingerprint:
            with suppress(DelayFormulaError):
                fit = load(task.places.dated(task.series.name, last.day)[FIT])
                for text in last.warnings:
                    warn(text, DataWarning)
                return announced(fit.model, inner(fit)), last
    return None


def _flags(task: Task, data: Cells, found: Findings, today: Digest, earlier: list[Digest]) -> dict[str, str]:
    """`data` is the export as it was read. A saved fit keeps less of it."""
    frozen = news.frozen(found, today, earlier[-1]) if earlier else ""
    reasons = {
        DAMAGED: news.damage(found, today, earlier, task.series.trusted_from),
        STALE: staleness(data, task.day, task.series.stale_after) or frozen,
        UNFINISHED: unfinished(data, task.day),
        DOUBTFUL: " ".join(found.posterior.problems),
        ALONE: today.alone,
    }
    return {kind: text for kind, text in reasons.items() if text}


def _links(task: Task, earlier: list[Digest]) -> dict[str, str]:
    files = task.places.dated(task.series.name, task.day)
    links = {"All series": f"../{task.places.front_page(task.day).name}"}
    links |= {"Table (CSV)": files[TABLE].name, "JSON": files[FACTS].name}
    if earlier and task.places.page(task.series.name, earlier[-1].day).exists():
        links["The run before"] = f"{earlier[-1].day}.html"
    return links


def _replay(task: Task, morning: showing.Morning) -> None:
    """Make the record, with the replays of the last sound run, and leave them for the next."""
    posterior, name = morning.found.posterior, task.series.name
    method = keeping.method_of(task.series, posterior.spec.data)
    sound = [each for each in morning.earlier if not each.is_damaged]
    kept = keeping.read_replays(task.places.dated(name, sound[-1].day)[REPLAYS], method) if sound else []
    replays = kept if posterior.known_record else posterior.replayed([] if morning.today.is_damaged else kept)
    if replays:
        keeping.write_replays(replays, method, task.places.staged(name, REPLAYS))


def _work(task: Task) -> Outcome:
    series, staged = task.series, partial(task.places.staged, task.series.name)
    data = read_as_of(series.job, task.day)
    if text := unfinished(inner(data), task.day):
        warn(text, DataWarning)
    plan = _borrowing(task).plan(data)
    plan = plan._replace(request=plan.request._replace(series=series.title))
    digests = earlier_digests(task.places.kept(series.name), task.day + dt.timedelta(1))
    earlier = [each for each in digests if each.day < task.day.isoformat()]
    fingerprint = keeping.fingerprint(
        series, inner(data), {name: each.fingerprint for name, each in task.fitted.items()}
    )
    with _noted() as of_fitting:
        same = _same_fit(task, fingerprint, digests)
        fit, alone = (same[0], same[1].alone) if same else _fit(task, data)
    with _noted() as of_reporting:
        found = findings(inner(fit), plan.request.brief)

    today = digest_of(found, task.day, series.settings)
    today = today._replace(fingerprint=fingerprint, alone=alone, warnings=of_fitting)
    flags = _flags(task, inner(data), found, today, earlier)
    today = today._replace(is_damaged=DAMAGED in flags)
    morning = showing.Morning(found, today, earlier, track(found, today, earlier), flags)
    if morning.needs_replays:
        _replay(task, morning)

    context = showing.context(
        morning, series.title, _links(task, earlier), task.leaders, of_fitting + of_reporting
    )
    write_text(page := report(found, context), staged(PAGE))
    write_text(report_as_json(found, page, series.title, today.day), staged(FACTS))
    write_csv(quantile_table(found.posterior, plan.request), staged(TABLE))
    write_text(as_json(today), staged(DIGEST))
    fit.save(staged(FIT))  # last, so that it holds any record
    outcome = showing.outcome(morning, context, [f"Wrote {path}" for path in plan.write(fit)])
    return outcome._replace(entry=plan.entry(fit), is_reused=bool(same))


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
