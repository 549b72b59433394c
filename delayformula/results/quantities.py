"""Labelled draws of the totals, and of what follows from them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.groups import natural_order
from delayformula.data.triangle.labelling import label
from delayformula.errors import DataError, FitError, check_choice, whole_number
from delayformula.model import delays
from delayformula.model.processes.reporting import unreported
from delayformula.model.residuals import completed, residuals_of
from delayformula.predict.answer import Answer

from . import summaries
from .effects import term_table
from .eventual import eventual
from .parameters import parameters
from .posterior import Posterior
from .summaries import Add, SumOver


def merged(data: Cells, values: np.ndarray, sum_over: SumOver, add: Add = np.sum) -> tuple[Cells, np.ndarray]:
    """Added up along their last axis, over some group columns; and a triangle with the labels that are left.

    Doing so before the labels become dimensions matters where one column is nested in another.
    """
    names = summaries.summed_columns(data.by, sum_over)
    if not names:
        return data, values
    kept = [i for i, name in enumerate(data.by) if name not in names]
    labels = [tuple(group[i] for i in kept) for group in data.groups]
    groups = sorted(set(labels), key=lambda group: list(map(natural_order, group)))
    place = {group: i for i, group in enumerate(groups)}
    codes = np.array([place[each] for each in labels])
    sums = np.stack([add(values[..., codes == i], -1) for i in range(len(groups))], axis=-1)
    return replace(
        data, groups=tuple(groups), reports=replace(data.reports, by=tuple(data.by[i] for i in kept))
    ), sums


def _in_a_row(data: Cells, values: np.ndarray, name: str) -> xr.DataArray:
    """With the groups along one dimension, and their labels as its coordinates."""
    row, dates = (
        "group" if "group" not in data.by else ":".join(data.by) + ":",
        data.date_labels(values.shape[-2] - data.dates),
    )
    labels = {by: (row, list(each)) for by, each in zip(data.by, zip(*data.groups, strict=True), strict=True)}
    dims = (*summaries.DRAWS, "reference_date", row)[-values.ndim :]
    return xr.DataArray(values, {"reference_date": dates, **labels}, dims, name)


def compact_nowcast(posterior: Posterior) -> xr.DataArray:
    """The nowcast, with one dimension for the groups if some combinations of labels do not exist."""
    data = posterior.spec.data
    if math.prod(len({*labels}) for labels in zip(*data.groups, strict=True)) == len(data.groups):
        return totals(posterior, "nowcast")
    return _in_a_row(data, posterior.fitted.by_chain(posterior.totals(0)), "nowcast")


def _true_counts(posterior: Posterior, horizon: int) -> np.ndarray:
    if "reporting" not in posterior.spec.terms:
        raise FitError(
            "This model assumes that every case is reported. Add a 'reporting ~ 1' formula and its prior."
        )
    reported, means = posterior.in_triangle(horizon), posterior.origin().expected(horizon)
    return posterior.totals(horizon) + unreported(posterior.prediction, reported, means)


OF_TOTALS: dict[str, Callable[[Posterior, int], np.ndarray]] = {
    "nowcast": Posterior.totals,
    "expected": Posterior.expected,
    "eventual": eventual,
    "true_counts": _true_counts,
}


def totals(
    posterior: Posterior, what: str, horizon: int = 0, sum_over: SumOver = None, rolling: int = 1
) -> xr.DataArray:
    """Labelled draws of one of `OF_TOTALS`. See `Fit.nowcast`."""
    return labelled(posterior, OF_TOTALS[what](posterior, horizon), what.removesuffix("s"), sum_over, rolling)


def labelled(answer: Answer, draws: np.ndarray, name: str, sum_over: SumOver, rolling: int) -> xr.DataArray:
    """Draws by date and group, added up as asked."""
    data, sums = merged(answer.spec.data, answer.fitted.by_chain(draws), sum_over)
    return summaries.summed(label(data, sums, name, absent=0), (), None, rolling)


def rows_of(data: Cells, horizon: int, columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A row for each group on each of the latest dates, from arrays of (dates, groups)."""
    shape = next(iter(columns.values())).shape
    dates, groups = np.indices(shape).reshape(2, -1)
    labels = {
        name: pd.Index(each)[groups]
        for name, each in zip(data.by, zip(*data.groups, strict=True), strict=True)
    }
    for clash in labels.keys() & columns.keys():
        raise DataError(
            f"This table has a column {clash!r} of its own. Rename the group column of that name."
        )
    return pd.DataFrame(
        {"reference_date": data.date_labels(horizon)[-shape[0] :][dates], **labels}
        | {name: each.ravel() for name, each in columns.items()}
    )


