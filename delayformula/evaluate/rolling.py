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
import pandas as pd
import xarray as xr

from ..api import Model
from ..data.triangle import Triangle
from ..errors import (
    ConvergenceWarning,
    DataError,
    DelayFormulaError,
    FitError,
    check_choice,
    warn,
    whole_number,
)
from ..inference.settings import Settings
from ..inference.target import sizes_of
from ..progress import progress_bar
from ..results.fit import check_horizon
from ..results.summaries import check_levels
from ..terms.block import generator
from ..terms.registry import PLUG_INS
from .job import Job, Outcome, read_outcome, run_job, write_outcome
from .result import Backtest
from .scores import crps

_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
_SCORED_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
Key = tuple[int, int]  # a model's position, and a date's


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
    results = _Results(data, list(models), days, horizon, np.union1d(check_levels(quantiles), _SCORED_LEVELS))

    jobs: dict[Key, Job] = {}
    for i, each in enumerate(models.values()):
        own = {}
        for j, day in enumerate(days):
            try:
                known = Triangle(each.data._reports.until(day))
            except DataError as error:
                results.fail((i, j), error)
                continue
            own_seed = int(generator(settings.seed, "backtest", day).integers(2**31))
            known = known._last(window) if window else known
            own[i, j] = Job(
                each._given_formulas,
                each._options,
                known,
                settings._replace(seed=own_seed),
                horizon,
                dict(PLUG_INS),
            )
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


class _Results:
    """Gathers outcomes, in any order, into a `Backtest`."""

    def __init__(
        self, data: Triangle, names: list[str], days: list[int], horizon: int, levels: np.ndarray
    ) -> None:
        self._data, self._names, self._levels = data, names, levels
        self._steps = np.array([data._calendar.last_known(day) for day in days])
        self._horizons = np.arange(1 - data.max_delay, horizon + 1)
        final = data._final()
        dates = np.add.outer(self._steps - data._first, self._horizons)
        self._truth = np.where(
            ((dates >= 0) & (dates < len(final)))[..., None], final[dates.clip(0, len(final) - 1)], np.nan
        )
        self._crps = np.full((len(names), *self._truth.shape), np.nan)
        self._quantiles = np.full((*self._crps.shape, len(levels)), np.nan)
        self._converged = np.zeros((len(names), len(days)), bool)
        self._errors: dict[Key, str] = {}

    def fail(self, key: Key, error: Exception) -> None:
        self._errors[key] = f"{type(error).__name__}: {error}"

    def add(self, key: Key, job: Job, outcome: Outcome) -> None:
        position = {group: i for i, group in enumerate(self._data._groups)}
        kept = [i for i, group in enumerate(job.data._groups) if group in position]
        draws = outcome.draws[..., kept]
        groups = np.array([position[job.data._groups[i]] for i in kept], int)
        cells = np.ix_(np.arange(-draws.shape[1], 0), groups)
        self._quantiles[key][cells] = np.moveaxis(np.quantile(draws, self._levels, axis=0), 0, -1)
        self._crps[key][cells] = crps(draws, self._truth[key[1]][cells])
        self._converged[key] = outcome.converged

    def finish(self, method: str) -> Backtest:
        data = self._data
        nows = self._data._calendar.labels(self._steps)
        coords = {"model": self._names, "now": nows, "horizon": self._horizons}
        dates = data._calendar.labels(np.add.outer(self._steps, self._horizons).ravel()).to_numpy()
        dataset = xr.Dataset(
            {
                "quantiles": data._label(
                    self._quantiles, "quantiles", {"quantile": self._levels}, before=coords
                ),
                "truth": data._label(self._truth, "truth", before={"now": nows, "horizon": self._horizons}),
                "crps": data._label(self._crps, "crps", before=coords),
                "converged": (("model", "now"), self._converged),
            },
            {"reference_date": (("now", "horizon"), dates.reshape(len(nows), -1))},
            {"method": method},
        )
        rows = [(self._names[i], nows[j], error) for (i, j), error in sorted(self._errors.items())]
        doubtful = self._converged.size - self._converged.sum() - len(rows)
        if rows:
            warn(
                f"{len(rows)} of {self._converged.size} fits failed; see .failures. The first: {rows[0][2]}",
                ConvergenceWarning,
            )
        if doubtful:
            warn(
                f"{doubtful} of {self._converged.size} fits are doubtful; see .dataset.converged. "
                "They are scored with the rest.",
                ConvergenceWarning,
            )
        return Backtest(dataset, pd.DataFrame(rows, columns=["model", "now", "error"]))
