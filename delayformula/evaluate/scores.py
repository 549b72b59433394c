"""Proper scores for one prediction of each target. Lower is better, and the unit is cases."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..errors import FitError, check_choice


def crps(draws: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of draws along the first axis."""
    ordered = np.sort(draws, axis=0).astype(float)
    count = len(draws)
    weights = (2 * np.arange(count) + 1 - count) / count**2
    return np.asarray(np.abs(ordered - truth).mean(0) - np.tensordot(weights, ordered, 1))


def pointwise(quantiles: xr.DataArray, truth: xr.DataArray) -> xr.Dataset:
    """Scores whose means are reported. They are NaN where there is no prediction or no truth."""

    def at(level: float) -> xr.DataArray:
        return quantiles.sel(quantile=level, drop=True)

    error = at(0.5) - truth
    losses = ((truth < quantiles) - quantiles["quantile"]) * (quantiles - truth)
    scores = {
        "rmse": error**2,
        "bias": error,
        "width95": at(0.975) - at(0.025),
        "coverage95": (at(0.025) <= truth) & (truth <= at(0.975)),
        "coverage50": (at(0.25) <= truth) & (truth <= at(0.75)),
        "wis": 2 * losses.mean("quantile"),
    }
    return xr.Dataset(scores).astype(float).where(error.notnull())


def mean_scores(dataset: xr.Dataset, by: Sequence[str], horizons: int | Sequence[int] | None) -> xr.Dataset:
    """A backtest's scores for each model, averaged over all but the dimensions `by`."""
    for name in by:
        check_choice("dimension", name, list(map(str, dataset["truth"].dims)), FitError)
    if horizons is not None:
        known = dataset["horizon"].values
        if not np.isin(horizons, known).all():
            raise FitError(f"horizons must lie from {known[0]} to {known[-1]}, not {horizons!r}.")
        dataset = dataset.sel(horizon=np.atleast_1d(horizons))
    scores = pointwise(dataset["quantiles"], dataset["truth"]).assign(crps=dataset["crps"])
    # Models are compared on the targets that all of them predicted, leaving out any that never ran.
    scored = scores["wis"].notnull()
    scores = scores.where((scored | ~scored.any(dataset["truth"].dims)).all("model"))
    over = [dim for dim in dataset["truth"].dims if dim not in by]
    means = scores.mean(over).assign(n=scores["wis"].count(over)).transpose("model", ...)
    return means.assign(rmse=np.sqrt(means["rmse"]))