def parts_and_wholes(posterior: Posterior, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """The totals, and those of the series that they are a part of."""
    if not posterior.spec.is_part:
        raise FitError("A share needs the series that this one is a part of. Pass its fit as whole=.")
    parts = posterior.totals(horizon)
    return parts, posterior.fitted.whole(range(parts.shape[1]))


def share(posterior: Posterior, horizon: int = 0, sum_over: SumOver = None, rolling: int = 1) -> xr.DataArray:
    """See `Fit.share`."""
    parts, wholes = (
        labelled(posterior, each, "share", sum_over, rolling) for each in parts_and_wholes(posterior, horizon)
    )
    return parts / wholes.where(wholes > 0)


def reported_fraction(posterior: Posterior, draws: int | None) -> xr.DataArray:
    """See `Fit.reported_fraction`."""
    prediction = posterior.fitted.thinned(draws)
    return prediction.label(delays.reported_fraction(prediction), "reported_fraction", np.nan, delays=True)


def delay_draws(posterior: Posterior, draws: int | None) -> xr.DataArray:
    """The delay's mean, median and 90th percentile."""
    prediction = posterior.fitted.thinned(draws)
    values = prediction.by_chain(delays.delay_statistics(prediction))
    return label(posterior.spec.data, values, "delay", {"statistic": list(delays.STATISTICS)})


def delay_summary(posterior: Posterior, quantiles: Sequence[float], draws: int | None) -> pd.DataFrame:
    """See `Fit.delay_summary`."""
    return summaries.table(delay_draws(posterior, draws), summaries.check_levels(quantiles))


def residuals(posterior: Posterior, what: str, scale: str, seed: int) -> xr.DataArray:
    """See `Fit.residuals`."""
    check_choice("residuals", what, ("cells", "totals"), FitError)
    check_choice("scale", scale, ("uniform", "normal"), FitError)
    spec, draw = posterior.spec, completed(posterior.fitted, whole_number("seed", seed, FitError))
    values = residuals_of(draw, what, seed).T
    values = (ndtri(values) if scale == "normal" else values).reshape(
        spec.dates, spec.groups, *values.shape[1:]
    )
    return label(
        spec.data, values, "residual", {"delay": np.arange(spec.delays)} if what == "cells" else None
    )


def summary(
    posterior: Posterior,
    what: str = "nowcast",
    horizon: int = 0,
    quantiles: Sequence[float] = (0.025, 0.5, 0.975),
    sum_over: SumOver = None,
    rolling: int = 1,
    add: Add = np.sum,
) -> pd.DataFrame:
    """See `Fit.summary`."""
    check_choice("summary", what, (*OF_TOTALS, "share", "parameters", "terms"), FitError)
    levels, data = summaries.check_levels(quantiles), posterior.spec.data
    if what == "terms":
        return term_table(posterior)
    if what == "share":
        return summaries.table(share(posterior, horizon, sum_over, rolling), levels)
    if what == "parameters":
        return summaries.parameter_table(parameters(posterior.prediction), levels)
    # Without xarray, whose first array takes half a second where Dask is installed.
    left, draws = merged(data, OF_TOTALS[what](posterior, horizon), sum_over, add)
    so_far = merged(data, np.pad(data.so_far.astype(np.int64), [(0, horizon), (0, 0)]), sum_over, add)[1]
    draws, so_far = (summaries.trailing_sums(each, rolling, -2, add) for each in (draws, so_far))
    columns = {"reported": so_far, "mean": draws.mean(0), "sd": draws.std(0)}
    columns |= zip((f"q{level:g}" for level in levels), np.quantile(draws, levels, axis=0), strict=True)
    return rows_of(left, horizon, columns)
