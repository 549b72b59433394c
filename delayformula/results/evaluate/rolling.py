"""Refit a model on a series of past dates."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, as_completed
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from delayformula.data.reading.dates import DateLike, reader_for
from delayformula.data.triangle.cells import Cells, tabulate
from delayformula.errors import DataError, FitError, as_list, whole_number
from delayformula.inference.methods import FitOptions
from delayformula.model.definition import Definition
from delayformula.predict.answer import check_horizon
from delayformula.predict.ensemble.members import Entry, each_changed, leaders_as_of
from delayformula.support.plug_ins import PLUG_INS
from delayformula.support.progress import progress_bar
from delayformula.support.runtime import generator

from ..summaries import check_levels
from .checkpoints import Job, Outcome, path_of, read_outcome, run_job, write_outcome
from .gathering import Gathering, Key

_SCORED_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)  # judged


def run_backtest(
    definitions: Mapping[str, Definition],
    data: Cells,
    settings: FitOptions,
    *,
    members: Mapping[str, tuple[Entry, ...]],
    nows: Sequence[DateLike] | None,
    window: int | None,
    executor: Executor | None,
    horizon: int,
    quantiles: Sequence[float],
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
) -> tuple[xr.Dataset, pd.DataFrame]:
    """See `delayformula.backtest`. A model that leads an ensemble has `members`."""
    horizon = check_horizon(horizon)
    window = None if window is None else whole_number("window", window, FitError, 1)
    executor = (
        executor.get_executor() if executor is not None and hasattr(executor, "get_executor") else executor
    )
    if executor is not None and not hasattr(executor, "submit"):
        raise FitError(f"executor must be a concurrent.futures executor, not {type(executor).__name__}.")
    folder = _folder(checkpoint)
    days = _days(data, nows, horizon)
    levels = np.r_[check_levels(quantiles), _SCORED_LEVELS]
    # WIS is made of central intervals, so each level needs its mirror image.
    results = Gathering(data, list(definitions), days, horizon, check_levels([*levels, *(1 - levels)]))

    jobs: dict[Key, Job] = {}
    for i, (name, each) in enumerate(definitions.items()):
        for j, day in enumerate(days):
            try:
                jobs[i, j] = _job(each, members[name], data, day, window, settings, horizon)
            except DataError as error:
                results.fail((i, j), error)

    with progress_bar("Backtest", progress) as shown:
        shown.expect(len(jobs))
        paths = {key: path for key, job in jobs.items() if folder and (path := path_of(job, folder))}
        for key, path in paths.items():
            if outcome := read_outcome(path, jobs[key]):
                results.add(key, jobs.pop(key), outcome)
                shown.advance()
        for key, wait in _run(jobs, executor):
            try:
                outcome = wait()
            except Exception as error:  # whatever went wrong on one date, the others are worth having
                results.fail(key, error)
            else:
                if key in paths:
                    write_outcome(paths[key], outcome)
                results.add(key, jobs[key], outcome)
            shown.advance()
    return results.finish(settings.method)


def _folder(checkpoint: str | os.PathLike[str] | None) -> Path | None:
    if checkpoint is None:
        return None
    folder = Path(checkpoint).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(
            f"Cannot use {str(checkpoint)!r} as a checkpoint folder: {error.strerror}. Choose another."
        ) from None
    return folder


def _days(data: Cells, nows: Sequence[DateLike] | None, horizon: int) -> list[int]:
    """The last day of reports that each fit sees."""
    calendar, last = data.calendar, data.latest
    if nows is None:
        steps = np.arange(data.first + data.max_delay, last - data.max_delay - horizon + 1)[-10:]
        if not len(steps):
            raise DataError(
                "The data are too short to hold a past date with a complete history and truth. Pass nows=."
            )
        return [int(day) for day in calendar.cut_off(steps, data.reports.now)]
    days = sorted(
        {reader_for(calendar).one(getattr(now, "values", now), "Each of nows") for now in as_list(nows)}
    )
    known = [calendar.last_known(day) for day in days]
    if not days or known[-1] > last or len(set(known)) < len(known):
        raise DataError(
            f"nows must be one or more dates, each in a different {data.step}, "
            f"and none after {calendar.text(last)}."
        )
    return days


def _job(
    definition: Definition,
    members: tuple[Entry, ...],
    data: Cells,
    day: int,
    window: int | None,
    settings: FitOptions,
    horizon: int,
) -> Job:
    """The seed depends on the day alone, so neither the other dates nor the executor can change a fit."""
    known = tabulate(data.reports.until(day))
    known = known.last(window) if window else known
    settings = settings._replace(seed=int(generator(settings.seed, "backtest", day).integers(2**31)))
    change = leaders_as_of(data, known, settings.method, settings.seed)
    return Job(
        change(definition), known, settings, horizon, dict(PLUG_INS), members=each_changed(members, change)
    )


def _run(jobs: dict[Key, Job], executor: Executor | None) -> Iterator[tuple[Key, Callable[[], Outcome]]]:
    if executor is None:
        yield from ((key, partial(run_job, job)) for key, job in jobs.items())
        return
    futures = {executor.submit(run_job, job): key for key, job in jobs.items()}
    try:
        for future in as_completed(futures):
            yield futures.pop(future), future.result
    finally:
        for future in futures:
            future.cancel()
