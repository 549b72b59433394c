"""Proper scores for one prediction of each target. Lower is better, and the unit is cases."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from delayformula.errors import FitError, check_choice

FLAT = "flat baseline"
SCALES = ("natural", "log")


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
    misses = quantiles - truth
    losses = ((truth < quantiles) - quantiles["quantile"]) * misses
    # A lower limit above the truth is too high, an upper one below it too low, and the rest is spread.
    side = np.sign(quantiles["quantile"] - 0.5)
    too_high, too_low = (((1 - sign * side) * (sign * misses).clip(0)).mean("quantile") for sign in (1, -1))
    wis = 2 * losses.mean("quantile")
    scores = {
        "rmse": error**2,
        "bias": error,
        "width95": at(0.975) - at(0.025),
        "coverage95": (at(0.025) <= truth) & (truth <= at(0.975)),
        "coverage50": (at(0.25) <= truth) & (truth <= at(0.75)),
        "wis": wis,
        "dispersion": wis - too_high - too_low,
        "overprediction": too_high,
        "underprediction": too_low,
    }
    return xr.Dataset(scores).astype(float).where(error.notnull())


def mean_scores(
    dataset: xr.Dataset, by: Sequence[str], horizons: int | Sequence[int] | None, scale: str = "natural"
) -> xr.Dataset:
    """A backtest's scores for each model, averaged over all but the dimensions `by`."""
    check_choice("scale", scale, SCALES, FitError)
    for name in by:
        check_choice("dimension", name, list(map(str, dataset["truth"].dims)), FitError)
    if horizons is not None:
        known = dataset["horizon"].values
        if not np.isin(horizons, known).all():
            raise FitError(f"horizons must lie from {known[0]} to {known[-1]}, not {horizons!r}.")
        dataset = dataset.sel(horizon=np.atleast_1d(horizons))
    counts = dataset.drop_vars(["crps", "converged"])
    counts = counts.map(np.log1p) if scale == "log" else counts
    scores = pointwise(counts["quantiles"], counts["truth"])
    scores = scores if scale == "log" else scores.assign(crps=dataset["crps"])
    # Models are compared on the targets that all of them predicted, leaving out any that never ran.
    scored = scores["wis"].notnull()
    scores = scores.where((scored | ~scored.any(dataset["truth"].dims)).all("model"))
    over = [dim for dim in dataset["truth"].dims if dim not in by]
    means = scores.mean(over).assign(n=scores["wis"].count(over)).transpose("model", ...)
    if "flat_baseline" in counts and (dataset["horizon"] > 0).any():
        flat = pointwise(counts["flat_baseline"], counts["truth"])["wis"]
        ours, flat = (
            each.where((scores["wis"] + flat).notnull()).sum(over) for each in (scores["wis"], flat)
        )
        means["relative_skill"] = (ours / flat.where(flat > 0)).transpose("model", ...)
    return means.assign(rmse=np.sqrt(means["rmse"]))


def _standard_error(sums: np.ndarray, counts: np.ndarray) -> float:
    """Of a mean, from each date's sum. Neighbouring dates share targets, so their likeness widens it."""
    sums, counts = sums[counts > 0], counts[counts > 0]
    if len(sums) < 2:
        return np.nan
    errors = (sums - counts * sums.sum() / counts.sum()) / counts.sum()
    squares, dates = errors @ errors, len(sums)
    likeness = errors[1:] @ errors[:-1] / (squares or 1)
    likeness = np.clip(likeness + (1 + 3 * likeness) / dates, 0, 0.75)  # a short series understates it
    weights = 2 * (1 - np.arange(1, dates) / dates)
    inflation = 1 + weights @ likeness ** np.arange(1, dates)
    return float(np.sqrt(squares * inflation * dates / (dates - inflation)))


def comparison(dataset: xr.Dataset, horizons: int | Sequence[int] | None, scale: str) -> pd.DataFrame:
    """See `Backtest.compare`."""
    table = mean_scores(dataset, [], horizons, scale).to_dataframe().sort_values("wis")
    by_date = mean_scores(dataset, ["now"], horizons, scale)
    sums = ((by_date["wis"] - by_date["wis"].sel(model=table.index[0], drop=True)) * by_date["n"]).fillna(0)
    errors = [
        _standard_error(sums.sel(model=name).values, by_date["n"].sel(model=name).values)
        for name in table.index
    ]
    best = table["wis"].min()
    return table.assign(relative_wis=table["wis"] / best, difference=table["wis"] - best, se=errors)


def quantile_table(dataset: xr.Dataset) -> pd.DataFrame:
    """See `Backtest.table`."""
    found = dataset["quantiles"]
    if "flat_baseline" in dataset and FLAT not in found["model"]:
        found = xr.concat([found, dataset["flat_baseline"].expand_dims(model=[FLAT])], "model")
    both = xr.Dataset({"predicted": found, "observed": dataset["truth"]}).rename(quantile="quantile_level")
    return both.to_dataframe(both["predicted"].dims).dropna().reset_index()
