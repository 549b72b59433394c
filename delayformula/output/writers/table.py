"""Quantiles as CSV."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.groups import label_key
from delayformula.errors import DataError, FitError, whole_number
from delayformula.results.posterior import Posterior
from delayformula.results.quantities import summary
from delayformula.results.summaries import summed_columns
from delayformula.support.markup import spreadsheet_text

from ..hubs.hubverse import hubverse_table
from ..hubs.submission import submission
from .hub import write_submission
from .request import Request, write_text


def write_csv(table: pd.DataFrame, path: Path | None, places: int = 3) -> None:
    """To a file, or to stdout."""
    table = table.rename(columns=spreadsheet_text)
    for name in table.select_dtypes(exclude=["number", "datetime"]):
        table[name] = table[name].map(spreadsheet_text)
    numbers = table.select_dtypes("float").drop(columns=["output_type_id", "quantile_level"], errors="ignore")
    write_text(table.round(dict.fromkeys(numbers, places)).to_csv(index=False, lineterminator="\n"), path)


def check_layout(data: Cells, request: Request) -> None:
    """Refuse sums that a table cannot have, before any fit."""
    kept = [name for name in data.by if name not in summed_columns(data.by, request.sum_over)]
    whole_number("rolling", request.rolling, FitError, 1, data.dates + request.brief.horizon)
    if request.hubverse and (request.sum_over or request.rolling > 1 or request.total):
        raise DataError("A hub's layout has no place for other sums. Remove the sums, or the hub's options.")
    if request.total is not None and not kept:
        raise DataError("The table has no groups to add up, so its rows are the total. Remove total=.")
    labels = {label_key(group[data.by.index(name)]) for group in data.groups for name in kept}
    if request.total is not None and label_key(request.total) in labels:
        raise DataError(f"A group is already called {request.total!r}. Give total= another label.")


def quantile_table(posterior: Posterior, request: Request) -> pd.DataFrame:
    """A row for each date and group. Sums are taken in each draw, so their intervals are right."""
    by = posterior.spec.data.by
    summed = partial(
        summary, posterior, "nowcast", request.brief.horizon, request.levels, rolling=request.rolling
    )
    table = summed(request.sum_over)
    if request.total is None:
        return table
    total = summed(by).assign(**{name: request.total for name in by if name in table})
    return pd.concat([table, total]).sort_values("reference_date", kind="stable")


def write_table(posterior: Posterior, path: Path | None, request: Request) -> None:
    """The summary, or a hub's layout of it."""
    if request.hub_round is not None:
        write_submission(submission(posterior, request.hub_round), request.hub_round.tasks, path)
    elif request.hubverse:
        horizon, target = request.brief.horizon, request.brief.target or "cases"
        write_csv(hubverse_table(posterior, horizon, np.array(request.levels), target), path)
    else:
        write_csv(quantile_table(posterior, request), path)
