"""A hub's target data: a time series in versions, each with the date `as_of`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from delayformula.errors import DataError, check_choice, listing

from ..triangle.calendar import Calendar, anchor, spacing
from ..triangle.groups import tidy
from ..triangle.remarks import Remark
from .dates import DateReader
from .labels import check_by
from .options import ReadOptions
from .table import Table, is_missing

_DATES = ("target_end_date", "date", "target_date")
_GROUPS = ("location", "age_group")


def _of_target(table: Table, target: str | None) -> pd.DataFrame:
    """Its rows that have an observation."""
    is_empty = (
        table.column("observation", "count")
        .astype(object)
        .map(lambda value: is_missing(tidy(value)))
        .to_numpy(bool)
    )
    keep = np.ones(len(table), bool)
    if table.has("target") or target is not None:
        targets = table.column("target", "target").astype(str)
        if target is None and targets.nunique() > 1:
            raise DataError(
                f"The table has the targets {listing(map(repr, targets.unique()))}. Choose one with target=."
            )
        check_choice("target", target or targets.iloc[0], list(targets.unique()), DataError)
        keep = (targets == (target or targets.iloc[0])).to_numpy(bool)
    if empty := int((keep & is_empty).sum()):
        table.notes.append(
            Remark(f"Rows with no observation were read as unchanged since the version before: {empty:,}.")
        )
    return table.frame[keep & ~is_empty]


def as_snapshots(table: Table, options: ReadOptions) -> ReadOptions:
    """Turn the table into plain snapshots, and give the options that read those.

    Delay 0 is the soonest that any step was published. Of several versions in one step, the last is used.
    """
    table.frame = _of_target(table, options.target)
    reference = next((name for name in _DATES if table.has(name)), _DATES[0])
    by = check_by(options.by or [name for name in _GROUPS if table.has(name)])
    days, versions, _ = DateReader().read(
        table, [table.column(reference, "reference"), table.column("as_of", "report")]
    )
    if not len(table) or np.isnan(days + versions).any():
        raise DataError(f"Every observation needs a date under {reference} and under as_of. Fill them in.")
    if options.now is not None:  # it hides versions by their own dates, before those are turned into steps
        is_out = versions <= DateReader().one(options.now, "now")
        if not is_out.any():
            raise DataError(f"No version had been published by now, {options.now}. Choose a later date.")
        if not is_out.all():
            table.notes.append(
                Remark(f"{(~is_out).sum():,} rows were published after now, and were not read.")
            )
        table.frame, days, versions = table.frame[is_out], days[is_out], versions[is_out]
    days, versions = days.astype(np.int64), versions.astype(np.int64)
    step = spacing(np.unique(days))
    # In weekly and monthly data a date ends its step, and a version belongs to the last step that has ended.
    calendar = Calendar(step, anchor(step, days[0] + 1))
    steps, seen = calendar.index(days), calendar.index(versions + 1) - 1
    seen -= (seen - steps).min()
    labels = {name: table.column(name, "by").to_numpy() for name in by}
    is_last = versions == pd.Series(versions).groupby(
        [steps, seen, *labels.values()], dropna=False
    ).transform("max")
    if not is_last.all():
        table.notes.append(
            Remark(f"{(~is_last).sum():,} rows were replaced by a later version in the same {step}.")
        )
    dates = {"reference_date": steps, "report_date": seen}
    columns = {name: calendar.last_day(each).astype("datetime64[D]") for name, each in dates.items()}
    columns |= labels | {"observation": table.column("observation", "count").to_numpy()}
    table.frame = pd.DataFrame(columns, table.frame.index)[is_last.to_numpy()]
    return replace(
        options,
        hubverse=False,
        cumulative=True,
        count="observation",
        by=by,
        step=step,
        week_end=(calendar.days > 1 and not calendar.months) or None,
        now=None,
        start=options.start or calendar.text(int(seen.min())),  # earlier dates were never seen incomplete
    )
