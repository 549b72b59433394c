"""One round's submission, in the layout that a hub's ``tasks.json`` asks for."""

from __future__ import annotations

import sys
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from jaxtyping import Float

from delayformula.data.reading.dates import DateLike, reader_for
from delayformula.data.triangle.cells import Cells
from delayformula.errors import DataError, DataWarning, FitError, listing, warn
from delayformula.results.posterior import Posterior

from .columns import column_types, with_one_type
from .config import OUTPUT_COLUMNS, SHARES, USUAL_SAMPLES, ModelTask, Output, Tasks, model_tasks
from .horizons import Times, meaning, step_of_zero, times_of
from .places import Locations, Places, places, warn_of_unplaced
from .targets import Rules, check_thresholds, draws_of, span
from .validation import problems


class Round(NamedTuple):
    """What the user said about a submission. `Fit.hub_table` describes each part."""

    tasks: Tasks
    date: DateLike | None
    target: str | None = None
    locations: Locations | None = None
    total: str | None = None
    rules: Rules = Rules()
    just_ended: int | None = None


class Plan(NamedTuple):
    """The rows of a submission. It needs no fit, so that a slip is found before the wait."""

    task: ModelTask
    times: Times  # none for a peak
    places: Places

    @property
    def horizons(self) -> dict[int, int]:
        return {date: cast(int, labels["horizon"]) for date, labels in self.times.items()}


def _times(data: Cells, task: ModelTask, round_day: int, asked: Round) -> Times:
    if task.time_unit not in (None, data.step):
        raise DataError(f"The hub counts by {task.time_unit}, so read the data with step={task.time_unit!r}.")
    if task.kind.startswith("peak"):
        return {}
    if "horizon" not in task.columns or not task.columns["horizon"].allowed:
        raise DataError(
            "The hub has no column horizon, so its dates cannot be worked out. Use fit.summary()."
        )
    horizons = (
        check_thresholds(task, asked.rules) if task.kind == "change" else task.columns["horizon"].allowed
    )
    return times_of(
        data, task, step_of_zero(data.calendar, task, round_day, asked.just_ended), list(horizons)
    )


def _check_freshness(data: Cells, round_day: int) -> None:
    calendar, date = data.calendar, data.calendar.day_text(round_day)
    if calendar.named_day(data.latest) > round_day:
        warn(f"The data go beyond the round's date, {date}. Pass now= to hide what came later.", DataWarning)
    if (behind := int(calendar.index(round_day)) - 1 - data.latest) > calendar.week:
        warn(
            f"The data end {calendar.units(behind)} before the last whole {data.step} of the round on "
            f"{date}, so every horizon is a forecast that much further ahead. Check the round's date, and "
            "that the data are the latest.",
            DataWarning,
        )


def plans(data: Cells, asked: Round, is_part: bool) -> list[Plan]:
    """For each model task: every horizon that the hub accepts, for every group and their total."""
    if asked.date is None or not data.calendar.dated:
        raise DataError("A submission needs dated data, and the date of its round in round_date=.")
    day, found = reader_for(data.calendar).one(asked.date, "round_date"), []
    for task in model_tasks(asked.tasks, data.calendar.day_text(day), asked.target, is_part):
        if task.kind in SHARES and not is_part:
            raise DataError(
                f"The target is not a count, but a {task.kind} of a whole. "
                "Choose another target, or nowcast that whole and pass its fit as whole=."
            )
        times = _times(data, task, day, asked)
        taken = {*task.fixed, *next(iter(times.values()), ())}
        rest = {name: values for name, values in task.columns.items() if values.allowed and name not in taken}
        found.append(Plan(task, times, places(data, rest, asked.locations, asked.total)))
        span(data, task, found[-1].horizons, asked.rules)
    _check_freshness(data, day)
    warn_of_unplaced(data, [row for each in found for row in each.places])
    return found


def _samples(
    ids: pd.DataFrame, draws: Float[np.ndarray, "draws tasks"], output: Output, first: int
) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced draws. Tasks that the hub wants joint share their ids."""
    count = min(
        output.sampling.get("max_samples_per_task", USUAL_SAMPLES),
        max(output.sampling.get("min_samples_per_task", 1), len(draws)),
    )
    if count > len(draws):
        raise FitError(f"The hub needs {count:,} samples, and the fit has {len(draws):,}. Raise draws=.")
    compound = output.sampling.get("compound_taskid_set") or list(ids)
    unit = ids.groupby(compound, dropna=False, sort=False).ngroup().to_numpy()
    numbers = first + unit * count + np.arange(1, count + 1)[:, None]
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
        labels, values = _samples(ids, draws, output, task.first_sample)
    elif kind == "quantile":
        values = np.quantile(draws, labels[:, 0], axis=0)
    elif kind in ("mean", "median"):
        values = getattr(np, kind)(draws, axis=0, keepdims=True)
    elif kind == "cdf" and labels.dtype.kind in "if":
        values = np.array([(draws <= limit).mean(0) for limit in labels[:, 0]])
    else:
        return None
    if kind != "pmf":  # which must add up to 1
        is_count = kind in ("quantile", "median") and task.kind not in SHARES  # FluSight takes no fraction
        is_whole = is_count or output.value.get("type") == "integer"
        values = values.round(0 if is_whole else 6 if task.kind in SHARES else 3)
    every = np.broadcast_to(labels, values.shape).T.astype(object).ravel()
    return ids.loc[ids.index.repeat(len(values))].assign(
        output_type=kind, output_type_id=pd.array(every, dtype=object), value=values.T.ravel()
    )


def _table(posterior: Posterior, planned: Plan, rules: Rules) -> pd.DataFrame:
    task, times, where = planned
    draws = draws_of(posterior, task, planned.horizons, where, rules)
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


def _once(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Two model tasks may overlap. Samples then come from the first alone, since their ids differ."""
    table = pd.concat(tables, keys=range(len(tables)))
    source = pd.Series(table.index.get_level_values(0))
    table = table.reset_index(drop=True)
    first = source.groupby([table[name] for name in table.columns[:-2]], dropna=False).transform("min")
    table = table[(source == first) | (table["output_type"] != "sample")]
    return table.drop_duplicates(list(table.columns[:-1]), ignore_index=True)


def submission(posterior: Posterior, asked: Round) -> pd.DataFrame:
    """See `Fit.hub_table`."""
    every = plans(posterior.spec.data, asked, posterior.spec.is_part)
    table = _once([_table(posterior, each, asked.rules) for each in every])
    types = {
        output.value.get("type")
        for each in every
        for kind, output in each.task.outputs.items()
        if kind in {*table["output_type"]}
    }
    if horizons := {date: horizon for each in every for date, horizon in each.horizons.items()}:
        print(meaning(posterior.spec.data, horizons), file=sys.stderr)
    return with_one_type(table, column_types(asked.tasks), types == {"integer"})
