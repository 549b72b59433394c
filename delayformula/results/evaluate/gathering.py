"""Collect a backtest's fits as they finish, beside the truth that they are scored against."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.labelling import Coordinates, label
from delayformula.errors import ConvergenceWarning, warn
from delayformula.predict.ensemble.corrections import flat_baseline

from .checkpoints import Job, Outcome
from .scores import crps

Key = tuple[int, int]  # a model's position, and a date's


class Gathering:
    """Gathers outcomes in any order."""

    def __init__(
        self, data: Cells, names: list[str], days: list[int], horizon: int, levels: np.ndarray
    ) -> None:
        self._data, self._names, self._levels = data, names, levels
        self._steps = np.array([data.calendar.last_known(day) for day in days])
        self._horizons = np.arange(1 - data.max_delay, horizon + 1)
        final = data.final()
        dates = np.add.outer(self._steps - data.first, self._horizons)
        self._truth = np.where(
            ((dates >= 0) & (dates < len(final)))[..., None], final[dates.clip(0, len(final) - 1)], np.nan
        )
        self._crps = np.full((len(names), *self._truth.shape), np.nan)
        self._quantiles = np.full((*self._crps.shape, len(levels)), np.nan)
        self._flat = np.full(self._quantiles.shape[1:], np.nan)
        self._converged = np.zeros((len(names), len(days)), bool)
        self._errors: dict[Key, str] = {}

    def fail(self, key: Key, error: Exception) -> None:
        self._errors[key] = f"{type(error).__name__}: {error}"

    def add(self, key: Key, job: Job, outcome: Outcome) -> None:
        position = {group: i for i, group in enumerate(self._data.groups)}
        kept = [i for i, group in enumerate(job.data.groups) if group in position]
        draws = outcome.draws[..., kept]
        groups = np.array([position[job.data.groups[i]] for i in kept], int)
        cells = np.ix_(np.arange(-draws.shape[1], 0), groups)
        self._quantiles[key][cells] = np.moveaxis(np.quantile(draws, self._levels, axis=0), 0, -1)
        self._crps[key][cells] = crps(draws, self._truth[key[1]][cells])
        if job.horizon:
            flat = np.moveaxis(flat_baseline(job.data, job.horizon, self._levels), 0, -1)
            self._flat[key[1], -job.horizon :][:, groups] = flat[:, kept]
        self._converged[key] = outcome.converged

    def finish(self, method: str) -> tuple[xr.Dataset, pd.DataFrame]:
        """The predictions beside the truth, and the fits that failed."""
        data = self._data
        nows = self._data.calendar.labels(self._steps)
        coords: Coordinates = {"model": self._names, "now": nows, "horizon": self._horizons}
        dates = data.calendar.labels(np.add.outer(self._steps, self._horizons).ravel()).to_numpy()
        times: Coordinates = {"now": nows, "horizon": self._horizons}
        levels: Coordinates = {"quantile": self._levels}
        dataset = xr.Dataset(
            {
                "quantiles": label(data, self._quantiles, "quantiles", levels, before=coords),
                "truth": label(data, self._truth, "truth", before=times),
                "flat_baseline": label(data, self._flat, "flat_baseline", levels, before=times),
                "crps": label(data, self._crps, "crps", before=coords),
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
        return dataset, pd.DataFrame(rows, columns=["model", "now", "error"])
