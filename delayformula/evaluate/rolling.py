"""Refit a model on a series of past dates."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..api import Model
from ..data.triangle import Triangle
from ..errors import DataError, DelayFormulaError, FitError, check_choice, whole_number
from ..inference.settings import Settings
from ..inference.target import sizes_of
from ..progress import progress_bar
from ..results.fit import check_horizon
from ..results.summaries import check_levels
from ..terms.block import generator
from ..terms.registry import PLUG_INS
from .gathering import Gathering, Key
from .job import Job, Outcome, read_outcome, run_job, write_outcome
from .result import Backtest

_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
_SCORED_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)


def backtest(
    model: Model | Mapping[str, Model],
    nows: Sequence[Any] | None = None,
    window: int | None = None,
    executor: Executor | None = None,
    *,
    method: str = "laplace",
    horizon: int = 0,
    quantiles: Sequence[float] = _LEVELS,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
    progress: bool | None = None,
    **fit_options: Any,
) -> Backtest:
    """Fit on each past date, seeing only ``data.as_of(now)``, and score against what came later.

    Parameters
    ----------
    model : Model, or a dict from names to models of the same data
        Give it the latest data, which supply the truth.
    nows : list of dates, optional
        By default, the last ten dates whose targets are all complete.
    window : int, optional
        Each fit uses only this many reference dates, ending at its `now`.
    executor : concurrent.futures.Executor, optional
        Runs the fits. For Dask, pass ``client.get_executor()``. The results are the same as without one.
    method : {"laplace", "nuts"}
    horizon : int
        Also forecast this many steps.
    quantiles : list of float
        WIS is computed from these. The median and the 50% and 95% limits are always included.
    checkpoint : path, optional
        A folder that keeps each finished fit, so that the same call resumes after an interruption.
    seed, progress, **fit_options
        As for `Model.fit`.

    Examples
    --------
    >>> import delayformula as dl
    >>> model = dl.Model(data=dl.simulate(seed=1).data)
    >>> dl.backtest(model, window=28).scores()  # doctest: +SKIP
    """
    models = _named(model)
    data = next(iter(models.values())).data
    horizon = check_horizon(horizon)
    for name in fit_options:
        check_choice("option", name, Settings._fields[2:], FitError)
    settings = Settings.checked(method, seed, **fit_options)
    window = None if window is None else whole_number("window", window, FitError, 1)
    executor = (
        executor.get_executor() if executor is not None and hasattr(executor, "get_executor") else executor
    )
    if executor is not None and not hasattr(executor, "submit"):
        raise FitError(f"executor must be a concurrent.futures executor, not {type(executor).__name__}.")
    folder = _folder(checkpoint)
    days = _days(data, nows, horizon)
    results = Gathering(
        data, list(models), days, horizon, np.union1d(check_levels(quantiles), _SCORED_LEVELS)
    )

    jobs: dict[Key, Job] = {}
    for i, each in enumerate(models.values()):
        own = {}
        for j, day in enumerate(days):
            try:
                own[i, j] = _job(each, day, window, settings, horizon)
            except DataError as error:
                results.fail((i, j), error)
        jobs |= _padded(own) if method == "nuts" else own

    with progress_bar(len(jobs), "Backtest", progress) as advance:
        for key, job in list(jobs.items()):
            if folder and (outcome := read_outcome(job.path(folder))):
                results.add(key, jobs.pop(key), outcome)
                advance()
        for key, wait in _run(jobs, executor):
            try:
                outcome = wait()
            except Exception as error:  # whatever went wrong on one date, the others are worth having
                results.fail(key, error)
            else:
                if folder:
                    write_outcome(jobs[key].path(folder), outcome)
                results.add(key, jobs[key], outcome)
            advance()
    return results.finish(method)


def _named(model: Any) -> dict[str, Model]:
    if isinstance(model, list | tuple):
        model = {f"model {i + 1}": each for i, each in enumerate(model)}
    models = (
        {str(name): each for name, each in model.items()} if isinstance(model, Mapping) else {"model": model}
    )
    if not models or not all(isinstance(each, Model) for each in models.values()):
        raise FitError("backtest takes a Model, or a dict from names to Models. For a fit, pass fit.model.")
    first = next(iter(models.values())).data.counts
    for name, each in models.items():
        if not each.data.counts.equals(first):
            raise FitError(
                f"{name!r} has other data than the first model, so their scores cannot be compared. "
                "Use one Triangle."
            )
    return models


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


def _days(data: Triangle, nows: Any, horizon: int) -> list[int]:
    """The last day of reports that each fit sees."""
    calendar, last = data._calendar, data._latest
    if nows is None:
        steps = np.arange(data._first + data.max_delay, last - data.max_delay - horizon + 1)[-10:]
        if not len(steps):
            raise DataError(
                "The data are too short to hold a past date with a complete history and truth. Pass nows=."
            )
        return [int(day) for day in calendar.first_day(steps + 1) - 1]
    listed = nows if np.iterable(nows) and not isinstance(nows, str) else [nows]
    days = sorted({calendar.reader().one(getattr(now, "values", now), "Each of nows") for now in listed})
    known = [calendar.last_known(day) for day in days]
    if not days or known[-1] > last or len(set(known)) < len(known):
        raise DataError(
            f"nows must be one or more dates, each in a different {data.step}, "
            f"and none after {calendar.text(last)}."
        )
    return days


def _job(model: Model, day: int, window: int | None, settings: Settings, horizon: int) -> Job:
    """The seed depends on the day alone, so neither the other dates nor the executor can change a fit."""
    known = Triangle(model.data._reports.until(day))
    known = known._last(window) if window else known
    settings = settings._replace(seed=int(generator(settings.seed, "backtest", day).integers(2**31)))
    return Job(model._given_formulas, model._options, known, settings, horizon, dict(PLUG_INS))


def _padded(jobs: dict[Key, Job]) -> dict[Key, Job]:
    """Give every date the shapes of the largest, so that NUTS is compiled once. Only lengths are shared."""
    sizes: dict[str, int] = {}
    for job in jobs.values():
        with suppress(DelayFormulaError):  # the job will meet the same error, and record it
            sizes |= {
                name: max(size, sizes.get(name, 0)) for name, size in sizes_of(job.model()._spec).items()
            }
    return {key: replace(job, sizes=sizes) for key, job in jobs.items()}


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
