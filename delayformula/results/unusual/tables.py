"""The baseline, the excess and the alerts, with the user's labels."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from delayformula.errors import FitError, whole_number

from ..quantities import labelled, merged, rows_of
from ..summaries import SumOver, trailing_sums
from .alerts import alerts
from .baseline import Baseline


def _described(values: xr.DataArray, baseline: Baseline) -> xr.DataArray:
    data = baseline.answer.spec.data
    first, last = (data.calendar.text(data.first + baseline.dates[end]) for end in (0, -1))
    return values.assign_attrs(formula=baseline.formula, fitted_from=first, fitted_to=last)


def usual_totals(baseline: Baseline, horizon: int, sum_over: SumOver, rolling: int) -> xr.DataArray:
    """See `Fit.baseline`."""
    draws = baseline.totals(horizon)
    return _described(labelled(baseline.answer, draws, "baseline", sum_over, rolling), baseline)


def excess(baseline: Baseline, horizon: int, sum_over: SumOver, rolling: int) -> xr.DataArray:
    """See `Fit.excess`."""
    draws = baseline.answer.totals(horizon) - baseline.totals(horizon)
    return _described(labelled(baseline.answer, draws, "excess", sum_over, rolling), baseline)


def alert_table(
    baseline: Baseline, rate: float, last: int | None, sum_over: SumOver, rolling: int
) -> pd.DataFrame:
    """See `Fit.alerts`."""
    data = baseline.answer.spec.data
    whole_number("rolling", rolling, FitError, 1, data.dates)
    last = max(data.max_delay + 1, data.calendar.week) if last is None else last
    first = max(data.dates - whole_number("last", last, FitError, 1) - rolling + 1, 0)
    found = alerts(
        baseline, first, lambda each: trailing_sums(merged(data, each, sum_over)[1], rolling, -2), rate
    )
    whole = {name: getattr(found, name).round().astype(np.int64) for name in ("reported", "limit")}
    return rows_of(merged(data, data.so_far, sum_over)[0], 0, found._asdict() | whole)
