"""Read a series' export as it stood on the day of the run, and judge whether it is fresh."""

from __future__ import annotations

import datetime as dt
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from delayformula.api.triangle import Triangle
from delayformula.api.wrapping import inner
from delayformula.data.reading.earlier import as_it_stood
from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.remarks import Remark
from delayformula.errors import DataError, DataWarning, collected, warn
from delayformula.output.report import words

from ..jobs.job import Job

_EPOCH = dt.date(1970, 1, 1)
_FEW_WAITS = 12  # judged
_LATELY = 30  # judged: reports, whose spacing shows how often the export changes


def day_number(day: dt.date) -> int:
    """As calendars count days."""
    return (day - _EPOCH).days


def _with_now(job: Job, day: dt.date) -> Job:
    return replace(job, reading=replace(job.reading, now=day.isoformat()))


def read_as_of(job: Job, day: dt.date) -> Triangle:
    """As the run of that day would have read it. A snapshot has no report dates to go by."""
    with nullcontext() if job.reading.shape == "snapshot" else as_it_stood(day):
        return _read(job, day)


def _read(job: Job, day: dt.date) -> Triangle:
    """Up to the last report, unless that is after `day`. Days with no report yet would look like a fall."""
    said = job.reading.now
    if said is not None:
        named = {"today": day, "yesterday": day - dt.timedelta(1)}
        return _with_now(job, min(day, named.get(said) or dt.date.fromisoformat(said))).read()
    if job.reading.shape in ("hubverse", "snapshot"):  # these readers find their own last day, or have none
        return _with_now(job, day).read()
    with collected() as warnings:
        data = job.read()
    if not inner(data).calendar.dated:
        raise DataError(
            Remark("A routine needs dates, and these times are numbered. Use the command nowcast.")
        )
    calendar, last = inner(data).calendar, day_number(day)
    if calendar.whole_steps and calendar.named_day(calendar.index(last)) > last:  # a date still to come
        last = int(calendar.named_day(calendar.index(last) - 1))
    if inner(data).reports.now > last:
        return _with_now(job, _EPOCH + dt.timedelta(last)).read()
    for message in warnings:
        warn(message, DataWarning)
    return data


def unfinished(data: Cells, day: dt.date) -> str:
    """Why the latest step may be short; or nothing. A week that has any report is taken as whole."""
    end = data.calendar.last_day(data.latest)
    return (
        f"The latest {data.step} ends on {data.calendar.day_text(end)}, which is after this run. "
        f"If more will be reported under its date, the estimate is too low. Run it once the {data.step} "
        "is over."
    ) * bool(data.calendar.whole_steps and end > day_number(day))


def _report_days(data: Cells) -> np.ndarray:
    """Other series' rows show that the export is fresh, unless this one stopped while it had many cases."""
    reports = data.reports
    own = reports.records.report if reports.snapshots is None else reports.snapshots
    if data.missed[-1, :, 0].all():
        return np.unique(own)
    days = np.array(reports.export_days, np.int64)
    return np.union1d(own, days[days <= reports.now])


def staleness(data: Cells, day: dt.date, stale_after: int | None) -> str:
    """Why the export is stale; or nothing, if it is not.

    By default a report may take one step to reach the export. The next is due within the longest recent wait.
    """
    calendar, reports = data.calendar, data.reports
    days = _report_days(data)[-_LATELY:]
    days = calendar.last_day(calendar.index(days)) if calendar.whole_steps else days
    if reports.is_single or not len(days):
        return ""
    step = round(calendar.days) if calendar.whole_steps else 1
    closed = int(reports.is_closed(np.arange(days[-1] + 1, day_number(day))).sum()) if step == 1 else 0
    waits = np.sort(np.diff(days))
    waits = waits[:-1] if len(waits) > _FEW_WAITS else waits  # one outage does not make a habit
    usual = max(int(waits.max(initial=step)) - 1, closed) + step
    limit, age = usual if stale_after is None else stale_after, day_number(day) - int(days[-1])
    if age <= limit:
        return ""
    return (
        f"Its last report is of {words.day(calendar, days[-1])}, which is {age:,} day{'s' * (age > 1)} "
        f"before this run, and the most that is expected is {limit}. If that is usual, set stale_after."
    )
