"""Proper scores for one prediction of each target. Lower is better, and the unit is cases."""

from __future__ import annotations

import numpy as np
import xarray as xr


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
    pinball = ((truth < quantiles) - quantiles["quantile"]) * (quantiles - truth)
    scores = {
        "rmse": error**2,
        "bias": error,
        "width95": at(0.975) - at(0.025),
        "coverage95": (at(0.025) <= truth) & (truth <= at(0.975)),
        "coverage50": (at(0.25) <= truth) & (truth <= at(0.75)),
        "wis": 2 * pinball.mean("quantile"),
    }
    return xr.Dataset(scores).astype(float).where(error.notnull())
