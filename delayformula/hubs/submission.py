"""One round's submission, in the layout that a hub's ``tasks.json`` asks for."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..errors import DataError, DataWarning, FitError, listing, warn
from ..reading.dates import DateLike, reader_for
from ..results.posterior import Posterior
from ..triangle.cells import Cells
from .config import OUTPUT_COLUMNS, ModelTask, Output, Tasks, model_task
from .places import Locations, Places, places
from .targets import Rules, check_thresholds, draws_of, span
from .validation import problems

_DATE_COLUMNS = ("target_end_date", "target_date", "date")


class Round(NamedTuple):
    """What the user said about a submission. `Fit.hub_table` describes each part."""

    tasks: Tasks
    date: DateLike | None
    target: str | None = None
    locations: Locations | None = None
    total: str | None = None
    rules: Rules = Rules()


class Plan(NamedTuple):
    """The rows of a submission. It needs no fit, so that a slip is found before the wait."""

    task: ModelTask
    times: dict[int, dict[str, object]]  # each date's labels, by its number in the triangle; none for a peak
    places: Places

    @property
    def horizons(self) -> dict[int, int]:
        return {date: cast(int, labels["horizon"]) for date, labels in self.times.items()}


def _times(data: Cells, task: ModelTask, round_day: int, rules: Rules) -> dict[int, dict[str, object]]:
    """By the hubverse's rule, a target's date is the round's plus the horizon."""
    calendar = data.calendar
    if task.time_unit not in (None, data.step):
        raise DataError(f"The hub counts by {task.time_unit}, so read the data with step={task.time_unit!r}.")
    if task.kind.startswith("peak"):
        return {}
    if not task.columns.get("horizon"):
        raise DataError(
            "The hub has no column horizon, so its dates cannot be worked out. Use fit.summary()."
        )
    dated = next((name for name in _DATE_COLUMNS if name in task.columns and name not in task.fixed), None)
    found: dict[int, dict[str, object]] = {}
    for horizon in sorted(
        check_thresholds(task, rules) if task.kind == "change" else task.columns["horizon"].allowed
    ):
        step = int(calendar.index(round_day)) + int(horizon)
        date = calendar.day_text(calendar.last_day(step))
        if step >= data.first and (dated is None or date in task.columns[dated].allowed):
            found[step - data.first] = {"horizon": horizon} | ({dated: date} if dated else {})
    if not found:
        raise DataError(
            f"No horizon of the round on {task.round_date} is a "
            f"{data.step} of these data that the hub accepts. "
            f"The data's last {data.step} ends on {calendar.day_text(calendar.last_day(data.latest))}. "
            "If that "
            "is the wrong weekday, say how the dates label their weeks with week_end= or week_start=."
        )
    return found


def plan(data: Cells, asked: Round) -> Plan:
    """Every horizon that the hub accepts, for every group and their total."""
    if asked.date is None or not data.calendar.dated:
        raise DataError("A submission needs dated data, and the date of its round in round_date=.")
    day = reader_for(data.calendar).one(asked.date, "round_date")
    task = model_task(asked.tasks, data.calendar.day_text(day), asked.target)
    times = _times(data, task, day, asked.rules)
    taken = {*task.fixed, *next(iter(times.values()), ())}
    rest = {name: values for name, values in task.columns.items() if values.allowed and name not in taken}
    found = Plan(task, times, places(data, rest, asked.locations, asked.total))
    span(data, task, found.horizons, asked.rules)
    return found


def _samples(
    ids: pd.DataFrame, draws: Float[np.ndarray, "draws tasks"], output: Output
) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced draws. Tasks that the hub wants joint share their ids."""
    count = min(
        output.sampling.get("max_samples_per_task", 100),
        max(output.sampling.get("min_samples_per_task", 1), len(draws)),
    )
    if count > len(draws):
        raise FitError(f"The hub needs {count:,} samples, and the fit has {len(draws):,}. Raise draws=.")
    compound = output.sampling.get("compound_taskid_set") or list(ids)
    unit = ids.groupby(compound, dropna=False, sort=False).ngroup().to_numpy()
    numbers = unit * count + np.arange(1, count + 1)[:, None]
    labels = numbers.astype(str) if output.sampling.get("type") == "character" else numbers
    return labels, draws[np.linspace(0, len(draws) - 1, count).astype(int)]


def _rows(
    ids: pd.DataFrame, draws: Float[np.ndarray, "draws tasks"], kind: str, task: ModelTask
) -> pd.DataFrame | None:
    """None for a kind of output that the target's draws do not give."""
    output = task.outputs[kind]
    labels = np.array(sorted(output.ids.allowed) or [None])[:, None]
    if task.kind in ("change", "peak week"):
        if kind != "pmf":
            return None
        labels = np.array(task.categories)[:, None]
        values = np.array([(draws == i).mean(0) for i in range(len(labels))])
    elif kind == "sample":
        labels, values = _samples(ids, draws, output)
    elif kind == "quantile":
        values = np.quantile(draws, labels[:, 0], axis=0)
    elif kind in ("mean", "median"):
        values = getattr(np, kind)(draws, axis=0, keepdims=True)
    elif kind == "cdf" and labels.dtype.kind in "if":
        values = np.array([(draws <= limit).mean(0) for limit in labels[:, 0]])
    else:
        return None
    if kind != "pmf":  # which must add up to 1
        values = values.round(0 if output.value.get("type") == "integer" else 3)
    every = np.broadcast_to(labels, values.shape).T.astype(object).ravel()
    return ids.loc[ids.index.repeat(len(values))].assign(
        output_type=kind, output_type_id=pd.array(every, dtype=object), value=values.T.ravel()
    )


def submission(posterior: Posterior, asked: Round) -> pd.DataFrame:
    """See `Fit.hub_table`."""
    data = posterior.spec.data
    task, times, where = planned = plan(data, asked)
    if data.calendar.text(data.latest) > task.round_date:
        warn(
            f"The data go beyond the round's date, {task.round_date}. Pass now= to hide what came later.",
            DataWarning,
        )
    draws = draws_of(posterior, task, planned.horizons, where, asked.rules)
    draws = draws.reshape(len(draws), -1)
    labels = [dict(task.fixed) | place | time for place, _ in where for time in times.values() or [{}]]
    ids = pd.DataFrame(labels, columns=list(task.columns))
    parts = [rows for kind in task.outputs if (rows := _rows(ids, draws, kind, task)) is not None]
    table = pd.concat(parts, ignore_index=True) if parts else ids[:0].reindex(columns=[*ids, *OUTPUT_COLUMNS])
    if found := problems(table, task):
        raise DataError(
            f"The hub would reject this submission: {listing(found)}. Check the data's groups and dates."
        )
    return table
