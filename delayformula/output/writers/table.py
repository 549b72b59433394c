"""Quantiles as CSV."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from delayformula.data.reading.filters import filter_in
from delayformula.data.triangle.cells import Cells
from delayformula.data.triangle.groups import label_key
from delayformula.errors import DataError, FitError, whole_number
from delayformula.model.specification import Specification
from delayformula.results.posterior import Posterior
from delayformula.results.quantities import summary
from delayformula.results.summaries import SumOver, summed_columns
from delayformula.support.markup import in_sentence, spreadsheet_text

from ..hubs.hubverse import hubverse_table
from ..hubs.submission import submission
from ..report.disclosure import Disclosure
from ..report.page import series_name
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
    if request.hubverse and request.brief.disclosure.least:
        raise DataError(
            "A hub needs exact counts, so they cannot be hidden. Write its file apart, without hide_below=."
        )
    if request.total is not None and not kept:
        raise DataError("The table has no groups to add up, so its rows are the total. Remove total=.")
    labels = {label_key(group[data.by.index(name)]) for group in data.groups for name in kept}
    if request.total is not None and label_key(request.total) in labels:
        raise DataError(f"A group is already called {request.total!r}. Give total= another label.")


def described(
    table: pd.DataFrame, spec: Specification, sum_over: SumOver = None, rolling: int = 1, series: str = ""
) -> pd.DataFrame:
    """With what each row is of. A group column keeps its name if it has one of these."""
    data, calendar, where = spec.data, spec.data.calendar, filter_in(spec.data)
    dates = table["reference_date"].to_numpy()
    steps = calendar.index(dates.astype("datetime64[D]").astype(np.int64) if calendar.dated else dates)
    sums = [calendar.units(rolling)] * (rolling > 1) + [
        f"every {name}" for name in summed_columns(data.by, sum_over)
    ]
    columns = {
        "series": (series or series_name("", spec.counted)) + f", where {where}" * bool(where),
        "period_start": list(map(calendar.day_text, calendar.first_day(steps + 1 - rolling))),
        "period_end": list(map(calendar.day_text, calendar.last_day(steps))),
        "sum_of": " and ".join(sums),
        "is_forecast": steps > data.latest,
    }
    return table.assign(**{name + "_" * (name in table): values for name, values in columns.items()})


def _disclosed(table: pd.DataFrame, counts: list[str], disclosure: Disclosure) -> pd.DataFrame:
    """A mean or an sd would undo the rounding."""
    if not disclosure.least:
        return table

    def text(count: float) -> str:
        return f"<{disclosure.least}" if disclosure.hides(count) else f"{disclosure.shown(count):.0f}"

    blank = {"mean": np.nan, "sd": np.nan, "rounded_down_to": disclosure.least}
    return table.assign(**{name: table[name].map(text) for name in counts} | blank)


def quantile_table(posterior: Posterior, request: Request) -> pd.DataFrame:
    """A row for each date and group. Sums are taken in each draw, so their intervals are right."""
    by, brief = posterior.spec.data.by, request.brief
    series = series_name(request.series, in_sentence(brief.target or posterior.spec.counted))

    def rows(sum_over: SumOver) -> pd.DataFrame:
        table = summary(
            posterior,
            "nowcast",
            brief.horizon,
            request.levels,
            sum_over,
            request.rolling,
            brief.disclosure.added,
        )
        counts = [name for name in table if name not in ("reference_date", *by)]
        return _disclosed(
            described(table, posterior.spec, sum_over, request.rolling, series), counts, brief.disclosure
        )

    table = rows(request.sum_over)
    if request.total is None:
        return table
    total = rows(by).assign(**{name: request.total for name in by if name in table})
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
